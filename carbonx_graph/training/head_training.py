"""Train a fusion head on a network's history, with the adapter frozen."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from carbonx_graph.adapters.base import Adapter
from carbonx_graph.adapters.replay import replay
from carbonx_graph.errors import InputError
from carbonx_graph.graph.head.features import LEADS, Features
from carbonx_graph.graph.head.head import Head, batches, connected, edge_index
from carbonx_graph.graph.head.model import Architecture, Model
from carbonx_graph.graph.network import Network
from carbonx_graph.panel import DAY_HOURS, Floats, Integers, Mask, Panel
from carbonx_graph.progress import track
from carbonx_graph.training.forecast_loss import percentage_error
from carbonx_graph.training.loop import Schedule, train

FEWEST_DAYS = 28
_LONGEST_VALIDATION_DAYS = 120
_MOST_EXAMPLES = 100_000
_GRIDS_PER_BATCH = 340
_LEAD_WEIGHTS = torch.tensor([1.0] * DAY_HOURS + [0.1] * (LEADS - DAY_HOURS))


class Examples(NamedTuple):
    """Features, and the log of actual over forecast (grid, origin, lead), NaN where it does not count."""

    features: Features
    targets: Tensor

    def take(self, origins: Tensor) -> Examples:
        return Examples(Features(*(part[:, origins] for part in self.features)), self.targets[:, origins])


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
    def prepare(cls, panel: Panel, network: Network, adapter: Adapter) -> HeadTrainer:
        """Replay the adapter. The last quarter of the data, up to 120 days, validates.

        Raises:
            InputError: There are fewer than `FEWEST_DAYS` days.
        """
        days = panel.values.shape[1] // DAY_HOURS
        if days < FEWEST_DAYS:
            raise InputError(f"Training a head takes {FEWEST_DAYS} days of data, not {days}. Give more.")
        split = panel.end - DAY_HOURS * min(days // 4, _LONGEST_VALIDATION_DAYS)
        stride = max(1, math.ceil(panel.values.shape[1] * len(network.nodes) / _MOST_EXAMPLES))
        while math.gcd(stride, 7 * DAY_HOURS) > 1:  # So that origins fall on every hour of the week.
            stride += 1
        origins = np.arange(panel.start + 2 * DAY_HOURS, panel.end - DAY_HOURS + 1, stride)
        return cls(panel, network, split, origins, replay(adapter, panel, origins, LEADS, 95).point)

    def train(self, start: Head | Architecture, steps: int, seed: int) -> Trained:
        """Adapt a head, or train a new one from the identity. The best weights on validation are kept.

        Raises:
            InputError: No grid has both values and a border in the training or the validation period.
        """
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            model = copy.deepcopy(start.model) if isinstance(start, Head) else Model(start)
        head, index = Head(model, self.split), edge_index(self.network)
        training = self._examples(head, self.origins <= self.split - DAY_HOURS, self.split, damage_seed=seed)
        validation = self._examples(head, self.origins >= self.split, self.panel.end)
        grids, batch = len(self.panel.grids), math.ceil(_GRIDS_PER_BATCH / len(self.network.nodes))

        def batch_loss(random: np.random.Generator) -> Tensor:
            features, targets = training.take(
                torch.tensor(random.integers(training.targets.shape[1], size=batch))
            )
            features = features._replace(live=features.live & (torch.rand(features.live.shape) > 0.15))
            errors = percentage_error(model(features, index)[:grids] - targets.nan_to_num(0))
            calmness = (features.node_scale[:grids, :, 2:3] + 0.02) ** -0.25
            return (errors * ~targets.isnan() * _LEAD_WEIGHTS * calmness).mean()

        def day_ahead_error(correction: Tensor | float) -> float:
            errors = (correction - validation.targets[..., :DAY_HOURS]).expm1().abs()
            return 100 * errors.nanmean((1, 2)).nanmean().item()

        def validate() -> float:
            return day_ahead_error(model(validation.features, index, DAY_HOURS)[:grids])

        rate = 7e-4 if isinstance(start, Head) else 2.5e-3
        schedule = Schedule(steps, rate, 0.1, seed, check_every=max(1, steps // 10), patience=5)
        outcome = train(model, batch_loss, schedule, validate=validate)
        return Trained(head, outcome.steps, day_ahead_error(0.0), min(outcome.errors), outcome.improved)

    def _examples(self, head: Head, chosen: Mask, end: int, damage_seed: int | None = None) -> Examples:
        origins, point = self.origins[chosen], self.point[chosen]
        network = self.network if damage_seed is None else _with_outages(self.network, damage_seed)
        rows = track(batches(network, len(origins)), "Describing the network")
        parts = [head.features(self.panel, network, origins[row], point[row]) for row in rows]
        if parts:
            features = Features(*(torch.cat(pieces, 1) for pieces in zip(*parts, strict=True)))
            actual = self.panel.before(end).windows(origins, LEADS)
            with np.errstate(divide="ignore", invalid="ignore"):
                targets = torch.from_numpy(np.log(actual / point)).float().transpose(0, 1)
            usable = targets.isfinite() & connected(features, edge_index(network))[: len(targets), :, None]
            if usable[..., :DAY_HOURS].any():
                return Examples(features, targets.masked_fill(~usable, np.nan))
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
