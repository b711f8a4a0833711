"""The weather stage of a trained model: the regression also reads the mix, and networks join it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from carbonx_graph.adapters.weather_tuned import mix_features
from carbonx_graph.adapters.weather_tuned.network import ResidualMLP, response_inputs
from carbonx_graph.core.panel import Floats, Integers, Panel, Weather
from carbonx_graph.stages.weather.features import Design, history_hours
from carbonx_graph.stages.weather.stage import WeatherStage
from carbonx_graph.stages.weather.standardised import StandardisedWeather

# The regression follows a grid as it changes, and the networks learn curves. They err differently.
NETWORK_SHARE = 0.5


@dataclass(frozen=True)
class TunedWeatherStage(WeatherStage):
    """Grids without a mix or networks get what `WeatherStage` gives.

    Attributes:
        mixes: Each grid's generation, a row for each of its fuels.
    """

    mixes: Mapping[str, Panel] = field(default_factory=dict)
    responses: Mapping[str, ResidualMLP] = field(default_factory=dict)

    def describe(
        self, panel: Panel, grid: int, origins: Integers, point: Floats
    ) -> tuple[StandardisedWeather, Design]:
        standardised, (features, penalties, covered) = super().describe(panel, grid, origins, point)
        if (mix := self.mixes.get(panel.grids[grid])) is not None:
            added = mix_features.mix_features(mix.between(*history_hours(origins)), point.shape[1])
            features = np.concatenate([features, added], axis=2)
            penalties = np.append(penalties, np.full(added.shape[2], mix_features.PENALTY_DAYS))
        return standardised, Design(features, penalties, covered)

    def weather_of(self, name: str) -> Weather:
        """Keep every variable that the model was trained on, as its networks take them by position."""
        return self.weather

    def improve(
        self,
        name: str,
        fitted: Floats,
        features: Floats,
        standardised: StandardisedWeather,
        origins: Integers,
        point: Floats,
    ) -> Floats:
        if name not in self.responses:
            return fitted
        inputs = response_inputs(features, standardised, origins, point)[-len(fitted) :]
        return (1 - NETWORK_SHARE) * fitted + NETWORK_SHARE * self.responses[name].predict(inputs)
