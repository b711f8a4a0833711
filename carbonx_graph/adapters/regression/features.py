"""The regressions' features of a target hour, using only what was known at the origin."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from carbonx_graph.core.forecaster import MAX_HORIZON
from carbonx_graph.core.panel import (
    DAY_HOURS,
    EPOCH_WEEKDAY,
    WEEK_DAYS,
    WEEK_HOURS,
    Floats,
    Integers,
    Panel,
    Weather,
)
from carbonx_graph.graph.inference.signals import weather_of

CONTEXT_HOURS = 28 * DAY_HOURS
YEAR_DAYS = 365.2425
# The first columns, in their own units. All later ones are standardised.
CALENDAR = ("hour of the day, UTC", "day of the week, from Monday", "day of the year")
# Standardised inputs are cut here, so that a wild value cannot throw a forecast far.
INPUT_LIMIT = 5.0
_SEASON_HOURS = 330 * DAY_HOURS
_HOUR_HALF_LIFE, _DAY_HALF_LIFE = 12, 48


class Moments(NamedTuple):
    """The mean and the standard deviation of each row, both shaped (grid, 1, ...); NaN without values."""

    mean: Floats
    deviation: Floats

    @classmethod
    def of(cls, values: Floats) -> Moments:
        """Measure `values` (grid, hour, ...) over their hours."""
        counts = np.count_nonzero(~np.isnan(values), axis=1, keepdims=True)
        known = np.where(counts > 0, counts, np.nan)
        mean = np.nansum(values, axis=1, keepdims=True, dtype=float) / known
        return cls(mean, np.sqrt(np.nansum((values - mean) ** 2, axis=1, keepdims=True) / known))

    @property
    def floor(self) -> Floats:
        """The deviation below which a row is constant but for rounding."""
        return 1e-6 * np.abs(self.mean) + 1e-12

    def apply(self, values: Floats) -> Floats:
        """Standardise `values` (grid, hour, ...)."""
        return ((values - self.mean) / self.deviation).astype(np.float32)


@dataclass(frozen=True)
class RegressionFeatures:
    """The inputs of a regression, scaled by its training data.

    Attributes:
        lags: Whether past values of the series are among the inputs.
        scale: The mean and standard deviation of each grid's series.
        variables: The weather that varied in the training data of some grid.
        weather_scale: NaN for a grid where a variable did not.
        seasonal: Shape (grid,): 1 where the day of the year is read, else 0.
        flags_missing: Whether a last column marks hours without weather, as when it comes in runs.
    """

    lags: bool
    variables: tuple[str, ...]
    scale: Moments
    weather_scale: Moments
    seasonal: Floats
    flags_missing: bool

    @classmethod
    def of(cls, training: Panel, weather: Weather | None, lags: bool) -> RegressionFeatures:
        """Take the scales from `training`, in which every grid has values."""
        scale = Moments.of(training.values)
        scale = Moments(scale.mean, np.maximum(scale.deviation, scale.floor))
        found = Moments.of(_past_weather(training, weather, weather.variables if weather else ()))
        deviation = np.where(found.deviation > found.floor, found.deviation, np.nan)
        kept = np.flatnonzero(~np.isnan(deviation).all(axis=(0, 1)))
        variables = tuple(weather.variables[column] for column in kept) if weather else ()
        # Lags carry the season already, and the day of the year would only recall last year's weather.
        seasonal = (np.count_nonzero(~np.isnan(training.values), axis=1) >= _SEASON_HOURS) & (not lags)
        weather_scale = Moments(found.mean[..., kept], deviation[..., kept])
        flags_missing = bool(weather and weather.dated and variables)
        return cls(lags, variables, scale, weather_scale, 1.0 * seasonal, flags_missing)

    @property
    def weekly_mean_column(self) -> int | None:
        """The column of the past week's mean at the target's hour, which a regression with lags corrects."""
        return len(CALENDAR) + len(self.variables) if self.lags else None

    def known_weather(
        self, grids: tuple[str, ...], weather: Weather | None, origins: Integers, leads: Integers
    ) -> Floats:
        """Give the standardised weather (grid, pair, variable) as known at the origins; NaN if unknown."""
        if weather is None:
            return np.empty((len(grids), len(origins), 0), np.float32)
        values = weather.known(weather.rows_of(grids)[:, None], origins + leads, origins)
        return self.weather_scale.apply(values[..., [weather.variables.index(v) for v in self.variables]])


class FeatureTable:
    """Looks up the features of any origin from the hour number `first` to `last`."""

    def __init__(
        self, features: RegressionFeatures, panel: Panel, weather: Weather | None, first: int, last: int
    ) -> None:
        self._features, self._grids, self._weather = features, panel.grids, weather
        self._start = first - CONTEXT_HOURS - WEEK_HOURS
        past = replace(panel, start=self._start, values=panel.between(self._start, last))
        # Each of these reads, at an hour, only that hour and earlier ones.
        self._values = features.scale.apply(past.values)
        level = pd.DataFrame(self._values.T).rolling(CONTEXT_HOURS, min_periods=1).mean().to_numpy().T
        self._weekly_mean = _fill_gaps(_week_means(self._values), level)
        self._anomaly = np.nan_to_num(pd.DataFrame((self._values - self._weekly_mean).T).ffill(limit=3).T)
        past_weather = features.weather_scale.apply(_past_weather(past, weather, features.variables))
        self._weekly_weather = np.nan_to_num(_week_means(past_weather))

    def at(self, origins: Integers, leads: Integers) -> Floats:
        """Give (pair, grid, column), all finite: `CALENDAR`, the weather, any lags, then any flag.

        Unknown weather is replaced by the past week's mean at the same hour.
        """
        hours, days_ahead = origins + leads, leads // DAY_HOURS
        latest_day = hours - DAY_HOURS * (days_ahead + 1) - self._start
        weekly_weather = self._weekly_weather[:, latest_day]
        weather = self._features.known_weather(self._grids, self._weather, origins, leads)
        columns = [
            hours % DAY_HOURS,
            (hours // DAY_HOURS + EPOCH_WEEKDAY) % WEEK_DAYS,
            hours / DAY_HOURS % YEAR_DAYS * self._features.seasonal[:, None],
            *np.moveaxis(_fill_gaps(weather, weekly_weather), 2, 0),
        ]
        if self._features.lags:
            weekly_mean = self._weekly_mean[:, latest_day]
            latest_week = hours - WEEK_HOURS * (leads // WEEK_HOURS + 1) - self._start
            columns += [
                weekly_mean,
                self._anomaly[:, origins - 1 - self._start] * 0.5 ** (leads / _HOUR_HALF_LIFE),
                self._anomaly[:, latest_day] * 0.5 ** (days_ahead * DAY_HOURS / _DAY_HALF_LIFE),
                np.nan_to_num(self._values[:, latest_week] - weekly_mean),
                4 * np.log1p(leads) / np.log(MAX_HORIZON) - 2,
                *np.moveaxis(weekly_weather, 2, 0),
            ]
        if self._features.flags_missing:
            columns.append(np.isnan(weather).all(axis=2))
        return np.stack([column.T for column in np.broadcast_arrays(*columns)], axis=2, dtype=np.float32)


def _past_weather(panel: Panel, weather: Weather | None, variables: tuple[str, ...]) -> Floats:
    if weather is None:
        return np.empty((*panel.values.shape, 0), np.float32)
    return weather_of(panel, weather)[..., [weather.variables.index(name) for name in variables]]


def _week_means(values: Floats) -> Floats:
    """Average each hour of (grid, hour, ...) with the same hour of the six days before; NaN if all are."""
    totals, counts = np.zeros((2, *values.shape), np.float32)
    filled, known = np.nan_to_num(values), ~np.isnan(values)
    for shift in range(0, WEEK_HOURS, DAY_HOURS):
        totals[:, shift:] += filled[:, : values.shape[1] - shift]
        counts[:, shift:] += known[:, : values.shape[1] - shift]
    return totals / np.where(counts > 0, counts, np.nan)


def _fill_gaps(values: Floats, others: Floats) -> Floats:
    """Fill gaps from `others`, and then with 0, the mean of the training data."""
    return np.where(np.isnan(values), np.nan_to_num(others), values)
