"""The node-aware embedding, against the equations written out one node at a time."""

import pytest
import torch
from torch.nn.functional import elu, leaky_relu

from carbonx_graph.adapters.cfcg.attention import NodeAwareEmbedding
from carbonx_graph.adapters.cfcg.features import Edges

# Grid 0 only exports, 1 does both, 2 only imports, and 3 is an island. Node 4 has flows but no series.
SENDERS = [0, 1, 1, 2, 0, 2, 4]
RECEIVERS = [1, 0, 2, 1, 2, 0, 2]
IMPORTING = [True, False, True, False, True, False, True]


def attend(attention, own, messages):
    if not messages:
        return torch.zeros(5)
    weight, scorer = attention.transform.weight, attention.scorer.flatten()
    scores = torch.stack([scorer @ torch.cat([weight @ own, weight @ message]) for message in messages])
    return elu(weight @ (leaky_relu(scores, 0.2).softmax(0) @ torch.stack(messages)))


@pytest.mark.parametrize(
    ("grid", "neighbours", "borders"), [(0, [], []), (1, [0], [0]), (2, [0, 1], [2, 4, 6]), (3, [], [])]
)
def test_a_grid_hears_itself_and_those_that_export_to_it(grid, neighbours, borders):
    torch.manual_seed(0)
    embedding, nodes, flows = NodeAwareEmbedding(3, 5), torch.rand(4, 3), torch.rand(7, 3)
    importing = torch.tensor(IMPORTING)[:, None, None]
    edges = Edges(torch.tensor(SENDERS), torch.tensor(RECEIVERS), flows[:, None, None], importing)
    expected = [
        attend(embedding.nodes, nodes[grid], list(nodes[[grid, *neighbours]])),
        attend(embedding.flows, nodes[grid], list(flows[borders])),
    ]
    torch.testing.assert_close(embedding(nodes[:, None, None], edges)[grid, 0, 0], torch.cat(expected))
