"""Fit a CFCG network, with or without its graph, to the history before a given hour."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from torch import Tensor

from carbonx_graph.adapters.cfcg.features import CONTEXT_HOURS, Batch, SequenceSampler
from carbonx_graph.adapters.cfcg.network import MEASURED_LEADS, UNKNOWN_GRID, CfcgConfig, CfcgNetwork
from carbonx_graph.adapters.cfcg.prediction import extend_horizon, in_batches
from carbonx_graph.core.forecaster import MIN_OBSERVED_HOURS
from carbonx_graph.core.panel import DAY_HOURS, Flows, Integers, Panel
from carbonx_graph.training.checkpoints import fingerprint
from carbonx_graph.training.layers import seeded
from carbonx_graph.training.loop import Schedule, train

FEWEST_DAYS = 28
_SERIES_PER_STEP = 256
_VALIDATION_SHARE, _MOST_VALIDATION_HOURS = 0.2, 56 * DAY_HOURS
# Shares no factor with a day or a week, so that validation meets every hour of both.
_VALIDATION_STRIDE = 5
_LEARNING_RATE, _WEIGHT_DECAY = 5e-3, 0.3
_CHECK_EVERY, _PATIENCE = 100, 8
# Masking the grid of some windows trains the shared parameters to forecast unseen grids.
_MASKED_GRID_SHARE = 0.1
# A percentage of an almost zero value would swamp the rest of the batch.
_SMALLEST_DIVISOR = 0.05


def cut_panel(panel: Panel, until: int) -> Panel:
    """Keep the hours before `until`, and only the rows that have a value in them."""
    past = panel.before(until)
    return past.select(np.flatnonzero(~np.isnan(past.values).all(axis=1)))


def _cut_flows(flows: Flows, until: int) -> Flows:
    mw = flows.mw[..., : max(0, until - flows.start)]
    rows = np.flatnonzero(~np.isnan(mw).all(axis=(0, 2)))
    return Flows(tuple(flows.borders[row] for row in rows), flows.start, mw[:, rows])


def _usable_origins(panel: Panel) -> Integers:
    """List the hours at which some grid has a value, and enough before it to forecast from."""
    known = ~np.isnan(panel.values)
    counts = np.cumsum(np.pad(known, ((0, 0), (CONTEXT_HOURS + 1, 0))), axis=1, dtype=np.int32)
    in_context = counts[:, CONTEXT_HOURS:-1] - counts[:, : -CONTEXT_HOURS - 1]
    return panel.start + np.flatnonzero((known & (in_context >= MIN_OBSERVED_HOURS)).any(axis=0))


def can_fit(panel: Panel, until: int) -> bool:
    """Say whether there are `FEWEST_DAYS` days of values to learn from before the hour `until`."""
    return len(_usable_origins(cut_panel(panel, until))) >= FEWEST_DAYS * DAY_HOURS - MIN_OBSERVED_HOURS


def fit(
    panel: Panel, flows: Flows | None, until: int, *, steps: int, seed: int, checkpoint: Path | None = None
) -> CfcgNetwork:
    """Train a new network on the hours before `until`, which must pass `can_fit`; without `flows`, an LSTM.

    Every hour is an origin to learn from. The latest fifth of them, at most eight weeks, is held out to
    stop early and to measure the errors behind the bounds.

    Raises:
        InputError: The checkpoint is damaged or another run's, or training diverged.
    """
    panel, flows = cut_panel(panel, until), None if flows is None else _cut_flows(flows, until)
    with seeded(seed):
        typical = float(np.nanmean(np.abs(panel.values))) or 1.0
        network = CfcgNetwork(CfcgConfig(panel.grids, typical, graph=flows is not None))
    objective = _Objective(network, panel, flows)
    identity = fingerprint(panel) + ("" if flows is None else fingerprint(flows.net()))
    schedule = Schedule(steps, _LEARNING_RATE, _WEIGHT_DECAY, seed, _CHECK_EVERY, _PATIENCE)
    train(
        network,
        objective.loss,
        schedule,
        validate=objective.validate,
        checkpoint=checkpoint,
        identity=identity,
        keep_initial=False,
    )
    network.error_spread = objective.error_spread()
    return network


class _Objective:
    """The training loss and the validation error of one fit, with the samples behind them."""

    def __init__(self, network: CfcgNetwork, panel: Panel, flows: Flows | None) -> None:
        self.network, self.start = network, panel.start
        self.grid_indices = network.indices_of(panel.grids)
        self.sampler = SequenceSampler(panel, flows, panel.start, panel.end, network.config.typical)
        values = panel.between(panel.start, panel.end + MEASURED_LEADS).astype(np.float32)
        self.futures = sliding_window_view(values, MEASURED_LEADS, axis=1)

        origins = _usable_origins(panel)
        held_out = origins[-min(int(_VALIDATION_SHARE * len(origins)), _MOST_VALIDATION_HOURS) :]
        self.origins = origins[origins + DAY_HOURS <= held_out[0]]
        self.validation = [
            self._sample(chunk) for chunk in in_batches(held_out[::_VALIDATION_STRIDE], len(panel.grids))
        ]

    def loss(self, random: np.random.Generator) -> Tensor:
        origins = random.choice(self.origins, math.ceil(_SERIES_PER_STEP / len(self.grid_indices)))
        batch, actual = self._sample(origins)
        masked = torch.from_numpy(random.random(batch.forecastable.shape) < _MASKED_GRID_SHARE)
        return self._errors(batch, actual, torch.where(masked, UNKNOWN_GRID, self.grid_indices)).mean()

    def validate(self) -> float:
        errors = [self._errors(batch, actual, self.grid_indices) for batch, actual in self.validation]
        return torch.cat(errors).mean().item()

    @torch.no_grad()
    def error_spread(self) -> Tensor:
        parts = []
        for batch, actual in self.validation:
            point = extend_horizon(self.network(batch, self.grid_indices), batch, MEASURED_LEADS)
            parts.append((batch.scale.centred_log(actual) / batch.scale.spread - point).flatten(0, 1))
        spread = torch.cat(parts).clamp(-8, 8).square().nanmean(0).sqrt()
        # A short validation stretch is noisy at far leads, or misses them: errors never shrink with lead.
        return spread.nan_to_num().cummax(0).values

    def _sample(self, origins: Integers) -> tuple[Batch, Tensor]:
        batch = self.sampler.before(origins)
        actual = torch.from_numpy(self.futures[:, origins - self.start]).clamp_min(0)
        return batch, actual.masked_fill(~batch.forecastable[..., None], torch.nan)

    def _errors(self, batch: Batch, actual: Tensor, grid_indices: Tensor) -> Tensor:
        """Give the relative error of each known hour of the first day, flat."""
        known, truth = ~actual[..., :DAY_HOURS].isnan(), actual[..., :DAY_HOURS].nan_to_num()
        point = batch.scale.restore(self.network(batch, grid_indices))
        return ((point - truth).abs() / truth.maximum(_SMALLEST_DIVISOR * batch.scale.mean))[known]
