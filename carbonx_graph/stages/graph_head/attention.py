"""Graph attention that decides, hour by hour, how far a grid listens to each message."""

from __future__ import annotations

from typing import NamedTuple

import torch
from torch import Tensor, nn

from carbonx_graph.stages.graph_head.hourly import (
    EDGE_INPUTS,
    EDGE_SIGNALS,
    NODE_INPUTS,
    NODE_SIGNALS,
    TOTALS,
)
from carbonx_graph.stages.graph_head.messages import Kind
from carbonx_graph.stages.graph_head.network import edge_softmax, zero_linear

WIDTH = 24
_HEADS = EDGE_SIGNALS - len(Kind)
# Signals are a fraction of a unit, and the other inputs are about 1.
_SIGNAL_GAIN = 4.0


def _squashed(inputs: Tensor) -> Tensor:
    """Bound inputs softly, so that the gates stay as trained on a grid whose signals are far larger."""
    return 2 * (inputs / 2).tanh()


class Gates(NamedTuple):
    """The factors on the `NODE_SIGNALS` (grid, hour, signal) and the `EDGE_SIGNALS` (edge, hour, signal)."""

    nodes: Tensor
    edges: Tensor

    def total(self, nodes: Tensor, edges: Tensor, receivers: Tensor) -> Tensor:
        """Give the correction (grid, hour) in error units, from the inputs that gave these gates."""
        heard = (self.edges * edges[..., :EDGE_SIGNALS]).sum(2)
        return (self.nodes * nodes[..., :NODE_SIGNALS]).sum(2).index_add(0, receivers, heard)


class HourlyAttention(nn.Module):
    """One round of GATv2 attention for each hour. Untrained, it passes the regression on unchanged.

    Its output is a weighted sum of signals, so each neighbour's part in a correction is exact.
    """

    def __init__(self, width: int = WIDTH) -> None:
        super().__init__()
        self.width = width
        self.node, self.edge = nn.Linear(NODE_INPUTS, width), nn.Linear(EDGE_INPUTS, width)
        self.query = nn.Linear(width, width, bias=False)
        self.score = nn.Linear(width, _HEADS)
        self.combine = nn.Linear(2 * width, width)
        self.edge_gates, self.node_gates = (
            zero_linear(width, EDGE_SIGNALS),
            zero_linear(width, NODE_SIGNALS + 1),
        )
        self.node_gain, self.edge_gain = torch.ones(NODE_INPUTS), torch.ones(EDGE_INPUTS)
        self.node_gain[: TOTALS.stop] = self.edge_gain[:EDGE_SIGNALS] = _SIGNAL_GAIN

    def forward(self, nodes: Tensor, edges: Tensor, receivers: Tensor) -> Gates:
        """Weigh the signals among the inputs `nodes` (grid, hour, input) and `edges` (edge, hour, input)."""
        silu = nn.functional.silu
        own = silu(self.node(_squashed(nodes * self.node_gain)))
        pairs = silu(
            self.edge(_squashed(edges * self.edge_gain)) + self.query(own).index_select(0, receivers)
        )
        attention = edge_softmax(self.score(pairs), receivers, len(nodes))
        weighted = (pairs.unflatten(2, (_HEADS, -1)) * attention[..., None]).flatten(2)
        state = silu(
            self.combine(torch.cat([own, torch.zeros_like(own).index_add(0, receivers, weighted)], 2))
        )

        history, own_message, weather, trust = self.node_gates(state).tanh().split(1, 2)
        messages, corrections = self.edge_gates(pairs).tanh().split([len(Kind), _HEADS], 2)
        return Gates(
            torch.cat([0.5 + history, (1 + trust) * (1 + own_message), weather], 2),
            torch.cat(
                [(1 + trust.index_select(0, receivers)) * (1 + messages), 2 * attention * corrections], 2
            ),
        )
