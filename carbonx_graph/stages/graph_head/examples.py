"""A network's history as examples for the two networks of a head."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.forecaster import Inputs, PanelForecaster
from carbonx_graph.core.gaps import observed_mean
from carbonx_graph.core.messages import muted
from carbonx_graph.core.panel import DAY_HOURS, Floats, Forecasts, Mask, Panel, Weather
from carbonx_graph.core.progress import track
from carbonx_graph.graph.network import Network
from carbonx_graph.stages.corrections import ErrorScale, absolute_errors, lead_weights
from carbonx_graph.stages.graph_head.features import LEADS, HeadFeatures
from carbonx_graph.stages.graph_head.head import Head, batches, connected, edge_index
from carbonx_graph.stages.graph_head.hourly import TOTALS, Messages, Replay
from carbonx_graph.stages.graph_head.messages import Kind
from carbonx_graph.stages.graph_head.refinement import correct, history_shift
from carbonx_graph.stages.weather.stage import WeatherStage
from carbonx_graph.training.finetuning import validation_start

FEWEST_DAYS = 28
_LONGEST_VALIDATION_DAYS = 120
_MOST_FORECASTS, _FEWEST_CLOCK_HOURS, _MOST_CLOCK_HOURS = 50_000, 2, 12
_MOST_EDGE_HOURS = 2_000_000
_RESTART_DAYS = 150
_LATER_DAYS_WEIGHT = 0.1
# The history network looks better on its training data than it is. Noise hides that from the attention.
_HISTORY_NOISE = 0.5


class HistoryExamples(NamedTuple):
    """Examples for the history network. The last three fields are (grid, origin, lead), in error units.

    `weights` are 0 where an hour does not count.
    """

    features: HeadFeatures
    edge_index: Tensor
    point: Tensor
    errors: Tensor
    weights: Tensor

    def take(self, origins: Tensor) -> HistoryExamples:
        """Keep these origins."""
        features = HeadFeatures(*(part[:, origins] for part in self.features))
        return HistoryExamples(features, self.edge_index, *(part[:, origins] for part in self[2:]))


class HourlyExamples(NamedTuple):
    """Examples for the attention: its inputs, then errors and weights (grid, hour) in error units."""

    nodes: Tensor
    edges: Tensor
    receivers: Tensor
    errors: Tensor
    weights: Tensor

    def take(self, hours: Tensor) -> HourlyExamples:
        """Keep these hours."""
        nodes, edges, errors, weights = (part[:, hours] for part in (*self[:2], *self[3:]))
        return HourlyExamples(nodes, edges, self.receivers, errors, weights)

    def amplified(self, factors: Tensor) -> HourlyExamples:
        """Pretend that each grid's regression found effects larger by its factor (grid, 1), and was right."""
        nodes, edges = self.nodes.clone(), self.edges.clone()
        errors = self.errors + (factors - 1) * nodes[..., TOTALS.start]
        nodes[..., 1] *= factors
        nodes[..., TOTALS] *= factors[..., None]
        edges[..., : len(Kind)] *= factors[self.receivers, None]
        return HourlyExamples(nodes, edges, self.receivers, errors, self.weights / factors)


def head_split(panel: Panel) -> int:
    """Give the hour number at which a head's validation starts, or raise `InputError` for too little data."""
    return validation_start(panel.start, panel.end, "Training a head", FEWEST_DAYS, _LONGEST_VALIDATION_DAYS)


