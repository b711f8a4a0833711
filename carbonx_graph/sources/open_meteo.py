"""Weather forecasts from Open-Meteo: the current one, and daily ones as they were known in the past."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import DAY_HOURS, HOUR, Floats
from carbonx_graph.grids.catalogue import lookup
from carbonx_graph.sources.base import (
    Fetched,
    Fetcher,
    FetchError,
    MalformedError,
    RateLimit,
    Request,
    Service,
)
from carbonx_graph.sources.client import Client
from carbonx_graph.sources.keys import has_key
from carbonx_graph.sources.rows import TIME_TYPE, field, listed, numbers, times, windows

logger = get_logger(__name__)

SERVICE = Service(
    "Open-Meteo",
    "https://api.open-meteo.com",
    "OPEN_METEO_API_KEY",
    key_parameter="apikey",
    key_optional=True,
    limits=(RateLimit(600, 61), RateLimit(5_000, 3_600), RateLimit(10_000, 86_400)),
    calls_at_once=1,
    pauses=(("minutely", 61), ("hourly", 3_600), ("daily", 4 * 3_600)),
)
GRID_VARIABLES = ("radiation", "temperature", "wind_power")
ARCHIVE_START = pd.Timestamp("2024-01-01", tz="UTC")
_LIVE_DAYS, _PREVIOUS_DAYS, _DAYS_PER_CALL = 7, 6, 90
# A run is published some hours after it starts. This is meant to outlast the slowest model.
_PUBLISHING_HOURS = 12
_BACKFILL_AFTER = 30 * HOUR
# A fleet's curve is smoother than one turbine's: m/s at 100 m, and the share of capacity.
_POWER_CURVE = (
    (2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 15, 22, 25, 30),
    (0, 0.01, 0.05, 0.12, 0.22, 0.35, 0.5, 0.66, 0.8, 0.9, 0.96, 0.99, 1, 1, 0.6, 0),
)
# A mean over much less of the capacity than this would be another place's weather.
_LEAST_WEIGHT = 0.75


class Variable(NamedTuple):
    """One column of the result: a weighted mean over the points.

    Attributes:
        own: The service's name for what it is made from.
        lag: The hours by which the service's stamp follows the start of the hour described.
        weights: One for each point.
        convert: Applied to each point's values before the mean.
    """

    own: str
    lag: int
    weights: Sequence[float] = (1,)
    convert: Callable[[Floats], Floats] = np.asarray


class Sampling(NamedTuple):
    """The points to ask for, as latitude, longitude and whether at sea; and what to make of them."""

    points: Sequence[tuple[float, float, bool]]
    variables: Mapping[str, Variable]


def wind_power(speed: Floats) -> Floats:
    """Turn wind at 100 m, in m/s, into the share of their capacity that turbines give."""
    return np.interp(speed, *_POWER_CURVE)


def fetch(client: Client, request: Request) -> Fetched:
    """Give the runs issued within the request: `issued, time, grid`, then the variables.

    A whole grid gets `GRID_VARIABLES`, in W/m², °C and shares of capacity. One point gets `wind_speed` (m/s
    at 100 m) in place of the power, and also `dew_point` (°C) and `precipitation` (mm). Radiation and
    precipitation cover the hour from `time`.
    """
    sampling, now = _sampling(request), pd.Timestamp.now("UTC")
    runs = [_live_run(request, sampling)] if request.reaches_now else []
    if request.start < now - _BACKFILL_AFTER or not runs:
        runs.insert(0, _earlier_runs(replace(request, end=min(request.end, now)), sampling))
    rows = pd.concat(runs, ignore_index=True).astype({"issued": TIME_TYPE, "time": TIME_TYPE})
    rows = rows.dropna(subset=list(sampling.variables), how="all", ignore_index=True)
    rows.insert(2, "grid", request.grid)
    return Fetched(weather=rows)


def service_at(host: str, url: str | None) -> Service:
    """Give the service on one of Open-Meteo's hosts, which share the free quota. A key has its own hosts."""
    paid = has_key(SERVICE)
    # A self-hosted server has no quota. The limit for a minute spares it, or the service behind a proxy.
    limits = () if paid else SERVICE.limits if url is None else SERVICE.limits[:1]
    return replace(SERVICE, address=f"https://{'customer-' * paid}{host}.open-meteo.com", limits=limits)


