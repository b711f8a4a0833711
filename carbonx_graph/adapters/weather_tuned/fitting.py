"""Train the networks of a weather-tuned model, one grid at a time."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from carbonx_graph.adapters.base import Adapter
from carbonx_graph.adapters.replay import replay
from carbonx_graph.adapters.weather_tuned.network import MEMBERS, ResidualMLP
from carbonx_graph.adapters.weather_tuned.stage import TunedWeatherStage
from carbonx_graph.core import storage
from carbonx_graph.core.forecaster import Inputs
from carbonx_graph.core.fuels import FUELS
from carbonx_graph.core.panel import DAY_HOURS, Floats, Forecasts, Panel
from carbonx_graph.stages.corrections import Correction, absolute_errors, lead_weights
from carbonx_graph.stages.ridge import FITTED_LEADS
from carbonx_graph.stages.weather.stage import WeatherStage
from carbonx_graph.training.layers import percentage_error, seeded
from carbonx_graph.training.loop import Schedule, train

# A model serves origins at any hour, so it trains on several.
_HOURS_OF_DAY = (0, 6, 12, 18)
_SMALLEST_SHARE = 0.01
_BATCH_ROWS, _FEWEST_ROWS = 256, 7 * FITTED_LEADS
_MOST_DAYS = 4 * 365


class Fitted(NamedTuple):
    """What validated best for a grid, and its validation error without and with training.

    Attributes:
        network: None if the networks did not help.
        reads_mix: False if the generation did harm.
    """

    network: ResidualMLP | None
    reads_mix: bool
    before: float
    after: float
    steps: int

    def save(self, folder: Path) -> None:
        """Keep it in a checkpoint."""
        inputs = self.network and len(self.network.centre)
        storage.save(
            folder, "checkpoint", {"inputs": inputs, "results": self[1:]}, self.network or nn.Module()
        )

    @classmethod
    def load(cls, folder: Path) -> Fitted:
        """Read what `save` wrote, or raise `InputError`."""
        manifest, network = storage.read_manifest(folder, "checkpoint"), None
        with storage.opening(folder), seeded():
            if manifest["inputs"]:
                storage.load_weights(network := ResidualMLP(manifest["inputs"]), folder)
            return cls(network, *manifest["results"])


def main_fuels(inputs: Inputs, panel: Panel) -> dict[str, list[str]]:
    """List the fuels that gave each of the panel's grids a hundredth of its power, within its hours."""
    if inputs.generation is None:
        return {}
    fuels = {}
    for grid, mw in zip(inputs.generation.grids, inputs.generation.by_fuel(), strict=True):
        energy = np.nansum(
            Panel(FUELS, inputs.generation.start, mw).between(panel.start, panel.end).clip(min=0), 1
        )
        if grid in panel.grids and energy.any():
            fuels[grid] = [FUELS[row] for row in np.flatnonzero(energy > _SMALLEST_SHARE * energy.sum())]
    return fuels


def fit_grid(
    base: Adapter, stage: TunedWeatherStage, panel: Panel, split: int, *, steps: int, seed: int
) -> Fitted | None:
    """Train on a panel of one grid before the hour `split`, and validate from the midnights after it.

    Returns:
        None if either side has too few hours with both weather and a value.
    """
    first = max(panel.start + 2 * DAY_HOURS, split - _MOST_DAYS * DAY_HOURS) // DAY_HOURS
    midnights = DAY_HOURS * np.arange(first, (panel.end - 1) // DAY_HOURS)
    replays = [replay(base, panel, midnights + hour, FITTED_LEADS, 95) for hour in _HOURS_OF_DAY]
    replays = [replace(forecasts, target=base.point) for forecasts in replays]
    examples = [_examples(stage, panel.before(split), forecasts) for forecasts in replays]
    inputs, targets, weights = (
        torch.from_numpy(np.concatenate(parts)) for parts in zip(*examples, strict=True)
    )

    late, actual = int((midnights < split).sum()), panel.windows(midnights, FITTED_LEADS).astype(np.float32)
    grid = stage.prepare(panel, 0, replays[0])
    unusable = np.isnan(grid.errors(actual[:, 0])[late:])
    if len(targets) < _FEWEST_ROWS * len(_HOURS_OF_DAY) or unusable.all():
        return None
    late_inputs = stage.network_inputs(grid)[late:]
    plain, with_mix = (
        untrained.regress(grid, actual[:, 0], base.point, late)
        for untrained in (WeatherStage(stage.weather, stage.additive), stage)
    )

    def error(fitted: Floats) -> float:
        points = Correction(grid.correction(fitted), stage.additive).points(grid.point[late:])
        return float(absolute_errors(points, actual[late:, 0], base.point)[~unusable].mean())

    with seeded(seed):
        network = ResidualMLP(inputs.shape[1])
    network.standardise_by(inputs, targets)

    def batch_loss(random: np.random.Generator) -> Tensor:
        rows = torch.from_numpy(random.integers(len(targets), size=(MEMBERS, _BATCH_ROWS)))
        misses = network(inputs[rows]) - targets[rows]
        if stage.additive:
            return (misses * weights[rows] / network.size[0]).square().mean()
        return percentage_error(misses).mean() / network.size[0]

    def validate() -> float:
        return error(stage.blend(with_mix, network.predict(late_inputs)))

    schedule = Schedule(steps, 3e-3, 0.3, seed, check_every=max(1, steps // 4))
    outcome = train(network, batch_loss, schedule, validate=validate)
    before, untrained, trained = error(plain), error(with_mix), min(outcome.errors)
    if outcome.improved and trained < untrained and trained <= before:
        return Fitted(network, True, before, trained, outcome.steps)
    return Fitted(None, untrained <= before, before, min(untrained, before), outcome.steps)


def _examples(stage: TunedWeatherStage, panel: Panel, forecasts: Forecasts) -> tuple[Floats, Floats, Floats]:
    """Give the networks' inputs (hour, input), targets and weights, for hours with weather and a value."""
    grid = stage.prepare(panel, 0, forecasts)
    actual = panel.windows(grid.origins, FITTED_LEADS)[:, 0].astype(np.float32)
    errors, weights = grid.errors(actual), np.ones_like(actual)
    if grid.scale is not None:
        errors, weights = (
            errors * lead_weights(FITTED_LEADS),
            grid.scale.weights(actual, forecasts.target or "mean"),
        )
    usable = ~np.isnan(errors)
    return stage.network_inputs(grid)[usable], errors[usable], weights[usable]
