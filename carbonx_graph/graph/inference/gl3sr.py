"""GL-3SR (Humbert, Le Bars, Oudre, Kalogeratos and Vayatis, 2021), in its fast form.

It looks for a Laplacian X Λ Xᵀ on which the signals Y ≈ X H are smooth and use few frequencies.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import linprog

from carbonx_graph.core.panel import Floats

_ROUNDS = 3
# The weights of smoothness, and of the norms of the frequencies, for signals of norm 1.
_SMOOTHNESS, _SPARSITY = 0.1, 0.2
_NEW_CONSTRAINTS_PER_NODE = 4


def gl3sr(signals: Floats) -> Floats:
    """Give the edge weights, from 0 to 1, of the graph learned from `signals` (node, time)."""
    nodes = len(signals)
    signals = signals / np.maximum(np.linalg.norm(signals, axis=1, keepdims=True), 1e-9)
    # A Laplacian's first eigenvector is constant, so only the others are learned.
    others = null_space(np.ones((1, nodes)))
    covariance = others.T @ signals @ signals.T @ others
    rotation = np.linalg.eigh(covariance)[1]
    frequencies: Floats = np.ones(nodes - 1)
    for _ in range(_ROUNDS):
        norms = np.sqrt(np.einsum("ik,ij,jk->k", rotation, covariance, rotation).clip(min=1e-18))
        kept = np.maximum(1 - _SPARSITY / (2 * norms), 0) / (1 + _SMOOTHNESS * frequencies)
        # Orthogonal Procrustes. The small term settles the directions whose frequency was dropped.
        left, _, right = np.linalg.svd(covariance @ rotation * kept + 1e-9 * rotation)
        rotation = left @ right
        frequencies = _smoothest_frequencies(others @ rotation, (kept * norms) ** 2)
    basis = others @ rotation
    weights = np.maximum(-(basis * frequencies) @ basis.T, 0)
    return weights / max(weights.max(), 1e-12)


def _smoothest_frequencies(basis: Floats, energies: Floats) -> Floats:
    """Minimise Σ λ × energy over eigenvalues that sum to the count of nodes and give no negative edge.

    Few of the pairs bind, so the linear programme gains only those that its last solution broke.
    """
    nodes = len(basis)
    first, second = np.triu_indices(nodes, 1)
    binding = np.zeros(len(first), bool)
    while True:
        limits = basis[first[binding]] * basis[second[binding]]
        solved = linprog(energies, limits, np.zeros(len(limits)), np.ones((1, nodes - 1)), [nodes])
        broken = np.where(binding, 0, ((basis * solved.x) @ basis.T)[first, second])
        worst = np.argsort(-broken)[: _NEW_CONSTRAINTS_PER_NODE * nodes]
        if broken[worst[0]] <= 1e-7:
            return solved.x
        binding[worst] |= broken[worst] > 1e-7
