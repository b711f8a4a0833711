"""Train a graph head on a network's history, with the adapter frozen."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.forecaster import Inputs, PanelForecaster
from carbonx_graph.core.panel import DAY_HOURS, WEEK_HOURS, Floats, Integers, Mask, Panel
from carbonx_graph.core.progress import track
from carbonx_graph.graph.network import Network
from carbonx_graph.stages.graph_head.features import LEADS, HeadFeatures
from carbonx_graph.stages.graph_head.head import Head, batches, connected, edge_index
from carbonx_graph.stages.graph_head.network import HeadConfig, HeadNetwork
from carbonx_graph.training.finetuning import validation_start
from carbonx_graph.training.layers import percentage_error, seeded
from carbonx_graph.training.loop import Schedule, train

FEWEST_DAYS = 28
_LONGEST_VALIDATION_DAYS = 120
_MOST_EXAMPLES = 150_000
_GRIDS_PER_BATCH = 340
_LEAD_WEIGHTS = torch.tensor([1.0] * DAY_HOURS + [0.1] * (LEADS - DAY_HOURS))


class HeadTrainingSet(NamedTuple):
    """Features, and the log of actual over forecast (grid, origin, lead), NaN where it does not count."""

    features: HeadFeatures
    targets: Tensor

    def take(self, origins: Tensor) -> HeadTrainingSet:
        return HeadTrainingSet(
            HeadFeatures(*(part[:, origins] for part in self.features)), self.targets[:, origins]
        )


class Trained(NamedTuple):
    """A head, its steps, and day-ahead validation MAPE: of the adapter alone, and with the head.

    `improved` is False if the weights are those that training started from.
    """

    head: Head
    steps: int
    adapter_error: float
    head_error: float
    improved: bool


@dataclass(frozen=True)
class _TrainingSet:
    """The examples of one network, whose edges are `index`."""

    training: HeadTrainingSet
    validation: HeadTrainingSet
    index: Tensor

    def day_ahead_error(self, correction: Tensor | float) -> float:
        errors = (correction - self.validation.targets[..., :DAY_HOURS]).expm1().abs()
        return 100 * errors.nanmean((1, 2)).nanmean().item()

    @torch.no_grad()
    def validate(self, model: HeadNetwork) -> float:
        correction = model.eval()(self.validation.features, self.index, DAY_HOURS)
        return self.day_ahead_error(correction[: len(self.validation.targets)])

    def learn(self, model: HeadNetwork, schedule: Schedule) -> int:
        """Train on what happened, with noise and with edges dropped, and count the steps."""

        def batch_loss(random: np.random.Generator) -> Tensor:
            features, targets = self._draw(self.training, random)
            live = features.live & (torch.rand(features.live.shape) > 0.15)
            return self._loss(model, HeadTrainingSet(features._replace(live=live), targets))

        return train(model, batch_loss, schedule, validate=partial(self.validate, model)).steps

    def imitate(self, student: HeadNetwork, teachers: list[HeadNetwork], schedule: Schedule) -> int:
        """Train on the mean correction of `teachers`, and count the steps."""
        features, targets = self.training
        # A third of the examples lose edges, as `explain` asks what a grid does without its neighbours.
        chances = 0.5 * (torch.arange(targets.shape[1]) % 3 == 0)
        draws = torch.rand(features.live.shape, generator=torch.Generator().manual_seed(schedule.seed))
        examples = HeadTrainingSet(
            features._replace(live=features.live & (draws >= chances)), targets.clone()
        )
        with torch.no_grad():
            for rows in track(torch.arange(targets.shape[1]).split(16), "Averaging the networks"):
                some = examples.take(rows).features
                mean = torch.stack([teacher(some, self.index) for teacher in teachers]).mean(0)
                examples.targets[:, rows] = mean[: len(targets)] + 0 * targets[:, rows]

        def batch_loss(random: np.random.Generator) -> Tensor:
            return self._loss(student.eval(), self._draw(examples, random))

        return train(student, batch_loss, schedule).steps

    def _draw(self, examples: HeadTrainingSet, random: np.random.Generator) -> HeadTrainingSet:
        nodes, origins = examples.features.forecast.shape[:2]
        return examples.take(torch.tensor(random.integers(origins, size=math.ceil(_GRIDS_PER_BATCH / nodes))))

    def _loss(self, model: HeadNetwork, examples: HeadTrainingSet) -> Tensor:
        features, targets = examples
        errors = percentage_error(model(features, self.index)[: len(targets)] - targets.nan_to_num(0))
        calmness = (features.node_scale[: len(targets), :, 2:3] + 0.02) ** -0.25
        return (errors * ~targets.isnan() * _LEAD_WEIGHTS * calmness).mean()


def head_split(panel: Panel) -> int:
    """Give the hour number at which a head's validation starts, as `validation_start` does."""
    return validation_start(panel.start, panel.end, "Training a head", FEWEST_DAYS, _LONGEST_VALIDATION_DAYS)


