"""Generation, flows and the operators' day-ahead forecasts of European countries, from Energy-Charts."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from carbonx_graph.core.panel import HOUR
from carbonx_graph.core.text import words
from carbonx_graph.grids.catalogue import lookup
from carbonx_graph.sources import day_ahead
from carbonx_graph.sources.base import (
    BOTH_FACTORS,
    Fetched,
    Fetcher,
    FetchError,
    MalformedError,
    RateLimit,
    Request,
    Service,
)
from carbonx_graph.sources.caveats import european_caveat
from carbonx_graph.sources.client import Client, RefusedError
from carbonx_graph.sources.rows import (
    TIME_TYPE,
    both_directions,
    field,
    listed,
    names,
    numbers,
    tidy,
    windows,
)

SERVICE = Service(
    "Energy-Charts",
    "https://api.energy-charts.info",
    limits=(RateLimit(2, 62, burst=4),),
    limits_per_path=True,
    calls_at_once=1,
)
# Calls are scarce, and a year of quarter-hours is about 5 MB.
_DAYS_PER_CALL = 366
_NOT_GENERATION = ("load", "share", "trading", "consumption")
_LANDLOCKED = ("at", "ch", "cz", "hu", "lu", "md", "mk", "rs", "sk", "xk")
_LATE_TYPE_HOURS = 6
_LATEST_SECOND = 2**33


def fetch(client: Client, request: Request) -> Fetched:
    """Give generation by type, and both directions of each border's net physical flow, at their own step."""
    power = _table(client, "/public_power", request, {}, lambda reply: _named(reply, "production_types"))
    power = power[[name for name in power if not set(words(name).split()) & set(_NOT_GENERATION)]]
    generation = _long(_complete(power) if request.reaches_now else power, "source")
    generation = tidy(generation.assign(grid=request.grid)[["time", "grid", "source", "mw"]], request)
    if not request.with_flows:
        return Fetched(factors=request.factors, generation=generation)
    imports = _table(client, "/cbpf", request, {}, lambda reply: _named(reply, "countries"))
    imports = imports[[name for name in imports if name.lower() != "sum"]].rename(columns=_grid_named)
    # The service gives GW, with imports positive.
    flows = both_directions(_long(-1000 * imports, "other"), request)
    return Fetched(factors=request.factors, generation=generation, flows=flows)


def fetch_day_ahead(client: Client, request: Request) -> Fetched:
    """Give the day-ahead forecasts, which unlike the service's `current` ones are not revised later."""
    variables = {}
    for name in day_ahead.VARIABLES:
        if name != "wind_offshore" or _country(request) not in _LANDLOCKED:
            query = {"production_type": name, "forecast_type": "day-ahead"}
            table = _table(
                client, "/public_power_forecast", day_ahead.delivery_period(request), query, _forecast
            )
            variables[name] = table.mean(axis=1).dropna()
    return day_ahead.as_runs(variables, request)


def _country(request: Request) -> str:
    grid = lookup(request.zone)
    if grid is not None and grid.id == "GB":
        raise FetchError("Energy-Charts holds almost none of Britain's generation. Use neso.")
    return (grid.codes.get("energy-charts") if grid else None) or request.zone.lower()


def _table(
    client: Client,
    path: str,
    request: Request,
    query: Mapping[str, str],
    columns_of: Callable[[Any], dict[str, list[Any]]],
) -> pd.DataFrame:
    """Give an endpoint's columns over the whole request, indexed by the start of each interval."""
    parts = [pd.DataFrame(index=pd.DatetimeIndex([], dtype=TIME_TYPE))]
    for start, end in windows(request, _DAYS_PER_CALL):
        period = {"start": f"{start:%Y-%m-%dT%H:%MZ}", "end": f"{end:%Y-%m-%dT%H:%MZ}"}
        try:
            reply = client.json(path, {"country": _country(request), **query, **period})
        except RefusedError as refusal:
            # A wrong address gives 404 too, but not in these words.
            if refusal.status != 404 or "no content" not in refusal.text.lower():
                raise
            continue
        seconds = numbers(listed(reply, "unix_seconds"))
        columns = {name: numbers(values) for name, values in columns_of(reply).items()}
        if not seconds.between(0, _LATEST_SECOND).all():
            raise MalformedError("a time is not in seconds since 1970")
        if any(len(values) != len(seconds) for values in columns.values()):
            raise MalformedError("its values and times differ in number")
        stamps = pd.to_datetime(seconds, unit="s", utc=True).astype(TIME_TYPE)
        parts.append(pd.DataFrame(columns, index=seconds.index).set_axis(pd.DatetimeIndex(stamps)))
    table = pd.concat(parts)
    return table[~table.index.duplicated(keep="last")].sort_index()


def _named(reply: Any, key: str) -> dict[str, list[Any]]:
    entries = listed(reply, key)
    labels = names([field(entry, "name") for entry in entries])
    # A series without any value may come as an empty list.
    return {
        label: data for label, entry in zip(labels, entries, strict=True) if (data := listed(entry, "data"))
    }


def _forecast(reply: Any) -> dict[str, list[Any]]:
    return {"mw": listed(reply, "forecast_values")}


def _complete(power: pd.DataFrame) -> pd.DataFrame:
    """Drop the newest rows, for which only some types have reported. Their mix would be wrong."""
    lasts = [last for name in power if (last := power[name].last_valid_index()) is not None]
    # A type that has been silent for longer is a gap, which accounting judges by its size.
    recent = [last for last in lasts if last >= max(lasts) - _LATE_TYPE_HOURS * HOUR]
    return power.loc[: min(recent)] if recent else power


def _long(table: pd.DataFrame, label: str) -> pd.DataFrame:
    rows = table.melt(var_name=label, value_name="mw", ignore_index=False).reset_index(names="time")
    return rows.astype({label: "str", "mw": float})


def _grid_named(country: str) -> str:
    return grid.id if (grid := lookup(country)) else country


FETCHER = Fetcher(
    SERVICE,
    "Energy-Charts.info (CC BY 4.0)",
    "DE",
    fetch,
    ("generation", "flows"),
    BOTH_FACTORS,
    fetch_day_ahead,
    once_a_day=True,
    caveat=european_caveat,
)
