"""Decide how much of a correction to apply, from how it did on the user's replayed history."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from carbonx_graph.conformal.history import days_to_fill, known_windows
from carbonx_graph.core.gaps import observed_mean
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import DAY_HOURS, Floats, Integers, Mask, Point
from carbonx_graph.core.text import format_names
from carbonx_graph.stages.corrections import Correction, absolute_errors, metric_name

logger = get_logger(__name__)

WINDOW_DAYS = 90
FEWEST_DAYS = 7
# One grid's record is too noisy to go by alone, so its network's counts for the rest.
_OWN_SHARE = 0.25
# The strength is lowered by this many standard errors. Percentage errors are the noisier.
_CAUTION = {"MAE": 0.25, "MAPE": 0.5}
# But no grid gets more than its own record allows, with this many standard errors in its favour.
_BENEFIT_OF_DOUBT = -0.5
_EARLY_BLOCK_STARTS = (1, 3)
_BLEND_HOURS = 6


class Shrinkage(NamedTuple):
    """How far to trust a correction.

    Attributes:
        strength: The share of it to apply, 0 to 1; shape (origin, grid, lead).
        gain: The share of the error that all of it removed in the window, shaped alike; NaN if too few days.
    """

    strength: Floats
    gain: Floats

    def day_ahead_change(self, grids: Mask, target: Point | None) -> str:
        """Say how the whole correction changed these grids' error late in the last origin's first day."""
        change = -100 * np.nan_to_num(self.gain[-1, grids, DAY_HOURS - 1]).mean()
        return f"day-ahead {metric_name(target)} by {change:+.1f}% over the last {WINDOW_DAYS} days or fewer"


def replayed_days(horizon: int) -> int:
    """Count the earlier daily origins that fill the window of every lead."""
    return days_to_fill(WINDOW_DAYS, horizon)


def estimate(
    point: Floats,
    correction: Correction,
    actual: Floats,
    target: Point | None,
    networks: Integers,
    first: int,
) -> Shrinkage:
    """Find the share of a correction that had the lowest error, for the origins from row `first` on.

    Each origin goes by the errors whose hour had passed. The first hours, where a model errs least and is
    easiest to spoil, are judged apart from the rest of their day.

    Args:
        point: The uncorrected forecasts, shape (origin, grid, lead), of whole days; as is `actual`.
        target: What they aim at. None judges each day of leads as a whole, by percentage error.
        networks: A label for each grid, shared by those that borders connect.
    """
    horizon, caution = point.shape[2], _CAUTION[metric_name(target)]
    edges = [0, *(_EARLY_BLOCK_STARTS if target else ()), *range(DAY_HOURS, horizon + 1, DAY_HOURS)]
    strength, gain = np.empty((2, *point[first:].shape), np.float32)
    for start, end in pairwise(edges):
        leads = np.s_[..., start:end]
        part = replace(correction, values=correction.values[leads])
        errors = [
            observed_mean(absolute_errors(part.points(point[leads], share), actual[leads], target), 2)
            for share in (0, 0.5, 1)
        ]
        windows = [known_windows(daily, start, WINDOW_DAYS)[first:] for daily in errors]
        best, gained = _best_share(windows, networks, caution)
        if target and len(np.unique(networks)) < len(networks):
            own, own_gain = _best_share(windows, np.arange(len(networks)), _BENEFIT_OF_DOUBT)
            best = np.where(np.isnan(own_gain), best, np.minimum(best, own))
        strength[leads], gain[leads] = best[..., None], gained[..., None]
        if target and start >= DAY_HOURS:
            # A sudden change of strength would show as a step in the forecast.
            fading = np.linspace(1, 0, _BLEND_HOURS + 2, dtype=np.float32)[1:-1]
            blended = strength[..., start : start + _BLEND_HOURS]
            blended += fading * (strength[..., start - 1, None] - blended)
    return Shrinkage(strength, gain)


def _best_share(errors: list[Floats], networks: Integers, caution: float) -> tuple[Floats, Floats]:
    """Give the strength and the gain, from daily errors (origin, grid, day) at strengths 0, 1/2 and 1."""
    none, some, whole = errors
    usual = observed_mean(none, 2)[..., None]
    usual = np.where(usual > 0, usual, np.nan)
    # Each day's error is taken as a parabola in the strength, through its values at 0, 1/2 and 1.
    slope = _with_network((4 * some - whole - 3 * none) / usual, networks)
    curvature = _with_network(2 * (whole - 2 * some + none) / usual, networks)
    days = np.count_nonzero(~np.isnan(slope), axis=2)
    mean_slope, mean_curvature = observed_mean(slope, 2), observed_mean(curvature, 2)
    standard_error = np.sqrt(observed_mean((slope - mean_slope[..., None]) ** 2, 2) / np.maximum(days - 1, 1))
    best = -(mean_slope + caution * standard_error) / (2 * np.maximum(mean_curvature, 1e-6))
    enough = days >= FEWEST_DAYS
    return np.where(enough, best.clip(0, 1), 0), np.where(enough, -mean_slope - mean_curvature, np.nan)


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
