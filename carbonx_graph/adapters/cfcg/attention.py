"""The node-aware embedding of CFCG: its equations 2 to 6."""

from __future__ import annotations

import torch
from torch import Tensor, nn

from carbonx_graph.adapters.cfcg.features import Edges


class NodeAwareEmbedding(nn.Module):
    """Attends over a grid's neighbours and, apart, over its flows; each half of the result is `width` wide.

    At each step a grid attends to itself and to the neighbours that export to it, which is what the paper's
    three node-aware rules amount to.
    """

    def __init__(self, features: int, width: int) -> None:
        super().__init__()
        self.nodes = _EdgeAttention(features, width)
        self.flows = _EdgeAttention(features, width)

    def forward(self, steps: Tensor, edges: Edges) -> Tensor:
        """Embed `steps` (grid, origin, step, feature) as (grid, origin, step, 2 × width)."""
        grids = torch.arange(len(steps))
        has_series = edges.senders < len(steps)
        senders = edges.senders[has_series]
        attended = edges.importing[has_series] & (steps[senders, ..., -1] > 0)
        from_nodes = self.nodes(
            steps,
            torch.cat([steps, steps[senders]]),
            torch.cat([grids, edges.receivers[has_series]]),
            torch.cat([torch.ones(steps.shape[:3], dtype=torch.bool), attended]),
        )
        return torch.cat([from_nodes, self.flows(steps, edges.steps, edges.receivers, edges.importing)], 3)


class _EdgeAttention(nn.Module):
    """Single-head graph attention: the paper's equations 2 and 4 over nodes, or 3 and 5 over flows."""

    def __init__(self, features: int, width: int) -> None:
        super().__init__()
        self.transform = nn.Linear(features, width, bias=False)
        self.scorer = nn.Parameter(torch.randn(2, width) / width**0.5)

    def forward(self, steps: Tensor, messages: Tensor, receivers: Tensor, attended: Tensor) -> Tensor:
        # torch-geometric takes seconds to import, which listing the models and the plain LSTM can skip.
        from torch_geometric.utils import scatter, softmax

        # aᵀ[Wx ‖ Wy] is linear in x and in y, so no message needs widening before the sum.
        of_receiver, of_message = self.scorer @ self.transform.weight
        scores = nn.functional.leaky_relu((steps @ of_receiver)[receivers] + messages @ of_message, 0.2)
        weights = softmax(scores.masked_fill(~attended, -1e4), receivers, num_nodes=len(steps)) * attended
        mixed = scatter(weights[..., None] * messages, receivers, dim_size=len(steps))
        return nn.functional.elu(self.transform(mixed))
