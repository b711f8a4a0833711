"""Pass weather corrections across borders, to grids that share the weather or the power it makes."""

from __future__ import annotations

import numpy as np

from carbonx_graph.graph.network import Network
from carbonx_graph.online import ridge
from carbonx_graph.panel import DAY_HOURS, Floats

# Weather takes hours to cross a border, and comes from either side.
_SHIFTS = (-6, 0, 6)
_PENALTY_DAYS = 10


def relay(
    network: Network, news: Floats, correction: Floats, errors: Floats, first: int
) -> tuple[Floats, Floats]:
    """Regress each grid's log `errors` (origin, grid, lead) on the `news` that reaches it along each edge.

    A neighbour sends its own news and that of its other neighbours. What the attention's `correction` already
    explains is left alone.

    Returns:
        The log corrections from row `first` on, (origin, grid, lead), and the last origin's by edge,
        (edge, lead).
    """
    errors = errors - np.nan_to_num(correction)
    grids, horizon = errors.shape[1:]
    news = np.pad(news, ((0, 0), (0, len(network.nodes) - grids), (0, 0)))
    informed, leads = news.any(axis=(0, 2)), np.arange(horizon)
    by_grid = np.zeros_like(errors[first:])
    by_edge = np.zeros((len(network.senders), horizon), np.float32)
    for grid in range(grids):
        edges, messages = [], []
        for edge in np.flatnonzero(network.receivers == grid):
            sender = network.senders[edge]
            beyond = network.senders[(network.receivers == sender) & (network.senders != grid)]
            for source in (sender, *beyond):
                if informed[source]:
                    edges.append(edge)
                    messages.append(news[:, source])
        if not edges:
            continue
        heard = np.stack(messages, axis=2)
        daily = heard.reshape(len(heard), -1, DAY_HOURS, len(edges)).mean(axis=2).repeat(DAY_HOURS, axis=1)
        views = [heard[:, (leads + shift).clip(0, horizon - 1)] for shift in _SHIFTS]
        features = np.concatenate([*views, daily], axis=2)
        weights = ridge.rolling_ridge(features, errors[:, grid], np.array(_PENALTY_DAYS), first)
        by_grid[:, grid] = (features[first:] @ weights[..., None])[..., 0]
        np.add.at(by_edge, np.tile(edges, len(views) + 1), (features[-1] * weights[-1]).T)
    return by_grid, by_edge
