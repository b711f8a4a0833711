"""How a correction acts on a forecast, and how errors are measured for each kind of point."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from carbonx_graph.core.gaps import observed_mean
from carbonx_graph.core.panel import DAY_HOURS, Floats, Forecasts, Integers, Panel, Point

LEVEL_DAYS = 28
# A forecast of zero counts as this share of the grid's level, so that it can be lifted.
_ZERO_OFFSET = 0.1
_SCALE_POWER = 0.5
_LARGEST_SCALED_ERROR = 5
_SMALLEST_FACTOR, _TINY = 0.01, 1e-12
# Under log-normal errors, least squares weighted by these powers of the actual value finds each point.
_WEIGHT_POWERS: dict[Point, float] = {"mean": 0, "median": -0.5, "mape": -1.5}


@dataclass(frozen=True)
class Correction:
    """A change to forecasts.

    Attributes:
        values: Shape (origin, grid, lead); NaN where there is none.
        additive: Whether they are in the unit of the forecasts. Otherwise they are logs of a factor, which
            can neither lift a zero nor keep a mean unbiased.
    """

    values: Floats
    additive: bool

    def since(self, row: int) -> Correction:
        """Drop the origins before this row number."""
        return replace(self, values=self.values[row:])

    def at_strength(self, strength: Floats) -> Correction:
        """Keep this share of it, with 0 where there was none."""
        return replace(self, values=np.nan_to_num(self.values) * strength)

    def points(self, point: Floats, strength: float = 1.0) -> Floats:
        """Give the corrected point forecasts."""
        if self.additive:
            return np.maximum(point + strength * self.values, _SMALLEST_FACTOR * point)
        return point * np.exp(strength * self.values)

    def log_factor(self, point: Floats) -> Floats:
        """Give the log of corrected over uncorrected. It is finite, as a zero counts as next to nothing."""
        if not self.additive:
            return self.values
        return np.nan_to_num(np.log(np.maximum(self.points(point), _TINY) / np.maximum(point, _TINY)))

    def apply(self, forecasts: Forecasts) -> Forecasts:
        """Correct the points, and move the bounds along. A higher forecast gets a wider interval."""
        if not self.additive:
            return forecasts.scaled(np.exp(self.values))
        before, after = forecasts.point, self.points(forecasts.point)
        offset = _ZERO_OFFSET * forecasts.upper[..., :DAY_HOURS].mean(axis=2, keepdims=True) + _TINY
        stretch, moved = (after + offset) / (before + offset), self.values != 0
        lower = np.where(moved, np.maximum(after - stretch * (before - forecasts.lower), 0), forecasts.lower)
        upper = np.where(moved, after + stretch * (forecasts.upper - before), forecasts.upper)
        return replace(forecasts, point=after, lower=lower, upper=upper)


class ErrorScale(NamedTuple):
    """The unit in which errors are regressed, so that clean and dirty hours, and grids, weigh alike.

    Attributes:
        level: The mean of the `LEVEL_DAYS` before each origin, shape (origin, ..., 1); NaN unless positive.
        unit: Shape (origin, ..., lead). It grows more slowly than the forecast, and is never 0.
    """

    level: Floats
    unit: Floats

    @classmethod
    def of(cls, panel: Panel, origins: Integers, point: Floats) -> ErrorScale:
        """Give the scale of the forecasts `point` (origin, grid, lead) from daily `origins`."""
        hours = panel.between(int(origins[0]) - LEVEL_DAYS * DAY_HOURS, int(origins[-1]))
        days = observed_mean(hours.reshape(len(hours), -1, DAY_HOURS), 2).T
        level = observed_mean(np.lib.stride_tricks.sliding_window_view(days, LEVEL_DAYS, axis=0), 2)
        level = np.where(level > 0, level, np.nan).astype(np.float32)[..., None]
        return cls(level, level * (point / level + _ZERO_OFFSET) ** _SCALE_POWER)

    def of_grid(self, row: int) -> ErrorScale:
        """Drop the axis of grids, keeping this one."""
        return ErrorScale(self.level[:, row], self.unit[:, row])

    def errors(self, point: Floats, actual: Floats) -> Floats:
        """Give actual less forecast in this unit, limited against faults in the data."""
        return ((actual - point) / self.unit).clip(-_LARGEST_SCALED_ERROR, _LARGEST_SCALED_ERROR)

    def weights(self, actual: Floats, target: Point) -> Floats:
        """Give the factor on each error with which least squares aims at `target`."""
        return (np.maximum(actual, 0) / self.level + _ZERO_OFFSET) ** (_WEIGHT_POWERS[target] / 2)


def lead_weights(horizon: int) -> Floats:
    """Give one over the usual size of each lead's error, shape (lead,), relative to that of late leads."""
    return (-np.expm1(-np.arange(1, horizon + 1, dtype=np.float32) / 12)) ** -0.5


def log_errors(point: Floats, actual: Floats) -> Floats:
    """Give the log of actual over forecast, NaN unless both are positive, and within ±1.5 against faults."""
    return np.log(np.where(actual > 0, actual, np.nan) / np.where(point > 0, point, np.nan)).clip(-1.5, 1.5)


def metric_name(target: Point | None) -> str:
    """Name the error by which corrections are judged. Grams are the default of models that state a point."""
    return "MAPE" if target in ("mape", None) else "MAE"


def absolute_errors(point: Floats, actual: Floats, target: Point | None) -> Floats:
    """Give the errors whose mean `metric_name` names: in percent, or in the unit of the series."""
    if metric_name(target) == "MAPE":
        return 100 * np.abs(point / np.where(actual > 0, actual, np.nan) - 1)
    return np.abs(point - actual)
