"""Train a network on a regression's examples."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from carbonx_graph.adapters.regression.fitting import NothingLearnedError, TrainingSet
from carbonx_graph.adapters.regression.networks import encode, predict
from carbonx_graph.core.panel import Floats
from carbonx_graph.training.layers import seeded
from carbonx_graph.training.loop import Schedule, train

_LEARNING_RATE, _WEIGHT_DECAY = 1e-2, 0.1
_NODES_PER_STEP, _FEWEST_PAIRS, _MOST_PAIRS = 768, 8, 128
_CHECKS = 6


@dataclass(frozen=True)
class TrainedNetwork:
    """Wraps a trained network as a function of numpy arrays."""

    network: nn.Module

    def __call__(self, inputs: Floats) -> Floats:
        """Give (pair, grid) for `inputs` (pair, grid, column)."""
        return predict(self.network, inputs)


def train_network(
    build: Callable[[int], nn.Module], examples: TrainingSet, steps: int, seed: int
) -> TrainedNetwork:
    """Train what `build` makes for a count of encoded columns, on the squared error.

    Raises:
        InputError: No trained weights beat the initial ones on the held-out pairs.
    """
    encoded, targets = encode(examples.inputs), torch.from_numpy(examples.targets)
    with seeded(seed):
        network = build(encoded.shape[2])
    pool = np.flatnonzero(~examples.held_out)
    pairs = np.clip(_NODES_PER_STEP // targets.shape[1], _FEWEST_PAIRS, _MOST_PAIRS)

    def batch_loss(random: np.random.Generator) -> Tensor:
        rows = torch.from_numpy(random.choice(pool, pairs))
        known = ~targets[rows].isnan()
        return nn.functional.mse_loss(network(encoded[rows])[known], targets[rows][known])

    def validate() -> float:
        errors = predict(network, examples.inputs[examples.held_out]) - examples.targets[examples.held_out]
        return float(np.nansum(errors**2))

    schedule = Schedule(steps, _LEARNING_RATE, _WEIGHT_DECAY, seed, check_every=max(1, steps // _CHECKS))
    if not train(network, batch_loss, schedule, validate=validate).improved:
        raise NothingLearnedError(
            "The network learned nothing that holds on held-out days. Give more steps or history."
        )
    return TrainedNetwork(network)
