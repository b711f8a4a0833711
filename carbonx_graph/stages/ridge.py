"""A ridge regression for every origin, each updated from the one before."""

from __future__ import annotations

import numpy as np

from carbonx_graph.core.panel import DAY_HOURS, Floats

FITTED_LEADS = 96
WINDOW_DAYS = 365
REPLAYED_DAYS = WINDOW_DAYS + FITTED_LEADS // DAY_HOURS - 1
_HALF_LIFE_DAYS = 180


def rolling_ridge(
    features: Floats, targets: Floats, penalty_days: Floats, lead_weights: Floats, first: int
) -> Floats:
    """Fit one grid's `targets` for each daily origin from row `first` on, on the hours that had passed.

    An origin's normal equations are yesterday's, decayed, with one day added and one dropped.

    Args:
        features: Shape (origin, lead, feature), finite, with at least `FITTED_LEADS` leads.
        targets: Shape (origin, lead); NaN where an hour is not to be learned from.
        penalty_days: For each feature, how many days of data it takes to halve its shrinkage. Being
            relative to the feature's own size, the penalty does not depend on units.
        lead_weights: Shape (FITTED_LEADS,): one over the usual size of each lead's errors.

    Returns:
        Coefficients, shape (origin − first, feature).
    """
    origins, _, count = features.shape
    rows = np.zeros((origins, FITTED_LEADS, count + 1), np.float32)
    seen = np.zeros((origins, FITTED_LEADS), bool)
    for day in range(min(FITTED_LEADS // DAY_HOURS, origins - 1)):
        leads = slice(day * DAY_HOURS, (day + 1) * DAY_HOURS)
        rows[day + 1 :, leads, :count] = features[: -day - 1, leads]
        rows[day + 1 :, leads, count] = targets[: -day - 1, leads]
        seen[day + 1 :, leads] = ~np.isnan(targets[: -day - 1, leads])
    rows[~seen] = 0
    rows *= lead_weights[:, None]

    products = _decayed_sums(rows.swapaxes(1, 2) @ rows, first)
    days = _decayed_sums(seen.mean(axis=1), first)
    left, right, diagonal = products[:, :count, :count], products[:, :count, count:], np.arange(count)
    daily_size = left[:, diagonal, diagonal] / np.maximum(days, 1)[:, None]
    # The floor keeps a feature that has barely varied from getting a huge coefficient.
    left[:, diagonal, diagonal] += penalty_days * np.maximum(daily_size, 0.01)
    return np.linalg.solve(left, right)[..., 0].astype(np.float32)


def _decayed_sums(daily: Floats, first: int) -> Floats:
    """Sum the latest `WINDOW_DAYS` rows up to each row from `first` on, the older ones weighing less."""
    decay = 0.5 ** (1 / _HALF_LIFE_DAYS)
    start = max(0, first - WINDOW_DAYS + 1)
    weights = (decay ** np.arange(first - start, -1, -1)).astype(daily.dtype)
    sums = np.empty(daily[first:].shape)
    sums[0] = np.tensordot(weights, daily[start : first + 1], 1)
    for row in range(first + 1, len(daily)):
        sums[row - first] = decay * sums[row - first - 1] + daily[row]
        if row >= WINDOW_DAYS:
            sums[row - first] -= decay**WINDOW_DAYS * daily[row - WINDOW_DAYS]
    return sums


def log_errors(point: Floats, actual: Floats) -> Floats:
    """Give the log of actual over forecast, NaN unless both are positive, and within ±1.5 against faults."""
    return np.log(np.where(actual > 0, actual, np.nan) / np.where(point > 0, point, np.nan)).clip(-1.5, 1.5)
