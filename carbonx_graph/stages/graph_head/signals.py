"""The curves from which the graph head builds a correction."""

from __future__ import annotations

from typing import NamedTuple

import torch
from torch import Tensor

from carbonx_graph.core.panel import DAY_HOURS
from carbonx_graph.stages.graph_head.features import HeadFeatures, standardise

NODE_SIGNALS, EDGE_SIGNALS = 3, 5


class Signals(NamedTuple):
    """Each field has shape (node or edge, origin, signal, lead), in spreads of the receiving grid."""

    nodes: Tensor
    edges: Tensor


def find_signals(features: HeadFeatures, index: Tensor, leads: int) -> Signals:
    """Give the curves that the head may add to a forecast.

    An edge's curves are the terms of the tracing equation around the latest hour: the sender's forecast
    change at today's flow, and the flow going back to its mean day or repeating its latest one. Their gates
    are therefore a forecast of the flow, learned through tracing.
    """
    senders, receivers = index
    hours = torch.arange(leads) % DAY_HOURS
    mean, centre, spread, latest = features.node_scale.split(1, 2)
    forecast, days, known = features.forecast[..., :leads], features.node_days[..., hours], mean > 0
    departure = (standardise(forecast, centre, spread) - days[:, :, 0]) * known
    node_signals = torch.cat([departure[:, :, None], days], 2)

    ratio = (mean[senders] / mean[receivers].clamp_min(1e-30)).clamp(max=50)
    lever = known[senders] / ((forecast + 0.05) * (spread + 0.02))[receivers]
    theirs, shares = ratio * forecast[senders], features.edge_days[..., hours]
    gap = lever * (theirs - forecast[receivers])
    traced = [
        shares[:, :, 0] * lever * (theirs - ratio * latest[senders]),
        (shares[:, :, 1] - shares[:, :, 0]) * gap,
        (shares[:, :, 2] - shares[:, :, 0]) * gap,
        shares[:, :, 0] * lever * (theirs - ratio * (days[:, :, 0] * spread + centre).exp()[senders]),
    ]
    return Signals(
        node_signals,
        torch.stack([*(3 * term.clamp(-1.5, 1.5) for term in traced), departure[senders] / 2], 2),
    )
