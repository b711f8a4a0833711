"""Find readings that a feed made up: false zeros, spikes, glitches, stuck runs and monthly outliers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from carbonx_graph.core.gaps import run_lengths, runs
from carbonx_graph.core.panel import Floats, Integers, Mask, Panel, period_starts

FAULTS = ("", "false zero", "spike", "stuck", "glitch")
_FEWEST_READINGS = 24
_FEWEST_GLITCHES, _MOST_GLITCH_VALUES, _LONGEST_GLITCH = 5, 4, 3
_STUCK_MINUTES = 6 * 60
_OUTLIER_DEVIATIONS = 4.5


def find_faults(values: Floats, step_minutes: int) -> Integers:
    """Give each step of one series a position in `FAULTS`. It reads both sides of a step."""
    faults, seen = np.zeros(len(values), np.int8), ~np.isnan(values)
    readings = values[seen]
    if len(readings) >= _FEWEST_READINGS:
        zeros = _false_zeros(readings)
        found = zeros.astype(np.int8)
        found[~zeros] = np.where(_glitches(readings[~zeros]), FAULTS.index("glitch"), 0)
        sound = found == 0
        found[sound] = np.where(_spikes(readings[sound]), FAULTS.index("spike"), 0)
        faults[seen] = found
        faults[_stuck(values, step_minutes) & (faults == 0)] = FAULTS.index("stuck")
    return faults


def without_outliers(panel: Panel) -> Panel:
    """Blank values over 4.5 standard deviations from the mean of their grid and month, in UTC.

    A month is judged as a whole, so cut the panel to its training hours first.
    """
    hours = pd.DataFrame(panel.values.T)
    months = hours.groupby(period_starts(np.arange(panel.start, panel.end), 1))
    deviation, spread = (hours - months.transform("mean")).abs(), months.transform("std")
    outlying = (deviation > _OUTLIER_DEVIATIONS * spread) & (spread > 0)
    return replace(panel, values=np.where(outlying.to_numpy().T, np.nan, panel.values))


def _false_zeros(readings: Floats) -> Mask:
    """Zeros are false in a series that otherwise never comes near zero, unless it is zero often."""
    zeros = readings == 0
    if zeros.all() or len(runs(zeros)[0]) > max(3, len(readings) / 500) or zeros.mean() > 0.2:
        return np.zeros_like(zeros)
    others = readings[~zeros]
    return zeros & (np.quantile(others, 0.01) > 0.1 * np.median(others))


def _glitches(readings: Floats) -> Mask:
    """A glitch is one exact value that a series keeps leaping to for a moment, but never passes through.

    Many such leaps would pass for the series' usual changes, so each value is judged against the rest alone.
    """
    glitches = np.zeros(len(readings), bool)
    distinct, counts = np.unique(readings, return_counts=True)
    if len(distinct) < _FEWEST_READINGS:  # Switching between a few levels is what such a series does.
        return glitches
    around = pd.Series(readings).rolling(4 * _LONGEST_GLITCH + 1, center=True, min_periods=1).median()
    departure = np.bincount(np.searchsorted(distinct, readings), np.abs(readings - around.to_numpy()))
    suspects = np.flatnonzero((counts >= _FEWEST_GLITCHES) & (counts < len(readings) / 2))
    for value in distinct[suspects[np.argsort(-departure[suspects])[:_MOST_GLITCH_VALUES]]]:
        same = readings == value
        places = np.flatnonzero(~same & ~glitches)
        others = readings[places]
        leaps = np.abs(value - np.interp(np.flatnonzero(same), places, others))
        limit = max(
            5 * np.quantile(np.abs(np.diff(others)), 0.9), 0.25 * np.ptp(np.quantile(others, [0.05, 0.95]))
        )
        brief = runs(same)[1] <= _LONGEST_GLITCH
        # Where the series does pass through the value, it takes nearby ones about as often.
        nearby = others[np.abs(others - value) <= limit / 5]
        stands_out = same.sum() > 3 * len(nearby) / max(len(np.unique(nearby)), 1)
        if (
            stands_out
            and brief.sum() >= _FEWEST_GLITCHES
            and min(brief.mean(), (leaps > limit).mean()) >= 0.8
        ):
            glitches[np.flatnonzero(same)[leaps > limit]] = True
    return glitches


def _spikes(readings: Floats) -> Mask:
    """A spike lasts at most three readings, and leaps far past both the usual changes and the usual range."""
    around = pd.Series(readings).rolling(7, center=True, min_periods=3).median().to_numpy()
    low, high = np.quantile(readings, [0.05, 0.95])
    limit = max(6 * np.quantile(np.abs(np.diff(readings)), 0.95), 0.75 * (high - low), 0.1 * abs(high))
    return np.abs(readings - around) > limit


def _stuck(values: Floats, step_minutes: int) -> Mask:
    """Mark repeats that last six hours, where the series' usual share of repeats could not explain them."""
    repeats = np.diff(values, prepend=np.nan) == 0
    lengths = run_lengths(repeats)
    # A grid that often rests on a floor, such as zero at night, is not stuck there.
    resting = values == np.nanmin(values)
    long = (lengths * step_minutes >= _STUCK_MINUTES) & ~resting
    others = ~np.isnan(values) & ~long
    usual = repeats[others].mean()
    return long & (others.sum() > long.sum()) & (usual**lengths * others.sum() < 1e-3)