def _sampling(request: Request) -> Sampling:
    latitude, longitude = request.latitude, request.longitude
    if latitude is None and longitude is None and (grid := lookup(request.zone)) and grid.weather_points:
        points = grid.weather_points
        variables = {
            "radiation": Variable("shortwave_radiation", 1, [point.solar_weight for point in points]),
            "temperature": Variable("temperature_2m", 0, [point.load_weight for point in points]),
            "wind_power": Variable("wind_speed_100m", 0, [point.wind_weight for point in points], wind_power),
        }
        places = [(one.latitude, one.longitude, one.offshore) for one in points]
        return Sampling(places, variables)
    if latitude is None or longitude is None or not (abs(latitude) <= 90 and abs(longitude) <= 180):
        raise FetchError(
            "Open-Meteo needs a place. Give a grid that `carbonx grids` lists, or both a latitude (±90) and "
            "a longitude (±180)."
        )
    variables = {
        "dew_point": Variable("dew_point_2m", 0),
        "precipitation": Variable("precipitation", 1),
        "radiation": Variable("shortwave_radiation", 1),
        "temperature": Variable("temperature_2m", 0),
        "wind_speed": Variable("wind_speed_100m", 0),
    }
    return Sampling([(latitude, longitude, False)], variables)


def _live_run(request: Request, sampling: Sampling) -> pd.DataFrame:
    with Client(service_at("api", request.url), request.url) as client:
        table = _means(client, sampling, {"forecast_days": str(_LIVE_DAYS)}, _LIVE_DAYS, [""])
    issued = pd.Timestamp.now("UTC").ceil("s")
    # The last stamp has no successor to give its radiation and precipitation.
    hours = table.index[table.index >= issued.floor("h")][:-1]
    values = {
        name: table[name].reindex(hours + variable.lag * HOUR).to_numpy()
        for name, variable in sampling.variables.items()
    }
    return pd.DataFrame({"issued": issued, "time": hours, **values})


def _earlier_runs(request: Request, sampling: Sampling) -> pd.DataFrame:
    """Piece together a run for each midnight UTC, from the freshest values that were published by then.

    `previous_dayN` at a stamp comes from a run that started N days or more before that stamp.
    """
    if request.start < ARCHIVE_START:
        logger.warning("Open-Meteo keeps earlier runs from %s on.", ARCHIVE_START.date())
    issues = pd.date_range(max(request.start, ARCHIVE_START).ceil("D"), request.end, freq="D")
    issues = issues[issues < request.end]
    leads = np.arange(_PREVIOUS_DAYS * DAY_HOURS - _PUBLISHING_HOURS)
    issued, lead = issues.repeat(len(leads)), np.tile(leads, len(issues))
    rows = pd.DataFrame({"issued": issued, "time": issued + pd.to_timedelta(lead, unit="h")})
    if rows.empty:
        return rows.assign(**dict.fromkeys(sampling.variables, np.nan))

    suffixes, parts = [f"_previous_day{day}" for day in range(1, _PREVIOUS_DAYS + 1)], []
    needed = replace(request, start=issues[0], end=issues[-1] + pd.Timedelta(days=_PREVIOUS_DAYS))
    with Client(service_at("previous-runs-api", request.url), request.url) as client:
        for start, end in windows(needed, _DAYS_PER_CALL):
            period = {"start_date": f"{start:%F}", "end_date": f"{end - HOUR:%F}"}
            parts.append(_means(client, sampling, period, (end - start).days, suffixes))
    table = pd.concat(parts)
    table = table[~table.index.duplicated(keep="last")]
    # The place among `suffixes` of the first whose run was out in time, even for the stamp an hour later.
    freshest = (lead + _PUBLISHING_HOURS) // DAY_HOURS
    for name, variable in sampling.variables.items():
        by_age = table[[name + suffix for suffix in suffixes]].reindex(rows["time"] + variable.lag * HOUR)
        rows[name] = by_age.to_numpy()[np.arange(len(rows)), freshest]
    return rows


