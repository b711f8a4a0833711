"""Read any quantile off the few that a model gives."""

from __future__ import annotations

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from carbonx_graph.core.panel import Floats, Point

# The middles of equally likely bins. Their count is odd, so that one is the median.
EVEN_PROBABILITIES = tuple((number + 0.5) / 33 for number in range(33))
_SMALLEST_SHARE_OF_MEAN = 0.05


def normal_scores(probabilities: Sequence[float]) -> Floats:
    """Give the standard normal quantile of each probability."""
    return np.array([NormalDist().inv_cdf(probability) for probability in probabilities])


def interpolation_weights(known: Sequence[float], wanted: Sequence[float]) -> Floats:
    """Give the matrix (known, wanted) that turns quantiles at `known` into quantiles at `wanted`.

    Quantiles are taken as piecewise linear in the normal score, so the tails go on past the known
    range instead of being clamped, and a normal distribution is reproduced exactly.
    """
    knots, scores = normal_scores(known), normal_scores(wanted)
    left = np.clip(np.searchsorted(knots, scores) - 1, 0, len(knots) - 2)
    share = (scores - knots[left]) / (knots[left + 1] - knots[left])
    weights = np.zeros((len(knots), len(scores)), np.float32)
    weights[left, np.arange(len(scores))] = 1 - share
    weights[left + 1, np.arange(len(scores))] = share
    return weights


def point_of(quantiles: Floats, point: Point) -> Floats:
    """Read a point forecast off non-negative quantiles (..., quantile) at `EVEN_PROBABILITIES`, in order."""
    middle = quantiles.shape[-1] // 2
    if point == "median":
        return quantiles[..., middle]
    mean = quantiles.mean(axis=-1)
    if point == "mean":
        return mean
    # Percentage error is lowest at the median that weighs each outcome by its reciprocal. Zeros have none.
    floor = _SMALLEST_SHARE_OF_MEAN * mean[..., None] + np.finfo(np.float32).tiny
    weights = np.where(quantiles > 0, floor / np.maximum(quantiles, floor), 0)
    reached = weights.cumsum(axis=-1) - weights / 2
    half = weights.sum(axis=-1, keepdims=True) / 2
    shares = ((half - reached[..., :-1]) / np.maximum(np.diff(reached, axis=-1), 1e-12)).clip(0, 1)
    return quantiles[..., 0] + (shares * np.diff(quantiles, axis=-1)).sum(axis=-1)
