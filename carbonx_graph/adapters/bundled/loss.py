"""The bundled network's loss: squared error for the mean, pinball loss, and percentage error."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor, nn

from carbonx_graph.adapters.bundled.features import CONTEXT_HOURS, FLAT, summarise
from carbonx_graph.adapters.bundled.module import TrainableNetwork
from carbonx_graph.adapters.bundled.network import LEAD_DAYS, QUANTILES
from carbonx_graph.core.forecaster import MIN_OBSERVED_HOURS
from carbonx_graph.core.panel import DAY_HOURS, Floats, Integers

_MAIN_DAYS = 4
_LEAD_WEIGHTS = torch.tensor([1.5, 1, 1, 1, 0.6])[:, None, None].repeat(1, DAY_HOURS, 1)
_LEAD_WEIGHTS[0, :3, 0] *= torch.tensor([4, 2, 1.5])
_PROBABILITIES = torch.tensor(QUANTILES).view(-1, 1, 1, 1)
_QUANTILE_WEIGHT, _PERCENTAGE_WEIGHT, _CHANGE_WEIGHT = 2.0, 0.8, 0.3
# In expected errors. Past these, a window and an hour count for less, or one outage would swamp a batch.
_WILD_WINDOW, _WILD_HOUR = 3.0, 6.0


def forecast_loss(
    network: TrainableNetwork, windows: Floats, origins: Integers, random: np.random.Generator
) -> Tensor:
    """Score the first four lead days and one later one, on windows (series, context + 504 hours).

    Errors are linear in the values, and divided by the error that the history leads one to expect, so that
    every grid and lead counts alike.
    """
    usable = np.count_nonzero(~np.isnan(windows[:, :CONTEXT_HOURS]), axis=1) >= MIN_OBSERVED_HOURS
    if not usable.any():
        return 0 * network.head.bias.sum()
    days = np.array([*range(_MAIN_DAYS), random.integers(_MAIN_DAYS, LEAD_DAYS)])
    summary = summarise(windows[usable, :CONTEXT_HOURS], origins[usable])
    outputs = network(summary, days)

    def series_last(values: Floats) -> Tensor:
        return torch.from_numpy(np.ascontiguousarray(values.transpose(1, 2, 0), np.float32))

    actual = series_last(windows[usable, CONTEXT_HOURS:].reshape(-1, LEAD_DAYS, DAY_HOURS)[:, days])
    centre, spread = series_last(summary.centre), series_last(summary.spread)
    expected = series_last(summary.error[:, np.minimum(days, 1)])
    scored = ~actual.isnan() & (spread > FLAT * centre)
    actual, spread = actual.nan_to_num(0), spread + FLAT * centre + 1e-12
    target = ((actual - centre) / spread).clamp(-60, 60)

    miss = (outputs.mean - target) * scored
    damping = (1 + (miss.detach() / expected).square().mean((0, 1)) / _WILD_WINDOW**2) ** -0.5
    shortfall = (target - outputs.quantiles) / expected
    pinball = (shortfall * (_PROBABILITIES - (shortfall < 0).float())).mean(0)
    percentage = (outputs.mape - target).abs() * (spread * (actual > 0) / (actual + 0.02 * centre + 1e-12))
    percentage = percentage / (expected * spread / (centre + 1e-12) + 0.01) ** 0.5
    hourly = damping * _huber(miss / expected) + _QUANTILE_WEIGHT * pinball + _PERCENTAGE_WEIGHT * percentage

    # The mean also minimises the error of hourly changes. Scoring them sharpens the shape, and forbids steps.
    misses, known = miss[:_MAIN_DAYS].flatten(0, 1), scored[:_MAIN_DAYS].flatten(0, 1)
    changes = misses.diff(dim=0) * (known[1:] & known[:-1]) / expected[0, 0]
    return (hourly * (scored * _LEAD_WEIGHTS)).mean() + _CHANGE_WEIGHT * (damping * _huber(changes)).mean()


def _huber(errors: Tensor) -> Tensor:
    return nn.functional.huber_loss(errors, torch.zeros_like(errors), reduction="none", delta=_WILD_HOUR)
