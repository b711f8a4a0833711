"""Train a graph head with the model frozen: first its history network, then its attention."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from carbonx_graph.core.panel import DAY_HOURS
from carbonx_graph.core.progress import track
from carbonx_graph.stages.graph_head.attention import HourlyAttention
from carbonx_graph.stages.graph_head.examples import HistoryExamples, HourlyExamples, TrainingData
from carbonx_graph.stages.graph_head.head import Head
from carbonx_graph.stages.graph_head.network import HeadConfig, HeadNetwork
from carbonx_graph.training.layers import seeded
from carbonx_graph.training.loop import Schedule, train

_FORECASTS_PER_BATCH, _GRID_HOURS_PER_BATCH = 340, 2400
# Errors within this many units, about nine in ten, count squared. So the head aims at the mean.
_HUBER_THRESHOLD = 0.6
_AMPLIFIED_SHARE, _MOST_AMPLIFICATION = 0.15, 8


class Trained(NamedTuple):
    """A head, and the steps taken. `improved` is False if the weights are those that it started from."""

    head: Head
    steps: int
    improved: bool


def train_networks(
    data: Sequence[TrainingData], start: Head | HeadConfig, steps: int, seed: int, teachers: int = 1
) -> Trained:
    """Adapt a head to some networks, or train a new one. The best weights on validation are kept.

    Each history network fits some of the noise in a few years of weather. With several `teachers` that
    cancels in their mean, which one network then learns to give, so that serving costs no more.

    Raises:
        InputError: No grid has both values and a border in the training or the validation period.
    """
    history, history_steps, improved = _train_history(data, start, steps, seed, teachers)
    known = start.attention if isinstance(start, Head) else None
    with seeded(seed):
        attention = HourlyAttention() if known is None else copy.deepcopy(known)
    head = Head(history, attention, max(one.split for one in data), max(one.panel.end for one in data))
    training, validation = zip(
        *(pair for one in data for pair in one.hourly_examples(head, seed)), strict=True
    )

    def batch_loss(random: np.random.Generator) -> Tensor:
        examples = training[random.integers(len(training))]
        grids, hours = examples.errors.shape
        chosen = random.integers(hours, size=math.ceil(_GRID_HOURS_PER_BATCH / grids))
        # Some grids depend on a neighbour far more than any in the data, and must not be damped for it.
        factors = 1 + (torch.rand(grids, 1) < _AMPLIFIED_SHARE) * _MOST_AMPLIFICATION * torch.rand(grids, 1)
        return _hourly_loss(attention, examples.take(torch.from_numpy(chosen)).amplified(factors))

    def validate() -> float:
        batches = (
            one.take(hours) for one in validation for hours in torch.arange(one.errors.shape[1]).split(128)
        )
        return sum(_hourly_loss(attention, batch).item() * batch.errors.numel() for batch in batches)

    schedule = Schedule(steps, 8e-3 if known is None else 2e-3, 0.1, seed, check_every=max(1, steps // 3))
    outcome = train(attention, batch_loss, schedule, validate=validate)
    return Trained(head, history_steps + outcome.steps, improved or outcome.improved)


def _huber(predicted: Tensor, errors: Tensor, weights: Tensor) -> Tensor:
    return (
        nn.functional.smooth_l1_loss(predicted, errors, reduction="none", beta=_HUBER_THRESHOLD) * weights
    ).mean()


def _hourly_loss(attention: HourlyAttention, examples: HourlyExamples) -> Tensor:
    inputs = examples[:3]
    return _huber(attention(*inputs).total(*inputs), examples.errors, examples.weights)


def _shift(network: HeadNetwork, examples: HistoryExamples) -> Tensor:
    """Give what the network adds to the forecasts, in error units."""
    grids, _, leads = examples.point.shape
    return examples.point * network(examples.features, examples.edge_index, leads)[:grids].expm1()


def _draw(sets: Sequence[HistoryExamples], random: np.random.Generator) -> HistoryExamples:
    examples = sets[int(random.integers(len(sets)))]
    nodes, origins = examples.features.forecast.shape[:2]
    return examples.take(torch.tensor(random.integers(origins, size=math.ceil(_FORECASTS_PER_BATCH / nodes))))


def _without_some_edges(examples: HistoryExamples, chances: Tensor | float) -> HistoryExamples:
    live = examples.features.live
    return examples._replace(
        features=examples.features._replace(live=live & (torch.rand(live.shape) >= chances))
    )


def _train_history(
    data: Sequence[TrainingData], start: Head | HeadConfig, steps: int, seed: int, teachers: int
) -> tuple[HeadNetwork, int, bool]:
    """Give the network, the steps taken, and whether it validates better than it started."""

    def initial(own_seed: int) -> HeadNetwork:
        with seeded(own_seed):
            return copy.deepcopy(start.history) if isinstance(start, Head) else HeadNetwork(start).eval()

    seeds = range(seed * teachers, (seed + 1) * teachers)
    first, networks = initial(seeds[0]), [initial(own_seed) for own_seed in seeds]
    training, validation = zip(*(one.history_examples(Head(first, None), seed) for one in data), strict=True)
    validation = tuple(
        HistoryExamples(*one[:2], *(part[..., :DAY_HOURS] for part in one[2:])) for one in validation
    )

    @torch.no_grad()
    def validate(network: HeadNetwork) -> float:
        return sum(_huber(_shift(network, one), one.errors, one.weights).item() for one in validation)

    def learn(network: HeadNetwork, schedule: Schedule) -> int:
        def batch_loss(random: np.random.Generator) -> Tensor:
            examples = _without_some_edges(_draw(training, random), 0.15)
            return _huber(_shift(network, examples), examples.errors, examples.weights)

        return train(network, batch_loss, schedule, validate=lambda: validate(network)).steps

    rate = 7e-4 if isinstance(start, Head) else 2.5e-3
    schedule = Schedule(steps, rate, 0.1, check_every=max(1, steps // 5), patience=3)
    taken = sum(
        learn(network, replace(schedule, seed=own)) for network, own in zip(networks, seeds, strict=True)
    )
    if teachers > 1:
        taken += _distil(networks, training, replace(schedule, seed=seed, weight_decay=0.01, patience=None))
    improved = validate(networks[0]) < validate(first)
    return networks[0] if improved else first, taken, improved


def _distil(networks: list[HeadNetwork], sets: Sequence[HistoryExamples], schedule: Schedule) -> int:
    """Train the first of `networks` on the mean correction of them all, and count the steps."""
    targets = []
    with seeded(schedule.seed), torch.no_grad():
        for examples in sets:
            origins = torch.arange(examples.point.shape[1])
            # A third of the examples lose edges, as `explain` asks what a grid does without its neighbours.
            thinned = _without_some_edges(examples, 0.5 * (origins % 3 == 0))
            batches = (thinned.take(rows) for rows in track(origins.split(16), "Averaging the networks"))
            means = [
                torch.stack([_shift(network, batch) for network in networks]).mean(0) for batch in batches
            ]
            targets.append(thinned._replace(errors=torch.cat(means, 1)))

    def batch_loss(random: np.random.Generator) -> Tensor:
        examples = _draw(targets, random)
        return _huber(_shift(networks[0].eval(), examples), examples.errors, examples.weights)

    return train(networks[0], batch_loss, schedule).steps
