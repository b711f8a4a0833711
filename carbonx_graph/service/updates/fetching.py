"""Fetch one grid's live data as a frame that the other commands read."""

from __future__ import annotations

from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pandas as pd

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import DAY_HOURS, EPOCH, HOUR, format_hour
from carbonx_graph.data.arguments import Time, next_hour, parse_hour
from carbonx_graph.service.config import Config, load_config
from carbonx_graph.service.store.database import FACTORS, Database
from carbonx_graph.service.store.importing import import_fetched
from carbonx_graph.service.updates.accounts import intensity_of
from carbonx_graph.sources.base import Fetched, Request
from carbonx_graph.sources.registry import DAY_AHEAD, fetch_from, find_fetcher

logger = get_logger(__name__)

_UNITS = {"series": "gCO2eq/kWh", "generation": "MW", "flows": "MW"}


def plan_request(
    source: str | None,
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
    if source is None:
        raise InputError(
            "Name a source, as in `carbonx fetch energy-charts DE`, or try them all with --check."
        )
    fetcher = find_fetcher(source)
    is_weather = "weather" in fetcher.kinds
    if zone is None or zone.upper() == fetcher.default_zone:
        zone = grid if is_weather else fetcher.default_zone
    if zone is None:
        raise InputError(f"Name the grid to fetch, as in `carbonx fetch {source} {fetcher.sample_zone}`.")
    if not is_weather and (latitude, longitude) != (None, None):
        raise InputError(f"{source} goes by zone. Leave out --latitude and --longitude.")
    if factors not in (None, *fetcher.factors):
        raise InputError(
            f"--factors {factors}: {source} has {' and '.join(fetcher.factors) or 'none'}. Leave it out."
        )
    last, first = parse_hour(end, "--end", None), parse_hour(start, "--start", None)
    if last is None:
        last = next_hour()
    if last > next_hour():
        raise InputError(f"--end {end}: give {format_hour(next_hour())} UTC at the latest, or leave it out.")
    if first is None:
        first = last - Config().history_days * DAY_HOURS
    period = EPOCH + first * HOUR, EPOCH + last * HOUR
    factors = factors or (fetcher.factors or FACTORS)[0]
    url = load_config().urls.get(source) if url is None else url
    if grid is None:
        # Neighbours come in capitals, so a border gets one name whichever side is fetched.
        grid = zone.upper() if "flows" in fetcher.kinds and len(zone) == 2 else zone
    return Request(grid, zone, *period, factors, latitude, longitude, url)


def carry_out(source: str, request: Request, kind: str | None, db: Path | None = None) -> pd.DataFrame:
    """Give the rows that `fetch` describes. With `db`, also store every kind that comes with them."""
    fetcher = find_fetcher(source)
    kinds = (
        ["series"] * ("generation" in fetcher.kinds)
        + [*fetcher.kinds]
        + [DAY_AHEAD] * bool(fetcher.day_ahead)
    )
    kind = kinds[0] if kind is None else kind
    if kind not in kinds:
        raise InputError(f"--kind {kind}: {source} does not give that. Use {' or '.join(kinds)}.")
    request = replace(request, day_ahead=kind == DAY_AHEAD)
    if db is None:
        fetched = _gather(source, replace(request, with_flows=kind == "flows"), accounted=kind == "series")
    else:
        # Opened first, so that a store that cannot be used costs no calls.
        with closing(Database(db.expanduser())) as database:
            count = import_fetched(database, fetched := _gather(source, request, accounted=True))
        logger.info("Stored %s new or revised values.", f"{count:,}")
    rows: pd.DataFrame = getattr(fetched, "weather" if request.day_ahead else kind)
    rows = rows.drop(columns="part", errors="ignore")
    if rows.empty:
        logger.warning("%s has no %s of %r then. Check the zone and the period.", source, kind, request.zone)
    if kind == "series":
        rows = rows.assign(factors=fetched.factors)
    if kind in ("series", "generation") and (caveat := fetcher.caveat(request.zone)):
        logger.warning("%r: %s.", request.grid, caveat)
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
        series = intensity_of(fetched.generation, None, request.factors).assign(grid=request.grid)
        if "part" in fetched.generation:
            series["part"] = series["time"].isin(fetched.generation.query("part")["time"])
        else:
            # Finer steps may stop within the last hour.
            steps = fetched.generation["time"].drop_duplicates().dt.floor("h").value_counts()
            series["part"] = series["time"].map(steps) < steps.median()
    return fetched._replace(series=series, factors=request.factors)
