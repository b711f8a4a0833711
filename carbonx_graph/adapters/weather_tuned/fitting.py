"""Train a specialist's networks, one grid at a time."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from carbonx_graph.adapters.base import Adapter
from carbonx_graph.adapters.replay import replay
from carbonx_graph.adapters.weather_tuned.network import MEMBERS, ResidualMLP, response_inputs
from carbonx_graph.adapters.weather_tuned.stage import NETWORK_SHARE, TunedWeatherStage
from carbonx_graph.core import storage
from carbonx_graph.core.forecaster import Inputs
from carbonx_graph.core.fuels import FUELS
from carbonx_graph.core.panel import DAY_HOURS, Floats, Forecasts, Panel
from carbonx_graph.stages.ridge import FITTED_LEADS, log_errors
from carbonx_graph.stages.weather.stage import WeatherStage
from carbonx_graph.training.layers import percentage_error, seeded
from carbonx_graph.training.loop import Schedule, train

# A model serves origins at any hour, so it trains on several.
_HOURS_OF_DAY = (0, 6, 12, 18)
_SMALLEST_SHARE = 0.01
_BATCH_ROWS, _FEWEST_ROWS = 256, 7 * FITTED_LEADS
_MOST_DAYS = 4 * 365


class Fitted(NamedTuple):
    """What validated best for a grid, and its validation MAPE without and with training.

    Attributes:
        response: None if the networks did not help.
        reads_mix: False if the generation did harm.
    """

    response: ResidualMLP | None
    reads_mix: bool
    before: float
    after: float
    steps: int

    def save(self, folder: Path) -> None:
        """Keep it in a checkpoint."""
        inputs = self.response and len(self.response.centre)
        storage.save(
            folder, "checkpoint", {"inputs": inputs, "results": self[1:]}, self.response or nn.Module()
        )

    @classmethod
    def load(cls, folder: Path) -> Fitted:
        """Read what `save` wrote, or raise `InputError`."""
        manifest, response = storage.read_manifest(folder, "checkpoint"), None
        with storage.opening(folder), seeded():
            if manifest["inputs"]:
                storage.load_weights(response := ResidualMLP(manifest["inputs"]), folder)
            return cls(response, *manifest["results"])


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
        None if either side has too few hours with both weather and a positive value.
    """
    first = max(panel.start + 2 * DAY_HOURS, split - _MOST_DAYS * DAY_HOURS) // DAY_HOURS
    midnights = DAY_HOURS * np.arange(first, (panel.end - 1) // DAY_HOURS)
    replays = [replay(base, panel, midnights + hour, FITTED_LEADS, 95) for hour in _HOURS_OF_DAY]
    examples = [_examples(stage, panel.before(split), forecasts) for forecasts in replays]
    inputs = torch.from_numpy(np.concatenate([rows[~np.isnan(errors)] for rows, errors in examples]))
    targets = torch.from_numpy(np.concatenate([errors[~np.isnan(errors)] for _, errors in examples]))

    late, actual = int((midnights < split).sum()), panel.windows(midnights, FITTED_LEADS).astype(np.float32)
    late_inputs, late_errors = (part[late:] for part in _examples(stage, panel, replays[0]))
    if len(targets) < _FEWEST_ROWS * len(_HOURS_OF_DAY) or np.isnan(late_errors).all():
        return None
    plain, with_mix = (
        untrained.correct(panel, replays[0], actual, late)[:, 0]
        for untrained in (WeatherStage(stage.weather), stage)
    )

    def mape(correction: Floats) -> float:
        return 100 * float(np.nanmean(np.abs(np.expm1(correction - late_errors))))

    with seeded(seed):
        response = ResidualMLP(inputs.shape[1])
    response.standardise_by(inputs, targets)

    def batch_loss(random: np.random.Generator) -> Tensor:
        rows = torch.from_numpy(random.integers(len(targets), size=(MEMBERS, _BATCH_ROWS)))
        return percentage_error(response(inputs[rows]) - targets[rows]).mean() / response.size[0]

    def validate() -> float:
        return mape((1 - NETWORK_SHARE) * with_mix + NETWORK_SHARE * response.predict(late_inputs))

    schedule = Schedule(steps, 3e-3, 0.3, seed, check_every=max(1, steps // 4))
    outcome = train(response, batch_loss, schedule, validate=validate)
    before, untrained, trained = mape(plain), mape(with_mix), min(outcome.errors)
    if outcome.improved and trained < untrained and trained <= before:
        return Fitted(response, True, before, trained, outcome.steps)
    return Fitted(None, untrained <= before, before, min(untrained, before), outcome.steps)


def _examples(stage: TunedWeatherStage, panel: Panel, forecasts: Forecasts) -> tuple[Floats, Floats]:
    """Give the networks' inputs (origin, lead, input), and the log errors, NaN without weather or a value."""
    origins, point = forecasts.origins, forecasts.point[:, 0]
    standardised, (features, _, covered) = stage.describe(panel, 0, origins, point)
    errors = log_errors(point, panel.windows(origins, FITTED_LEADS)[:, 0].astype(np.float32))
    return response_inputs(features, standardised, origins, point), np.where(covered, errors, np.nan)
