"""Follow power from where it is generated to where it is consumed, for many hours at once."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from carbonx_graph.core.panel import Floats, Integers, Mask

SCHEMES = ("direct", "aggregate", "one-hop", "production")

# Batches of matrices this size stay in the processor's cache, and bound the memory.
_BATCH_CELLS = 2**18
# A trace of loss at every grid makes a loop that nothing feeds solvable.
_LOSS = 1e-12


@dataclass(frozen=True)
class PowerNetwork:
    """Power by hour, in MW, with nothing missing or negative.

    Attributes:
        generation: Shape (hour, grid).
        silent: Shape (hour, grid). Such a grid's generation is unknown, so it counts as the origin of all
            that it exports.
        exporter: The grid that each link leaves, shape (link,). No two links have the same ends in order.
        importer: The grid that each link enters.
        flow: Shape (hour, link).
    """

    generation: Floats
    silent: Mask
    exporter: Integers
    importer: Integers
    flow: Floats

    @cached_property
    def imports(self) -> Floats:
        """Shape (hour, grid)."""
        return self.sum_at(self.importer, self.flow)

    @cached_property
    def exports(self) -> Floats:
        """Shape (hour, grid)."""
        return self.sum_at(self.exporter, self.flow)

    @property
    def load(self) -> Floats:
        """Generation plus net imports, and 0 if that is negative. Shape (hour, grid)."""
        return (self.generation + self.imports - self.exports).clip(0)

    def sum_at(self, ends: Integers, values: Floats) -> Floats:
        """Sum values shaped (hour, link) at one end of each link, into shape (hour, grid)."""
        links = len(ends)
        incidence = sparse.csc_array(
            (np.ones(links), ends, np.arange(links + 1)), shape=(self.generation.shape[1], links)
        )
        return (incidence @ values.T).T

    def batches(self) -> list[slice]:
        """Split the hours into runs whose matrices are small."""
        hours, grids = self.generation.shape
        size = max(1, _BATCH_CELLS // grids**2)
        return [slice(first, first + size) for first in range(0, hours, size)]

    def during(self, hours: slice) -> PowerNetwork:
        """Keep these hours."""
        return replace(
            self, generation=self.generation[hours], silent=self.silent[hours], flow=self.flow[hours]
        )


def trace_intensity(network: PowerNetwork, intensity: Floats, scheme: str) -> Floats:
    """Turn the finite intensity of each grid's generation into that of its consumption, shape (hour, grid).

    The result is NaN where no generation reaches a grid.
    """
    traced = np.empty(intensity.shape)
    for hours in network.batches():
        carried = np.stack([intensity[hours], np.ones_like(traced[hours])], axis=2)
        mixed = _mix(network.during(hours), carried, scheme)
        traced[hours] = _ratio(mixed[..., 0], mixed[..., 1])
    return traced


def trace_origins(network: PowerNetwork, scheme: str) -> Floats:
    """Give the share of each grid's consumption by origin, shape (hour, grid, origin). Pass one batch."""
    hours, grids = network.generation.shape
    mixed = _mix(network, np.broadcast_to(np.eye(grids), (hours, grids, grids)), scheme)
    return _ratio(mixed, mixed.sum(axis=2, keepdims=True))


def _ratio(amount: Floats, whole: Floats) -> Floats:
    return amount / np.where(whole > 1e-9, whole, np.nan)


def _mix(network: PowerNetwork, carried: Floats, scheme: str) -> Floats:
    """Mix what a MW of each grid's generation carries, shape (hour, grid, quantity), up to a scale."""
    own = np.where(network.silent, 1.0, network.generation)
    if scheme == "production":
        return own[..., None] * carried
    if scheme == "one-hop":
        return own[..., None] * carried - _minus_inflows(network) @ carried
    if scheme == "direct":
        return _couple(network, own, carried)
    surplus = np.where(network.silent, 1.0, network.exports - network.imports)
    pooled = _couple(network, surplus.clip(0) * (own > 0), carried)
    # A net exporter consumes its own mix, so only the weights of net importers matter.
    mixed = own[..., None] * carried + (-surplus).clip(0)[..., None] * pooled
    return np.where(((own == 0) & (surplus >= 0))[..., None], pooled, mixed)


def _minus_inflows(network: PowerNetwork) -> Floats:
    """Give minus the flow into each grid from each other, shape (hour, importer, exporter)."""
    hours, grids = network.generation.shape
    matrix = np.zeros((hours, grids * grids))
    matrix[:, network.importer * grids + network.exporter] = -network.flow
    matrix = matrix.reshape(hours, grids, grids)
    matrix[network.silent] = 0
    return matrix


def _couple(network: PowerNetwork, injected: Floats, carried: Floats) -> Floats:
    """Solve mᵢ (injectedᵢ + importsᵢ) − Σⱼ Fⱼᵢ mⱼ = injectedᵢ carriedᵢ for each grid's mix m."""
    matrix = _minus_inflows(network)
    throughput = injected - matrix @ np.ones(matrix.shape[2])
    np.einsum("hii->hi", matrix)[:] = np.where(throughput > 0, throughput * (1 + _LOSS), 1)
    return np.linalg.solve(matrix, injected[..., None] * carried)
