"""Weather as a stage of the pipeline: it needs no training, as it learns from the replayed errors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import Floats, Forecasts, Integers, Mask, Panel, Point, Weather, format_hour
from carbonx_graph.core.progress import track
from carbonx_graph.core.stage import Stage
from carbonx_graph.stages import ridge, shrinkage
from carbonx_graph.stages.corrections import Correction, ErrorScale, lead_weights, log_errors
from carbonx_graph.stages.profiles import history_hours
from carbonx_graph.stages.weather import reach
from carbonx_graph.stages.weather.features import Design, design
from carbonx_graph.stages.weather.log_features import log_design
from carbonx_graph.stages.weather.standardised import StandardisedWeather

logger = get_logger(__name__)

_MEMORY = ridge.WEEKLY._replace(scarce_days=100)


class GridForecasts(NamedTuple):
    """One grid's replayed forecasts, and what they are corrected from.

    Attributes:
        history: The grid's values over the hours of `weather.past`.
        point: Shape (origin, lead).
        scale: The unit of additive errors; None if errors are logs of a ratio.
    """

    name: str
    weather: StandardisedWeather
    history: Floats
    origins: Integers
    point: Floats
    scale: ErrorScale | None

    def errors(self, actual: Floats) -> Floats:
        """Give what the regression fits, shape (origin, lead); NaN without weather or a value."""
        errors = (log_errors if self.scale is None else self.scale.errors)(self.point, actual)
        return np.where(self.weather.covered, errors, np.nan)

    def correction(self, fitted: Floats) -> Floats:
        """Turn the `fitted` errors of the last origins into the values of a `Correction`."""
        return fitted.clip(-2, 2) if self.scale is None else fitted * self.scale.unit[-len(fitted) :]

    def select(self, variables: Integers, horizon: int) -> GridForecasts:
        """Keep these columns of the weather, and the leads before `horizon`."""
        scale = self.scale and self.scale.first_hours(horizon)
        weather = self.weather.select(variables, horizon)
        return self._replace(weather=weather, point=self.point[:, :horizon], scale=scale)


@dataclass(frozen=True)
class WeatherStage(Stage):
    """Regresses each grid's past errors on the weather, and applies that as far as it has helped.

    Attributes:
        additive: Fit errors in the unit of the series, aiming at the forecasts' target. Otherwise fit log
            errors, which is the method for models that do not say what their point aims at.
    """

    weather: Weather
    additive: bool = False
    name = "weather"
    per_grid = True
    shortest_horizon = ridge.FITTED_LEADS

    def replayed_days(self, horizon: int) -> int:
        fitted = _MEMORY.replayed_days + reach.USUAL_DAYS if self.additive else ridge.DAILY.replayed_days
        return fitted + shrinkage.replayed_days(horizon)

    def for_grids(self, grids: tuple[str, ...]) -> WeatherStage:
        return replace(self, weather=self.weather.of_grids(grids))

    def refine(
        self, panel: Panel, forecasts: Forecasts, actual: Floats, first: int
    ) -> tuple[Forecasts, Mask]:
        judged, apart = (
            max(0, first - shrinkage.replayed_days(forecasts.horizon)),
            np.arange(len(panel.grids)),
        )
        correction = self.correct(panel, forecasts, actual, judged)
        decision = shrinkage.estimate(
            forecasts.point[judged:], correction, actual[judged:], forecasts.target, apart, first - judged
        )
        forecasts = forecasts.since(first)
        _report(panel.grids, forecasts, correction.values[-1], decision)
        applied = correction.since(first - judged).at_strength(decision.strength)
        refined = replace(
            applied.apply(forecasts), weather_log_correction=applied.log_factor(forecasts.point)
        )
        return refined, np.asarray(applied.values.any(axis=2))

    def correct(self, panel: Panel, forecasts: Forecasts, actual: Floats, first: int) -> Correction:
        """Give the whole correction from row `first` on; NaN for want of weather."""
        values = np.full(forecasts.point[first:].shape, np.nan, np.float32)
        if self.additive:
            # Errors on a model's training data must not judge a correction, but they do show the weather.
            actual = panel.windows(forecasts.origins, forecasts.horizon).astype(np.float32)
        informed = np.flatnonzero(self.weather.rows_of(panel.grids) >= 0)
        # One grid's features fill the processor's cache, so more at once would be slower.
        for row in track(informed.tolist(), "Learning from the weather"):
            grid = self.prepare(panel, row, forecasts)
            fitted = self.regress(grid, actual[:, row], forecasts.target, first)
            fitted = reach.fade_uncovered(self.improve(grid, fitted), grid.weather.covered[first:])
            values[:, row] = grid.correction(fitted)
        return Correction(values, self.additive)

    def prepare(self, panel: Panel, row: int, forecasts: Forecasts) -> GridForecasts:
        """Gather what the regression of the grid in this row reads."""
        name, own, origins = panel.grids[row], panel.select(np.array([row])), forecasts.origins
        place, point = int(self.weather.rows_of((name,))[0]), forecasts.point[:, row]
        weather = StandardisedWeather.of(self.weather_of(name), place, origins, forecasts.horizon)
        history = own.between(*history_hours(origins))[0].astype(np.float32)
        scale = (
            ErrorScale.of(own, origins, point[:, None]).of_grid(0).steadied(point) if self.additive else None
        )
        return GridForecasts(name, weather, history, origins, point, scale)

    def describe(self, grid: GridForecasts) -> Design:
        """Give the features of the regression."""
        if grid.scale is None:
            return log_design(grid.weather, grid.history, grid.origins, grid.point)
        return design(grid.weather, grid.history, grid.origins, grid.point, grid.scale)

    def regress(self, grid: GridForecasts, actual: Floats, target: Point | None, first: int) -> Floats:
        """Give the fitted `grid.errors` from row `first` on, each origin's from the hours before it."""
        errors, horizon = grid.errors(actual), actual.shape[1]

        def fit(part: GridForecasts, weights: Floats, memory: ridge.Memory) -> Floats:
            features, penalties, _ = self.describe(part)
            leads = np.s_[..., : features.shape[1]]
            coefficients = ridge.rolling_ridge(
                features, errors[leads], penalties, weights[leads], grid.origins, first, memory
            )
            fitted = (features[first:] @ coefficients[..., None])[..., 0]
            return np.pad(fitted, ((0, 0), (0, horizon - fitted.shape[1])))

        if grid.scale is None:
            return fit(grid, 1.5 * np.exp(-np.arange(horizon, dtype=np.float32) / 96), ridge.DAILY)
        known, weights = (
            grid.weather.known,
            lead_weights(horizon) * grid.scale.weights(actual, target or "mean"),
        )
        leads = reach.covered_days(known)
        return reach.fit_by_reach(
            known,
            first,
            lambda columns, share: fit(grid.select(columns, leads), weights * share, _MEMORY),
        )

    def weather_of(self, name: str) -> Weather:
        """Leave out the variables that only other grids have, which would change this grid's features."""
        own = self.weather.of_grids((name,))
        kept = np.flatnonzero(~np.isnan(own.values).all(axis=0))
        return replace(
            own, variables=tuple(own.variables[column] for column in kept), values=own.values[:, kept]
        )

    def improve(self, grid: GridForecasts, fitted: Floats) -> Floats:
        """Let a trained stage add to what the regression `fitted` for the last of a grid's origins."""
        return fitted


def _report(
    grids: tuple[str, ...], forecasts: Forecasts, correction: Floats, decision: shrinkage.Shrinkage
) -> None:
    """Say what was decided for the last origin."""
    served = forecasts.served[-1]
    known = served & ~np.isnan(correction[:, 0])
    applied = known & decision.strength[-1].any(axis=1)
    if applied.any():
        change = decision.day_ahead_change(applied, forecasts.target)
        logger.info(
            "The weather corrects %d of %d grids. It changed their %s.", applied.sum(), served.sum(), change
        )
    lack = f"no run known by {format_hour(int(forecasts.origins[-1]))} covers the hours after it"
    shrinkage.warn_where_off("weather", grids, served, known, decision, applied, lack)
