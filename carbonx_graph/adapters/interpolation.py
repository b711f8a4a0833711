"""Imputers that need no model: CarbonX's three baselines."""

from __future__ import annotations

import numpy as np

from carbonx_graph.adapters.base import Forecaster, Imputer
from carbonx_graph.adapters.gaps import Gaps, steps_per_day
from carbonx_graph.panel import Floats


class Linear(Forecaster, Imputer):
    """A straight line across each gap. The first and last values are held."""

    name = "linear"

    def fill(self, values: Floats, step_minutes: int) -> Floats:
        return Gaps.of(~np.isnan(values)).bridge(values)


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
