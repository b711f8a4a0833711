"""The history network: graph attention that corrects a forecast from the neighbours' past and the flows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from carbonx_graph.stages.graph_head.features import (
    EDGE_FACTS,
    LEADS,
    NODE_FACTS,
    VIEW_SIZES,
    HeadFeatures,
)
from carbonx_graph.stages.graph_head.signals import EDGE_SIGNALS, NODE_SIGNALS, Signals, find_signals

VIEWS = ("hourly", "daily", "weekly")
_HEADS = 4
_OFFSET_KNOTS = (0, 2, 5, 8, 11, 14, 17, 20, 23, 32, 47, 71, 95)
_GATE_KNOTS = (0, 6, 14, 30, 95)
_OUTPUT_GAIN, _HIGHEST_SCORE = 0.1, 60
# The older views identify a date, and with it the weather that followed. Noise in training and small first
# gates keep the head from learning that by heart.
_VIEW_NOISE, _FIRST_GATES, _FACT_NOISE = (0.15, 3.0, 3.0), (1.0, 0.15, 0.15), 0.3


@dataclass(frozen=True)
class HeadConfig:
    """What a stored head records. The switches exist to measure what each part contributes."""

    width: int = 64
    dropout: float = 0.25
    views: tuple[str, ...] = VIEWS
    edges: bool = True
    flows: bool = True
    node_aware: bool = True


class Encoding(NamedTuple):
    """The state of every grid and edge before the last round of attention."""

    own: Tensor
    informed: Tensor
    edges: Tensor
    signals: Signals


def _hats(knots: tuple[int, ...]) -> Tensor:
    """Give the matrix (knot, lead) that interpolates linearly between leads."""
    return torch.tensor(np.array([np.interp(range(LEADS), knots, row) for row in np.eye(len(knots))])).float()


def zero_linear(inputs: int, outputs: int) -> nn.Linear:
    """Make a layer that starts at zero, so that an untrained network changes nothing."""
    layer = nn.Linear(inputs, outputs)
    nn.init.zeros_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer


def edge_softmax(scores: Tensor, receivers: Tensor, nodes: int) -> Tensor:
    """Normalise `scores` (edge, ...) by receiver. Its own loop scores 0, so a grid may hear nobody.

    PyTorch Geometric has this too, but importing it takes longer than a forecast with the head.
    """
    weights = scores.clamp(max=_HIGHEST_SCORE).exp()
    totals = weights.new_ones(nodes, *weights.shape[1:]).index_add(0, receivers, weights)
    return weights / totals.index_select(0, receivers)


def _blur(values: Tensor, noise: float) -> Tensor:
    return values + noise * torch.randn_like(values) if noise else values


class _Views(nn.Module):
    """Encodes each granularity apart, then fuses them by learned Hadamard gates."""

    def __init__(self, architecture: HeadConfig) -> None:
        super().__init__()
        self.used = [VIEWS.index(view) for view in architecture.views]
        self.encoders = nn.ModuleList(nn.Linear(VIEW_SIZES[view], architecture.width) for view in self.used)
        first = [_FIRST_GATES[view] if len(self.used) > 1 else 1.0 for view in self.used]
        self.gates = nn.Parameter(torch.tensor(first)[:, None].repeat(1, architecture.width))

    def forward(self, views: Tensor) -> Tensor:
        parts = views.split(VIEW_SIZES, 2)
        encoded = (
            encoder(_blur(parts[view], _VIEW_NOISE[view] * self.training))
            for view, encoder in zip(self.used, self.encoders, strict=True)
        )
        return torch.stack([gate * part.tanh() for gate, part in zip(self.gates, encoded, strict=True)]).sum(
            0
        )


class _Attention(nn.Module):
    """GATv2 attention whose scores and messages draw on both grids and on the flow between them.

    Half the heads follow carbon, and hear only from grids that export to the receiver. The others follow
    weather, which crosses a border whichever way the power runs.
    """

    def __init__(self, architecture: HeadConfig) -> None:
        super().__init__()
        width = architecture.width
        self.node_aware = architecture.node_aware
        self.from_sender, self.from_receiver = nn.Linear(width, width), nn.Linear(width, width, bias=False)
        self.from_edge = nn.Linear(width, width, bias=False)
        self.score, self.value = nn.Linear(width, _HEADS), nn.Linear(width, width)

    def pair(self, own: Tensor, others: Tensor, edges: Tensor, index: Tensor) -> Tensor:
        """Give each edge's hidden state."""
        ends = self.from_sender(others).index_select(0, index[0]) + self.from_receiver(own).index_select(
            0, index[1]
        )
        return nn.functional.silu(ends + self.from_edge(edges))

    def weigh(self, pairs: Tensor, index: Tensor, nodes: int, live: Tensor, supplies: Tensor) -> Tensor:
        """Give attention (edge, origin, head)."""
        carbon = live & supplies if self.node_aware else live
        allowed = torch.stack([carbon, live], 2).repeat_interleave(_HEADS // 2, 2)
        scores = self.score(pairs).masked_fill(~allowed, -torch.inf)
        return edge_softmax(scores, index[1], nodes)

    def forward(self, pairs: Tensor, attention: Tensor, index: Tensor, nodes: int) -> Tensor:
        messages = (self.value(pairs).unflatten(2, (_HEADS, -1)) * attention[..., None]).flatten(2)
        return messages.new_zeros(nodes, *messages.shape[1:]).index_add(0, index[1], messages)


class HeadNetwork(nn.Module):
    """Two rounds of attention. No parameter belongs to a grid or a border, so any graph will do."""

    def __init__(self, architecture: HeadConfig) -> None:
        super().__init__()
        width = architecture.width
        self.architecture = architecture
        self.node_views, self.trade_views, self.edge_views = (_Views(architecture) for _ in range(3))
        self.node_facts, self.edge_facts = nn.Linear(NODE_FACTS, width), nn.Linear(EDGE_FACTS, width)
        self.drop = nn.Dropout(architecture.dropout)
        self.refine = nn.Sequential(nn.Linear(width, 2 * width), nn.SiLU(), nn.Linear(2 * width, width))
        self.first, self.second = _Attention(architecture), _Attention(architecture)
        self.combine = nn.Sequential(nn.Linear(2 * width, 2 * width), nn.SiLU(), self.drop)
        self.offsets = zero_linear(2 * width, len(_OFFSET_KNOTS))
        self.node_gates = zero_linear(2 * width, NODE_SIGNALS * len(_GATE_KNOTS))
        self.edge_gates = zero_linear(width, EDGE_SIGNALS * len(_GATE_KNOTS))
        self.offset_hats, self.gate_hats = _hats(_OFFSET_KNOTS), _hats(_GATE_KNOTS)

    def forward(self, features: HeadFeatures, index: Tensor, leads: int = LEADS) -> Tensor:
        """Give the log of refined over original forecast (node, origin, lead); `index` is (2, edge)."""
        return self.decode(self.encode(features, index, leads), features, index, features.live)

    def encode(self, features: HeadFeatures, index: Tensor, leads: int) -> Encoding:
        """Embed grids and edges, and let each grid hear its neighbours once before it speaks to them."""
        noise = _FACT_NOISE * self.training
        own = self.node_views(features.node_views) + self.node_facts(_blur(features.node_facts, noise))
        edges = self.edge_facts(_blur(features.edge_facts, noise))
        if self.architecture.flows:
            edges = edges + self.edge_views(features.edge_views)
        if self.architecture.flows and self.architecture.edges:
            own = own + self.trade_views(features.trade_views)
        own = self.drop(own)
        own = own + self.refine(own)
        pairs = self.first.pair(own, own, edges, index)
        attention = self.first.weigh(pairs, index, len(own), features.live, features.supplies)
        informed = own + self.first(pairs, attention, index, len(own))
        return Encoding(own, informed, edges, find_signals(features, index, leads))

    def decode(self, encoding: Encoding, features: HeadFeatures, index: Tensor, heard: Tensor) -> Tensor:
        """Give the correction when each grid hears only along its `heard` edges (edge, origin)."""
        heard = heard & self.architecture.edges
        nodes, leads = len(encoding.own), encoding.signals.nodes.shape[3]
        pairs = self.second.pair(encoding.own, encoding.informed, encoding.edges, index)
        attention = self.second.weigh(pairs, index, nodes, heard, features.supplies)
        state = self.combine(torch.cat([encoding.own, self.second(pairs, attention, index, nodes)], 2))

        def gated(gates: Tensor, signals: Tensor) -> Tensor:
            return (gates.unflatten(2, (signals.shape[2], -1)) @ self.gate_hats[:, :leads] * signals).sum(2)

        spreads = self.offsets(state) @ self.offset_hats[:, :leads] + gated(
            self.node_gates(state), encoding.signals.nodes
        )
        passed = gated(self.edge_gates(pairs) * heard[..., None], encoding.signals.edges)
        spreads = spreads.index_add(0, index[1], passed)
        return 3 * (_OUTPUT_GAIN / 3 * spreads).tanh() * features.node_scale[..., 2:3]
