"""A model followed by its stages."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from carbonx_graph.core.forecaster import Explanation, Inputs, PanelForecaster
from carbonx_graph.core.panel import DAY_HOURS, Floats, Forecasts, Mask, Panel, latest_hour
from carbonx_graph.core.stage import Stage


@dataclass(frozen=True)
class StageChain:
    """A model and the `stages` that refine it, for `horizon` hours with the model's own `level`% bounds."""

    adapter: PanelForecaster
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
    def joint(self) -> bool:
        """Whether every grid's forecast may depend on every other, whatever flows between them."""
        return (
            self.adapter.joint or self.inputs.graph is not None or any(stage.joint for stage in self.stages)
        )

    @property
    def replayed_days(self) -> int:
        """The earlier daily origins that the model and the stages learn from."""
        horizon = self.working_horizon
        return self.adapter.replayed_days(horizon) + sum(
            stage.replayed_days(horizon) for stage in self.stages
        )

    def for_grids(self, grids: tuple[str, ...]) -> Self:
        """Give one that forecasts `grids` alike, holding only the data and the models that they need."""
        stages = tuple(stage.for_grids(grids) for stage in self.stages)
        adapter, inputs = self.adapter.for_grids(grids), self.inputs.for_grids(grids)
        return replace(self, adapter=adapter, inputs=inputs, stages=stages)

    def refined(
        self, panel: Panel, first_origin: int, days: int, replayed: int
    ) -> tuple[Forecasts, Floats, dict[str, Mask]]:
        """Run the model and the stages, for `days` daily origins and up to `replayed` before them.

        Returns:
            The forecasts; the actuals, but NaN where a part was trained on them; and where each stage
            ran, for the `days` origins.
        """
        horizon = self.working_horizon
        replayed += sum(stage.replayed_days(horizon) for stage in self.stages)
        available = max(0, (first_origin - panel.start) // DAY_HOURS)
        origins = first_origin + DAY_HOURS * np.arange(-min(replayed, available), days)
        forecasts = self.adapter.replay(panel, self.inputs, origins, horizon, self.level)
        forecasts = replace(forecasts, target=self.adapter.point)
        actual = panel.windows(origins, horizon).astype(np.float32)
        if self.trained_until is not None:
            actual[origins < self.trained_until] = np.nan

        ran: dict[str, Mask] = {}
        if forecasts.weather_log_correction is not None:
            ran["weather"] = np.asarray(forecasts.weather_log_correction[-days:].any(axis=2))
        elif (used := self.adapter.weather_used(panel, self.inputs, origins[-days:])) is not None:
            ran["weather"] = used
        for stage in self.stages:
            replayed -= stage.replayed_days(horizon)
            first = max(0, len(actual) - days - replayed)
            forecasts, where = stage.refine(panel, forecasts, actual, first)
            actual, ran[stage.name] = actual[first:], where[-days:]
        return forecasts, actual, ran

    def explain(self, panel: Panel, origin: int) -> Explanation | None:
        """Give the last stage's explanation of the forecast from `origin`, or else the model's, if any."""
        if self.stages:
            *earlier, stage = self.stages
            before = replace(self, stages=tuple(earlier), horizon=self.working_horizon)
            forecasts, actual, _ = before.refined(panel, origin, 1, stage.replayed_days(before.horizon))
            if stage.trained_until is not None:
                actual[forecasts.origins < stage.trained_until] = np.nan
            if (explanation := stage.explain(panel, forecasts, actual, self.horizon)) is not None:
                return explanation
        return self.adapter.explain(panel, self.inputs, origin, self.horizon)
