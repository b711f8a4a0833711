"""Baselines that repeat a daily or weekly profile."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from typing import Self

import numpy as np

from carbonx_graph.adapters.base import Adapter, Prediction
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.panel import DAY_HOURS, WEEK_HOURS, Floats, Integers
from carbonx_graph.core.quantiles import normal_scores


class _DailyProfile(Adapter):
    """Repeats one day. Quantiles are normal, with the history's spread around that day."""

    context_hours = 42 * DAY_HOURS
    batch_size = 1024
    wants_gaps_filled = False

    @abstractmethod
    def _profile(self, days: Floats) -> Floats:
        """Reduce (series, day, hour) to (series, hour); NaN for an hour of the day never observed."""

    def predict(
        self, history: Floats, origins: Integers, horizon: int, probabilities: Sequence[float]
    ) -> Prediction:
        days = history.reshape(len(history), -1, DAY_HOURS)
        profile = self._profile(days)
        profile = np.where(np.isnan(profile), np.nanmean(profile, axis=1, keepdims=True), profile)
        spread = np.sqrt(np.nanmean((days - profile[:, None]) ** 2, axis=(1, 2)))
        # One day of history equals its own profile, which says nothing about the error.
        spread = np.where(spread > 1e-9 * profile.max(axis=1), spread, profile.std(axis=1))
        point = profile[:, np.arange(horizon) % DAY_HOURS]
        return Prediction(point, point[..., None] + spread[:, None, None] * normal_scores(probabilities))


class SeasonalNaive(_DailyProfile):
    """The latest observed value at each hour of the day."""

    name = "seasonal-naive"

    def _profile(self, days: Floats) -> Floats:
        newest_first = days[:, ::-1]
        latest = np.argmax(~np.isnan(newest_first), axis=1, keepdims=True)
        return np.take_along_axis(newest_first, latest, axis=1)[:, 0]


class WeeklyNaive(SeasonalNaive):
    """The latest observed value at each hour of the week; the latest day's where there is none."""

    name = "weekly-naive"

    def predict(
        self, history: Floats, origins: Integers, horizon: int, probabilities: Sequence[float]
    ) -> Prediction:
        daily = super().predict(history, origins, horizon, probabilities)
        week = self._profile(history.reshape(len(history), -1, WEEK_HOURS))
        point = week[:, np.arange(horizon) % week.shape[1]]
        point = np.where(np.isnan(point), daily.point, point)
        return Prediction(point, daily.quantiles + (point - daily.point)[..., None])


class Ewma(_DailyProfile):
    """An exponentially weighted mean of past days, in which the latest day has the share `weight`."""

    name = "ewma"

    def __init__(self, weight: float = 0.2) -> None:
        self.weight = weight

    @classmethod
    def load(cls, source: str | None = None) -> Self:
        try:
            weight = 0.2 if source is None else float(source)
        except ValueError:
            weight = np.nan
        if not 0 < weight < 1:
            raise InputError(f"--model ewma:{source}: give a weight between 0 and 1, such as ewma:0.5.")
        return cls(weight)

    def _profile(self, days: Floats) -> Floats:
        weights = (1 - self.weight) ** np.arange(days.shape[1] - 1.0, -1, -1)
        with np.errstate(invalid="ignore"):
            return (weights @ np.nan_to_num(days)) / (weights @ ~np.isnan(days))
