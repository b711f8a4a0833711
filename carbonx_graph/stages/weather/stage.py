"""Weather as a stage of the pipeline: it needs no training, as it learns from the replayed errors."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import Floats, Forecasts, Integers, Mask, Panel, Weather, format_hour
from carbonx_graph.core.progress import track
from carbonx_graph.core.stage import Stage
from carbonx_graph.stages import ridge, shrinkage
from carbonx_graph.stages.weather.features import Design, design, history_hours
from carbonx_graph.stages.weather.standardised import StandardisedWeather

logger = get_logger(__name__)

_FADE_HOURS = 24
_LEAD_WEIGHTS = 1.5 * np.exp(-np.arange(ridge.FITTED_LEADS, dtype=np.float32) / 96)


@dataclass(frozen=True)
class WeatherStage(Stage):
    """Regresses each grid's past log errors on the weather, and applies that as far as it has helped."""

    weather: Weather
    name = "weather"
    shortest_horizon = ridge.FITTED_LEADS

    def replayed_days(self, horizon: int) -> int:
        return ridge.REPLAYED_DAYS + shrinkage.replayed_days(horizon)

    def for_grids(self, grids: tuple[str, ...]) -> WeatherStage:
        return replace(self, weather=self.weather.of_grids(grids))

    def refine(
        self, panel: Panel, forecasts: Forecasts, actual: Floats, first: int
    ) -> tuple[Forecasts, Mask]:
        judged = max(0, first - shrinkage.replayed_days(forecasts.horizon))
        correction = self.correct(panel, forecasts, actual, judged)
        decision = shrinkage.estimate_by_lead(
            forecasts.point[judged:], correction, actual[judged:], np.arange(len(panel.grids)), first - judged
        )
        correction = correction[first - judged :]
        weather_log_correction = np.nan_to_num(correction) * decision.strength
        _report(panel.grids, int(forecasts.origins[-1]), correction[-1], decision, forecasts.served[-1])
        return replace(
            forecasts.since(first).scaled(np.exp(weather_log_correction)),
            weather_log_correction=weather_log_correction,
        ), np.asarray(weather_log_correction.any(axis=2))

    def correct(self, panel: Panel, forecasts: Forecasts, actual: Floats, first: int) -> Floats:
        """Give the log corrections from row `first` on, (origin, grid, lead); NaN for want of weather."""
        origins, informed = forecasts.origins, np.flatnonzero(self.weather.rows_of(panel.grids) >= 0)
        correction = np.full(forecasts.point[first:].shape, np.nan, np.float32)
        # One grid's features fill the processor's cache, so more at once would be slower.
        for grid in track(informed.tolist(), "Learning from the weather"):
            point = forecasts.point[:, grid]
            standardised, (features, penalties, covered) = self.describe(panel, grid, origins, point)
            errors = np.where(covered, ridge.log_errors(point, actual[:, grid]), np.nan)
            weights = ridge.rolling_ridge(features, errors, penalties, _LEAD_WEIGHTS, first)
            fitted: Floats = (features[first:] @ weights[..., None])[..., 0]
            fitted = self.improve(panel.grids[grid], fitted, features, standardised, origins, point)
            correction[:, grid] = fade_uncovered(fitted, covered[first:])
        return correction.clip(-2, 2)

    def describe(
        self, panel: Panel, grid: int, origins: Integers, point: Floats
    ) -> tuple[StandardisedWeather, Design]:
        """Give the weather of the grid in this row, and the features of its forecasts (origin, lead)."""
        row = int(self.weather.rows_of(panel.grids[grid : grid + 1])[0])
        standardised = StandardisedWeather.of(
            self.weather_of(panel.grids[grid]), row, origins, point.shape[1]
        )
        history = panel.select(np.array([grid])).between(*history_hours(origins))[0]
        return standardised, design(standardised, history.astype(np.float32), origins, point)

    def weather_of(self, name: str) -> Weather:
        """Leave out the variables that only other grids have, which would change this grid's features."""
        own = self.weather.of_grids((name,))
        kept = np.flatnonzero(~np.isnan(own.values).all(axis=0))
        return replace(
            own, variables=tuple(own.variables[column] for column in kept), values=own.values[:, kept]
        )

    def improve(
        self,
        name: str,
        fitted: Floats,
        features: Floats,
        standardised: StandardisedWeather,
        origins: Integers,
        point: Floats,
    ) -> Floats:
        """Let a trained stage add to what the regression `fitted` for the last of a grid's origins."""
        return fitted


def fade_uncovered(correction: Floats, covered: Mask) -> Floats:
    """Carry a correction (..., lead) past the hours that are `covered`, shrinking to nothing in a day.

    It is NaN throughout where no hour is covered.
    """
    leads = np.arange(covered.shape[-1])
    latest = np.maximum.accumulate(np.where(covered, leads, -_FADE_HOURS), axis=-1)
    weights = np.clip(1 - (leads - latest) / _FADE_HOURS, 0, 1).astype(np.float32)
    faded = np.take_along_axis(correction, latest.clip(min=0), -1) * weights
    return np.where(covered.any(axis=-1, keepdims=True), faded, np.nan)


def _report(
    grids: tuple[str, ...], origin: int, correction: Floats, decision: shrinkage.Shrinkage, served: Mask
) -> None:
    """Say what was decided for the last origin."""
    known = served & ~np.isnan(correction[:, 0])
    applied = known & decision.strength[-1].any(axis=1)
    if applied.any():
        logger.info(
            "The weather corrects %d of %d grids. It changed their day-ahead error by %+.1f%% over the last "
            "%d days or fewer.",
            applied.sum(),
            served.sum(),
            -100 * np.nan_to_num(decision.gain[-1, applied, 0]).mean(),
            shrinkage.WINDOW_DAYS,
        )
    lack = f"no run known by {format_hour(origin)} covers the hours after it"
    shrinkage.warn_where_off("weather", grids, served, known, decision, applied, lack)