def _means(
    client: Client, sampling: Sampling, period: Mapping[str, str], days: int, suffixes: Sequence[str]
) -> pd.DataFrame:
    """Give each variable with each suffix, averaged over the points, by the service's UTC stamps."""
    tables: dict[int, pd.DataFrame] = {}
    for at_sea in (False, True):
        if chosen := [number for number, point in enumerate(sampling.points) if point[2] == at_sea]:
            wanted = [one.own for one in sampling.variables.values() if any(one.weights[n] for n in chosen)]
            columns = [own + suffix for own in wanted for suffix in suffixes]
            replies = _ask(client, [sampling.points[number] for number in chosen], columns, period, days)
            tables |= {number: _hours(reply, columns) for number, reply in zip(chosen, replies, strict=True)}
    table, means = pd.concat(tables, axis=1).sort_index(), {}
    for name, variable in sampling.variables.items():
        weights = np.array(variable.weights, float)
        for suffix in suffixes:
            columns_of_points = [(number, variable.own + suffix) for number in range(len(weights))]
            values = variable.convert(table.reindex(columns=columns_of_points).to_numpy(float))
            known = ~np.isnan(values) @ weights
            enough = (known > 0) & (known >= _LEAST_WEIGHT * weights.sum())
            means[name + suffix] = np.nan_to_num(values) @ weights / np.where(enough, known, np.nan)
    return pd.DataFrame(means, index=table.index)


def _ask(
    client: Client,
    points: Sequence[tuple[float, float, bool]],
    columns: Sequence[str],
    period: Mapping[str, str],
    days: int,
) -> list[Any]:
    """Give the reply for each of several points, all on land or all at sea."""
    latitudes, longitudes, at_sea = zip(*points, strict=True)
    query = {
        "latitude": ",".join(f"{degrees:.4f}" for degrees in latitudes),
        "longitude": ",".join(f"{degrees:.4f}" for degrees in longitudes),
        "cell_selection": "sea" if at_sea[0] else "land",
        "hourly": ",".join(columns),
        "wind_speed_unit": "ms",
        "timezone": "GMT",
    }
    # This is how the service counts a call against its quota.
    weight = len(points) * max(1, len(columns) / 10 * max(1, days / 14))
    reply = client.json("/v1/forecast", {**query, **period}, weight)
    replies = [None] * len(points) if reply is None else reply if isinstance(reply, list) else [reply]
    if len(replies) != len(points):
        raise MalformedError(f"it describes {len(replies)} points, not {len(points)}")
    return replies


def _hours(reply: Any, columns: Sequence[str]) -> pd.DataFrame:
    """Give one point's columns, by the service's own names and UTC stamps."""
    stamps = times(listed(reply, "hourly", "time"))
    values = {column: numbers(listed(reply, "hourly", column)) for column in columns}
    if any(len(column) != len(stamps) for column in values.values()):
        raise MalformedError("its variables and times differ in number")
    winds = [column for column in columns if column.startswith("wind") and values[column].notna().any()]
    if any(field(reply, "hourly_units", column) != "m/s" for column in winds):
        raise MalformedError("its wind is not in m/s")
    table = pd.DataFrame(values).set_axis(pd.DatetimeIndex(stamps))
    return table[~table.index.duplicated(keep="last")]


FETCHER = Fetcher(SERVICE, "Weather by Open-Meteo.com (CC BY 4.0)", "LU", fetch, ("weather",))
