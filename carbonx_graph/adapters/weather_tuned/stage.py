"""The weather stage of a trained model: the regression also reads the mix, and networks join it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from carbonx_graph.adapters.weather_tuned import mix_features
from carbonx_graph.adapters.weather_tuned.network import ResidualMLP, residual_inputs
from carbonx_graph.core.panel import Floats, Panel, Weather
from carbonx_graph.stages.corrections import lead_weights
from carbonx_graph.stages.profiles import history_hours
from carbonx_graph.stages.weather.features import Design
from carbonx_graph.stages.weather.stage import GridForecasts, WeatherStage

# The regression follows a grid as it changes, and the networks learn curves. They err differently.
_NETWORK_SHARE = 0.5


@dataclass(frozen=True)
class TunedWeatherStage(WeatherStage):
    """Grids without a mix or networks get what `WeatherStage` gives.

    Attributes:
        mixes: Each grid's generation, a row for each of its fuels.
    """

    mixes: Mapping[str, Panel] = field(default_factory=dict)
    networks: Mapping[str, ResidualMLP] = field(default_factory=dict)

    def describe(self, grid: GridForecasts) -> Design:
        features, penalties, covered = super().describe(grid)
        if (mix := self.mixes.get(grid.name)) is not None:
            added = mix_features.mix_features(mix.between(*history_hours(grid.origins)), features.shape[1])
            features = np.concatenate([features, added], axis=2)
            penalties = np.append(penalties, np.full(added.shape[2], mix_features.PENALTY_DAYS))
        return Design(features, penalties, covered)

    def network_inputs(self, grid: GridForecasts) -> Floats:
        """Give what a grid's networks read, shape (origin, lead, input)."""
        return residual_inputs(self.describe(grid).features, grid)

    def weather_of(self, name: str) -> Weather:
        """Keep every variable that the model was trained on, as its networks take them by position."""
        return self.weather

    def improve(self, grid: GridForecasts, fitted: Floats) -> Floats:
        if grid.name not in self.networks:
            return fitted
        return self.blend(fitted, self.networks[grid.name].predict(self.network_inputs(grid)[-len(fitted) :]))

    def blend(self, fitted: Floats, predicted: Floats) -> Floats:
        """Average the regression's errors and the networks', both (origin, lead)."""
        if self.additive:
            predicted = predicted / lead_weights(fitted.shape[1])
        return (1 - _NETWORK_SHARE) * fitted + _NETWORK_SHARE * predicted
