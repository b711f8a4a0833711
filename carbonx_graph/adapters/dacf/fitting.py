"""Train the networks of one grid on the generation before an hour, and forecast its mix with them."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
import torch
from torch import Tensor

from carbonx_graph.adapters.dacf.features import (
    NETWORK_HOURS,
    WEATHER_OFFSETS,
    YEAR_HOURS,
    Pairs,
    SourceFeatures,
    calendar,
)
from carbonx_graph.adapters.dacf.history import SourceHistory
from carbonx_graph.adapters.dacf.network import SourceBatch, SourceNetworks
from carbonx_graph.core.forecaster import MIN_OBSERVED_HOURS
from carbonx_graph.core.panel import DAY_HOURS, Floats, Integers, Mask
from carbonx_graph.training.loop import Schedule, train

FEWEST_DAYS = 28
SCHEDULE = Schedule(steps=500, learning_rate=1e-2, weight_decay=1.0, check_every=100, patience=3)
_TRAINING_HOURS = 3 * YEAR_HOURS
_TRAINING_PAIRS, _VALIDATION_PAIRS, _BATCH_PAIRS = 40_000, 6_000, 256
# One block in six is held out, so that both parts hold every season and the latest days are trained on.
_BLOCK_HOURS, _BLOCK_CYCLE, _HELD_OUT_BLOCK = 4 * DAY_HOURS, 6, 2
_MASKED_WEATHER_SHARE = 0.05
# Seen only once, the time of year would teach that year's accidents.
_FEWEST_SEASONAL_DAYS = 700
_LARGEST_INPUT = 8


def usable_hours(history: SourceHistory, until: int) -> Integers:
    """List the reported hours that training before the hour number `until` draws on."""
    return history.reported_hours(until - _TRAINING_HOURS, until)


def can_fit(history: SourceHistory, until: int) -> bool:
    """Tell whether enough generation is reported before the hour number `until`."""
    hours = usable_hours(history, until)
    return (
        len(hours) >= FEWEST_DAYS * DAY_HOURS and history.has_recent(hours, MIN_OBSERVED_HOURS).mean() > 0.5
    )


def draw_pairs(history: SourceHistory, targets: Integers, leads: range, size: int) -> Pairs:
    """Draw up to `size` of the `targets` with a lead each, the same every time, from origins with history."""
    random = np.random.default_rng(0)
    # Early leads are drawn more often: the latest values matter most there, and in the most varied ways.
    drawn = leads.start + (len(leads) * random.random(size) ** 2).astype(np.int64)
    hours = np.sort(random.choice(targets, size))
    kept = history.has_recent(hours - drawn, MIN_OBSERVED_HOURS)
    return Pairs((hours - drawn)[kept], drawn[kept])


class MixModel:
    """The networks of one grid, trained on the hours before `until`, for which `can_fit` must hold.

    Attributes:
        trained: Which fuels have a network, shape (fuel,). The others had under a day of values.
        variables: Which weather variables the networks read: those that varied in training.
        held_out: The hour numbers that chose when to stop, and were not trained on.
    """

    def __init__(self, features: SourceFeatures, until: int, weather_fuels: Collection[str]) -> None:
        self._features, history = features, features.history
        hours = usable_hours(history, until)
        held_out = np.arange(len(hours))[::-1] // _BLOCK_HOURS % _BLOCK_CYCLE == _HELD_OUT_BLOCK
        self.held_out = hours[held_out]
        self._seasons = len(hours) >= _FEWEST_SEASONAL_DAYS * DAY_HOURS

        mw = history.reported[:, hours[~held_out] - history.start]
        self.trained: Mask = np.count_nonzero(~np.isnan(mw), axis=1) >= DAY_HOURS
        self._mean_mw = np.nanmean(mw[self.trained], axis=1, keepdims=True)
        # The floor keeps a fuel that hardly moved from having a scale of nothing.
        self._spread_mw = (
            np.nanstd(mw[self.trained], axis=1, keepdims=True) + 1e-4 * self._mean_mw.sum() + 1e-6
        )

        pairs = draw_pairs(history, hours[~held_out], range(NETWORK_HOURS), _TRAINING_PAIRS)
        weather = features.weather(pairs)
        known = np.ma.masked_invalid(weather[..., 0].astype(np.float64))
        self.variables: Mask = np.ma.filled(known.std(axis=0) > 1e-6 * abs(known).max(axis=0), False)
        self._weather_mean = known.mean(axis=0).filled(0)[self.variables, None].astype(np.float32)
        self._weather_spread = known.std(axis=0).filled(1)[self.variables, None].astype(np.float32)
        _mask_weather(weather)
        inputs, wanted = self._examples(pairs, weather)
        readers = np.isin(history.fuels, list(weather_fuels))[self.trained]
        self._networks = SourceNetworks(inputs, torch.from_numpy(readers))
        self._train(inputs, wanted)

    def forecast(self, pairs: Pairs) -> Floats:
        """Give MW (fuel, pair), never negative; NaN for a fuel that was silent for the two weeks before.

        Past `NETWORK_HOURS`, and for a fuel without a network, it is the past week's mean at the same hour.
        """
        own = self._features.generation.describe(pairs)
        mix, near = own[..., 0].astype(np.float64), pairs.leads < NETWORK_HOURS
        near_pairs = Pairs(pairs.origins[near], pairs.leads[near])
        with torch.no_grad():
            change = self._networks(self._batch(near_pairs, own[:, near], self._features.weather(near_pairs)))
        mix[np.ix_(self.trained, near)] += change.numpy() * self._spread_mw
        return mix.clip(0)

    def _train(self, inputs: SourceBatch, wanted: Tensor) -> None:
        pairs = draw_pairs(self._features.history, self.held_out, range(NETWORK_HOURS), _VALIDATION_PAIRS)
        held_inputs, held_wanted = self._examples(pairs, self._features.weather(pairs))
        spread = torch.from_numpy(self._spread_mw)

        def batch_loss(random: np.random.Generator) -> Tensor:
            chosen = torch.from_numpy(random.integers(wanted.shape[1], size=_BATCH_PAIRS))
            return _errors(self._networks(inputs.take(chosen)), wanted[:, chosen]).mean()

        def validate() -> float:
            return float((_errors(self._networks(held_inputs), held_wanted) * spread).sum())

        train(self._networks, batch_loss, SCHEDULE, validate=validate, keep_initial=False)

    def _examples(self, pairs: Pairs, weather: Floats) -> tuple[SourceBatch, Tensor]:
        history, own = self._features.history, self._features.generation.describe(pairs)
        change = (history.reported[:, pairs.targets - history.start] - own[..., 0])[self.trained]
        return self._batch(pairs, own, weather), torch.from_numpy(change / self._spread_mw).float()

    def _batch(self, pairs: Pairs, own: Floats, weather: Floats) -> SourceBatch:
        own = own[self.trained]
        centred = np.concatenate(
            [own[..., :1] - self._mean_mw[..., None], own[..., 1:] - own[..., :1]], axis=2
        )
        weather = (weather[:, self.variables] - self._weather_mean) / self._weather_spread
        unknown = np.isnan(weather[..., [0, -1]])
        weather = np.concatenate([weather, unknown], axis=2)
        parts = (
            centred / self._spread_mw[..., None],
            calendar(pairs, self._seasons),
            weather.reshape(len(weather), weather.shape[1] * weather.shape[2]),
        )
        tensors = (torch.from_numpy(part).float().contiguous() for part in parts)
        return SourceBatch(*(part.nan_to_num().clip(-_LARGEST_INPUT, _LARGEST_INPUT) for part in tensors))


def _mask_weather(weather: Floats) -> None:
    """Mask some runs, whole weeks and single variables in place, to make the networks robust to gaps."""
    random = np.random.default_rng(1)
    no_run, outage = random.random((2, len(weather))) < _MASKED_WEATHER_SHARE
    weather[no_run, :, : len(WEATHER_OFFSETS)] = np.nan
    weather[outage] = np.nan
    # Only variables with values take a draw, so that other grids' columns change nothing.
    for variable in np.flatnonzero(~np.isnan(weather[..., 0]).all(axis=0)):
        weather[random.random(len(weather)) < _MASKED_WEATHER_SHARE / 2, variable] = np.nan


def _errors(forecast: Tensor, wanted: Tensor) -> Tensor:
    """Give absolute errors, and 0 where nothing was reported."""
    return (forecast - wanted.nan_to_num()).abs() * ~wanted.isnan()
