"""The system operator's forecasts of wind and demand in Great Britain, from Elexon."""

from __future__ import annotations

from typing import Any

import pandas as pd

from carbonx_graph.core.panel import HOUR
from carbonx_graph.sources.base import Fetched, Fetcher, FetchError, MalformedError, Request, Service
from carbonx_graph.sources.client import Client
from carbonx_graph.sources.rows import field, numbers, times, windows

SERVICE = Service("Elexon", "https://data.elexon.co.uk")
# Our name, the dataset, its field, and the days of one call. Demand is reissued every half hour.
_DATASETS = (("load", "NDF", "demand", 14), ("wind", "WINDFOR", "generation", 60))
_KEPT_EVERY = "6h"
_NATIONAL = "N"


def fetch_day_ahead(client: Client, request: Request) -> Fetched:
    """Give `issued, time, grid`, and `load` and `wind` as hourly means in MW, under their true issue times.

    Of the issues within six hours, each hour keeps only the last that describes it.
    """
    if request.zone.upper() != "GB":
        raise FetchError(f"Elexon covers GB alone, not {request.zone!r}. Leave out the zone.")
    variables = {}
    for name, dataset, key, days in _DATASETS:
        parts = []
        for start, end in windows(request, days):
            period = {
                "publishDateTimeFrom": f"{start:%Y-%m-%dT%H:%MZ}",
                "publishDateTimeTo": f"{end:%Y-%m-%dT%H:%MZ}",
            }
            parts.append(_issues(client.json(f"/bmrs/api/v1/datasets/{dataset}/stream", period), key))
        rows = pd.concat(parts).sort_values(["issued", "time"])
        rows = rows[rows["issued"].between(request.start, request.end, inclusive="left")]
        rows = rows.assign(block=rows["issued"].dt.floor(_KEPT_EVERY))
        variables[name] = rows.drop_duplicates(["block", "time"], keep="last").set_index(["issued", "time"])[
            "mw"
        ]
    rows = pd.DataFrame(variables).sort_index().reset_index()
    rows.insert(2, "grid", request.grid)
    return Fetched(weather=rows)


def _issues(reply: Any, key: str) -> pd.DataFrame:
    if not isinstance(reply, list | None):
        raise MalformedError("it is no list of forecasts")
    records = [
        record
        for record in reply or []
        if not isinstance(record, dict) or record.get("boundary", _NATIONAL) == _NATIONAL
    ]
    rows = pd.DataFrame(
        {
            "issued": times([field(record, "publishTime") for record in records]),
            "time": times([field(record, "startTime") for record in records]).dt.floor("h"),
            "mw": numbers([field(record, key) for record in records]),
        }
    )
    # An issue repeats hours that have begun. Those are no forecasts, and may lack their first half.
    rows = rows[rows["time"].between(rows["issued"], rows["issued"] + 96 * HOUR)].dropna()
    return rows.groupby(["issued", "time"], as_index=False).mean()


FETCHER = Fetcher(
    SERVICE,
    "Contains BMRS data © Elexon Limited copyright and database right {year}",
    "GB",
    day_ahead=fetch_day_ahead,
    default_zone="GB",
)
