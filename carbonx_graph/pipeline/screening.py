"""Find false zeros, spikes and a stuck feed among the last values before an origin, from the past alone."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from carbonx_graph.core.gaps import Gaps, runs
from carbonx_graph.core.panel import DAY_HOURS, WEEK_HOURS, Floats, Integers, Mask, Panel

RECENT_HOURS = DAY_HOURS
_REFERENCE_HOURS = 28 * DAY_HOURS
# A run that has lasted longer than these is taken for the grid's new state.
_LONGEST_SPIKE, _LONGEST_RUN = 3, WEEK_HOURS
_FEWEST_REFERENCE_DAYS = 7
# Extremes are those of the third most extreme day, so that two earlier faults do not hide the next.
_FAULTY_DAYS = 2
_SPIKE_STEPS, _FEWEST_REPEATS = 3, 3
_ABSURD_RATIO = 3
_WINDOW = _REFERENCE_HOURS + _LONGEST_RUN


class Fault(NamedTuple):
    """The hours from the hour number `start` up to `end`, and the `kind` of fault that they look like.

    Attributes:
        repaired: The values that remain, by hour number, where only some readings of an hour are faulty.
    """

    start: int
    end: int
    kind: str
    repaired: Mapping[int, float]


class _Usual(NamedTuple):
    """What a grid did in the weeks before a suspect value: its extremes, and its largest hourly step."""

    low: float
    high: float
    mean: float
    step: float
    repeats: int

    @classmethod
    def before(cls, values: Floats, end: int) -> _Usual | None:
        past = values[end - _REFERENCE_HOURS : end]
        steps = np.abs(np.diff(past, prepend=np.nan))
        largest_steps = np.fmax.reduce(steps.reshape(-1, DAY_HOURS), axis=1)
        known = ~np.isnan(largest_steps)
        if known.sum() < _FEWEST_REFERENCE_DAYS:
            return None
        days = past.reshape(-1, DAY_HOURS)[known]
        repeats = np.sort(np.pad(runs(steps == 0)[1], (_FAULTY_DAYS + 1, 0)))[-1 - _FAULTY_DAYS]
        return cls(
            np.sort(np.fmin.reduce(days, axis=1))[_FAULTY_DAYS],
            np.sort(np.fmax.reduce(days, axis=1))[-1 - _FAULTY_DAYS],
            float(np.nanmean(days)),
            np.sort(largest_steps[known])[-1 - _FAULTY_DAYS],
            # A series that mostly rests may do so for any time.
            _WINDOW if np.count_nonzero(steps == 0) > np.count_nonzero(steps > 0) else int(repeats),
        )


def find_recent_faults(panel: Panel, row: int, ends: Integers) -> dict[int, list[Fault]]:
    """Screen the last day of the grid in `row` before each of the hour numbers `ends`.

    Returns:
        The faults, by the position in `ends` of each that has any. Each reads only hours before its end.
    """
    first = int(ends.min()) - _WINDOW
    values = panel.select(np.array([row])).between(first, int(ends.max()))[0]
    partial = panel.nonzero_means.get(panel.grids[row], {})
    values = _with_runs_joined(values)
    with_zeros = values.copy()
    with_zeros[[hour - first for hour in partial if 0 <= hour - first < len(values)]] = 0
    found = {}
    for position in np.flatnonzero(_suspect(with_zeros, ends - first)).tolist():
        start = int(ends[position]) - _WINDOW
        history, zeroed = (one[start - first :][:_WINDOW].copy() for one in (values, with_zeros))
        faults = []
        for kind, find, read in (
            ("false zeros", _false_zeros, zeroed),
            ("a spike", _spikes, history),
            ("a stuck feed", _stuck, history),
        ):
            for begin, end in find(read):
                history[begin:end], hours = np.nan, range(start + begin, start + end)
                repaired = {hour: partial[hour] for hour in hours if hour in partial and read is zeroed}
                faults.append(Fault(hours.start, hours.stop, kind, repaired))
        if faults:
            found[position] = sorted(faults, key=lambda fault: fault.start)
    return found


def _with_runs_joined(values: Floats) -> Floats:
    """Fill each gap between equal values, so that a missing hour does not cut a run in two."""
    seen = ~np.isnan(values)
    if seen.all() or not seen.any():
        return values
    left, right, _ = Gaps.of(seen)
    return np.where((values[left] == values[right]) & (right > left), values[left], values)


def _suspect(values: Floats, ends: Integers) -> Mask:
    """Rule out, all at once, the many ends that cannot follow a fault."""
    steps = np.abs(np.diff(values, prepend=np.nan))
    recent, recent_steps = (
        sliding_window_view(one, RECENT_HOURS)[ends - RECENT_HOURS] for one in (values, steps)
    )
    jumps = np.fmax.reduce(recent_steps, axis=1) > 0.25 * np.fmin.reduce(recent, axis=1)
    if jumps.any():
        weeks = sliding_window_view(steps, _REFERENCE_HOURS)[ends[jumps] - RECENT_HOURS - _REFERENCE_HOURS]
        largest = np.sort(np.nan_to_num(np.fmax.reduce(weeks.reshape(len(weeks), -1, DAY_HOURS), axis=2)))
        jumps[jumps] = np.fmax.reduce(recent_steps[jumps], axis=1) > 2 * largest[:, -2 - _FAULTY_DAYS]
    zeros = np.asarray((recent <= 0).any(axis=1))
    if zeros.any():
        # These days are part of the reference of any run that is short enough to be set aside.
        earlier = sliding_window_view(values <= 0, 21 * DAY_HOURS)[
            ends[zeros] - RECENT_HOURS - _REFERENCE_HOURS
        ]
        zero_days = earlier.reshape(len(earlier), -1, DAY_HOURS).any(axis=2).sum(axis=1)
        zeros[zeros] = zero_days <= 2 * _FAULTY_DAYS
    return jumps | zeros | (recent_steps[:, -_FEWEST_REPEATS:] == 0).all(axis=1)


def _false_zeros(history: Floats) -> list[tuple[int, int]]:
    """Zeros are false if the grid has kept well clear of zero, and fell to it faster than it ever moves."""
    found = []
    for start, length in zip(*runs(history <= 0), strict=True):
        if start + length <= _WINDOW - RECENT_HOURS or start <= _REFERENCE_HOURS:
            continue
        usual = _Usual.before(history, start - 1)
        if usual is None or usual.low <= 0.1 * usual.mean:
            continue
        # Where readings are finer than an hour, the hours at each edge mix zeros with real ones.
        end, before = start + length, history[start - 2]
        start -= bool(history[start - 1] < 0.8 * before and before - history[start - 1] > usual.step / 2)
        if not history[start - 1] <= min(usual.step, usual.low) * 0.75:
            end += bool(end < _WINDOW and history[end] < min(0.8 * history[start - 1], usual.low))
            found.append((start, end))
    return found


def _spikes(history: Floats) -> list[tuple[int, int]]:
    """A spike leaps several times the largest usual step, out of the usual range, and does not last."""
    usual = _Usual.before(history, _WINDOW - RECENT_HOURS)
    # In a grid that is mostly at zero, any burst of fossil power would look like a spike.
    if usual is None or np.nanmedian(history) <= 0:
        return []
    leap, margin = max(_SPIKE_STEPS * usual.step, 0.3 * usual.mean), (usual.high - usual.low) / 4
    found = []
    outside = (history > usual.high + margin) | (history < usual.low - margin)
    for start, length in zip(*runs(outside), strict=True):
        if start + length > _WINDOW - RECENT_HOURS and length <= _LONGEST_SPIKE:
            before = history[start - DAY_HOURS : start]
            before = before[~np.isnan(before)]
            if len(before) and np.abs(history[start : start + length] - before[-1]).min() > leap:
                found.append((start, start + length))
    return found


def _stuck(history: Floats) -> list[tuple[int, int]]:
    """A stuck feed still repeats an ordinary or an absurd value, far longer than the grid ever rests."""
    start = _WINDOW - int(np.argmin(history[::-1] == history[-1]))
    repeats = _WINDOW - start - 1
    if repeats < _FEWEST_REPEATS or start <= _REFERENCE_HOURS:
        return []
    usual = _Usual.before(history, start)
    if usual is None or repeats <= 4 * usual.repeats or history[-1] <= 0:
        return []
    if history[-1] > _ABSURD_RATIO * usual.high > 0 or history[-1] < usual.low / _ABSURD_RATIO:
        return [(start, _WINDOW)]
    # A grid that runs on one kind of plant rests at an end of its range.
    resting = usual.repeats and not usual.low < history[-1] < usual.high
    return (
        [] if resting or abs(history[start] - history[start - 1]) > 2 * usual.step else [(start + 1, _WINDOW)]
    )
