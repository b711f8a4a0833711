"""Split the head's correction of a forecast among the grid's neighbours."""

from __future__ import annotations

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from carbonx_graph.core.panel import DAY_HOURS, Floats, Forecasts, Panel, times_of
from carbonx_graph.graph.network import Network
from carbonx_graph.stages.graph_head.features import LEADS
from carbonx_graph.stages.graph_head.head import Head, edge_index, fade
from carbonx_graph.stages.graph_head.relay import Parts

_ORDERS = 16


@torch.inference_mode()
def attribute(
    head: Head, panel: Panel, network: Network, forecast: Forecasts, strength: Floats, parts: Parts
) -> tuple[Floats, Floats]:
    """Estimate Shapley values: let each grid hear its neighbours one more at a time, in several orders.

    What a neighbour passes on from its own neighbours counts as its own.

    Args:
        forecast: The unrefined forecast of one origin.
        strength: The share of the correction applied, shape (grid, lead).
        parts: How the weather enters it.

    Returns:
        The move that each grid makes with no neighbour (grid, lead), and the move that each edge adds to its
        receiver (edge, lead), in the unit of the panel. Together they give the whole correction.
    """
    index, outsiders = edge_index(network), ((0, len(network.nodes) - len(panel.grids)), (0, 0))
    features = head.features(panel, network, forecast.origins, forecast.without_weather().point)
    encoding = head.model.encode(features, index, min(forecast.horizon, LEADS))
    by_grid = np.nan_to_num(forecast.point[0]), strength, parts.trust, parts.own
    point, strength, trust, own = (np.pad(values, outsiders) for values in by_grid)

    def move(heard: Tensor) -> Floats:
        correction = head.model.decode(encoding, features, index, features.live & heard[:, None])[:, 0]
        logs = trust * fade(correction.numpy(), forecast.horizon) + own
        np.add.at(logs, network.receivers, parts.edges * heard.numpy()[:, None])
        return point * np.expm1(strength * logs)

    receivers, random = network.receivers, np.random.default_rng(0)
    alone, by_edge = (
        move(torch.zeros(len(receivers), dtype=torch.bool)),
        np.zeros((len(receivers), forecast.horizon)),
    )
    for keys in random.random((_ORDERS // 2, len(receivers))):
        for direction in (keys, -keys):
            order = np.lexsort((direction, receivers))
            turns = np.empty(len(order), int)
            turns[order] = np.arange(len(order)) - np.searchsorted(receivers[order], receivers[order])
            before = alone
            for turn in range(turns.max(initial=-1) + 1):
                after = move(torch.from_numpy(turns <= turn))
                by_edge[turns == turn] += (after - before)[receivers[turns == turn]] / _ORDERS
                before = after
    return alone[: len(panel.grids)], by_edge


def contribution_table(
    network: Network, origin: int, point: Floats, alone: Floats, by_edge: Floats
) -> pd.DataFrame:
    """Tabulate the mean moves of `point` (grid, lead): each grid's own, and that of each edge into it."""
    names, own = np.array(network.nodes), np.arange(len(point))
    inward = network.receivers < len(point)
    receivers = np.concatenate([own, network.receivers[inward]])
    imports = pd.DataFrame(network.inflows(origin - DAY_HOURS, origin)[inward]).mean(axis=1)
    moves = np.concatenate([alone, by_edge[inward]]).mean(axis=1, dtype=float)
    unrefined = point.mean(axis=1, dtype=float)[receivers]
    frame = pd.DataFrame(
        {
            "grid": names[receivers],
            "origin": times_of(np.full(len(receivers), origin)),
            "neighbour": names[np.concatenate([own, network.senders[inward]])],
            "contribution": moves,
            "contribution_percent": 100 * moves / np.where(unrefined > 0, unrefined, np.nan),
            "import_mw": np.concatenate([np.full(len(own), np.nan), imports]),
            "unrefined": unrefined,
            "forecast": unrefined + np.bincount(receivers, moves)[receivers],
        }
    )
    order = np.lexsort((-np.abs(moves), receivers))
    return frame.iloc[order].dropna(subset="unrefined").reset_index(drop=True)
