"""Tell the user what a live series counts, how old it is, and what to doubt."""

from __future__ import annotations

import time
from collections.abc import Mapping

import numpy as np

from carbonx_graph.accounting.factors import BUILT_IN
from carbonx_graph.core.fuels import find_fuel
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import DAY_HOURS, format_hour
from carbonx_graph.core.text import format_names
from carbonx_graph.service.config import Config, GridConfig
from carbonx_graph.service.live.settings import credit
from carbonx_graph.service.store.database import HOUR_SECONDS, Database, Span
from carbonx_graph.service.updates.downloads import is_traced
from carbonx_graph.sources.registry import DAY_AHEAD, FETCHERS, WEATHER_SOURCE

logger = get_logger(__name__)

_JUDGED_HOURS = 30 * DAY_HOURS
# Of the emissions. "Other" gets a factor near coal's, so a little of it can set a clean grid's level.
_DOUBTFUL_SHARE = 1 / 3


def report_failures(failures: Mapping[tuple[str, str], str]) -> None:
    """Say what the forecast does without, given the error of each grid and step that failed."""
    alike: dict[tuple[str, str], list[str]] = {}
    for (grid, step), error in failures.items():
        if step.endswith((DAY_AHEAD, WEATHER_SOURCE)):
            subject = "operators' forecasts" if step.endswith(DAY_AHEAD) else "weather"
            consequence = (
                f"the {subject} could not be fetched, so the forecast goes without, or with what is stored"
            )
        else:
            consequence = "no new values could be had, so what is stored is used"
        alike.setdefault((consequence, error), []).append(grid)
    for (consequence, error), grids in alike.items():
        logger.warning("%s: %s. %s", format_names(grids), consequence, error)


def describe_grids(config: Config) -> None:
    """Log what the live grids of a server count, what to doubt, and whom to credit, before any is fetched."""
    for grid in config.grids:
        if grid.source is None:
            continue
        fetcher = FETCHERS[grid.source]
        logger.info(
            "%s: %s intensity with %s factors, from %s.",
            grid.name,
            grid.basis,
            grid.factors,
            fetcher.service.name,
        )
        if caveat := fetcher.caveat(str(grid.zone)):
            logger.warning("%s: %s.", grid.name, caveat)
    logger.info("Data: %s. A new grid is served once it is fetched, which can take minutes.", credit(config))


def describe_series(database: Database, grid: GridConfig, span: Span, *, outdated: bool) -> None:
    """Log what a series counts and its age, which is a warning if it could not be brought up to date."""
    fetcher, age = FETCHERS[str(grid.source)], max(0, time.time() / HOUR_SECONDS - span.last - 1)
    (logger.warning if outdated else logger.info)(
        "%s: %s intensity with %s factors, from %s. The values end at %s, %s ago.",
        grid.name,
        grid.basis,
        grid.factors,
        fetcher.service.name,
        format_hour(span.last + 1),
        f"{age:.1f} hours" if age < 2 * DAY_HOURS else f"{age / DAY_HOURS:.1f} days",
    )
    doubts = _unnamed_fuels(database, span), _untraced(database, grid), _lapsed(database, grid, span)
    for doubt in (fetcher.caveat(str(grid.zone)), *doubts):
        if doubt:
            logger.warning("%s: %s.", grid.name, doubt)


def _unnamed_fuels(database: Database, span: Span) -> str | None:
    if (rows := database.generation([span.grid], span.last - _JUDGED_HOURS)).empty:
        return None
    energy = (
        rows["mw"].clip(lower=0).groupby(rows["source"].map(lambda name: find_fuel(name) or "other")).sum()
    )
    emissions = energy * np.nan_to_num(BUILT_IN["lifecycle"].of([("", fuel) for fuel in energy.index]))
    if not emissions.get("other", 0) > _DOUBTFUL_SHARE * emissions.sum():
        return None
    return (
        f"{energy['other'] / energy.sum():.0%} of the last month's generation names no fuel. Counted as "
        f"fossil, it makes up {emissions['other'] / emissions.sum():.0%} of the emissions, so the "
        "level is doubtful"
    )


def _untraced(database: Database, grid: GridConfig) -> str | None:
    if not is_traced(grid):
        return None
    senders = {sender for sender, _ in database.directions([grid.name])} - {grid.name}
    if not senders:
        return "the source has no flows of it, so its imports are not counted"
    if unknown := sorted(sender for sender in senders if not database.spans(sender)):
        return f"no generation of {format_names(unknown)} is known, so it counts as the other grids' mean"
    return None


def _lapsed(database: Database, grid: GridConfig, span: Span) -> str | None:
    """Name the neighbours whose generation has stopped, since their source reports no error for that."""
    if not is_traced(grid):
        return None
    senders = sorted({sender for sender, _ in database.directions([grid.name])} - {grid.name})
    reporting = set(database.generation(senders, span.last + 1 - DAY_HOURS)["grid"])
    if lapsed := [sender for sender in senders if sender not in reporting and database.spans(sender)]:
        return (
            f"no generation of {format_names(lapsed)} is known for a day or more, so the intensity of "
            "imports from there is assumed"
        )
    return None
