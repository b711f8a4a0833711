"""GCN, GraphSAGE and GAT layers between each grid's inputs and its forecast for one hour."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn
from torch_geometric.nn import GATConv, GCNConv, MessagePassing, SAGEConv

from carbonx_graph.adapters.regression.features import CALENDAR, INPUT_LIMIT, YEAR_DAYS
from carbonx_graph.core.panel import DAY_HOURS, Floats

WIDTH, _LAYERS, _HEADS = 32, 2, 2
_DAILY_WAVES, _YEARLY_WAVES = 4, 2
_NODES_AT_ONCE = 16_384
_CONVOLUTIONS: dict[str, Callable[[], MessagePassing]] = {
    "gcn": lambda: GCNConv(WIDTH, WIDTH),
    "sage": lambda: SAGEConv(WIDTH, WIDTH, aggr="max", project=True),
    "gat": lambda: GATConv(WIDTH, WIDTH // _HEADS, heads=_HEADS),
}


def encode(inputs: Floats) -> Tensor:
    """Turn the calendar of `inputs` (pair, grid, column) into Fourier terms and one-hot weekdays."""
    given = torch.from_numpy(inputs)
    daily = given[..., :1] / DAY_HOURS * torch.arange(1, _DAILY_WAVES + 1)
    yearly = given[..., 2:3] / YEAR_DAYS * torch.arange(1, _YEARLY_WAVES + 1)
    angles, weekdays = 2 * torch.pi * torch.cat([daily, yearly], dim=2), given[..., 1:2] == torch.arange(7)
    return torch.cat(
        [angles.sin(), angles.cos(), weekdays, given[..., len(CALENDAR) :].clip(-INPUT_LIMIT, INPUT_LIMIT)], 2
    )


def predict(network: nn.Module, inputs: Floats) -> Floats:
    """Give a network's output (pair, grid) for `inputs` (pair, grid, column)."""
    with torch.no_grad():
        batches = encode(inputs).split(max(1, _NODES_AT_ONCE // inputs.shape[1]))
        return torch.cat([network(batch) for batch in batches]).numpy()


class GraphNetwork(nn.Module):
    """Layers of one `family`, over edge `weights` (grid, grid), for `columns` encoded inputs.

    Attributes:
        edges: Shape (2, edge): senders, then receivers. Each border is there in both directions.
    """

    def __init__(self, family: str, weights: Floats, columns: int) -> None:
        super().__init__()
        self.grids, self.edges = len(weights), torch.from_numpy(np.stack(np.nonzero(weights)))
        self.edge_weights = torch.tensor(weights[np.nonzero(weights)], dtype=torch.float32)
        self.input_layer = nn.Linear(columns, WIDTH)
        self.layers = nn.ModuleList(_CONVOLUTIONS[family]() for _ in range(_LAYERS))
        # The layers are shared, so these let each grid respond to the same inputs differently.
        self.embeddings = nn.Parameter(0.1 * torch.randn(self.grids, WIDTH))
        self.output_weights = nn.Parameter(0.03 * torch.randn(WIDTH).repeat(self.grids, 1))

    def edges_of(self, pairs: int) -> Tensor:
        """Give the edges (2, pair × edge) of one copy of the graph for each pair."""
        return (self.edges[:, None] + self.grids * torch.arange(pairs)[:, None]).flatten(1)

    def forward(self, encoded: Tensor) -> Tensor:
        """Give (pair, grid) for `encoded` inputs (pair, grid, column)."""
        pairs, edges = len(encoded), self.edges_of(len(encoded))
        state = (self.input_layer(encoded) + self.embeddings).relu().flatten(0, 1)
        for layer in self.layers:
            weighted = [self.edge_weights.repeat(pairs)] if isinstance(layer, GCNConv) else []
            state = state + layer(state, edges, *weighted).relu()
        return (state.view(pairs, self.grids, WIDTH) * self.output_weights).sum(dim=2)
