"""Conformalised quantile regression with a multiplicative score, on a rolling window."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from carbonx_graph.conformal.history import Bounds, days_until_known, fewest_errors, known_windows
from carbonx_graph.core.panel import DAY_HOURS, Floats, Forecasts

_WINDOW_DAYS = 120
# Errors grow fastest in the first hours, so those share a factor with fewer neighbours.
_EARLY_BLOCK_STARTS = (0, 3, 12)
_SMALLEST_RELATIVE_HALF_WIDTH = 1e-3
# Both were chosen on validation grids, to hold the level with 30 days of errors as with 120.
_UNSEEN_DAYS, _DRIFT_ALLOWANCE = 0.4, 0.1
_SORTED_AT_ONCE = 2**18


def window_days(level: float) -> int:
    """Count the daily origins whose errors calibrate one forecast. Rare misses need more to be seen."""
    return max(_WINDOW_DAYS, math.ceil(300 / (100 - level)))


def lead_blocks(horizon: int) -> list[slice]:
    """Split the leads into the blocks that pool their scores."""
    edges = [start for start in _EARLY_BLOCK_STARTS if start < horizon]
    return [slice(*pair) for pair in pairwise([*edges, *range(DAY_HOURS, horizon, DAY_HOURS), horizon])]


def signed_scores(forecasts: Forecasts, actual: Floats, leads: slice) -> tuple[Floats, Floats, Floats]:
    """Give the errors at `leads` over the half-width on their side, and the half-widths below and above."""
    point = forecasts.point[..., leads]
    below = point - forecasts.lower[..., leads] + _SMALLEST_RELATIVE_HALF_WIDTH * point
    above = forecasts.upper[..., leads] - point + _SMALLEST_RELATIVE_HALF_WIDTH * point
    error = actual[..., leads] - point
    with np.errstate(divide="ignore", invalid="ignore"):
        scores = np.where(error == 0, 0, error / np.where(error > 0, above, below))
    return scores.astype(np.float32), below, above


def scaled_bounds(forecasts: Forecasts, actual: Floats, level: float, first: int) -> Bounds:
    """Scale the model's half-widths by a conformal factor for each grid and block of leads."""
    bounds = np.empty((2, *actual[first:].shape), np.float32)
    for leads in lead_blocks(forecasts.horizon):
        scores, below, above = signed_scores(forecasts, actual, leads)
        factor = rolling_threshold(np.abs(scores), leads.start, level, window_days(level), first)[..., None]
        bounds[0, ..., leads] = forecasts.point[first:, :, leads] - factor * below[first:]
        bounds[1, ..., leads] = forecasts.point[first:, :, leads] + factor * above[first:]
    return bounds[0], bounds[1]


def rolling_threshold(
    scores: Floats,
    lead: int,
    level: float,
    days: int,
    first: int = 0,
    *,
    caution: float = 1,
    fewest_days: int | None = None,
) -> Floats:
    """Find the score that a new one stays within `level`% of the time, from the scores known at each origin.

    The rank is at least the split-conformal one, ⌈(m + 1) × level⌉ of `m` scores. But the hours of one
    forecast err together, and grids drift, so it is raised by a margin that shrinks with the count of days.

    Args:
        scores: Shape (origin, grid, lead), for consecutive leads of one lead day from `lead` on.
        first: Row of the first origin wanted.
        caution: The share of that margin to add.
        fewest_days: The days of scores needed, if not as many as the level takes.

    Returns:
        Shape (origin − first, grid). NaN where the known scores cannot support a finite threshold.
    """
    days = min(days, len(scores))
    seen = np.count_nonzero(~np.isnan(scores), axis=2).astype(np.float32)
    counts = known_windows(seen, lead, days)[first:]
    total, day_count = np.nansum(counts, axis=2, dtype=np.float64), np.count_nonzero(counts > 0, axis=2)
    share = level / 100
    margin = share * _UNSEEN_DAYS / np.maximum(day_count, 1) + _DRIFT_ALLOWANCE * share * (1 - share)
    ranks = np.ceil(np.maximum((total + 1) * share, total * (share + caution * margin)) - 1e-9).astype(
        np.intp
    )
    ranks = np.minimum(ranks, total.astype(np.intp)) if fewest_days else ranks
    supported = day_count >= (fewest_days or fewest_errors(level))

    # With grids first and missing scores last in any order, each window is one plain run of memory.
    by_grid = np.where(np.isnan(scores), np.inf, scores).swapaxes(0, 1)
    width = scores.shape[2]
    padding = days + days_until_known(lead) - 1
    runs = np.pad(by_grid, ((0, 0), (padding, 0), (0, 0)), constant_values=np.inf).reshape(len(by_grid), -1)
    windows = np.lib.stride_tricks.sliding_window_view(runs, days * width, axis=1)[:, ::width]

    thresholds = np.full(ranks.shape, np.nan, scores.dtype)
    all_rows, all_grids = np.nonzero(supported)
    step = max(1, _SORTED_AT_ONCE // (days * width))
    for start in range(0, len(all_rows), step):
        rows, grids = all_rows[start : start + step], all_grids[start : start + step]
        chunk, places = windows[grids, rows + first], np.maximum(ranks[rows, grids] - 1, 0)
        lowest = places.min()
        chunk.partition(lowest, axis=1)
        thresholds[rows, grids] = np.sort(chunk[:, lowest:], axis=1)[np.arange(len(rows)), places - lowest]
    return np.where(np.isinf(thresholds), np.nan, thresholds)
