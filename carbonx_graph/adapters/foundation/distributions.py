"""Read a point and any quantiles off what a network gives: quantiles, samples, or just a point.

Each function returns (series, lead, 1 + quantile): the point, then the quantiles that are `wanted`.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from carbonx_graph.core.gaps import observed_mean
from carbonx_graph.core.panel import DAY_HOURS, Floats
from carbonx_graph.core.quantiles import interpolation_weights, normal_scores


def from_quantiles(quantiles: Floats, known: Sequence[float], wanted: Sequence[float]) -> Floats:
    """Interpolate `quantiles` (series, lead, known), and take their median as the point.

    Quantiles that cross are clamped outwards from the median. Sorting them would move it.
    """
    middle = int(np.argmin(np.abs(np.asarray(known) - 0.5)))
    below = np.minimum.accumulate(quantiles[..., middle::-1], axis=2)[..., :0:-1]
    ordered = np.concatenate([below, np.maximum.accumulate(quantiles[..., middle:], axis=2)], axis=2)
    return _interpolated(ordered, known, [0.5, *wanted])


def from_samples(samples: Floats, point: Floats, wanted: Sequence[float]) -> Floats:
    """Give quantiles that a new draw falls below as often as they claim, from (series, lead, sample).

    A new draw falls below the k-th of n sorted samples with probability k / (n + 1). Past the outermost
    samples, the tails are normal with the samples' spread.
    """
    count = samples.shape[2]
    ranks = np.arange(1, count + 1) / (count + 1)
    inside = np.clip(wanted, ranks[0], ranks[-1]).tolist()
    beyond = normal_scores(wanted) - normal_scores(inside)
    quantiles = _interpolated(np.sort(samples), ranks.tolist(), inside)
    return np.dstack([point, quantiles + samples.std(axis=2, ddof=1, keepdims=True) * beyond])


def around_point(point: Floats, history: Floats, wanted: Sequence[float]) -> Floats:
    """Put normal quantiles around (series, lead), as wide as each history's change over a day.

    A history with no two values a day apart lends its own spread.
    """
    variance = observed_mean((history[:, DAY_HOURS:] - history[:, :-DAY_HOURS]) ** 2, axis=1)
    spread = np.sqrt(np.where(np.isnan(variance), np.nanvar(history, axis=1), variance))
    return point[..., None] + spread[:, None, None] * normal_scores([0.5, *wanted])


def _interpolated(ordered: Floats, known: Sequence[float], wanted: Sequence[float]) -> Floats:
    # Measured from the lowest, equal quantiles stay exactly equal.
    weights = interpolation_weights(known, wanted).astype(np.float64)
    return ordered[..., :1] + (ordered - ordered[..., :1]) @ weights
