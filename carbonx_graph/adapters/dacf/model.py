"""The model `dacf`: a forecast for each source, combined through emission factors."""

from __future__ import annotations

from typing import Self

import numpy as np

from carbonx_graph.adapters.dacf.bounds import bounds
from carbonx_graph.adapters.dacf.features import Pairs, SourceFeatures
from carbonx_graph.adapters.dacf.fitting import FEWEST_DAYS, MixModel, can_fit
from carbonx_graph.adapters.dacf.history import SourceHistory, fuel_of
from carbonx_graph.adapters.dacf.options import DacfOptions, parse_options
from carbonx_graph.adapters.dacf.replacements import ModelForecast
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.forecaster import MIN_OBSERVED_HOURS, Inputs, PanelForecaster
from carbonx_graph.core.generation import Generation
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import (
    DAY_HOURS,
    WEEK_HOURS,
    Floats,
    Forecasts,
    Integers,
    Mask,
    Panel,
    Weather,
    format_hour,
    latest_hour,
    period_starts,
)
from carbonx_graph.core.text import format_names

logger = get_logger(__name__)

_MONTHS_IN_USE = 6
_COMPARED_HOURS = 28 * DAY_HOURS
_TOLERATED_MISMATCH = 0.05


class Dacf(PanelForecaster):
    """Trains a network for each grid and fuel every six months, on the generation before that."""

    name = "dacf"
    context_hours = WEEK_HOURS
    reads = ("weather", "generation")
    needs = ("generation",)
    trains_as_it_goes = fixed_bounds = True

    def __init__(self, options: DacfOptions) -> None:
        self.options = options
        adapters = [one.adapter for one in options.replacements.values() if isinstance(one, ModelForecast)]
        self.trained_until = latest_hour(one.trained_until for one in adapters)
        self.validated_until = latest_hour(one.validated_until for one in adapters)

    @classmethod
    def load(cls, source: str | None = None) -> Self:
        return cls(parse_options(source))

    def replay(
        self, panel: Panel, inputs: Inputs, origins: Integers, horizon: int, level: float
    ) -> Forecasts:
        """Forecast from ascending `origins`, with the mix in MW as the details `mix_<fuel>`.

        NaN in a half-year that began with too little generation, and after a week with almost none.

        Raises:
            InputError: No grid can be forecast, a source has no factor, or a replaced source is in no grid.
        """
        generation = self._checked_generation(inputs.generation)
        shape = len(origins), len(panel.grids), horizon
        results, mixes = np.full((3, *shape), np.nan, np.float32), dict[str, Floats]()
        lacking = []
        for row, grid in enumerate(panel.grids):
            history = SourceHistory.of(generation, grid, self.options.factors, int(origins[-1]))
            forecastable = _forecastable(history, origins)
            if not forecastable[-1]:
                lacking.append(grid)
            if history is None or not forecastable.any():
                continue
            series = panel.select(np.array([row]))
            self._warn_of_mismatch(history, series, int(origins[-1]))
            results[:, forecastable, row], mix = self._forecast_grid(
                history, series, inputs.weather, origins[forecastable], horizon, level
            )
            for fuel, mw in zip(history.fuels, mix, strict=True):
                if fuel not in mixes:
                    mixes[fuel] = np.full(shape, np.nan, np.float32)
                mixes[fuel][forecastable, row] = mw
        if lacking:
            problem = _shortage_message(lacking, int(origins[-1]))
            if not mixes and not self._can_forecast_another(generation, panel, origins):
                raise InputError(problem)
            logger.warning("%s", problem)
        point, lower, upper = results
        return Forecasts(origins, point, lower, upper, details={f"mix_{f}": mixes[f] for f in sorted(mixes)})

    def _checked_generation(self, generation: Generation | None) -> Generation:
        if generation is None:
            raise InputError("--model dacf forecasts each source. Add --generation FILE.")
        fuels = sorted({fuel_of(source) for _, source in generation.series})
        if absent := sorted(set(self.options.replacements) - set(fuels)):
            raise InputError(
                f"--model dacf: --generation has no {format_names(absent)} to replace. Use "
                f"{', '.join(fuels)}."
            )
        return generation

    def _can_forecast_another(self, generation: Generation, panel: Panel, origins: Integers) -> bool:
        """Tell whether the call may still succeed: grids that end at other hours are replayed apart."""
        return any(
            _forecastable(
                SourceHistory.of(generation, grid, self.options.factors, int(origins[-1])), origins
            ).any()
            for grid in generation.grids
            if grid not in panel.grids
        )

    def _forecast_grid(
        self,
        history: SourceHistory,
        series: Panel,
        weather: Weather | None,
        origins: Integers,
        horizon: int,
        level: float,
    ) -> tuple[Floats, Floats]:
        """Give the point, lower and upper intensity (3, origin, lead), and the MW (fuel, origin, lead)."""
        features, halves = SourceFeatures(history, weather), period_starts(origins, _MONTHS_IN_USE)
        mix = np.empty((len(history.fuels), len(origins), horizon))
        models = {}
        for half in np.unique(halves).tolist():
            logger.info("Training dacf for %s on the data before %s.", history.grid, format_hour(half))
            models[half], rows = MixModel(features, half, self.options.weather_fuels), halves == half
            pairs = Pairs(origins[rows].repeat(horizon), np.tile(np.arange(horizon), rows.sum()))
            mix[:, rows] = models[half].forecast(pairs).reshape(len(mix), -1, horizon)
        _warn_of_fallbacks(history, models[halves[-1]], mix, int(halves[-1]), weather is not None)
        self._apply_replacements(history, mix, origins)

        results = np.empty((3, len(origins), horizon))
        results[0] = history.intensity(mix, origins[:, None])
        for half, model in models.items():
            results[1:, halves == half] = bounds(model, history, series, results[0, halves == half], level)
        return results, mix

    def _apply_replacements(self, history: SourceHistory, mix: Floats, origins: Integers) -> None:
        """Overwrite `mix` (fuel, origin, lead) wherever a replacement has a value."""
        for row, fuel in enumerate(history.fuels):
            if (replacement := self.options.replacements.get(fuel)) is None:
                continue
            past = Panel((history.grid,), history.start, history.reported[row, None].astype(np.float32), "MW")
            mw, wanted = replacement.forecast(past, origins, mix.shape[2]), ~np.isnan(mix[row])
            absent = wanted & np.isnan(mw)
            np.copyto(mix[row], mw, where=wanted & ~absent)
            if absent.any():
                logger.warning(
                    "%s: %s has no %s forecast for %d of the %d hours from the last origin, and %d of %d "
                    "with earlier origins. DACF's own forecast stands in.",
                    history.grid,
                    replacement.label,
                    fuel,
                    absent[-1].sum(),
                    absent.shape[1],
                    absent.sum(),
                    absent.size,
                )

    def _warn_of_mismatch(self, history: SourceHistory, series: Panel, end: int) -> None:
        """Warn if the mix does not explain the latest hours of the series."""
        hours = history.reported_hours(series.start, min(end, series.end))
        given, implied = series.values[0, hours - series.start], history.actual_intensity(hours)
        both = np.flatnonzero(~np.isnan(given + implied))[-_COMPARED_HOURS:]
        difference = np.abs(given - implied)[both]
        if difference.sum() > _TOLERATED_MISMATCH * given[both].sum():
            logger.warning(
                "%s: with the factors %s, the mix implies an intensity that is on average %.0f gCO2eq/kWh "
                "from the series, whose mean is %.0f. dacf forecasts the former. Set dacf:factors= to match, "
                "or choose another model if the series counts imports.",
                history.grid,
                self.options.factors.label,
                difference.mean(),
                given[both].mean(),
            )