@dataclass(frozen=True)
class TrainingData:
    """One network, and a model's forecasts for it from every day at several hours of the clock.

    Attributes:
        split: The hour number that ends the training targets and starts the validation origins.
        replays: The forecasts from history alone, midnight's first.
        counted: The grids whose errors are learned from and validated on. The others are only heard.
    """

    panel: Panel
    network: Network
    weather: Weather | None
    split: int
    replays: list[Forecasts]
    counted: Mask

    @classmethod
    def prepare(
        cls,
        panel: Panel,
        network: Network,
        weather: Weather | None,
        model: PanelForecaster,
        held_out: tuple[str, ...] = (),
    ) -> TrainingData:
        """Replay the model. Raises `InputError` if the data is too short."""
        split = head_split(panel)
        midnights = DAY_HOURS * np.arange(panel.start // DAY_HOURS + 2, panel.end // DAY_HOURS - 1)
        count = _MOST_FORECASTS // (len(midnights) * len(network.nodes))
        hours = np.linspace(
            0, DAY_HOURS, np.clip(count, _FEWEST_CLOCK_HOURS, _MOST_CLOCK_HOURS), False, dtype=int
        )
        replays = [
            replace(model.replay(panel, Inputs(), midnights + hour, LEADS, 95), target=model.point)
            for hour in hours
        ]
        return cls(panel, network, weather, split, replays, ~np.isin(panel.grids, held_out))

    def history_examples(self, head: Head, seed: int) -> tuple[HistoryExamples, HistoryExamples]:
        """Give those for training, with outages of the flows, and those for validation.

        Raises:
            InputError: No grid has both values and a border in one of the two periods.
        """
        early = [
            one.during(slice(np.count_nonzero(one.origins <= self.split - DAY_HOURS))) for one in self.replays
        ]
        late = [one.since(int(np.count_nonzero(one.origins < self.split))) for one in self.replays]
        return (
            self._history_examples(
                head, self.panel.before(self.split), _with_outages(self.network, seed), early
            ),
            self._history_examples(head, self.panel, self.network, late),
        )

    def _history_examples(
        self, head: Head, panel: Panel, network: Network, replays: list[Forecasts]
    ) -> HistoryExamples:
        parts, targets = [], []
        for one in track(replays, "Describing the network"):
            rows = batches(network, len(one.origins))
            parts += [head.features(panel, network, one.origins[row], one.point[row]) for row in rows]
            scale = ErrorScale.of(panel, one.origins, one.point)
            scaled = scale.errors(one.point, panel.windows(one.origins, LEADS))
            targets.append([one.point / scale.unit, scaled, self._weights(scale.unit, scaled)])
        features, index = (
            HeadFeatures(*(torch.cat(pieces, 1) for pieces in zip(*parts, strict=True))),
            edge_index(network),
        )
        point, errors, weights = (_by_grid(np.concatenate(pieces)) for pieces in zip(*targets, strict=True))
        weights *= connected(features, index)[: len(weights), :, None]
        weights[..., DAY_HOURS:] *= _LATER_DAYS_WEIGHT
        if not weights[..., :DAY_HOURS].any():
            raise InputError(
                "No grid has values and a border both early and late in the data. Give more of each."
            )
        return HistoryExamples(features, index, point, errors, weights)

    def hourly_examples(self, head: Head, seed: int) -> Iterator[tuple[HourlyExamples, HourlyExamples]]:
        """Yield pairs of training and validation examples: with the weather, if there is any, and without.

        From later hours than midnight the regressions start afresh now and then, as a new user's do.
        """
        random = np.random.default_rng(seed)
        for place, plain in enumerate((self.replays[0], self.replays[len(self.replays) // 2])):
            shift = None
            for weather in (None,) if self.weather is None else (None, self.weather):
                replay = Replay.of(
                    self.panel, self.network.nodes, weather, self._with_weather(plain, weather)
                )
                days = len(plain.origins)
                if shift is None:
                    shift = np.nan_to_num(history_shift(head, self.panel, self.network, plain))
                    other_days = (
                        np.nan_to_num(shift / replay.scale.unit)[random.permutation(days)] * replay.scale.unit
                    )
                    shift += _HISTORY_NOISE * other_days * (plain.origins < self.split)[:, None, None]
                length = _RESTART_DAYS if place else days
                periods = [slice(start, min(start + length, days)) for start in range(0, days, length)]
                yield self._hourly_examples(replay, periods, shift, random)

    def validation_errors(self, head: Head) -> tuple[float, float]:
        """Give the day-ahead error from the midnights of validation, without the head and with all of it."""
        forecasts = self._with_weather(self.replays[0], self.weather)
        first = int(np.count_nonzero(forecasts.origins < self.split))
        periods = [(slice(first, len(forecasts.origins)), self.network)]
        shift = correct(head, self.panel, periods, forecasts, self.weather)[0].at_strength(1.0)
        point, actual = forecasts.point[first:], self.panel.windows(forecasts.origins[first:], DAY_HOURS)

        def error(values: Floats) -> float:
            errors = absolute_errors(values[..., :DAY_HOURS], actual, forecasts.target or "median")
            return float(np.nanmean(observed_mean(errors.swapaxes(0, 1).reshape(len(self.counted), -1), 1)))

        return error(point), error(shift.points(point))

    def _with_weather(self, plain: Forecasts, weather: Weather | None) -> Forecasts:
        if weather is None:
            return plain
        actual = self.panel.windows(plain.origins, LEADS).astype(np.float32)
        with muted():
            return WeatherStage(weather, plain.target is not None).refine(self.panel, plain, actual, 0)[0]

    def _hourly_examples(
        self, replay: Replay, periods: list[slice], shift: Floats, random: np.random.Generator
    ) -> tuple[HourlyExamples, HourlyExamples]:
        days, _, leads = replay.errors.shape
        origins = replay.forecasts.origins[:, None]
        # Later days count less, so fewer of their hours are drawn.
        chances = np.where(np.arange(leads) < DAY_HOURS, 1, _LATER_DAYS_WEIGHT)
        chances = chances * min(1, _MOST_EDGE_HOURS / (days * chances.sum() * len(self.network.senders)))
        drawn = random.random((days, leads)) < chances
        periods_of_hours = (
            origins + np.arange(leads) < self.split,
            (origins >= self.split) & (np.arange(leads) < DAY_HOURS),
        )
        weights = self._weights(replay.scale.unit[..., :leads], replay.errors)
        found: tuple[list[list[Tensor]], ...] = [], []
        for period in periods:
            fitted = Messages.fit(replay, self.network, period, period.start)
            for messages in fitted.batches():
                rows, covered = messages.rows, torch.from_numpy(messages.covered)
                inputs = map(torch.from_numpy, messages.inputs(shift[rows]))
                parts = [*inputs, _by_grid(replay.errors[rows]), _by_grid(weights[rows]) * covered]
                for kept, hours in zip(found, periods_of_hours, strict=True):
                    kept.append([part[:, torch.from_numpy((hours & drawn)[rows])] for part in parts])
        receivers = torch.from_numpy(fitted.receivers)
        joined = ([torch.cat(pieces, 1) for pieces in zip(*kept, strict=True)] for kept in found)
        training, validation = (
            HourlyExamples(nodes, edges, receivers, errors, weights)
            for nodes, edges, errors, weights in joined
        )
        return training, validation

    def _weights(self, unit: Floats, errors: Floats) -> Floats:
        """Weigh errors (origin, grid, lead) as grams over the grid's mean unit, so that grids weigh alike."""
        unit = np.where(np.isnan(errors), 0, unit)
        usual = unit.sum(axis=(0, 2), keepdims=True) / np.maximum(
            np.count_nonzero(unit, axis=(0, 2), keepdims=True), 1
        )
        return unit / np.maximum(usual, 1e-30) * lead_weights(unit.shape[2]) * self.counted[:, None]


def _by_grid(values: Floats) -> Tensor:
    """Turn (origin, grid, lead) into a tensor (grid, origin, lead), with 0 for NaN."""
    return torch.from_numpy(np.nan_to_num(values)).float().transpose(0, 1)


def _with_outages(network: Network, seed: int) -> Network:
    """Hide some runs of flows, as real feeds do, so that the head learns to do without them."""
    random, values = np.random.default_rng(seed), network.net.values.copy()
    for hours, chance in ((72, 0.02), (2400, 0.03)):
        runs = random.random((len(values) + 1, values.shape[1] // hours + 1)) < chance
        values[(runs[1:] | runs[:1] & (hours < 100)).repeat(hours, axis=1)[:, : values.shape[1]]] = np.nan
    return replace(network, net=replace(network.net, values=values))
