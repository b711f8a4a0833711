"""Conformal intervals for filled values, from errors made on values that were hidden on purpose."""

from __future__ import annotations

import math

import numpy as np

from carbonx_graph.conformal.history import fewest_errors
from carbonx_graph.core.forecaster import Imputer
from carbonx_graph.core.gaps import Gaps, run_lengths, runs, steps_per_day
from carbonx_graph.core.panel import Floats, Mask

# Hiding more at once would leave the imputer with less to go on than it really has.
_HIDDEN_SHARE = 0.1
_WANTED_SCORES, _MOST_ROUNDS = 3000, 10
_MOST_GROUPS, _SMALLEST_GROUP = 8, 150
_VOLATILITY_DAYS = 14


def remoteness(seen: Mask) -> Floats:
    """Give each step's distance from the observations: a b / (a + b) steps with one on either side.

    A random walk pinned at both ends of a gap has this variance. It is 0 at an observation.
    """
    gaps, steps = Gaps.of(seen), np.arange(len(seen))
    behind, ahead = np.abs(steps - gaps.left), np.abs(gaps.right - steps)
    return np.where(gaps.left == gaps.right, behind, behind * ahead / np.maximum(behind + ahead, 1))


def _volatility(values: Floats, step_minutes: int) -> Floats:
    """Give the mean change between observations in the weeks around each step, one figure for a whole gap."""
    seen = ~np.isnan(values)
    places = np.flatnonzero(seen)
    changes = np.abs(np.diff(values[places])) / np.sqrt(np.diff(places))
    totals = np.concatenate([[0], np.cumsum(changes)])
    reach, gaps = _VOLATILITY_DAYS * steps_per_day(step_minutes), Gaps.of(seen)
    first = np.searchsorted(places, gaps.left - reach)
    last = np.searchsorted(places, gaps.right + reach, "right") - 1
    overall = totals[-1] / max(len(changes), 1)
    return (totals[last] - totals[first]) / np.maximum(last - first, 1) + 0.2 * overall + 1e-300


def _hide(random: np.random.Generator, seen: Mask, wanted: Mask) -> Mask:
    """Hide observations in runs like the real gaps, long and short."""
    budget = max(1, int(_HIDDEN_SHARE * seen.sum()))
    # By gaps, so that common lengths are tried often, and by steps, so that rare long ones are tried at all.
    by_gap, by_step = runs(wanted)[1], run_lengths(wanted)[wanted]
    hidden, places = np.zeros(len(seen), bool), np.flatnonzero(seen)
    for lengths in (by_gap, by_step):
        drawn = np.minimum(random.choice(lengths, budget), max(1, len(seen) // 5))
        drawn = drawn[: 1 + np.searchsorted(np.cumsum(drawn), budget / 2)]
        starts = random.choice(places, len(drawn)) - random.integers(drawn)
        offsets = np.arange(drawn.sum()) - (np.cumsum(drawn) - drawn).repeat(drawn)
        hidden[(starts.repeat(drawn) + offsets) % len(seen)] = True
    return hidden & seen


def radii(imputer: Imputer, values: Floats, wanted: Mask, step_minutes: int, level: float) -> Floats:
    """Give the half-width of the `level`% interval at the `wanted` gaps of one series, shape (wanted,).

    Errors are scaled by the volatility around them and grouped by `remoteness`. Each group's
    split-conformal rank gives a radius, and the radii are made to grow with remoteness.

    Returns:
        NaN if the series has too few observations to calibrate on.
    """
    seen, random = ~np.isnan(values), np.random.default_rng(0)
    volatility = _volatility(values, step_minutes)
    distances, scores, tried = np.empty(0), np.empty(0), np.zeros(len(values), bool)
    for _ in range(_MOST_ROUNDS):
        if len(scores) >= max(_WANTED_SCORES, 4 * fewest_errors(level)):
            break
        hidden = _hide(random, seen, wanted)
        if (seen & ~hidden).any():
            errors = imputer.estimate(np.where(hidden, np.nan, values), hidden, step_minutes) - values[hidden]
            scores = np.append(scores, np.abs(errors) / volatility[hidden])
            distances = np.append(distances, remoteness(seen & ~hidden)[hidden])
            tried |= hidden
    if tried.sum() < fewest_errors(level):
        return np.full(wanted.sum(), np.nan)
    return _radius_at(remoteness(seen)[wanted], distances, scores, level) * volatility[wanted]


def _radius_at(wanted: Floats, distances: Floats, scores: Floats, level: float) -> Floats:
    from scipy.optimize import isotonic_regression

    count = int(np.clip(len(scores) // max(_SMALLEST_GROUP, fewest_errors(level)), 1, _MOST_GROUPS))
    shuffled = np.random.default_rng(0).permutation(len(scores))
    groups = np.array_split(shuffled[np.argsort(distances[shuffled], kind="stable")], count)
    centres = [np.log(distances[group]).mean() for group in groups]
    ranked = [
        np.sort(scores[group])[math.ceil((len(group) + 1) * level / 100 - 1e-9) - 1] for group in groups
    ]
    knots, knot_of = np.unique(np.round(centres, 9), return_inverse=True)
    growing = np.bincount(knot_of, isotonic_regression(ranked).x) / np.bincount(knot_of)
    # Past the remotest errors seen, go on growing slowly: a series strays only so far from its usual day.
    beyond = np.maximum(wanted / distances.max(), 1) ** 0.25
    return np.interp(np.log(wanted), knots, growing) * beyond
