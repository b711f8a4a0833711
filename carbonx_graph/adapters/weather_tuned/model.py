"""The model that `finetune` makes from weather: another model, and a trained weather stage for each grid."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self, cast

import numpy as np
from torch import nn

from carbonx_graph.adapters.base import Adapter
from carbonx_graph.adapters.foundation.releases import RELEASES
from carbonx_graph.adapters.registry import Model, absolute_name, load_adapter
from carbonx_graph.adapters.weather_tuned.network import ResidualMLP
from carbonx_graph.adapters.weather_tuned.stage import TunedWeatherStage
from carbonx_graph.core import storage
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.forecaster import Inputs, PanelForecaster
from carbonx_graph.core.fuels import FUELS
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import DAY_HOURS, Forecasts, Integers, Panel, Point, Weather, format_hour
from carbonx_graph.core.text import format_names
from carbonx_graph.stages.chain import StageChain
from carbonx_graph.training.layers import seeded
from carbonx_graph.training.trainable import Trainable

logger = get_logger(__name__)


@dataclass
class WeatherTunedModel(PanelForecaster):
    """Corrects the forecasts of `base`.

    Attributes:
        base_name: What `--model` calls the base; None if a copy of it is stored instead. The networks learn
            the errors of those very weights, which a later release or another training would replace.
        variables: Of the weather, in the order that the networks take them.
        fuels: Those of each grid that it reads. Empty if it was trained without generation.
        networks: The networks of each grid on which they helped.
        additive: Whether they learned errors in grams, as over a base that states its point, or log errors.
    """

    base_name: str | None
    base: Adapter
    variables: tuple[str, ...]
    fuels: dict[str, list[str]]
    networks: dict[str, ResidualMLP]
    additive: bool
    name = "specialist"

    def __post_init__(self) -> None:
        self.reads = ("weather", "generation")
        self.needs = self.reads if self.fuels else ("weather",)
        self.context_hours, self.point = self.base.context_hours, self.base.point

    @classmethod
    def over(cls, model: Model, variables: tuple[str, ...], fuels: dict[str, list[str]]) -> Self:
        """Make one with no networks yet. Raises `InputError` unless the base forecasts from history alone."""
        base = load_adapter(model)
        if not isinstance(base, Adapter) or base.reads:
            raise InputError(
                f"--model {base.name}: weather is trained over a model of history alone, such as bundled."
            )
        published = isinstance(model, str) and model.partition(":")[0] in RELEASES
        copied = isinstance(base, Trainable) and not published
        return cls(
            None if copied else absolute_name(model), base, variables, fuels, {}, base.point is not None
        )

    @classmethod
    def load(cls, source: str | None = None) -> Self:
        folder = Path(source or "").expanduser()
        manifest = storage.read_manifest(folder, "model")
        with storage.opening(folder), seeded():
            base = manifest["base"] or storage.part_folder(folder, storage.BASE_PART)
            if isinstance(base, Path) and not base.is_dir():
                raise FileNotFoundError(f"{base.name} is missing")
            model = cls.over(base, tuple(manifest["variables"]), dict(manifest["fuels"]))
            model.additive = bool(manifest.get("additive"))
            model.networks = {grid: ResidualMLP(inputs) for grid, inputs in dict(manifest["inputs"]).items()}
            storage.load_weights(nn.ModuleList(model.networks.values()), folder)
        return model

    def save(self, folder: Path, training: Mapping[str, Any]) -> None:
        """Store the networks and the base or its name, with a record of the `training`."""
        manifest = {
            "adapter": "specialist",
            "base": self.base_name,
            "variables": self.variables,
            "fuels": self.fuels,
            "additive": self.additive,
            # A list, as the weights are stored in this order.
            "inputs": [(grid, len(network.centre)) for grid, network in self.networks.items()],
            "trained_until": self.trained_until,
            "training": training,
        }
        record = {"from": self.base.name, "validated_until": self.base.validated_until}
        parts = [] if self.base_name else [cast(Trainable, self.base).files(record)]
        storage.save(folder, "model", manifest, nn.ModuleList(self.networks.values()), parts)

    def with_point(self, point: Point) -> Self:
        model = copy.copy(self)
        model.base, model.point = self.base.with_point(point), point
        return model

    def stage(self, inputs: Inputs, grids: tuple[str, ...]) -> TunedWeatherStage:
        """Bind the inputs of these `grids`. Raises `InputError` if they lack what it was trained on."""
        mixes, generation = {}, inputs.generation
        if wanted := [grid for grid in grids if grid in self.fuels]:
            present = () if generation is None else generation.grids
            if generation is None or (lacking := [grid for grid in wanted if grid not in present]):
                names = format_names(wanted if generation is None else lacking)
                raise InputError(
                    f"--model {self.name} reads the generation of {names}. Add it to --generation."
                )
            mw = generation.by_fuel()
            for grid in wanted:
                every = Panel(FUELS, generation.start, mw[present.index(grid)])
                mixes[grid] = every.select(np.array([FUELS.index(fuel) for fuel in self.fuels[grid]]))
        return TunedWeatherStage(self._own_variables(inputs.weather), self.additive, mixes, self.networks)

    def _own_variables(self, weather: Weather | None) -> Weather:
        present = () if weather is None else weather.variables
        if weather is None or not set(self.variables) <= set(present):
            lacking = format_names(name for name in self.variables if name not in present)
            raise InputError(f"--model {self.name} was trained on {lacking}. Add that to --weather.")
        columns = [present.index(name) for name in self.variables]
        return replace(weather, variables=self.variables, values=weather.values[:, columns])

    def replay(
        self, panel: Panel, inputs: Inputs, origins: Integers, horizon: int, level: float
    ) -> Forecasts:
        if untrained := [grid for grid in panel.grids if grid not in self.networks]:
            logger.warning(
                "--model %s has no networks for %s, so their weather is used without training.",
                self.name,
                format_names(untrained),
            )
        stage, last = self.stage(inputs, panel.grids), int(origins[-1])
        if stale := [
            grid for grid, mix in stage.mixes.items() if np.isnan(mix.between(last - DAY_HOURS, last)).all()
        ]:
            logger.warning(
                "No generation of %s in the day before %s, so it adds nothing.",
                format_names(stale),
                format_hour(last),
            )
        if inputs.generation is not None and not self.fuels:
            logger.warning("--model %s does not use the generation. Remove --generation.", self.name)
        chain = StageChain(self.base, horizon, level, inputs, (stage,))
        return chain.refined(panel, int(origins[0]), len(origins), 0)[0].first_hours(horizon)
