"""Operators' day-ahead forecasts in Europe, whose issue times the services do not give."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from carbonx_graph.sources.base import Fetched, Request
from carbonx_graph.sources.rows import TIME_TYPE

VARIABLES = ("load", "solar", "wind_offshore", "wind_onshore")
_MARKET_ZONE = "Europe/Brussels"
_DEADLINE_BEFORE_MIDNIGHT = pd.Timedelta(hours=6)
_LONGEST_LEAD = pd.Timedelta(hours=31)


def deadlines(times: pd.Series) -> pd.Series:
    """Give the UTC time by which each interval's forecast is due: 18:00 in Brussels on the day before."""
    days = times.dt.tz_convert(_MARKET_ZONE).dt.normalize()
    return (days - _DEADLINE_BEFORE_MIDNIGHT).astype(TIME_TYPE)


def latest_deadline(now: pd.Timestamp) -> pd.Timestamp:
    """Give the last deadline that is not after `now`."""
    return deadlines(pd.Series([now + _DEADLINE_BEFORE_MIDNIGHT])).iloc[0]


def delivery_period(request: Request) -> Request:
    """Widen a request for issue times, to hold all the hours that those issues describe."""
    return replace(request, end=request.end + _LONGEST_LEAD)


def as_runs(variables: Mapping[str, pd.Series], request: Request) -> Fetched:
    """Give `issued, time, grid` and hourly means of `VARIABLES` in MW, from series indexed by UTC time.

    A request that reaches the present also gets what was published early. That still counts as issued at
    its deadline, like all of the history that the weather stage learns from.
    """
    hourly = {
        name: values.groupby(values.index.floor("h")).mean()
        for name, values in variables.items()
        if len(values)
    }
    table = pd.DataFrame(hourly, columns=list(VARIABLES), dtype=float).dropna(how="all").sort_index()
    times = pd.Series(table.index, dtype=TIME_TYPE)
    keys = pd.DataFrame({"issued": deadlines(times), "time": times, "grid": request.grid})
    rows = keys.join(table.reset_index(drop=True))
    wanted = (rows["issued"] >= request.start) & ((rows["issued"] < request.end) | request.reaches_now)
    return Fetched(weather=rows[wanted].reset_index(drop=True))
