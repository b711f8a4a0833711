"""The usual day of a series before each origin, which a forecast from history assumes."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from carbonx_graph.core.panel import DAY_HOURS, Floats, Integers

PROFILE_DAYS = 28
_PROFILE_WEIGHTS = (0.5 ** (np.arange(PROFILE_DAYS - 1, -1, -1) / 7)).astype(np.float32)


def history_hours(origins: Integers) -> tuple[int, int]:
    """Give the first and the end hour of the past that the profiles of daily `origins` read."""
    return int(origins[0]) - PROFILE_DAYS * DAY_HOURS, int(origins[-1])


def usual_and_latest(past: Floats) -> tuple[Floats, Floats]:
    """Give each origin the recent mean day of `past`, and the last day's departure from it.

    `past` (hour, ...) spans the `history_hours`. Both results have the shape (origin, hour of the day, ...).
    A departure that is unknown is 0.
    """
    days = past.reshape(-1, DAY_HOURS, *past.shape[1:])
    total, weight = (
        np.einsum("o...d,d->o...", sliding_window_view(part, PROFILE_DAYS, axis=0), _PROFILE_WEIGHTS)
        for part in (np.nan_to_num(days), (~np.isnan(days)).astype(np.float32))
    )
    usual = total / np.where(weight > 0, weight, np.nan)
    return usual, np.nan_to_num(days[PROFILE_DAYS - 1 :] - usual)
