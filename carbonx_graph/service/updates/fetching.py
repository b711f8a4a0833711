"""Fetch one grid's live data as a frame that the other commands read."""

from __future__ import annotations

from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pandas as pd

from carbonx_graph.api.accounting import account
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import get_logger, public
from carbonx_graph.core.panel import DAY_HOURS, EPOCH, HOUR, format_hour
from carbonx_graph.data.arguments import Time, next_hour, parse_hour
from carbonx_graph.service.config import SOURCES, Config
from carbonx_graph.service.store.database import FACTORS, Database
from carbonx_graph.service.store.importing import import_fetched
from carbonx_graph.sources.base import Fetched, Request
from carbonx_graph.sources.registry import fetch_from, find_fetcher

logger = get_logger(__name__)

_UNITS = {"series": "gCO2eq/kWh", "generation": "MW", "flows": "MW"}


@public
def fetch(
    source: str,
    zone: str | None = None,
    start: Time | None = None,
    end: Time | None = None,
    *,
    kind: str | None = None,
    factors: str | None = None,
    grid: str | None = None,
    latitude: float | None = None,
    longitude: float | None = None,
    url: str | None = None,
) -> pd.DataFrame:
    """Fetch a zone's data from a service. Keys come from the environment; see `docs/guides/live-data.md`.

    Args:
        source: `electricity-maps`, `entsoe`, `eia`, `neso` or `open-meteo`.
        zone: The service's name for the grid. NESO needs none, and for Open-Meteo it only names the rows.
        start: A whole hour, UTC unless it says. By default 240 days before `end`, and at most 3,660.
        end: The first hour left out. By default, and at the latest, the next whole hour.
        kind: `series`, `generation`, `flows` or `weather`. By default the series, or Open-Meteo's weather.
            The series of ENTSO-E and EIA is the intensity of production, accounted from their generation.
        factors: `lifecycle` or `direct`. By default lifecycle, where the source has it.
        grid: The name that the rows get, in place of the zone's.
        latitude: Degrees north, for Open-Meteo.
        longitude: Degrees east, for Open-Meteo.
        url: Replaces the scheme and host of the service.

    Returns:
        The columns that `convert` gives for that kind, with `factors` for a series. Times are UTC and start
        their interval. Unknown values have no row, so a period without data gives an empty frame.

    Raises:
        InputError: An argument or the key is unusable, or the service failed.
    """
    request = plan_request(source, zone, start, end, factors, grid, latitude, longitude, url)
    return carry_out(source, request, kind)


def plan_request(
    source: str,
    zone: str | None,
    start: Time | None,
    end: Time | None,
    factors: str | None,
    grid: str | None,
    latitude: float | None,
    longitude: float | None,
    url: str | None,
) -> Request:
    """Check the arguments of `fetch` and fill in their defaults, or raise `InputError`."""
    is_weather = "weather" in find_fetcher(source).kinds
    if source == "neso":
        if zone is not None and zone.upper() != "GB":
            raise InputError(
                f"NESO covers GB alone, not {zone!r}. Leave out the zone; --grid names the rows."
            )
        zone = "GB"
    elif zone is None and is_weather:
        zone = grid
    if zone is None:
        raise InputError(f"Name the grid to fetch, as in `carbonx fetch {source} ZONE`.")
    if not is_weather and (latitude, longitude) != (None, None):
        raise InputError(f"{source} goes by zone. Leave out --latitude and --longitude.")
    offered = SOURCES.get(source, ())
    if factors not in (None, *offered):
        raise InputError(
            f"--factors {factors}: {source} has {' and '.join(offered) or 'none'}. Leave it out."
        )
    last, first = parse_hour(end, "--end", None), parse_hour(start, "--start", None)
    if last is None:
        last = next_hour()
    if last > next_hour():
        raise InputError(f"--end {end}: give {format_hour(next_hour())} UTC at the latest, or leave it out.")
    if first is None:
        first = last - Config.history_days * DAY_HOURS
    period = EPOCH + first * HOUR, EPOCH + last * HOUR
    factors = factors or (offered or FACTORS)[0]
    return Request(zone if grid is None else grid, zone, *period, factors, latitude, longitude, url)


def carry_out(source: str, request: Request, kind: str | None, db: Path | None = None) -> pd.DataFrame:
    """Give the rows that `fetch` describes. With `db`, also store every kind that the source has."""
    kinds = find_fetcher(source).kinds
    kinds = ("series", *kinds) if "generation" in kinds else kinds
    kind = kinds[0] if kind is None else kind
    if kind not in kinds:
        raise InputError(f"--kind {kind}: {source} does not give that. Use {' or '.join(kinds)}.")
    if db is None:
        fetched = _gather(source, replace(request, with_flows=kind == "flows"), accounted=kind == "series")
    else:
        # Opened first, so that a store that cannot be used costs no calls.
        with closing(Database(db.expanduser())) as database:
            count = import_fetched(database, fetched := _gather(source, request, accounted=True))
        logger.info("Stored %s new or revised values.", f"{count:,}")
    rows: pd.DataFrame = getattr(fetched, kind).drop(columns="part", errors="ignore")
    if rows.empty:
        logger.warning("%s has no %s of %r then. Check the zone and the period.", source, kind, request.zone)
    if kind == "series":
        rows = rows.assign(factors=fetched.factors)
    rows.attrs = {"unit": _UNITS[kind]} if kind in _UNITS else {}
    return rows


def _gather(source: str, request: Request, *, accounted: bool) -> Fetched:
    fetched = fetch_from(source, request)
    if fetched.generation is None or not accounted:
        return fetched
    if fetched.generation.empty:
        series = fetched.generation[["time", "grid", "mw"]].rename(columns={"mw": "value"})
    else:
        # Flows would add nothing: without the neighbours' generation, imports take the grid's own mix.
        logger.info("This is the intensity of production. `carbonx update` traces imports among its grids.")
        generation = fetched.generation[["time", "grid", "source", "mw"]]
        series = account(generation, scheme="production", factors=request.factors)
        series = series[["time", "grid", "value"]].dropna(ignore_index=True).assign(grid=request.grid)
        if "part" in fetched.generation:
            series["part"] = series["time"].isin(fetched.generation.query("part")["time"])
    return fetched._replace(series=series, factors=request.factors)
