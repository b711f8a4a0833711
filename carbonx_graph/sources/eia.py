"""Hourly generation and interchange of US balancing authorities, from the EIA."""

from __future__ import annotations

from typing import Any

import pandas as pd

from carbonx_graph.core.panel import HOUR
from carbonx_graph.sources.base import Fetched, MalformedError, Request, Service
from carbonx_graph.sources.client import Client
from carbonx_graph.sources.rows import (
    check_spelling,
    field,
    listed,
    names,
    numbers,
    tidy,
    times,
    windows,
)

SERVICE = Service("EIA", "https://api.eia.gov", "EIA_API_KEY", key_parameter="api_key", calls_per_minute=120)
_ROWS_PER_PAGE, _DAYS_PER_QUERY, _MOST_PAGES = 5000, 60, 100
_COLUMNS = {"fuel-type-data": ("respondent", "fueltype"), "interchange-data": ("fromba", "toba")}


def fetch(client: Client, request: Request) -> Fetched:
    """Give generation by EIA's fuel codes, negatives included, and both directions of each border."""
    generation = _read(client, request, "fuel-type-data", "respondent")
    generation = generation.set_axis(["time", "grid", "source", "mw"], axis=1).assign(grid=request.grid)
    return Fetched(
        factors=request.factors,
        generation=generation,
        flows=_flows(client, request) if request.with_flows else None,
    )


def _flows(client: Client, request: Request) -> pd.DataFrame:
    """Average the two sides' reports, so that both grids of a border store the same figure."""
    own = _read(client, request, "interchange-data", "fromba").set_index(["time", "toba"])["mw"]
    theirs = _read(client, request, "interchange-data", "toba").set_index(["time", "fromba"])["mw"]
    reports = pd.concat([side.rename_axis(["time", "other"]) for side in (own, -theirs)])
    net = reports.groupby(["time", "other"]).mean().reset_index()
    # The idle direction is written as 0, so that a revised sign replaces what is stored.
    directions = [
        pd.DataFrame({"time": net["time"], "from_grid": sender, "to_grid": receiver, "mw": mw.clip(0) + 0.0})
        for sender, receiver, mw in (
            (request.grid, net["other"], net["mw"]),
            (net["other"], request.grid, -net["mw"]),
        )
    ]
    return tidy(pd.concat(directions, ignore_index=True), request)


def _read(client: Client, request: Request, route: str, facet: str) -> pd.DataFrame:
    """Give `time`, the route's two columns and `mw`, of the rows whose `facet` is the zone."""
    zone = check_spelling(request.zone, request.zone.upper())
    query = {"frequency": "hourly", "data[]": "value", f"facets[{facet}][]": zone}
    # Pages overlap and skip rows unless the order is complete.
    for place, column in enumerate(("period", *_COLUMNS[route])):
        query |= {f"sort[{place}][column]": column, f"sort[{place}][direction]": "asc"}
    records = []
    for start, end in windows(request, _DAYS_PER_QUERY):
        # A period names the end of its hour. One more is asked for, in case the end is excluded.
        period = {"start": f"{start + HOUR:%Y-%m-%dT%H}", "end": f"{end + HOUR:%Y-%m-%dT%H}"}
        records += _pages(client, f"/v2/electricity/rto/{route}/data/", query | period)
    rows = pd.DataFrame(
        {
            "time": times([field(record, "period") for record in records]) - HOUR,
            **{column: names([field(record, column) for record in records]) for column in _COLUMNS[route]},
            "mw": numbers([field(record, "value") for record in records]),
        }
    )
    if (rows[facet] != zone).any():
        raise MalformedError("it holds rows of another zone")
    return tidy(rows, request)


def _pages(client: Client, path: str, query: dict[str, str]) -> list[Any]:
    records: list[Any] = []
    previous = None
    for _ in range(_MOST_PAGES):
        reply = client.json(path, query | {"offset": str(len(records)), "length": str(_ROWS_PER_PAGE)})
        page, total = listed(reply, "response", "data"), numbers([field(reply, "response", "total")])[0]
        records += page
        if page == previous:
            break
        if len(records) >= total or (not records and pd.isna(total)):
            return records
        if not page:
            break
        previous = page
    raise MalformedError("its pages do not add up to their total")
