"""Find readings that a feed made up: false zeros, spikes, stuck runs and monthly outliers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from carbonx_graph.core.gaps import run_lengths, runs
from carbonx_graph.core.panel import Floats, Integers, Mask, Panel, period_starts

FAULTS = ("", "false zero", "spike", "stuck")
_FEWEST_READINGS = 24
_STUCK_MINUTES = 6 * 60
_OUTLIER_DEVIATIONS = 4.5


def find_faults(values: Floats, step_minutes: int) -> Integers:
    """Give each step of one series a position in `FAULTS`. It reads both sides of a step."""
    faults, seen = np.zeros(len(values), np.int8), ~np.isnan(values)
    readings = values[seen]
    if len(readings) >= _FEWEST_READINGS:
        zeros = _false_zeros(readings)
        found = zeros.astype(np.int8)
        found[~zeros] = np.where(_spikes(readings[~zeros]), FAULTS.index("spike"), 0)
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