def _new_model(start: Head | HeadConfig, seed: int) -> HeadNetwork:
    with seeded(seed):
        return copy.deepcopy(start.model) if isinstance(start, Head) else HeadNetwork(start)


@dataclass(frozen=True)
class HeadTrainer:
    """The adapter's replayed forecasts, from which any number of heads can be trained.

    Attributes:
        split: The hour number that ends the training targets and starts the validation origins.
    """

    panel: Panel
    network: Network
    split: int
    origins: Integers
    point: Floats

    @classmethod
    def prepare(cls, panel: Panel, network: Network, adapter: PanelForecaster) -> HeadTrainer:
        """Replay the adapter. Raises `InputError` if the data is too short."""
        split = head_split(panel)
        stride = max(1, math.ceil(panel.values.shape[1] * len(network.nodes) / _MOST_EXAMPLES))
        while math.gcd(stride, WEEK_HOURS) > 1:  # So that origins fall on every hour of the week.
            stride += 1
        origins = np.arange(panel.start + 2 * DAY_HOURS, panel.end - DAY_HOURS + 1, stride)
        return cls(panel, network, split, origins, adapter.replay(panel, Inputs(), origins, LEADS, 95).point)

    def train(self, start: Head | HeadConfig, steps: int, seed: int, teachers: int = 1) -> Trained:
        """Adapt a head, or train a new one from the identity. The best weights on validation are kept.

        Each network fits some of the noise in a few years of weather. With several `teachers` that cancels
        in their mean, which one network then learns to give, so that serving costs no more.

        Raises:
            InputError: No grid has both values and a border in the training or the validation period.
        """
        seeds = range(seed * teachers, (seed + 1) * teachers)
        models = [_new_model(start, own_seed) for own_seed in seeds]
        head = Head(copy.deepcopy(models[0]), self.split, self.panel.end)
        lessons = _TrainingSet(
            self._examples(head, self.origins <= self.split - DAY_HOURS, self.split, damage_seed=seed),
            self._examples(head, self.origins >= self.split, self.panel.end),
            edge_index(self.network),
        )
        rate = 7e-4 if isinstance(start, Head) else 2.5e-3
        schedule = Schedule(steps, rate, 0.1, check_every=max(1, steps // 10), patience=5)
        taken = sum(
            lessons.learn(model, replace(schedule, seed=own_seed))
            for model, own_seed in zip(models, seeds, strict=True)
        )
        if teachers > 1:
            taken += lessons.imitate(models[0], models, replace(schedule, weight_decay=0.01, patience=None))
        first_error, error = lessons.validate(head.model), lessons.validate(models[0])
        if error < first_error:
            head = replace(head, model=models[0])
        return Trained(
            head, taken, lessons.day_ahead_error(0.0), min(error, first_error), error < first_error
        )

    def _examples(
        self, head: Head, chosen: Mask, end: int, damage_seed: int | None = None
    ) -> HeadTrainingSet:
        origins, point = self.origins[chosen], self.point[chosen]
        network = self.network if damage_seed is None else _with_outages(self.network, damage_seed)
        rows = track(batches(network, len(origins)), "Describing the network")
        parts = [head.features(self.panel, network, origins[row], point[row]) for row in rows]
        if parts:
            features = HeadFeatures(*(torch.cat(pieces, 1) for pieces in zip(*parts, strict=True)))
            actual = self.panel.before(end).windows(origins, LEADS)
            with np.errstate(divide="ignore", invalid="ignore"):
                targets = torch.from_numpy(np.log(actual / point)).float().transpose(0, 1)
            usable = targets.isfinite() & connected(features, edge_index(network))[: len(targets), :, None]
            if usable[..., :DAY_HOURS].any():
                return HeadTrainingSet(features, targets.masked_fill(~usable, np.nan))
        raise InputError(
            "No grid has values and a border both early and late in the data. Give more of each."
        )


def _with_outages(network: Network, seed: int) -> Network:
    """Hide some runs of flows, as real feeds do, so that the head learns to do without them."""
    random, values = np.random.default_rng(seed), network.net.values.copy()
    for hours, chance in ((72, 0.02), (2400, 0.03)):
        runs = random.random((len(values) + 1, values.shape[1] // hours + 1)) < chance
        values[(runs[1:] | runs[:1] & (hours < 100)).repeat(hours, axis=1)[:, : values.shape[1]]] = np.nan
    return replace(network, net=replace(network.net, values=values))
