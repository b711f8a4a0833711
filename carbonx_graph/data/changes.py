"""Turn a log of changes, in which a value holds until the next row, into readings at an even step."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import Floats, Integers
from carbonx_graph.data import limits
from carbonx_graph.data.readings import MINUTE_US, Readings

logger = get_logger(__name__)

_STEPS_US = MINUTE_US * np.array([1, 5, 10, 15, 30, 60])


def hold_values(readings: Readings) -> Readings:
    """Give each step of sorted readings the mean of the values that held in it, by duration.

    The step is the round one at or below the usual time between changes. A missing value holds too, and the
    last value of a series holds to the end of its step.
    """
    spacings = np.diff(readings.time)[np.diff(readings.series) == 0]
    usual = np.median(spacings) if len(spacings) else _STEPS_US[-1]
    step = int(_STEPS_US[1.1 * usual >= _STEPS_US].max(initial=_STEPS_US[0]))
    # A logger that polls on the step stamps its rows a moment late.
    nearest = np.rint(readings.time / step).astype(np.int64) * step
    time = np.where(np.abs(readings.time - nearest) <= step // 15, nearest, readings.time)
    firsts = np.flatnonzero(np.diff(readings.series, prepend=-1))
    ends = np.r_[firsts[1:], len(time)]
    counts = time[ends - 1] // step - time[firsts] // step + 1
    limits.check_cells(readings.source, int(counts.sum()), limits.MAX_RAGGED_CELLS)
    parts = [_held(time[a:b], readings.value[a:b], step) for a, b in zip(firsts, ends, strict=True)]
    starts, values = map(np.concatenate, zip(*parts, strict=True))
    logger.info(
        "%s: read as a log of changes, each value holding until the next, in steps of %d minutes.",
        readings.source,
        step // MINUTE_US,
    )
    series = readings.series[firsts].repeat(counts)
    return replace(readings, series=series, time=starts, duration=np.full(len(starts), step), value=values)


def _held(time: Integers, value: Floats, step: int) -> tuple[Integers, Floats]:
    bounds = np.arange(time[0] // step, time[-1] // step + 2) * step
    edges = np.union1d(time, bounds[1:])
    held = value[np.searchsorted(time, edges[:-1], "right") - 1]
    place, weight = (edges[:-1] - bounds[0]) // step, np.diff(edges) * ~np.isnan(held)
    known = np.bincount(place, weight)
    means = np.bincount(place, np.nan_to_num(held) * (weight / known[place].clip(1)))
    return bounds[:-1], np.where(known > 0, means, np.nan)
