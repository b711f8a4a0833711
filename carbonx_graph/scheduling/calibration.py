"""What past choices say about the next one: how far its mean may be off, and how much it will save."""

from __future__ import annotations

import math

import numpy as np

from carbonx_graph.conformal.history import fewest_errors
from carbonx_graph.core.panel import Floats

# The forecast's own saving counts as much as this many days of outcomes.
_PRIOR_DAYS = 5
_LARGEST_SAVING_FACTOR = 1.5


def calibration_days(level: float) -> int:
    """Count the earlier daily origins whose choices calibrate one. Rare misses need more to be seen."""
    return max(120, math.ceil(300 / (100 - level)))


def saving_factor(promised: Floats, achieved: Floats) -> float:
    """Estimate the share of a forecast saving that comes true, from past days' savings (day,).

    It is the ratio of the totals, shrunk towards 1. Days whose outcome is NaN are left out.
    """
    known = np.isfinite(achieved)
    total = promised[known].sum()
    if total <= 0:
        return 1.0
    days = known.sum()
    factor = (days * achieved[known].sum() / total + _PRIOR_DAYS) / (days + _PRIOR_DAYS)
    return float(np.clip(factor, 0, _LARGEST_SAVING_FACTOR))


def bound_factor(errors: Floats, below: Floats, above: Floats, level: float) -> float | None:
    """Find the split-conformal factor by which half-widths must stretch to cover `level`% of errors.

    Args:
        errors: The true mean of each past day's chosen window less its forecast (day,); NaN if unknown.
        below: How far the mean of that window's hourly lower bounds lay below its forecast.
        above: The same for the upper bounds.
        level: In percent.

    Returns:
        None if too few errors are known.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        scores = np.where(errors == 0, 0, np.abs(errors) / np.where(errors > 0, above, below))
    scores = np.sort(scores[~np.isnan(scores)])
    if len(scores) < fewest_errors(level):
        return None
    factor = float(scores[min(math.ceil((len(scores) + 1) * level / 100 - 1e-9), len(scores)) - 1])
    return factor if math.isfinite(factor) else None
