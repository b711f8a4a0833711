"""The model that `finetune` makes from weather: another model, and a trained weather stage for each grid."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from torch import nn

from carbonx_graph import storage
from carbonx_graph.adapters.base import Adapter, Inputs, NetworkModel
from carbonx_graph.adapters.registry import load_adapter
from carbonx_graph.conformal.calibration import find_method
from carbonx_graph.covariates.response import Response
from carbonx_graph.covariates.specialist_stage import SpecialistStage
from carbonx_graph.data.fuels import FUELS
from carbonx_graph.data.text import listing
from carbonx_graph.errors import InputError
from carbonx_graph.panel import DAY_HOURS, Forecasts, Integers, Panel, Weather, spell_hour
from carbonx_graph.pipeline import Pipeline

logger = logging.getLogger(__name__)


@dataclass
class Specialist(NetworkModel):
    """Corrects the forecasts of `base`, which `--model` calls `base_name`.

    Attributes:
        variables: Of the weather, in the order that the networks take them.
        fuels: Those of each grid that it reads. Empty if it was trained without generation.
        responses: The networks of each grid on which they helped.
    """

    base_name: str
    base: Adapter
    variables: tuple[str, ...]
    fuels: dict[str, list[str]]
    responses: dict[str, Response]
    name = "specialist"

    def __post_init__(self) -> None:
        self.reads = ("weather", "generation")
        self.needs = self.reads if self.fuels else ("weather",)
        self.context_hours = self.base.context_hours

    @classmethod
    def over(cls, base_name: str, variables: tuple[str, ...], fuels: dict[str, list[str]]) -> Self:
        """Make one with no networks yet. Raises `InputError` unless the base forecasts from history alone."""
        base = load_adapter(base_name)
        if not isinstance(base, Adapter) or base.reads:
            raise InputError(
                f"--model {base.name}: weather is trained over a model of history alone, such as bundled."
            )
        return cls(base_name, base, variables, fuels, {})

    @classmethod
    def load(cls, source: str | None = None) -> Self:
        folder = Path(source or "").expanduser()
        manifest = storage.read_manifest(folder, "model")
        with storage.opening(folder), torch.random.fork_rng(devices=[]):
            model = cls.over(manifest["base"], tuple(manifest["variables"]), dict(manifest["fuels"]))
            model.responses = {grid: Response(inputs) for grid, inputs in dict(manifest["inputs"]).items()}
            storage.load_weights(nn.ModuleList(model.responses.values()), folder)
        return model

    def save(self, folder: Path, training: Mapping[str, Any]) -> None:
        """Store the networks and the name of the base, with a record of the `training`."""
        manifest = {
            "adapter": "specialist",
            "base": self.base_name,
            "variables": self.variables,
            "fuels": self.fuels,
            # A list, as the weights are stored in this order.
            "inputs": [(grid, len(response.centre)) for grid, response in self.responses.items()],
            "trained_until": self.trained_until,
            "training": training,
        }
        storage.save(folder, "model", manifest, nn.ModuleList(self.responses.values()))

    def stage(self, inputs: Inputs, grids: tuple[str, ...]) -> SpecialistStage:
        """Bind the inputs of these `grids`. Raises `InputError` if they lack what it was trained on."""
        mixes, generation = {}, inputs.generation
        if wanted := [grid for grid in grids if grid in self.fuels]:
            present = () if generation is None else generation.grids
            if generation is None or (lacking := [grid for grid in wanted if grid not in present]):
                names = listing(wanted if generation is None else lacking)
                raise InputError(
                    f"--model {self.name} reads the generation of {names}. Add it to --generation."
                )
            mw = generation.by_fuel()
            for grid in wanted:
                every = Panel(FUELS, generation.start, mw[present.index(grid)])
                mixes[grid] = every.select(np.array([FUELS.index(fuel) for fuel in self.fuels[grid]]))
        return SpecialistStage(self._own_variables(inputs.weather), mixes, self.responses)

    def _own_variables(self, weather: Weather | None) -> Weather:
        present = () if weather is None else weather.variables
        if weather is None or not set(self.variables) <= set(present):
            lacking = listing(name for name in self.variables if name not in present)
            raise InputError(f"--model {self.name} was trained on {lacking}. Add that to --weather.")
        columns = [present.index(name) for name in self.variables]
        return replace(weather, variables=self.variables, values=weather.values[:, columns])

    def replay(
        self, panel: Panel, inputs: Inputs, origins: Integers, horizon: int, level: float
    ) -> Forecasts:
        if untrained := [grid for grid in panel.grids if grid not in self.responses]:
            logger.warning(
                "--model %s has no networks for %s, so their weather is used without training.",
                self.name,
                listing(untrained),
            )
        stage, last = self.stage(inputs, panel.grids), int(origins[-1])
        if stale := [
            grid for grid, mix in stage.mixes.items() if np.isnan(mix.between(last - DAY_HOURS, last)).all()
        ]:
            logger.warning(
                "No generation of %s in the day before %s, so it adds nothing.",
                listing(stale),
                spell_hour(last),
            )
        if inputs.generation is not None and not self.fuels:
            logger.warning("--model %s does not use the generation. Remove --generation.", self.name)
        pipeline = Pipeline(self.base, find_method("scaled"), horizon, level, inputs, (stage,))
        return pipeline.refined(panel, int(origins[0]), len(origins), 0)[0].first_hours(horizon)
