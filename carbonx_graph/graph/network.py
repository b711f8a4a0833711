"""The borders between the grids of a panel, as a directed graph."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from carbonx_graph.core.panel import Floats, Flows, Integers, Panel

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True)
class Network:
    """Grids joined by their borders, with an edge each way. Edge `e ^ 1` is edge `e` reversed.

    Attributes:
        nodes: The panel's grids, then the neighbours that have no series.
        senders: Node numbers, shape (edge,).
        receivers: Node numbers, shape (edge,).
        net: Net flow, a row for each border, positive along its even edge.
    """

    nodes: tuple[str, ...]
    senders: Integers
    receivers: Integers
    net: Panel

    @classmethod
    def of(cls, grids: tuple[str, ...], flows: Flows) -> Network:
        """Keep the borders that touch one of `grids`."""
        flows = flows.of_grids(grids)
        ends = [name for border in flows.borders for name in border]
        nodes = (*grids, *sorted(set(ends) - set(grids)))
        numbers = {name: number for number, name in enumerate(nodes)}
        senders = np.array([numbers[name] for name in ends], np.int64)
        return cls(nodes, senders, senders[np.arange(len(ends)) ^ 1], flows.net())

    def inflows(self, first: int, end: int) -> Floats:
        """Give MW toward each edge's receiver, negative when it exports; (edge, hour), NaN if unknown."""
        net = self.net.between(first, end)
        return np.stack([net, -net], axis=1).reshape(len(self.senders), end - first)

    def hops(self, most: int) -> Floats:
        """Count the borders between each two nodes, (node, node); infinite beyond `most`."""
        from scipy.sparse.csgraph import dijkstra

        return dijkstra(self._adjacency(), unweighted=True, limit=most)

    def components(self) -> Integers:
        """Label each node, alike for those that borders connect."""
        from scipy.sparse.csgraph import connected_components

        return connected_components(self._adjacency())[1]

    def _adjacency(self) -> csr_array:
        from scipy.sparse import csr_array

        ends = self.senders.astype(np.int32), self.receivers.astype(np.int32)
        return csr_array((np.ones(len(self.senders)), ends), shape=(len(self.nodes),) * 2)

    def without_flows(self) -> Network:
        """Keep the borders, and forget what crossed them."""
        return replace(self, net=replace(self.net, values=self.net.values[:, :0]))
