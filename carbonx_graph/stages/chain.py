"""A model followed by its stages."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from itertools import takewhile
from typing import Self

import numpy as np

from carbonx_graph.core.forecaster import Explanation, Inputs, PanelForecaster
from carbonx_graph.core.panel import DAY_HOURS, Floats, Forecasts, Integers, Mask, Panel, latest_hour
from carbonx_graph.core.stage import Stage
from carbonx_graph.stages.reuse import GridMemo, Staged


@dataclass(frozen=True)
class StageChain:
    """A model and the `stages` that refine it, for `horizon` hours with the model's own `level`% bounds."""

    adapter: PanelForecaster
    horizon: int
    level: float
    inputs: Inputs
    stages: tuple[Stage, ...] = ()
    memo: GridMemo | None = field(default=None, kw_only=True, compare=False)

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
        own = tuple(takewhile(lambda stage: stage.per_grid, self.stages))
        later = self.stages[len(own) :]

        def run_stages(part: Panel, stages: tuple[Stage, ...], staged: Staged, replayed: int) -> Staged:
            forecasts, ran = staged
            for stage in stages:
                replayed -= stage.replayed_days(horizon)
                first = max(0, len(forecasts.origins) - days - replayed)
                actual = self._actual(part, forecasts.origins)
                forecasts, where = stage.refine(part, forecasts, actual, first)
                ran = {name: earlier[first:] for name, earlier in ran.items()} | {stage.name: where}
            return forecasts, ran

        def run_each_grid(part: Panel) -> Staged:
            forecasts = self.adapter.replay(part, self.inputs, origins, horizon, self.level)
            ran: dict[str, Mask] = {}
            if forecasts.weather_log_correction is not None:
                ran["weather"] = np.asarray(forecasts.weather_log_correction.any(axis=2))
            return run_stages(part, own, (replace(forecasts, target=self.adapter.point), ran), replayed)

        left = replayed - sum(stage.replayed_days(horizon) for stage in own)
        if self.memo is not None and later and not (self.adapter.joint or self.adapter.reads):
            staged = self.memo.forecasts(panel, origins[-days - left :], horizon, run_each_grid)
        else:
            staged = run_each_grid(panel)
        forecasts, ran = run_stages(panel, later, staged, left)
        if (
            "weather" not in ran
            and (used := self.adapter.weather_used(panel, self.inputs, origins[-days:])) is not None
        ):
            ran = {"weather": used} | ran
        return (
            forecasts,
            self._actual(panel, forecasts.origins),
            {name: where[-days:] for name, where in ran.items()},
        )

    def _actual(self, panel: Panel, origins: Integers) -> Floats:
        actual = panel.windows(origins, self.working_horizon).astype(np.float32)
        if self.trained_until is not None:
            actual[origins < self.trained_until] = np.nan
        return actual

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
