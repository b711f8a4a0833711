"""The stages, composed. A live forecast is a backtest whose only origin is now."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from carbonx_graph.conformal import scaled, seasons
from carbonx_graph.conformal.calibration import Method
from carbonx_graph.conformal.history import days_to_fill
from carbonx_graph.conformal.quantiles import calibrate_quantiles
from carbonx_graph.core.panel import (
    Panel,
)
from carbonx_graph.graph.network import Network
from carbonx_graph.pipeline.result import Result
from carbonx_graph.stages.chain import StageChain


@dataclass(frozen=True)
class Pipeline(StageChain):
    """A model, optional stages, then `level`% intervals by the method `intervals`, for `horizon` hours."""

    intervals: Method = field(kw_only=True)
    quantiles: tuple[float, ...] = field(default=(), kw_only=True)

    @property
    def calibration_days(self) -> int:
        """The earlier daily origins that the intervals look back on."""
        days = self.intervals.replayed_days(self.level, self.whole_days)
        if self.quantiles:
            days = max(days, days_to_fill(scaled.window_days(self.level), self.whole_days))
        return days + seasons.WINDOW_DAYS * self.adapter.fixed_bounds

    def run(self, panel: Panel, first_origin: int, days: int = 1) -> Result:
        """Forecast from `days` daily origins. Each uses only what was known before it.

        Earlier origins of the same panel are replayed, for the errors that later steps learn from.
        """
        hours = self.whole_days
        forecasts, actual, ran = self.refined(panel, first_origin, days, self.calibration_days)
        if self.adapter.fixed_bounds:
            forecasts = seasons.follow_errors(forecasts, actual, self.level)
        own, actual = forecasts.first_hours(hours), actual[..., :hours]
        forecasts, calibrated = self.intervals.calibrate(own, actual, self.level, len(actual) - days)
        if self.quantiles:
            quantiles = calibrate_quantiles(own, actual, forecasts, self.level, self.quantiles)
            forecasts = replace(forecasts, details={**quantiles, **forecasts.details})
        ages = np.zeros(calibrated.shape[:2], np.int64)
        forecasts, calibrated = forecasts.first_hours(self.horizon), calibrated[..., : self.horizon]
        return Result(panel.grids, self.adapter.name, forecasts, calibrated, ran, ages)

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
