"""The stages, composed. A live forecast is a backtest whose only origin is now."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol, cast

import numpy as np
import pandas as pd

from carbonx_graph.adapters.base import Adapter, Forecaster, Inputs, PanelForecaster
from carbonx_graph.adapters.replay import Covariates, replay
from carbonx_graph.conformal import seasons
from carbonx_graph.conformal.calibration import Method
from carbonx_graph.core.panel import (
    DAY_HOURS,
    Floats,
    Forecasts,
    Integers,
    Mask,
    Panel,
    latest_hour,
    times_of,
)

_SIGNIFICANT_DIGITS = 7


@dataclass(frozen=True)
class Result:
    """What a pipeline gave.

    Attributes:
        calibrated: Shape (origin, grid, lead); False where the bounds are the model's own.
        stages: The stages before calibration that ran, in order, each with where: (origin, grid).
    """

    grids: tuple[str, ...]
    forecasts: Forecasts
    calibrated: Mask
    stages: dict[str, Mask]

    def to_frame(self, **extra: Floats) -> pd.DataFrame:
        """Give a row for each hour forecast, sorted by grid, origin and time.

        Args:
            extra: More columns, each broadcastable to (origin, grid, lead).
        """
        forecasts, horizon = self.forecasts, self.forecasts.horizon
        grids, rows = np.nonzero(forecasts.served.T)
        origins = forecasts.origins[rows]
        columns = {
            "grid": pd.Index(self.grids, dtype="str").take(grids.repeat(horizon)),
            "origin": times_of(origins).repeat(horizon),
            "time": times_of((origins[:, None] + np.arange(horizon)).ravel()),
            "forecast": to_float64(forecasts.point[rows, grids]).ravel(),
            "lower": to_float64(forecasts.lower[rows, grids]).ravel(),
            "upper": to_float64(forecasts.upper[rows, grids]).ravel(),
        }
        for name, values in extra.items():
            columns[name] = np.broadcast_to(values, self.calibrated.shape)[rows, grids].ravel()
        for name, values in forecasts.details.items():
            columns[name] = to_float64(values[rows, grids]).ravel()
        columns["calibrated"] = self.calibrated[rows, grids].ravel()
        columns["stages"] = self._stage_names(rows, grids).repeat(horizon)
        return pd.DataFrame(columns, copy=False)

    def _stage_names(self, rows: Integers, grids: Integers) -> pd.Categorical:
        stages = [*self.stages.items(), ("conformal", np.asarray(self.calibrated.any(axis=2)))]
        bits = np.sum([ran[rows, grids] << place for place, (_, ran) in enumerate(stages)], axis=0)
        patterns, codes = np.unique(bits, return_inverse=True)
        names = [
            "+".join(name for place, (name, _) in enumerate(stages) if pattern >> place & 1)
            for pattern in patterns
        ]
        return pd.Categorical.from_codes(codes, pd.Index(names, dtype="str"))


def to_float64(values: Floats) -> Floats:
    """Turn single precision into double, without the noise digits that a plain cast would print."""
    magnitude = np.floor(np.log10(np.where(values > 0, values, 1))).astype(np.intp).clip(-45, 38)
    factors = (10.0 ** (_SIGNIFICANT_DIGITS - 1 - np.arange(-45, 39)))[magnitude + 45]
    return np.rint(values * factors) / factors


class Stage(Protocol):
    """An optional step between the model and the conformal layer.

    Attributes:
        shortest_horizon: The hours that it needs forecast, however few are wanted.
        trained_until: As for a forecaster.
        validated_until: As for a forecaster.
    """

    @property
    def name(self) -> str: ...
    @property
    def shortest_horizon(self) -> int: ...
    @property
    def trained_until(self) -> int | None: ...
    @property
    def validated_until(self) -> int | None: ...

    def replayed_days(self, horizon: int) -> int:
        """Count the earlier daily origins that it looks back on."""

    def refine(
        self, panel: Panel, forecasts: Forecasts, actual: Floats, first: int
    ) -> tuple[Forecasts, Mask]:
        """Give the refined forecasts from row `first` on, and where it ran: (origin, grid).

        `actual` is shaped like the forecasts. An origin may use only its hours that had passed.
        """


@dataclass(frozen=True)
class Pipeline:
    """A model, optional `stages`, then `level`% intervals by the method `intervals`, for `horizon` hours."""

    adapter: Forecaster
    intervals: Method
    horizon: int
    level: float
    inputs: Inputs
    stages: tuple[Stage, ...] = ()

    @property
    def trained_until(self) -> int | None:
        """The hour number from which no part has been fitted to the user's data, if any part was."""
        return latest_hour([self.adapter.trained_until, *(stage.trained_until for stage in self.stages)])

    @property
    def validated_until(self) -> int | None:
        """The hour number from which no part has seen the user's data at all, if any part has."""
        stages = (stage.validated_until for stage in self.stages)
        return latest_hour([self.trained_until, self.adapter.validated_until, *stages])

    @property
    def whole_days(self) -> int:
        """The horizon, rounded up: leads are judged and calibrated by the day, however many are wanted."""
        return math.ceil(self.horizon / DAY_HOURS) * DAY_HOURS

    @property
    def working_horizon(self) -> int:
        """The hours forecast before the result is cut to `horizon`."""
        return max([self.whole_days, *(stage.shortest_horizon for stage in self.stages)])

    @property
    def calibration_days(self) -> int:
        """The earlier daily origins that the intervals look back on."""
        days = self.intervals.replayed_days(self.level, self.whole_days)
        return days + seasons.WINDOW_DAYS * self.adapter.fixed_bounds

    def run(self, panel: Panel, first_origin: int, days: int = 1) -> Result:
        """Forecast from `days` daily origins. Each uses only what was known before it.

        Earlier origins of the same panel are replayed, for the errors that later steps learn from.
        """
        hours = self.whole_days
        forecasts, actual, ran = self.refined(panel, first_origin, days, self.calibration_days)
        if self.adapter.fixed_bounds:
            forecasts = seasons.follow_errors(forecasts, actual, self.level)
        forecasts, calibrated = self.intervals.calibrate(
            forecasts.first_hours(hours), actual[..., :hours], self.level, len(actual) - days
        )
        return Result(panel.grids, forecasts.first_hours(self.horizon), calibrated[..., : self.horizon], ran)

    def refined(
        self, panel: Panel, first_origin: int, days: int, replayed: int
    ) -> tuple[Forecasts, Floats, dict[str, Mask]]:
        """Run all but the conformal layer, for the `days` origins and up to `replayed` before them.

        Returns:
            The forecasts; the actuals, but NaN where a part was trained on them; and where each step
            ran, for the `days` origins.
        """
        horizon = self.working_horizon
        replayed += sum(stage.replayed_days(horizon) for stage in self.stages)
        available = max(0, (first_origin - panel.start) // DAY_HOURS)
        origins = first_origin + DAY_HOURS * np.arange(-min(replayed, available), days)
        if isinstance(self.adapter, PanelForecaster):
            forecasts = self.adapter.replay(panel, self.inputs, origins, horizon, self.level)
        else:
            adapter = cast(Adapter, self.adapter)
            forecasts = replay(adapter, panel, origins, horizon, self.level, self.inputs.weather)
        actual = panel.windows(origins, horizon).astype(np.float32)
        if self.trained_until is not None:
            actual[origins < self.trained_until] = np.nan

        ran = {self.adapter.name: forecasts.served[-days:]}
        if forecasts.weather_log_correction is not None:
            ran["weather"] = np.asarray(forecasts.weather_log_correction[-days:].any(axis=2))
        elif covariates := Covariates.of(self.adapter, self.inputs.weather, panel):
            ran["weather"] = covariates.given(origins[-days:])
        for stage in self.stages:
            replayed -= stage.replayed_days(horizon)
            first = max(0, len(actual) - days - replayed)
            forecasts, where = stage.refine(panel, forecasts, actual, first)
            actual, ran[stage.name] = actual[first:], where[-days:]
        return forecasts, actual, ran
