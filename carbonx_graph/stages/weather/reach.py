"""Variables that reach different distances: an operator's forecast ends after a day, the weather after six.

One regression over all leads would weigh the weather as if the operator's forecast were never there. So each
set of variables that reach equally far has its own, and each hour takes that of the largest set it has.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from carbonx_graph.core.panel import DAY_HOURS, Floats, Integers, Mask
from carbonx_graph.stages.ridge import FITTED_LEADS

FADE_HOURS = 24
# Reach is the longest of a week, in steps of six hours, so that patchy runs do not multiply the sets.
USUAL_DAYS, _STEP_HOURS = 7, 6
# Hours that lack some of a set's variables still count a little, which carries a set that is new.
_INCOMPLETE_WEIGHT = 0.2


def covered_days(known: Mask) -> int:
    """Give the horizon, in hours of whole days, beyond which nothing is `known` (origin, lead, variable)."""
    last = np.flatnonzero(known.any(axis=(0, 2))).max(initial=0)
    return math.ceil((last + 1) / DAY_HOURS) * DAY_HOURS


def fit_by_reach(known: Mask, first: int, fit: Callable[[Integers, Floats], Floats]) -> Floats:
    """Fit each set of variables, and hand over gradually from a larger set to a smaller where it ends.

    Args:
        known: Where there is a forecast, shape (origin, lead, variable).
        first: The row of the first origin wanted.
        fit: Takes the columns of a set and a weight for each hour (origin, lead). Gives the fitted values
            from row `first` on.

    Returns:
        Shape (origin − first, lead); 0 for an origin that knows nothing.
    """
    sets, columns = _sets(known), np.arange(known.shape[2])
    total = np.zeros(sets[first:].shape, np.float32)
    # An origin's sets are nested, so ascending bit patterns put each before those that contain it.
    for members in np.unique(sets[first:][sets[first:] > 0]):
        complete = sets & members == members
        fitted = fit(
            columns[members >> columns & 1 == 1], np.where(complete, 1, np.float32(_INCOMPLETE_WEIGHT))
        )
        used = complete[first:] & (sets[first:] == members).any(axis=1, keepdims=True)
        total += np.nan_to_num(fade_uncovered(fitted - total, used))
    return total


def _sets(known: Mask) -> Integers:
    """Give each hour (origin, lead), as bits, the variables that usually reach as far as one that it has."""
    steps = np.minimum(np.arange(known.shape[1]), FITTED_LEADS - 1) // _STEP_HOURS + 1
    reach = np.pad((known * steps.astype(np.int8)[:, None]).max(axis=1), ((USUAL_DAYS - 1, 0), (0, 0)))
    usual = sliding_window_view(reach, USUAL_DAYS, axis=0).max(axis=2)[:, None]
    shortest = np.where(known, usual, np.int8(127)).min(axis=2, keepdims=True)
    return (usual >= shortest) @ (1 << np.arange(known.shape[2]))


def fade_uncovered(correction: Floats, covered: Mask) -> Floats:
    """Carry a correction (..., lead) past the hours that are `covered`, shrinking to nothing in a day.

    It is NaN throughout where no hour is covered.
    """
    leads = np.arange(covered.shape[-1])
    latest = np.maximum.accumulate(np.where(covered, leads, -FADE_HOURS), axis=-1)
    weights = np.clip(1 - (leads - latest) / FADE_HOURS, 0, 1).astype(np.float32)
    faded = np.take_along_axis(correction, latest.clip(min=0), -1) * weights
    return np.where(covered.any(axis=-1, keepdims=True), faded, np.nan)
