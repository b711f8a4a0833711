"""Hourly generation and interchange of US balancing authorities, from the EIA."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pandas as pd

from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import HOUR
from carbonx_graph.sources.base import (
    BOTH_FACTORS,
    Fetched,
    Fetcher,
    MalformedError,
    RateLimit,
    Request,
    Service,
)
from carbonx_graph.sources.client import Client
from carbonx_graph.sources.rows import (
    TIME_TYPE,
    both_directions,
    check_spelling,
    field,
    listed,
    names,
    numbers,
    tidy,
    times,
    windows,
)

logger = get_logger(__name__)

SERVICE = Service(
    "EIA",
    "https://api.eia.gov",
    "EIA_API_KEY",
    key_parameter="api_key",
    key_page="https://www.eia.gov/opendata/register.php",
    limits=(RateLimit(120, 60),),
)
_ROWS_PER_PAGE, _DAYS_PER_QUERY, _MOST_PAGES = 5000, 60, 100
_COLUMNS = {"fuel-type-data": ("respondent", "fueltype"), "interchange-data": ("fromba", "toba")}
_DISAGREEMENT_MW = 100
_ALWAYS, _STILL = "2000-01-01T00:00Z", "2200-01-01T00:00Z"
# Authorities that stamp their hours wrongly: from when, until when, and the hours to add. None stands for
# Eastern time's offset plus one. The facts are from the Open Grid Emissions initiative.
_CLOCK_ERRORS: dict[str, tuple[tuple[str, str, str, int | None], ...]] = {
    "fuel-type-data": (
        ("PJM", _ALWAYS, _STILL, 1),
        ("CISO", _ALWAYS, "2022-06-14T06:00Z", 1),
        ("CISO", "2023-11-01T00:00Z", "2024-12-01T00:00Z", -1),
        ("TEPC", _ALWAYS, "2021-11-01T00:00Z", 1),
        ("AVA", "2024-03-11T06:00Z", "2024-11-03T00:00Z", 1),
        ("BANC", "2024-03-10T12:00Z", "2024-04-01T07:00Z", 1),
    ),
    "interchange-data": (("PJM", _ALWAYS, _STILL, None), ("TEPC", _ALWAYS, "2021-10-25T00:00Z", -7)),
}
_LARGEST_ERROR = 7 * HOUR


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
    sides = {"own": own.rename_axis(["time", "other"]), "theirs": -theirs.rename_axis(["time", "other"])}
    reports = pd.DataFrame(sides)
    gaps = (reports["own"] - reports["theirs"]).abs().groupby("other").median()
    if len(gaps := gaps[gaps > _DISAGREEMENT_MW].sort_values(ascending=False)):
        logger.warning(
            "EIA: %s and its neighbours report different flows, and the mean of both is used. The median "
            "differences are %s.",
            request.zone,
            ", ".join(f"{mw:,.0f} MW with {other!r}" for other, mw in gaps.items()),
        )
    return both_directions(reports.mean(axis=1).reset_index(name="mw"), request)


def _corrected(rows: pd.DataFrame, route: str) -> pd.Series:
    """Give the true times of rows, whose second column names the authority that reported them."""
    stamps, reporter = rows["time"], rows.iloc[:, 1]
    hours = pd.Series(0, rows.index)
    for authority, first, end, shift in _CLOCK_ERRORS[route]:
        wrong = (reporter == authority) & stamps.between(first, end, inclusive="left")
        if shift is None:
            local = stamps[wrong].dt.tz_convert("America/New_York").dt.tz_localize(None)
            hours[wrong] = (local - stamps[wrong].dt.tz_localize(None)) // HOUR + 1
        else:
            hours[wrong] = shift
    return (stamps + pd.to_timedelta(hours, unit="h")).astype(TIME_TYPE)


def _read(client: Client, request: Request, route: str, facet: str) -> pd.DataFrame:
    """Give `time`, the route's two columns and `mw`, of the rows whose `facet` is the zone."""
    zone = check_spelling(request.zone, request.zone.upper())
    query = {"frequency": "hourly", "data[]": "value", f"facets[{facet}][]": zone}
    # Pages overlap and skip rows unless the order is complete.
    for place, column in enumerate(("period", *_COLUMNS[route])):
        query |= {f"sort[{place}][column]": column, f"sort[{place}][direction]": "asc"}
    records = []
    margined = replace(request, start=request.start - HOUR, end=request.end + _LARGEST_ERROR)
    for start, end in windows(margined, _DAYS_PER_QUERY):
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
    rows = tidy(rows, margined)
    # Where an error begins or ends, two rows may fall on one hour. That is no conflict to warn of.
    rows = rows.assign(time=_corrected(rows, route)).drop_duplicates(list(rows.columns[:-1]), keep="last")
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


FETCHER = Fetcher(
    SERVICE, "US Energy Information Administration", "CISO", fetch, ("generation", "flows"), BOTH_FACTORS
)
