"""The importance of each edge to a graph network's forecast, by GNNExplainer."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor, nn
from torch_geometric.explain import Explainer, GNNExplainer

from carbonx_graph.adapters.regression.networks import GraphNetwork, encode
from carbonx_graph.core.panel import Floats
from carbonx_graph.training.layers import seeded

_EPOCHS, _LEARNING_RATE = 100, 0.1
# What keeping every edge costs, against the squared change of the forecast in units of its usual error.
_SIZE_COST, _ENTROPY_COST = 0.2, 0.01


class _ErrorScaledNetwork(nn.Module):
    """The network as the explainer calls it: a row per node, and an output in units of each grid's error."""

    def __init__(self, network: GraphNetwork, errors: Floats) -> None:
        super().__init__()
        self.network, self.errors = network, torch.tensor(errors, dtype=torch.float32)

    def forward(self, nodes: Tensor, edges: Tensor) -> Tensor:
        # The network lays out the same edges itself, and the masks are set on its layers.
        return (self.network(nodes.unflatten(0, (-1, self.network.grids))) / self.errors).flatten()


def edge_importance(network: GraphNetwork, inputs: Floats, errors: Floats) -> Floats:
    """Learn a mask for each hour of `inputs` (hour, grid, column), and give each edge's mean, 0 to 1.

    Args:
        errors: Shape (grid,): the usual error of the network's output.
    """
    if not network.edges.numel():
        return np.empty(0)
    explainer = Explainer(
        _ErrorScaledNetwork(network, errors.clip(min=1e-3)),
        GNNExplainer(
            _EPOCHS, _LEARNING_RATE, edge_size=_SIZE_COST, edge_reduction="mean", edge_ent=_ENTROPY_COST
        ),
        explanation_type="model",
        model_config={"mode": "regression", "task_level": "node", "return_type": "raw"},
        edge_mask_type="object",
    )
    with seeded(0):
        masks = explainer(encode(inputs).flatten(0, 1), network.edges_of(len(inputs))).edge_mask
    return masks.view(len(inputs), -1).mean(dim=0).numpy()
