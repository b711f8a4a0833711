"""Readings of named series at any step: joining, sorting and removing duplicates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import Floats, Integers, Mask
from carbonx_graph.data import limits
from carbonx_graph.data.parsing.units import POWER, Unit

logger = get_logger(__name__)

MINUTE_US = 60_000_000
HOUR_US = 60 * MINUTE_US
DAY_US = 24 * HOUR_US
_UNKNOWN = np.iinfo(np.int64).max


@dataclass(frozen=True)
class Readings:
    """Values over intervals. Every array has shape (reading,).

    Attributes:
        source: Where they came from, for messages.
        names: The series; `series` holds positions in it.
        time: Interval starts, in microseconds since 1970 UTC.
        duration: Interval lengths in microseconds, 0 where not known.
        value: In `unit`, NaN where missing.
        factors: Which of "lifecycle" and "direct" the tables say that they are.
        file_unit: The one unit that the values were in before they were converted, if it was another.
        unverified: Headers of values that are not known to be intensity or load.
    """

    source: str
    names: tuple[str, ...]
    series: Integers
    time: Integers
    duration: Integers
    value: Floats
    unit: str | None = None
    factors: frozenset[str] = frozenset()
    file_unit: Unit | None = None
    unverified: tuple[str, ...] = ()

    def take(self, rows: Integers | Mask) -> Readings:
        """Keep these readings, and every name."""
        if rows.dtype == bool and rows.all():
            return self
        return replace(
            self,
            series=self.series[rows],
            time=self.time[rows],
            duration=self.duration[rows],
            value=self.value[rows],
        )

    def describe(self, row: int) -> str:
        """Name one reading for a message."""
        time = np.datetime_as_string(np.datetime64(int(self.time[row]), "us"), "m", "UTC")
        return f"{self.names[self.series[row]]} at {time}"


def join(parts: Sequence[Readings]) -> Readings:
    """Put readings together, sorted by name and time. Readings of one time keep the order given.

    Raises:
        InputError: The parts hold different quantities, or span more years than the limit.
    """
    units = {part.unit: part.source for part in parts if part.unit}
    if len(units) > 1:
        found = " and ".join(f"{source} holds {unit}" for unit, source in units.items())
        raise InputError(f"{found}. Read intensity and load separately, or choose one with --column.")
    names = sorted({name for part in parts for name in part.names})
    position = {name: number for number, name in enumerate(names)}
    series = [np.array([position[name] for name in part.names], np.int32)[part.series] for part in parts]
    if len(parts) == 1:
        joined = replace(parts[0], names=tuple(names), series=series[0])
    else:
        joined = Readings(
            f"{parts[0].source} and {len(parts) - 1} more",
            tuple(names),
            np.concatenate(series),
            np.concatenate([part.time for part in parts]),
            np.concatenate([part.duration for part in parts]),
            np.concatenate([part.value for part in parts]),
            next(iter(units), None),
            frozenset().union(*(part.factors for part in parts)),
            _common_unit({part.file_unit for part in parts}),
            tuple(dict.fromkeys(name for part in parts for name in part.unverified)),
        )
    _check_span(joined, parts)
    same = joined.series[1:] == joined.series[:-1]
    if np.where(same, joined.time[1:] >= joined.time[:-1], joined.series[1:] > joined.series[:-1]).all():
        return joined
    return joined.take(np.lexsort((joined.time, joined.series)))


def _common_unit(units: set[Unit | None]) -> Unit | None:
    """Give the unit that all share. Energy in several units has MWh in common."""
    if len(units) > 1 and all(unit and unit.is_energy for unit in units):
        return Unit(POWER, is_energy=True)
    return units.pop() if len(units) == 1 else None


def infer_durations(readings: Readings) -> Readings:
    """Fill in unknown durations of sorted readings from the spacing of their times.

    A reading lasts until the next, but no longer than the two steps before it, so that it does not
    stretch over a gap. In a series that is otherwise hourly or finer it lasts an hour at most, unless it
    is one of a run of daily or coarser readings. The only reading of a series stays unknown.
    """
    if readings.duration.all():
        return readings
    fresh = np.r_[True, ~_repeats(readings)]
    distinct = readings.take(fresh)
    last = np.r_[distinct.series[1:] != distinct.series[:-1], True]
    step = np.r_[np.diff(distinct.time), 0]
    step[last] = _UNKNOWN
    if ((step == HOUR_US) | last).all():
        duration = np.where(last & np.roll(last, 1), 0, HOUR_US)
    else:
        duration = _durations_from_steps(step, last)
    if distinct is not readings:
        duration = duration[np.cumsum(fresh) - 1]
    if readings.duration.any():
        duration = np.where(readings.duration > 0, readings.duration, duration)
    return replace(readings, duration=duration)


def durations_before(series: Integers, end: Integers) -> Integers:
    """Infer durations from interval ends in any order: `infer_durations` with time running backwards."""
    order = np.lexsort((-end, series))
    mirrored = Readings("", (), series[order], -end[order], np.zeros_like(end), np.zeros(len(end)))
    duration = np.empty_like(end)
    duration[order] = infer_durations(mirrored).duration
    return duration


def drop_duplicates(readings: Readings, *, keep_other_steps: bool = False) -> Readings:
    """Keep one of the sorted readings of each series and time, with a warning.

    A value beats a missing one, then a finer step beats a coarser, then the last given wins. With
    `keep_other_steps`, readings that differ in duration do not count as duplicates.
    """
    if not _repeats(readings).any():
        return readings
    observed = ~np.isnan(readings.value)
    coarseness = np.where(readings.duration > 0, readings.duration, HOUR_US)
    preference = (observed, -coarseness) if keep_other_steps else (-coarseness, observed)
    order = np.lexsort((*preference, readings.time, readings.series))
    readings = readings.take(order)
    repeats = _repeats(readings)
    if keep_other_steps:
        repeats &= np.diff(coarseness[order]) == 0
    if repeats.any():
        conflicts = repeats & (np.abs(np.diff(readings.value)) > 0)
        logger.warning(
            "%s: dropped %d duplicate readings, %d of them with a different value (first: %s). "
            "Of readings at one time, the last at the finest step is kept.",
            readings.source,
            repeats.sum(),
            conflicts.sum(),
            readings.describe(int((conflicts if conflicts.any() else repeats).argmax())),
        )
    return readings.take(np.r_[~repeats, True])


def to_frame(readings: Readings) -> pd.DataFrame:
    """Give `time, grid, value` rows, with the unit in `attrs`."""
    frame = pd.DataFrame(
        {
            "time": pd.DatetimeIndex(readings.time.view("M8[us]"), tz="UTC"),
            "grid": pd.array(readings.names, dtype="str").take(readings.series),
            "value": readings.value,
        }
    )
    frame.attrs["unit"] = readings.unit
    return frame


def check_density(readings: Readings, cells: int) -> None:
    """Raise `InputError` if a few readings, far apart, would be laid out in a great many `cells`."""
    if cells <= max(limits.MAX_SPARSE_CELLS, limits.MAX_CELLS_PER_READING * len(readings.time)):
        return
    times, rows = np.unique(readings.time, return_index=True)
    gap = int(np.diff(times, append=times[-1]).argmax())
    before, after = (readings.describe(int(rows[min(place, len(rows) - 1)])) for place in (gap, gap + 1))
    raise InputError(
        f"{readings.source}: {len(readings.time):,} readings lie scattered over {cells:,} steps, with none "
        f"between {before} and {after}. Correct the dates, or remove the rows on one side of that gap."
    )


def _repeats(readings: Readings) -> Mask:
    return (readings.time[1:] == readings.time[:-1]) & (readings.series[1:] == readings.series[:-1])


def _durations_from_steps(step: Integers, last: Mask) -> Integers:
    before = np.roll(step, 1)
    earlier = np.where(np.roll(last, 1), _UNKNOWN, np.roll(step, 2))
    duration = np.minimum(step, np.minimum(before, earlier))
    firsts = np.flatnonzero(np.roll(last, 1))
    counts = np.diff(np.r_[firsts, len(step)])
    finest = np.minimum.reduceat(step, firsts)
    short_day = DAY_US - HOUR_US
    # Two readings a few hours apart are more likely an hourly series with a gap.
    coarse = np.repeat((finest > 1.1 * HOUR_US) & ((counts > 2) | (finest >= short_day)), counts)
    daily = (step >= short_day) & ~last
    run = daily & np.roll(daily, -1) & np.roll(daily, -2)
    in_run = run | np.roll(run, 1) | np.roll(run, 2)
    # Days and months differ a little in length, so a slightly longer step is no gap.
    coarse_duration = np.where(step <= 1.15 * duration, step, np.where(last, before, duration))
    duration = np.where(coarse, coarse_duration, np.where(in_run, step, np.minimum(duration, HOUR_US)))
    return np.where(last & np.roll(last, 1), 0, duration)


def _check_span(joined: Readings, parts: Sequence[Readings]) -> None:
    first, last = int(joined.time.argmin()), int(joined.time.argmax())
    if int(joined.time[last]) - int(joined.time[first]) <= limits.MAX_SPAN_YEARS * 365.25 * DAY_US:
        return
    middle = np.median(joined.time)
    stray, other = (
        (first, last) if middle - joined.time[first] > joined.time[last] - middle else (last, first)
    )
    owner = parts[int(np.searchsorted(np.cumsum([len(part.time) for part in parts]), stray, "right"))]
    raise InputError(
        f"{owner.source}: the reading of {joined.describe(stray)} lies more than "
        f"{limits.MAX_SPAN_YEARS} years from that of {joined.describe(other)}. Correct or remove it."
    )
