"""A ridge regression that is refitted as daily origins pass, from running normal equations."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from carbonx_graph.core.panel import DAY_HOURS, Floats, Integers

FITTED_LEADS = 96
_FEWEST_DAYS = 30


class Memory(NamedTuple):
    """How often a regression is refitted, how far it looks back, and how fast it forgets.

    Attributes:
        scarce_days: With this many days of data the penalties are doubled, and with fewer they grow fast.
    """

    refit_days: int
    window_days: int
    half_life_days: int
    scarce_days: int = 0

    @property
    def replayed_days(self) -> int:
        """The earlier daily origins that a fit may read."""
        return self.window_days + self.refit_days + FITTED_LEADS // DAY_HOURS - 2


DAILY = Memory(1, 365, 180)
WEEKLY = Memory(7, 728, 365)


def rolling_ridge(
    features: Floats,
    targets: Floats,
    penalty_days: Floats,
    weights: Floats,
    origins: Integers,
    first: int,
    memory: Memory = WEEKLY,
) -> Floats:
    """Fit one grid's `targets` for each daily origin from row `first` on, on the hours that had passed.

    Refits fall on fixed days of the calendar, so a live forecast has the coefficients of a backtest.

    Args:
        features: Shape (origin, lead, feature), finite, of whole days. Only `FITTED_LEADS` leads are fitted.
        targets: Shape (origin, lead); NaN where an hour is not to be learned from.
        penalty_days: For each feature, how many days of `FITTED_LEADS` hours it takes to halve its shrinkage.
            Being relative to the feature's own size, the penalty does not depend on units.
        weights: One over the usual size of each target's error; broadcasts to (origin, lead).
        origins: Hour numbers, shape (origin,).

    Returns:
        Coefficients, shape (origin − first, feature). They are 0 before the first fit.
    """
    days, leads, count = len(origins), min(features.shape[1], FITTED_LEADS), features.shape[2]
    period = memory.refit_days
    # Row `front + n` holds the hours that became known at origin `n`. A period ends with a refit.
    front = period + int(origins[0] // DAY_HOURS - 1) % period
    rows = np.zeros((front + days, leads, count + 1), np.float32)
    seen = np.zeros(rows.shape[:2], bool)
    weights = np.broadcast_to(weights, targets.shape)
    usable = ~np.isnan(targets + weights)
    weights, targets = np.where(usable, weights, 0), np.where(usable, targets, 0)
    for day in range(min(leads // DAY_HOURS, days - 1)):
        hours = slice(day * DAY_HOURS, (day + 1) * DAY_HOURS)
        known, made = np.s_[front + day + 1 :, hours], np.s_[: -day - 1, hours]
        np.multiply(features[made], weights[made][..., None], out=rows[known][..., :count])
        rows[known][..., count], seen[known] = targets[made] * weights[made], usable[made]

    fits = (front + 1 + np.arange(first, days)) // period - 1
    kept = (fits[-1] + 1) * period
    rows = rows[:kept].reshape(-1, period * leads, count + 1)
    products = _decayed_sums(rows.swapaxes(1, 2) @ rows, fits[0], memory)
    evidence = _decayed_sums(seen[:kept].reshape(len(rows), -1).sum(axis=1) / FITTED_LEADS, fits[0], memory)
    left, right, diagonal = products[:, :count, :count], products[:, :count, count:], np.arange(count)
    daily_size = left[:, diagonal, diagonal] / np.maximum(evidence, 1)[:, None]
    days_seen = _decayed_sums(
        seen[:kept].any(axis=1).reshape(len(rows), -1).sum(axis=1) * 1.0, fits[0], memory
    )
    penalty_days = penalty_days * (
        1 + (memory.scarce_days / np.maximum(days_seen, _FEWEST_DAYS)[:, None]) ** 2
    )
    # The floor keeps a feature that has barely varied from getting a huge coefficient.
    left[:, diagonal, diagonal] += penalty_days * np.maximum(daily_size, 0.01)
    return np.linalg.solve(left, right)[fits - fits[0], :, 0].astype(np.float32)


def _decayed_sums(periods: Floats, first: int, memory: Memory) -> Floats:
    """Sum the window of periods that ends with each one from `first` on, the older ones weighing less."""
    decay, window = (
        0.5 ** (memory.refit_days / memory.half_life_days),
        memory.window_days // memory.refit_days,
    )
    start = max(0, first - window + 1)
    weights = (decay ** np.arange(first - start, -1, -1)).astype(periods.dtype)
    sums = np.empty(periods[first:].shape)
    sums[0] = np.tensordot(weights, periods[start : first + 1], 1)
    for row in range(first + 1, len(periods)):
        sums[row - first] = decay * sums[row - first - 1] + periods[row]
        if row >= window:
            sums[row - first] -= decay**window * periods[row - window]
    return sums
