"""Split the head's correction of a forecast among the grid's neighbours."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from carbonx_graph.core.panel import DAY_HOURS, Floats, Forecasts, Panel, times_of
from carbonx_graph.graph.network import Network
from carbonx_graph.stages.corrections import Correction
from carbonx_graph.stages.graph_head.features import LEADS
from carbonx_graph.stages.graph_head.head import Head, connected, edge_index, fade

_ORDERS = 16


class Parts(NamedTuple):
    """What one origin's correction is made of, in the unit of its `Correction`.

    Attributes:
        trust: The factor on the history network's correction, (grid, lead).
        own: What a grid's own past and weather add, (grid, lead).
        edges: What each edge's messages add to its receiver, (edge, lead).
        variables: For each covariate, its part in `own` and in `edges`.
    """

    trust: Floats
    own: Floats
    edges: Floats
    variables: Mapping[str, tuple[Floats, Floats]]

    @classmethod
    def of_history(cls, network: Network, shape: tuple[int, ...]) -> Parts:
        """Give the parts of a correction (grid, lead) that is the history network's alone."""
        return cls(np.ones(shape), np.zeros(shape), np.zeros((len(network.senders), shape[1])), {})


@torch.inference_mode()
def attribute(
    head: Head, panel: Panel, network: Network, forecast: Forecasts, strength: Floats, parts: Parts
) -> tuple[Floats, Floats]:
    """Estimate Shapley values: let each grid hear its neighbours one more at a time, in several orders.

    What a neighbour passes on from its own neighbours counts as its own.

    Args:
        forecast: The unrefined forecast of one origin.
        strength: The share of the correction applied, shape (grid, lead).
        parts: How the messages enter it.

    Returns:
        The move that each grid makes with no neighbour (grid, lead), and the move that each edge adds to its
        receiver (edge, lead), in the unit of the panel. Together they give the whole correction.
    """
    index, outsiders = edge_index(network), ((0, len(network.nodes) - len(panel.grids)), (0, 0))
    features = head.features(panel, network, forecast.origins, forecast.without_weather().point)
    encoding = head.history.encode(features, index, min(forecast.horizon, LEADS))
    points = np.nan_to_num(forecast.point[0]), np.nan_to_num(forecast.without_weather().point[0])
    by_grid = *points, strength, parts.trust, parts.own
    point, plain, strength, trust, own = (np.pad(values, outsiders) for values in by_grid)
    additive = head.attention is not None

    def move(heard: Tensor) -> Floats:
        decoded = head.history.decode(encoding, features, index, features.live & heard[:, None])
        logs = fade((decoded * connected(features, index)[..., None])[:, 0].numpy(), forecast.horizon)
        values = trust * (plain * np.expm1(logs) if additive else logs) + own
        np.add.at(values, network.receivers, parts.edges * heard.numpy()[:, None])
        return Correction(strength * values, additive).points(point) - point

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
    network: Network,
    origin: int,
    point: Floats,
    whole: tuple[Floats, Floats],
    variables: Mapping[str, tuple[Floats, Floats]],
) -> pd.DataFrame:
    """Tabulate the mean moves of `point` (grid, lead): each grid's own, and that of each edge into it.

    Args:
        whole: Those moves, (grid, lead) and (edge, lead). Later leads than those of `point` are left out.
        variables: The part of them that is due to each covariate.
    """
    names, own = np.array(network.nodes), np.arange(len(point))
    inward = network.receivers < len(point)
    receivers = np.concatenate([own, network.receivers[inward]])
    imports = pd.DataFrame(network.inflows(origin - DAY_HOURS, origin)[inward]).mean(axis=1)

    def mean(alone: Floats, by_edge: Floats) -> Floats:
        return np.concatenate([alone, by_edge[inward]])[:, : point.shape[1]].mean(axis=1, dtype=float)

    moves = mean(*whole)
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
    if variables:
        split = pd.DataFrame({name: mean(*part) for name, part in variables.items()}).fillna(0)
        frame.insert(3, "variable", split.abs().idxmax(axis=1).where(split.any(axis=1)))
        frame = frame.join(split.add_prefix("from_"))
    order = np.lexsort((-np.abs(moves), receivers))
    return frame.iloc[order].dropna(subset="unrefined").reset_index(drop=True)
