"""The stages, composed. A live forecast is a backtest whose only origin is now."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from carbonx_graph.conformal import seasons
from carbonx_graph.conformal.calibration import Method
from carbonx_graph.core.panel import (
    Floats,
    Forecasts,
    Integers,
    Mask,
    Panel,
    times_of,
    to_float64,
)
from carbonx_graph.graph.network import Network
from carbonx_graph.stages.chain import StageChain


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


@dataclass(frozen=True)
class Pipeline(StageChain):
    """A model, optional stages, then `level`% intervals by the method `intervals`, for `horizon` hours."""

    intervals: Method = field(kw_only=True)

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

    def groups(self, grids: tuple[str, ...]) -> list[list[int]]:
        """Split the positions of `grids` into groups that can be forecast apart, the largest first."""
        rows = range(len(grids))
        if self.joint:
            return [list(rows)]
        if self.inputs.flows is None:
            return [[row] for row in rows]
        labels, groups = Network.of(grids, self.inputs.flows).components(), dict[int, list[int]]()
        for row in rows:
            groups.setdefault(int(labels[row]), []).append(row)
        return sorted(groups.values(), key=len, reverse=True)
