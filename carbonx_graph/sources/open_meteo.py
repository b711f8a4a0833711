"""Weather forecasts from Open-Meteo: the current one, and daily ones as they were known in the past."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import DAY_HOURS, HOUR
from carbonx_graph.sources.base import Fetched, FetchError, MalformedError, Request, Service
from carbonx_graph.sources.client import Client
from carbonx_graph.sources.rows import TIME_TYPE, field, listed, numbers, times, windows

logger = get_logger(__name__)

SERVICE = Service("Open-Meteo", "https://api.open-meteo.com")
PREVIOUS_RUNS = Service("Open-Meteo's previous runs", "https://previous-runs-api.open-meteo.com")
# Our name, the service's, and the hours by which its stamp follows the start of the hour described.
_VARIABLES = (
    ("dew_point", "dew_point_2m", 0),
    ("precipitation", "precipitation", 1),
    ("radiation", "shortwave_radiation", 1),
    ("temperature", "temperature_2m", 0),
    ("wind_speed", "wind_speed_100m", 0),
)
_LIVE_DAYS, _PREVIOUS_DAYS, _DAYS_PER_CALL = 7, 6, 90
# A run is published some hours after it starts. This is meant to outlast the slowest model.
_PUBLISHING_HOURS = 12
_BACKFILL_AFTER = 30 * HOUR
_ARCHIVE_START = pd.Timestamp("2024-01-01", tz="UTC")


def fetch(client: Client, request: Request) -> Fetched:
    """Give the runs issued within the request: `issued, time, grid`, then the variables.

    Units are °C, mm, W/m² and m/s at 100 m. Radiation and precipitation cover the hour from `time`.
    """
    latitude, longitude = request.latitude, request.longitude
    if latitude is None or longitude is None or not (abs(latitude) <= 90 and abs(longitude) <= 180):
        raise FetchError("Open-Meteo needs a place. Give both a latitude (±90) and a longitude (±180).")
    query = {"latitude": f"{latitude:.4f}", "longitude": f"{longitude:.4f}", "wind_speed_unit": "ms"}
    now = pd.Timestamp.now("UTC")
    is_live = request.end > now - HOUR
    runs = [_live_run(client, query)] if is_live else []
    if request.start < now - _BACKFILL_AFTER or not is_live:
        runs.insert(0, _earlier_runs(replace(request, end=min(request.end, now)), query))
    rows = pd.concat(runs, ignore_index=True).astype({"issued": TIME_TYPE, "time": TIME_TYPE})
    rows = rows.dropna(subset=[name for name, _, _ in _VARIABLES], how="all", ignore_index=True)
    rows.insert(2, "grid", request.grid)
    return Fetched(weather=rows)


def _live_run(client: Client, query: dict[str, str]) -> pd.DataFrame:
    table = _hours(client, query | {"forecast_days": str(_LIVE_DAYS)}, [""])
    issued = pd.Timestamp.now("UTC").ceil("s")
    # The last stamp has no successor to give its radiation and precipitation.
    hours = table.index[table.index >= issued.floor("h")][:-1]
    values = {name: table[own].reindex(hours + lag * HOUR).to_numpy() for name, own, lag in _VARIABLES}
    return pd.DataFrame({"issued": issued, "time": hours, **values})


def _earlier_runs(request: Request, query: dict[str, str]) -> pd.DataFrame:
    """Piece together a run for each midnight UTC, from the freshest values that were published by then.

    `previous_dayN` at a stamp comes from a run that started N days or more before that stamp.
    """
    if request.start < _ARCHIVE_START:
        logger.warning("Open-Meteo keeps earlier runs from %s on.", _ARCHIVE_START.date())
    issues = pd.date_range(max(request.start, _ARCHIVE_START).ceil("D"), request.end, freq="D")
    issues = issues[issues < request.end]
    leads = np.arange(_PREVIOUS_DAYS * DAY_HOURS - _PUBLISHING_HOURS)
    issued, lead = issues.repeat(len(leads)), np.tile(leads, len(issues))
    rows = pd.DataFrame({"issued": issued, "time": issued + pd.to_timedelta(lead, unit="h")})
    if rows.empty:
        return rows.assign(**{name: np.nan for name, _, _ in _VARIABLES})

    suffixes = [f"_previous_day{day}" for day in range(1, _PREVIOUS_DAYS + 1)]
    needed = replace(request, start=issues[0], end=issues[-1] + pd.Timedelta(days=_PREVIOUS_DAYS))
    with Client(PREVIOUS_RUNS, request.url) as client:
        table = pd.concat(
            _hours(client, query | {"start_date": f"{start:%F}", "end_date": f"{end - HOUR:%F}"}, suffixes)
            for start, end in windows(needed, _DAYS_PER_CALL)
        )
    table = table[~table.index.duplicated(keep="last")]
    # The place among `suffixes` of the first whose run was out in time, even for the stamp an hour later.
    freshest = (lead + _PUBLISHING_HOURS) // DAY_HOURS
    for name, own, lag in _VARIABLES:
        by_age = table[[own + suffix for suffix in suffixes]].reindex(rows["time"] + lag * HOUR)
        rows[name] = by_age.to_numpy()[np.arange(len(rows)), freshest]
    return rows


def _hours(client: Client, query: dict[str, str], suffixes: list[str]) -> pd.DataFrame:
    """Give each variable with each suffix, by the service's own names and UTC stamps."""
    columns = [own + suffix for _, own, _ in _VARIABLES for suffix in suffixes]
    reply = client.json("/v1/forecast", query | {"hourly": ",".join(columns), "timezone": "GMT"})
    stamps = times(listed(reply, "hourly", "time"))
    values = {column: numbers(listed(reply, "hourly", column)) for column in columns}
    if any(len(column) != len(stamps) for column in values.values()):
        raise MalformedError("its variables and times differ in number")
    winds = [column for column in columns if column.startswith("wind") and values[column].notna().any()]
    if any(field(reply, "hourly_units", column) != "m/s" for column in winds):
        raise MalformedError("its wind is not in m/s")
    table = pd.DataFrame(values).set_axis(pd.DatetimeIndex(stamps))
    return table[~table.index.duplicated(keep="last")].sort_index()
