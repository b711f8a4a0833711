"""The stages, composed. A live forecast is a backtest whose only origin is now."""

from __future__ import annotations

from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd

from carbonx_graph.adapters.base import Adapter, Forecaster, NetworkModel
from carbonx_graph.adapters.replay import replay
from carbonx_graph.conformal.calibration import Method
from carbonx_graph.panel import DAY_HOURS, Floats, Flows, Forecasts, Integers, Mask, Panel, times_of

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
            "forecast": widen(forecasts.point[rows, grids]).ravel(),
            "lower": widen(forecasts.lower[rows, grids]).ravel(),
            "upper": widen(forecasts.upper[rows, grids]).ravel(),
        }
        for name, values in extra.items():
            columns[name] = np.broadcast_to(values, self.calibrated.shape)[rows, grids].ravel()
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


def widen(values: Floats) -> Floats:
    """Turn single precision into double, without the noise digits that a plain cast would print."""
    magnitude = np.floor(np.log10(np.where(values > 0, values, 1))).astype(np.intp).clip(-45, 38)
    factors = (10.0 ** (_SIGNIFICANT_DIGITS - 1 - np.arange(-45, 39)))[magnitude + 45]
    return np.rint(values * factors) / factors


@dataclass(frozen=True)
class Pipeline:
    """An adapter, then `level`% conformal intervals by the method `intervals`, for `horizon` hours."""

    adapter: Forecaster
    intervals: Method
    horizon: int
    level: float
    flows: Flows | None = None

    def run(self, panel: Panel, first_origin: int, days: int = 1) -> Result:
        """Forecast from `days` daily origins. Each uses only what was known before it.

        Earlier origins of the same panel are replayed to find the errors that calibrate the intervals.
        """
        available = max(0, (first_origin - panel.start) // DAY_HOURS)
        replayed = min(self.intervals.replayed_days(self.level, self.horizon), available)
        origins = first_origin + DAY_HOURS * np.arange(-replayed, days)

        forecasts = self._replay(panel, origins)
        stages = {self.adapter.name: forecasts.served[replayed:]}
        actual = panel.windows(origins, self.horizon).astype(np.float32)
        if self.adapter.trained_until is not None:
            actual[origins < self.adapter.trained_until] = np.nan
        return Result(panel.grids, *self.intervals.calibrate(forecasts, actual, self.level, replayed), stages)

    def _replay(self, panel: Panel, origins: Integers) -> Forecasts:
        if isinstance(self.adapter, NetworkModel):
            return self.adapter.replay(panel, self.flows, origins, self.horizon, self.level)
        return replay(cast(Adapter, self.adapter), panel, origins, self.horizon, self.level)
