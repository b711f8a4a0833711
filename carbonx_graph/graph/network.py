"""The borders between the grids of a panel, as a directed graph."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from carbonx_graph.core.panel import Floats, Flows, Integers, Panel


@dataclass(frozen=True)
class Network:
    """Grids joined by their borders, with an edge each way. Edge `e ^ 1` is edge `e` reversed.

    Attributes:
        nodes: The panel's grids, then the neighbours that have flows but no series.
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

    def components(self) -> Integers:
        """Label each node, alike for those that borders connect."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        size = len(self.nodes)
        links = coo_array((np.ones(len(self.senders)), (self.senders, self.receivers)), shape=(size, size))
        return connected_components(links)[1]

    def without_flows(self) -> Network:
        """Keep the borders, and forget what crossed them."""
        return replace(self, net=replace(self.net, values=self.net.values[:, :0]))
