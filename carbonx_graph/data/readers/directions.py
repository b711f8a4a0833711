"""Notice borders whose rows name whichever way power ran, so that neither direction is a whole series."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from carbonx_graph.core.panel import Integers, Mask


def takes_turns(border: Integers, backward: Mask, time: Integers) -> Mask:
    """Tell for each border whether it has both directions, but seldom at once. Inputs are shaped (row,)."""
    forth, back = np.bincount(border, ~backward), np.bincount(border, backward)
    codes, times = pd.factorize(time)
    slot = border * np.int64(len(times)) + codes
    shared = np.bincount(border[backward], np.isin(slot[backward], slot[~backward]), len(back))
    rarer = np.minimum(forth, back)
    return (rarer > 0) & (2 * shared <= rarer)


def join_turns(ends: Sequence[tuple[str, ...]], series: Integers, time: Integers) -> Integers:
    """Give one number to two directions that take turns, as only together do they show their step.

    Args:
        ends: The names of each series.
        series: Each row's position in `ends`. It is returned itself if there is nothing to join.
    """
    position = {names: number for number, names in enumerate(ends)}
    own = np.array([position[names] for names in ends])
    opposite = np.array([position.get(names[::-1], position[names]) for names in ends])
    if (opposite == own).all():
        return series
    border = np.minimum(own, opposite)[series]
    turning = takes_turns(border, (own > opposite)[series], time)[border]
    return np.where(turning, border, series) if turning.any() else series
