"""Test whether one series is the sum of others. Series are shaped (time,), and several (series, time)."""

from __future__ import annotations

import numpy as np

from carbonx_graph.core.panel import Floats, Mask

# Published totals are rounded, and revised apart from their parts.
_TOLERANCE = 0.005
_AGREEING_SHARE = 0.9
# Among many subsets, one comes near by chance. A true one also follows the total's every move.
_UNEXPLAINED_VARIATION = 0.02


def varies(values: Floats) -> bool:
    """Tell whether a series moves enough for a match with it to be more than a coincidence."""
    return len(np.unique(values[~np.isnan(values)])) >= 3


def is_sum(total: Floats, parts: Floats, tolerance: float = _TOLERANCE) -> bool:
    """Tell whether `total` is within `tolerance` of the sum of all `parts` at nearly every time."""
    seen = _comparable(total, parts)
    if not total[seen].any():
        return False
    error = np.abs(total - np.nansum(parts, axis=0))[seen]
    return bool((error <= tolerance * np.abs(total[seen]).mean()).mean() >= _AGREEING_SHARE)


def _comparable(total: Floats, parts: Floats) -> Mask:
    """Mark the times with a total and its parts. A part that is often missing counts as 0 then."""
    missing = np.isnan(parts)
    steady = missing.mean(axis=1) < 0.5
    return ~np.isnan(total) & ~missing.all(axis=0) & ~missing[steady].any(axis=0)


def follows_sum(total: Floats, parts: Floats) -> bool:
    """Do as `is_sum`, but also ask that `total` varies, and that the parts explain its variation."""
    if not (is_sum(total, parts) and varies(total)):
        return False
    error = np.abs(total - np.nansum(parts, axis=0))[_comparable(total, parts)]
    return bool(np.nanquantile(error, _AGREEING_SHARE) <= _UNEXPLAINED_VARIATION * np.nanstd(total))


def find_parts(total: Floats, candidates: Floats, signed: Mask | None = None) -> Mask | None:
    """Find the candidates that add up to `total`, by least squares. The `signed` ones may be subtracted."""
    seen = ~np.isnan(total)
    if not len(candidates) or not varies(total):
        return None
    filled = np.nan_to_num(candidates[:, seen])
    weights = np.rint(np.linalg.lstsq(filled.T, total[seen])[0])
    # Least squares cannot settle the weights on few rows, where all the candidates may still fit.
    for tried in (weights, np.ones(len(candidates))):
        allowed = (tried == 0) | (tried == 1) | ((tried == -1) & (False if signed is None else signed))
        used = (tried != 0) & filled.any(axis=1)
        if allowed.all() and used.any() and follows_sum(total, candidates[used] * tried[used, None]):
            return used
    return None


def exceeds(first: Floats, second: Floats) -> bool:
    """Tell whether `first` is clearly above `second` too often to be a part of it."""
    both = ~np.isnan(first) & ~np.isnan(second)
    if not both.any():
        return False
    margin = 0.05 * np.abs(second[both]).mean()
    return bool((first[both] > second[both] + margin).mean() > 1 - _AGREEING_SHARE)
