"""Forecasts with bounds, at any horizon, from a trained CFCG network."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

from carbonx_graph.adapters.cfcg.features import Batch, SequenceSampler
from carbonx_graph.adapters.cfcg.network import MEASURED_LEADS, CfcgNetwork
from carbonx_graph.core.panel import DAY_HOURS, Floats, Flows, Integers, Panel
from carbonx_graph.core.quantiles import normal_scores

_FADE_HALF_LIFE_HOURS = 24
_SERIES_AT_ONCE = 1024


def in_batches(origins: Integers, grids: int) -> list[Integers]:
    """Split origins so that memory does not grow with their number."""
    size = max(1, _SERIES_AT_ONCE // grids)
    return [origins[first : first + size] for first in range(0, len(origins), size)]


def extend_horizon(first_day: Tensor, batch: Batch, horizon: int) -> Tensor:
    """Continue standardised forecasts (grid, origin, 24) to `horizon` hours.

    Later hours follow the recent mean day, plus the last forecast's distance from it, halved each day.
    Feeding forecasts back in would need future flows, and would compound the low bias of a percentage loss.
    """
    later = torch.arange(max(0, horizon - DAY_HOURS))
    distance = (first_day - batch.profile)[..., -1:] * 0.5 ** ((later + 1) / _FADE_HALF_LIFE_HOURS)
    return torch.cat([first_day[..., :horizon], batch.profile[..., later % DAY_HOURS] + distance], 2)


@torch.inference_mode()
def predict(
    network: CfcgNetwork, panel: Panel, flows: Flows | None, origins: Integers, horizon: int, level: float
) -> Floats:
    """Forecast from ascending `origins`, with `level`% bounds that are normal in the validation errors.

    Returns:
        The point, lower and upper forecasts, shape (3, origin, grid, lead), in the unit of the panel.
        NaN where a grid has too few values before the origin.
    """
    sampler = SequenceSampler(panel, flows, int(origins[0]), int(origins[-1]), network.config.typical)
    grid_indices = network.indices_of(panel.grids)
    spread = network.error_spread[torch.arange(horizon).clamp(max=MEASURED_LEADS - 1)]
    half_width = float(normal_scores([0.5 + level / 200])[0]) * spread
    shifts = torch.stack([torch.zeros(horizon), -half_width, half_width])[:, None, None]
    parts = []
    for chunk in in_batches(origins, len(panel.grids)):
        batch = sampler.before(chunk)
        values = batch.scale.restore(extend_horizon(network(batch, grid_indices), batch, horizon) + shifts)
        parts.append(values.masked_fill(~batch.forecastable[..., None], torch.nan).transpose(1, 2).numpy())
    return np.concatenate(parts, axis=1)
