"""The search for the cleanest time to run a job."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import Floats, Integers, times_of
from carbonx_graph.eval.frames import (
    calibrated_rows,
    grid_numbers,
    numbers,
    origins_and_leads,
    require_one_origin,
)

logger = get_logger(__name__)

# Relative. A few float32 rounding steps, so that noise never delays a job.
TIE_TOLERANCE = 1e-6


def cleanest_windows(forecast: pd.DataFrame, *, duration: int, within: int) -> pd.DataFrame:
    """Find, for each grid, the run of hours with the lowest mean forecast. The earliest wins a tie.

    A window with a missing hour is never chosen. A grid with no complete window is named in a warning
    and left out.

    Args:
        forecast: Hourly rows of `grid, origin, time, forecast, lower, upper`, one origin per grid.
        duration: The length of the window in hours.
        within: The window lies wholly inside this many hours from the origin.

    Returns:
        One row for each grid.

        - `grid`, `start`, `end` (exclusive), in UTC.
        - `forecast`, `lower`, `upper`: means over the window. The means of hourly bounds show the spread,
          but are not themselves a calibrated interval for the window's mean.
        - `calibrated`: whether every hour of the window has a calibrated interval.
        - `now`: the mean forecast when starting at the origin; NaN when that window is incomplete.
        - `saving`: `now` minus `forecast`, in the same unit, and `saving_percent`, its share of `now`.

    Raises:
        InputError: `duration` is not positive or exceeds `within`, the frame is not a forecast, or no grid
            has a complete window.
    """
    duration, within = _whole_hours(duration, "duration"), _whole_hours(within, "time to search within")
    if duration > within:
        raise InputError(
            f"A window of {duration} hours does not fit within {within} hours. "
            "Shorten the duration or search further ahead."
        )
    require_one_origin(forecast)
    grids, names = grid_numbers(forecast)
    origins, leads = origins_and_leads(forecast)
    span = min(within, int(leads.max()) + 1)
    if duration > span:
        raise InputError(
            f"A window of {duration} hours does not fit in a forecast of {span} hours. "
            "Shorten the duration or forecast further ahead."
        )
    inside = leads < span

    def window_means(values: Floats) -> Floats:
        hourly = np.full((len(names), span), np.nan)
        hourly[grids[inside], leads[inside]] = values[inside]
        return sliding_window_view(hourly, duration, axis=1).mean(axis=2)

    means = window_means(numbers(forecast, "forecast"))
    complete = np.isfinite(means).any(axis=1)
    if not complete.any():
        raise InputError(
            f"No grid has {duration} forecast hours in a row within {within} hours. Shorten the duration."
        )
    if not complete.all():
        logger.warning("No complete window of %d hours for %s.", duration, ", ".join(names[~complete]))

    rows = np.flatnonzero(complete)
    best = cleanest_start(means[rows])
    starts = origins[np.unique(grids, return_index=True)[1]][rows] + best
    now = means[rows, 0]
    saving = now - means[rows, best]
    return pd.DataFrame(
        {
            "grid": names[rows],
            "start": times_of(starts),
            "end": times_of(starts + duration),
            "forecast": means[rows, best],
            "lower": window_means(numbers(forecast, "lower"))[rows, best],
            "upper": window_means(numbers(forecast, "upper"))[rows, best],
            "calibrated": window_means(calibrated_rows(forecast).astype(float))[rows, best] == 1,
            "now": now,
            "saving": saving,
            "saving_percent": np.divide(100 * saving, np.abs(now), out=np.zeros_like(now), where=now != 0),
        }
    )


def cleanest_start(means: Floats) -> Integers:
    """Find the lowest of the windows' `means` (..., start), not all NaN. The earliest wins a tie."""
    lowest = np.nanmin(means, axis=-1, keepdims=True)
    return np.argmax(means <= lowest + TIE_TOLERANCE * np.abs(lowest), axis=-1)


def _whole_hours(hours: float, name: str) -> int:
    if not (hours >= 1 and hours % 1 == 0):
        raise InputError(f"The {name} is {hours} hours. Give a whole number of hours, 1 or more.")
    return int(hours)
