"""Imputers that need no model: CarbonX's three baselines, and a blend of two of them."""

from __future__ import annotations

import numpy as np

from carbonx_graph.core.forecaster import Forecaster, Imputer
from carbonx_graph.core.gaps import Gaps, interpolated, steps_per_day
from carbonx_graph.core.panel import Floats

_BLEND_DECAY = 0.3


class Linear(Forecaster, Imputer):
    """A straight line across each gap. The first and last values are held."""

    name = "linear"

    def fill(self, values: Floats, step_minutes: int) -> Floats:
        return interpolated(values)


class CubicSpline(Linear):
    """A natural cubic spline through the observations. The first and last values are held."""

    name = "cubic-spline"

    def fill(self, values: Floats, step_minutes: int) -> Floats:
        from scipy import interpolate

        filled = super().fill(values, step_minutes)
        for row, missing in zip(filled, np.isnan(values), strict=True):
            known, gaps = np.flatnonzero(~missing), np.flatnonzero(missing)
            if len(known) > 2:
                spline = interpolate.CubicSpline(known, row[known], bc_type="natural")
                row[gaps] = spline(gaps.clip(known[0], known[-1]))
        return filled


class NearestDay(Linear):
    """The same time on the nearest day that has it, the earlier on a tie; a line if no day has."""

    name = "nearest-day"

    def fill(self, values: Floats, step_minutes: int) -> Floats:
        period, length = steps_per_day(step_minutes), values.shape[1]
        padded = np.pad(values, ((0, 0), (0, -length % period)), constant_values=np.nan)
        by_time = padded.reshape(len(values), -1, period).swapaxes(1, 2)
        gaps = Gaps.of(~np.isnan(by_time))
        nearest = np.take_along_axis(by_time, np.where(gaps.share > 0.5, gaps.right, gaps.left), axis=2)
        return super().fill(nearest.swapaxes(1, 2).reshape(len(values), -1)[:, :length], step_minutes)


class Blend(NearestDay):
    """A line near a gap's edges that gives way to history: its weight is exp(−0.3 × steps to an observation).

    History is the mean of the same time a week before and a week after; the nearest day if neither is known.
    """

    name = "blend"

    def fill(self, values: Floats, step_minutes: int) -> Floats:
        week, length, seen = 7 * steps_per_day(step_minutes), values.shape[1], ~np.isnan(values)
        padded = np.pad(values, ((0, 0), (week, week)), constant_values=np.nan)
        before, after = padded[:, :length], padded[:, -length:]
        history = (np.fmin(before, after) + np.fmax(before, after)) / 2
        history = np.where(np.isnan(history), super().fill(values, step_minutes), history)
        gaps, steps = Gaps.of(seen), np.arange(length)
        distance = np.minimum(np.abs(steps - gaps.left), np.abs(gaps.right - steps))
        weight = np.exp(-_BLEND_DECAY * distance).astype(values.dtype)
        return np.where(seen, values, history + weight * (gaps.bridge(values) - history))
