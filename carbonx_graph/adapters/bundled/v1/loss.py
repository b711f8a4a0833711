"""The bundled network's loss: percentage error for the point, pinball loss for the quantiles."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

from carbonx_graph.adapters.bundled.v1.network import LEAD_DAYS, QUANTILES, MixerNetwork
from carbonx_graph.core.forecaster import MIN_OBSERVED_HOURS
from carbonx_graph.core.panel import DAY_HOURS, Floats, Integers
from carbonx_graph.training.layers import half_precision, percentage_error, pinball

_MAIN_DAYS = 4


def forecast_loss(
    network: MixerNetwork, windows: Floats, origins: Integers, random: np.random.Generator
) -> Tensor:
    """Score the first four lead days and one later one, on windows (series, context + 504 hours)."""
    past = network.architecture.context_days * DAY_HOURS
    usable = (windows[:, :past] > 0).sum(axis=1) >= MIN_OBSERVED_HOURS
    batch = torch.from_numpy(windows[usable])
    days = torch.tensor([*range(_MAIN_DAYS), random.integers(_MAIN_DAYS, LEAD_DAYS)])
    features = network.summarise(batch[:, :past], torch.from_numpy(origins[usable]))
    with half_precision():
        point, quantiles = network(features, days)

    actual = batch[:, past:].unflatten(1, (LEAD_DAYS, DAY_HOURS))[:, days]
    spread = features.scale.spread
    target = features.scale.centred_log(actual.nan_to_num(0))
    quantile_loss = pinball(target - quantiles * spread, torch.tensor(QUANTILES).view(-1, 1, 1, 1)).mean(0)
    loss = percentage_error(point * spread - target) + 2 * quantile_loss
    # Calm grids matter as much as wild ones, whose errors are a hundred times larger.
    return (loss * ~actual.isnan() / (spread + 0.02) ** 0.75).sum() / max(actual.numel(), 1)
