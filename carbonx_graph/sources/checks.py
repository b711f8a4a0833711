"""Try each source with a small request, and test its answer against what the fetcher assumes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import pandas as pd

from carbonx_graph.core.fuels import find_fuel
from carbonx_graph.core.panel import DAY_HOURS, HOUR
from carbonx_graph.core.text import format_names
from carbonx_graph.grids.catalogue import lookup
from carbonx_graph.sources.base import FetchError, Request
from carbonx_graph.sources.keys import is_open, key_advice
from carbonx_graph.sources.registry import DAY_AHEAD, fetch_from, find_fetcher

_PERIOD = 3 * DAY_HOURS * HOUR
_OLDEST_HOURS = 48
# A median outside these bounds points to a wrong unit.
_PLAUSIBLE = {"series": (1, 1_500), "generation": (10, 500_000), "flows": (5, 100_000)}


def check_sources(sources: Sequence[str], zone: str | None, urls: Mapping[str, str]) -> pd.DataFrame:
    """Give `source, kind, zone, status, detail`. A source without its key is skipped."""
    trials = [
        (source, zone or fetcher.sample_zone, urls.get(source), day_ahead)
        for source, fetcher in zip(sources, map(find_fetcher, sources), strict=True)
        for day_ahead, read in ((False, fetcher.fetch), (True, fetcher.day_ahead))
        if read
    ]
    with ThreadPoolExecutor(len(trials)) as pool:
        rows = [row for rows in pool.map(lambda trial: _try(*trial), trials) for row in rows]
    return pd.DataFrame(rows, columns=["source", "kind", "zone", "status", "detail"])


def _try(source: str, zone: str, url: str | None, day_ahead: bool) -> list[tuple[str, ...]]:
    fetcher, now = find_fetcher(source), pd.Timestamp.now("UTC")
    kinds = (DAY_AHEAD,) if day_ahead else fetcher.kinds
    if not is_open(fetcher.service):
        return [(source, kind, zone, "skipped", key_advice(fetcher.service)) for kind in kinds]
    end = now.ceil("h")
    try:
        fetched = fetch_from(source, Request(zone, zone, end - _PERIOD, end, url=url, day_ahead=day_ahead))
    except FetchError as error:
        return [(source, kind, zone, "failed", str(error)) for kind in kinds]
    results: list[tuple[str, ...]] = []
    fault: str | None
    for kind in kinds:
        rows = getattr(fetched, "weather" if day_ahead else kind)
        if rows.empty:
            fault, detail = "It has no values of the last three days.", ""
        else:
            fault, detail = (_of_forecasts if "issued" in rows else _of_values)(rows, kind, now)
        results.append((source, kind, zone, "failed" if fault else "ok", fault or detail))
    return results


def _of_values(rows: pd.DataFrame, kind: str, now: pd.Timestamp) -> tuple[str | None, str]:
    """Give what is wrong, if anything, and a description."""
    age, (low, high) = (now - rows["time"].max()) / HOUR, _PLAUSIBLE[kind]
    median = rows.iloc[:, -1].groupby(rows["time"]).sum().median()
    level = f"{median:,.0f} {'gCO2eq/kWh' if kind == 'series' else 'MW'}"
    unknown = [name for name in rows.get("source", pd.Series()).unique() if find_fuel(name) is None]
    unknown += [name for name in rows.get("to_grid", pd.Series()).unique() if lookup(name) is None]
    fault = None
    if not 0 <= age <= _OLDEST_HOURS:
        fault = f"Its newest value is {age:.1f} hours old."
    elif not low <= median <= high:
        fault = f"Its median of {level} is implausible."
    elif unknown:
        fault = f"These names are not recognised: {format_names(unknown)}."
    return fault, f"The median is {level}, and the newest value is {age:.1f} hours old."


def _of_forecasts(rows: pd.DataFrame, kind: str, now: pd.Timestamp) -> tuple[str | None, str]:
    variables = rows.iloc[:, 3:].dropna(axis=1, how="all")
    reach = {
        name: (rows["time"][values.notna()].max() + HOUR - now) / HOUR for name, values in variables.items()
    }
    fault = None
    if late := [str(name) for name, hours in reach.items() if hours <= 0]:
        fault = f"The forecasts of {format_names(late)} end in the past."
    elif rows["issued"].nunique() < 2:
        fault = "It has no earlier issues, which the weather stage learns from."
    return fault, f"{format_names(map(str, reach))} reach {min(reach.values()):.0f} hours ahead or more."
