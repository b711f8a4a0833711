"""Put each series on an even clock at its own step."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import Floats, Integers
from carbonx_graph.core.text import format_names
from carbonx_graph.data import limits
from carbonx_graph.data.parsing.units import Unit
from carbonx_graph.data.readings import HOUR_US, MINUTE_US, Readings, check_density

logger = get_logger(__name__)

# The share of the spacings from which a step counts as one of a series' own.
_COMMON_SHARE = 0.05
_MOST_STRAYS = 3


@dataclass(frozen=True)
class Regular:
    """One grid's `values` (step,), NaN where missing, from minute `start` after 1970-01-01 00:00 UTC.

    `file_unit` is the unit that the values were converted from, if they were.
    """

    grid: str
    start: int
    step_minutes: int
    values: Floats
    file_unit: Unit | None = None

    @property
    def minutes(self) -> Integers:
        """The start of each step."""
        return self.start + self.step_minutes * np.arange(len(self.values))


def to_regular(readings: Readings) -> list[Regular]:
    """Lay sorted, distinct readings out by grid, from each one's first row to its last, empty rows included.

    The step is the finest common spacing. A coarser reading stands at its start, and leaves gaps after it.
    A grid with no value, or coarser than hourly, is named in a warning and left out.

    Raises:
        InputError: No grid is usable, times lie off their step, or the result would be too large.
    """
    if np.isnan(readings.value).all():
        raise InputError(f"{readings.source}: every value is missing. Give some that were observed.")
    found, skipped, cells = [], [], 0
    edges = np.searchsorted(readings.series, np.arange(len(readings.names) + 1))
    filled = np.diff(edges) > 0
    spans = readings.time[edges[1:][filled] - 1] - readings.time[edges[:-1][filled]]
    check_density(readings, int((spans // HOUR_US).sum()))
    for grid, first, end in zip(readings.names, edges[:-1], edges[1:], strict=True):
        minutes, values = (
            np.rint(readings.time[first:end] / MINUTE_US).astype(np.int64),
            readings.value[first:end],
        )
        step = _step(minutes, readings.duration[first:end])
        if step > 60 or np.isnan(values).all():
            skipped.append(grid)
            continue
        phase = int(np.bincount(minutes % max(step, 1)).argmax())
        if step and 0 < (stray := (minutes - phase) % step != 0).sum() <= _MOST_STRAYS:
            stray &= np.isin(phase + np.rint((minutes - phase) / step) * step, minutes)
            if stray.any():
                logger.warning(
                    "%s: left out %d readings of %r off its step.", readings.source, stray.sum(), grid
                )
                minutes, values = minutes[~stray], values[~stray]
        places = np.rint((minutes - phase) / max(step, 1)).astype(np.int64)
        if not step or not np.diff(places).all():
            raise InputError(
                f"{readings.source}: the times of {grid!r} do not keep to a step of whole minutes. "
                "Average the readings to one step first."
            )
        if moved := np.count_nonzero((minutes - phase) % step):
            logger.warning("%s: moved %d readings of %r to the nearest step.", readings.source, moved, grid)
        cells += places[-1] - places[0] + 1
        check_density(readings, int(cells))
        limits.check_cells(readings.source, cells, limits.MAX_PANEL_CELLS)
        laid_out = np.full(places[-1] - places[0] + 1, np.nan)
        laid_out[places - places[0]] = values
        found.append(Regular(grid, int(phase + places[0] * step), step, laid_out, readings.file_unit))
    if not found:
        raise InputError(
            f"{readings.source}: no grid has values at an hourly or finer step. Give finer data."
        )
    if skipped:
        logger.warning("Skipped %s: no values at an hourly or finer step.", format_names(skipped))
    return found


def _step(minutes: Integers, durations: Integers) -> int:
    spacings, counts = np.unique(np.diff(minutes), return_counts=True)
    if not len(spacings):
        return int(durations[0] // MINUTE_US) or 60
    common = spacings[counts >= min(_COMMON_SHARE * counts.sum(), counts.max())]
    usual = int(spacings[counts.argmax()])
    # A spacing that does not divide the usual one is jitter; spacings of 2 and 3 hours mean hourly with gaps.
    divisor = int(np.gcd.reduce(common))
    step = divisor if divisor >= 5 else usual
    finer = (
        (spacings >= 5) & (step % np.maximum(spacings, 1) == 0) & (spacings < step) & (counts > _MOST_STRAYS)
    )
    return int(spacings[finer].min()) if finer.any() else step
