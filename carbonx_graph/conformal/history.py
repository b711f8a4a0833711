"""Which past errors an origin may use."""

from __future__ import annotations

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from carbonx_graph.core.panel import DAY_HOURS, Floats

# Lower and upper bounds, each (origin, grid, lead), NaN where too few errors are known.
Bounds = tuple[Floats, Floats]


def days_until_known(lead: int) -> int:
    """Count the daily origins that pass before the hour at `lead` (0 is the origin's own) is history."""
    return lead // DAY_HOURS + 1


def days_to_fill(window_days: int, horizon: int) -> int:
    """Count the earlier daily origins that give every lead of `horizon` a full window of known errors."""
    return window_days + days_until_known(horizon - 1) - 1


def known_windows(errors: Floats, lead: int, days: int) -> Floats:
    """Give each origin the errors of the latest `days` origins whose hour at `lead` has passed.

    Args:
        errors: Shape (origin, ...), from daily origins.

    Returns:
        A view of shape (origin, ..., days), oldest first, with NaN before the first origin.
    """
    padding = np.full((days + days_until_known(lead) - 1, *errors.shape[1:]), np.nan, errors.dtype)
    return sliding_window_view(np.concatenate([padding, errors]), days, axis=0)[: len(errors)]


def fewest_errors(level: float) -> int:
    """Count the errors that a finite `level`% bound needs: 19 at 95%."""
    return max(1, math.ceil(level / (100 - level) - 1e-9))