def _forecastable(history: SourceHistory | None, origins: Integers) -> Mask:
    if history is None:
        return np.zeros(len(origins), bool)
    halves = period_starts(origins, _MONTHS_IN_USE)
    trainable = [half for half in np.unique(halves).tolist() if can_fit(history, half)]
    return np.isin(halves, trainable) & history.has_recent(origins, MIN_OBSERVED_HOURS)


def _shortage_message(grids: list[str], origin: int) -> str:
    half = int(period_starts(np.array([origin]), _MONTHS_IN_USE)[0])
    return (
        f"--model dacf cannot forecast {format_names(grids)} from {format_hour(origin)}. It trains each "
        "1 January "
        f"and 1 July, so it needs {FEWEST_DAYS} days of generation before {format_hour(half)}, and "
        f"{MIN_OBSERVED_HOURS} hours in the week before the origin. Give more --generation, or choose "
        "another model."
    )


def _warn_of_fallbacks(
    history: SourceHistory, model: MixModel, mix: Floats, half: int, weather: bool
) -> None:
    """Warn of weather and fuels that the networks trained before the hour number `half` could not use."""
    grid, fuels, silent = history.grid, np.array(history.fuels), np.isnan(mix[:, -1, 0])
    if weather and not model.variables.any():
        logger.warning("%s: no weather before %s to train on, so dacf uses none.", grid, format_hour(half))
    if new := fuels[~model.trained & ~silent].tolist():
        logger.warning(
            "%s: %s had too few values before %s to train on, so the past week's mean day stands in.",
            grid,
            format_names(new),
            format_hour(half),
        )
    if silent.any():
        logger.warning(
            "%s: %s reported nothing for two weeks before the last origin, so the mix leaves it out.",
            grid,
            format_names(fuels[silent].tolist()),
        )
