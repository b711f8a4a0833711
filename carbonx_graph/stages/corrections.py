"""How a correction acts on a forecast, and how errors are measured for each kind of point."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from carbonx_graph.core.gaps import observed_mean
from carbonx_graph.core.panel import DAY_HOURS, Floats, Forecasts, Integers, Panel, Point
from carbonx_graph.stages.profiles import PROFILE_DAYS, history_hours, usual_and_latest

# Where a ratio is taken, a zero counts as this share of the grid's level.
_ZERO_OFFSET = 0.1
_LEAST_VOLATILITY = 0.01
_LARGEST_SCALED_ERROR = 5
# Bounds widen by this share of a correction. Without it, large falls were covered 88% of the time, not 95%.
_DOUBT = 0.3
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

    def at_strength(self, strength: Floats | float) -> Correction:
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
        stretch, moved = np.sqrt((after + offset) / (before + offset)), self.values != 0
        doubt = _DOUBT * np.abs(after - before)
        lower = np.maximum(after - stretch * (before - forecasts.lower) - doubt, 0)
        upper = after + stretch * (forecasts.upper - before) + doubt
        lower, upper = np.where(moved, lower, forecasts.lower), np.where(moved, upper, forecasts.upper)
        return replace(forecasts, point=after, lower=lower, upper=upper)


class ErrorScale(NamedTuple):
    """The unit in which errors are regressed, so that calm and stormy spells, and grids, weigh alike.

    It comes from the `PROFILE_DAYS` before each origin. Fields broadcast to (origin, ..., lead), and are NaN
    if those days hold no positive value.

    Attributes:
        level: The mean.
        lowest: The minimum.
        highest: The maximum.
        volatility: The usual change from one day to the next, at the lead's time of day.
        unit: It grows with the volatility, and with the forecast's height above the minimum: a grid that is
            as clean as it gets responds little to the weather. It is never 0.
    """

    level: Floats
    lowest: Floats
    highest: Floats
    volatility: Floats
    unit: Floats

    @classmethod
    def of(cls, panel: Panel, origins: Integers, point: Floats) -> ErrorScale:
        """Give the scale of the forecasts `point` (origin, grid, lead) from daily `origins`."""
        past = panel.between(*history_hours(origins)).T.astype(np.float32)
        days = past.reshape(-1, DAY_HOURS, len(panel.grids))

        def recent(daily: Floats) -> Floats:
            return sliding_window_view(daily, PROFILE_DAYS, axis=0)

        level = observed_mean(recent(observed_mean(days, 1)), 2)[..., None]
        level = np.where(level > 0, level, np.nan)
        lowest, highest = (
            edge.reduce(recent(edge.reduce(days, 1)), 2)[..., None] for edge in (np.fmin, np.fmax)
        )
        changes = np.nan_to_num(usual_and_latest(np.abs(daily_changes(panel, origins)))[0]).swapaxes(1, 2)
        around = sum(np.roll(changes, hours, axis=2) for hours in (-1, 0, 1)) / 3
        volatility = (around + changes.mean(axis=2, keepdims=True)) / 2 + _LEAST_VOLATILITY * level
        volatility = np.tile(volatility, point.shape[2] // DAY_HOURS)
        unit = 2 * np.sqrt(volatility * (np.maximum(point - lowest, 0) + volatility / 2))
        return cls(level, lowest, highest, volatility, unit)

    def steadied(self, point: Floats) -> ErrorScale:
        """Move the unit halfway to one that follows the level alone, which suits large effects better."""
        by_level = 0.3 * np.sqrt(self.level * (point + _ZERO_OFFSET * self.level))
        return self._replace(unit=np.sqrt(self.unit * by_level))

    def of_grid(self, row: int) -> ErrorScale:
        """Drop the axis of grids, keeping this one."""
        return ErrorScale(*(part[:, row] for part in self))

    def first_hours(self, horizon: int) -> ErrorScale:
        """Drop the leads from `horizon` on."""
        return ErrorScale(*(part[..., :horizon] for part in self))

    def errors(self, point: Floats, actual: Floats) -> Floats:
        """Give actual less forecast in this unit, limited against faults in the data."""
        return ((actual - point) / self.unit).clip(-_LARGEST_SCALED_ERROR, _LARGEST_SCALED_ERROR)

    def weights(self, actual: Floats, target: Point) -> Floats:
        """Give the factor on each error with which least squares aims at `target`."""
        return (np.maximum(actual, 0) / self.level + _ZERO_OFFSET) ** (_WEIGHT_POWERS[target] / 2)


def daily_changes(panel: Panel, origins: Integers) -> Floats:
    """Give each of the `history_hours` less the same hour of the day before, shape (hour, grid)."""
    first, end = history_hours(origins)
    past = panel.between(first - DAY_HOURS, end).T.astype(np.float32)
    return past[DAY_HOURS:] - past[:-DAY_HOURS]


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
