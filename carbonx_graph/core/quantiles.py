"""Read any quantile off the few that a model gives."""

from __future__ import annotations

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from carbonx_graph.core.panel import Floats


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
