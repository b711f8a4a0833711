"""Decide how much of a correction to apply, from how it did on the user's replayed history."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from carbonx_graph.conformal.history import days_to_fill, known_windows
from carbonx_graph.core.gaps import observed_mean
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import DAY_HOURS, Floats, Integers, Mask
from carbonx_graph.core.text import format_names

logger = get_logger(__name__)

WINDOW_DAYS = 90
FEWEST_DAYS = 7
# One grid's record is too noisy to go by alone, so its network's counts for the rest.
_OWN_SHARE = 0.25
_CAUTION_STANDARD_ERRORS = 0.5


class Shrinkage(NamedTuple):
    """Each field has shape (origin, grid), with leads last if it comes from `estimate_by_lead`.

    Attributes:
        strength: The share of the correction to apply, 0 to 1.
        gain: The share of the error that the whole correction removed in the window; NaN if too few days.
    """

    strength: Floats
    gain: Floats


def replayed_days(horizon: int) -> int:
    """Count the earlier daily origins that fill the window of every lead."""
    return days_to_fill(WINDOW_DAYS, horizon)


def estimate_by_lead(
    point: Floats, correction: Floats, actual: Floats, networks: Integers, first: int
) -> Shrinkage:
    """Judge each lead day as `judge` does, and give the verdicts by lead."""
    day_of_lead = np.arange(point.shape[2]) // DAY_HOURS
    days = [judge(point, correction, actual, day, networks, first) for day in range(day_of_lead[-1] + 1)]
    return Shrinkage(
        *(np.stack(part, axis=2, dtype=np.float32)[..., day_of_lead] for part in zip(*days, strict=True))
    )


def judge(
    point: Floats, correction: Floats, actual: Floats, day: int, networks: Integers, first: int
) -> Shrinkage:
    """Judge one lead `day` for the origins from row `first` on, by errors whose hour had passed.

    Args:
        point: The unrefined forecasts, shape (origin, grid, lead), as are the others.
        correction: Logarithms of refined over unrefined; NaN where there is none.
        networks: A label for each grid, shared by those that borders connect.
    """
    leads = slice(day * DAY_HOURS, (day + 1) * DAY_HOURS)
    ratio = point[..., leads] / np.where(actual[..., leads] > 0, actual[..., leads], np.nan)
    half = np.exp(correction[..., leads] / 2)
    errors = np.stack([observed_mean(np.abs(ratio * half**power - 1) + 0 * half, 2) for power in (0, 1, 2)])
    none, some, whole = (known_windows(daily, leads.start, WINDOW_DAYS)[first:] for daily in errors)

    usual = observed_mean(none, 2)[..., None]
    usual = np.where(usual > 0, usual, np.nan)
    # Each day's error is taken as a parabola in the strength, through its values at 0, 1/2 and 1.
    slope = _with_network((4 * some - whole - 3 * none) / usual, networks)
    curvature = _with_network(2 * (whole - 2 * some + none) / usual, networks)
    days = np.count_nonzero(~np.isnan(slope), axis=2)
    mean_slope, mean_curvature = observed_mean(slope, 2), observed_mean(curvature, 2)
    standard_error = np.sqrt(observed_mean((slope - mean_slope[..., None]) ** 2, 2) / np.maximum(days - 1, 1))
    best = -(mean_slope + _CAUTION_STANDARD_ERRORS * standard_error) / (2 * np.maximum(mean_curvature, 1e-6))
    enough = days >= FEWEST_DAYS
    return Shrinkage(
        np.where(enough, best.clip(0, 1), 0), np.where(enough, -mean_slope - mean_curvature, np.nan)
    )


def _with_network(own: Floats, networks: Integers) -> Floats:
    """Blend (origin, grid, day) with the mean of each grid's network, which stands in where it is NaN."""
    labels = np.unique(networks)
    if len(labels) == len(networks):
        return own
    members = (networks == labels[:, None]).astype(own.dtype)
    counts = members @ ~np.isnan(own)
    shared = members @ np.nan_to_num(own) / np.where(counts, counts, np.nan)
    shared = shared[:, members.argmax(axis=0)]
    return np.where(np.isnan(own), shared, _OWN_SHARE * own + (1 - _OWN_SHARE) * shared)


def warn_where_off(
    stage: str, grids: tuple[str, ...], served: Mask, ran: Mask, decision: Shrinkage, applied: Mask, lack: str
) -> None:
    """Name the grids for which a stage is off at the last origin, and say why. Masks have shape (grid,).

    Args:
        ran: Where it had a correction to offer.
        lack: Why it had none for the other `served` grids.
    """
    unjudged = ran & np.isnan(decision.gain[-1, :, 0])
    reasons = {
        lack: served & ~ran,
        f"judging it takes {FEWEST_DAYS} days of replayed errors, after any training data": unjudged,
        "it did not clearly help on their replayed history": ran & ~unjudged & ~applied,
    }
    for reason, chosen in reasons.items():
        if chosen.any():
            names = format_names(grids[row] for row in np.flatnonzero(chosen))
            logger.warning("The %s is off for %s: %s.", stage, names, reason)
