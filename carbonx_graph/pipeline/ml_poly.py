"""ML-Poly (Gaillard, Stoltz and van Erven, 2014): weights for experts, from their regrets so far."""

from __future__ import annotations

import numpy as np

from carbonx_graph.conformal.history import days_until_known
from carbonx_graph.core.panel import DAY_HOURS, Floats, Mask, Point

WINDOW_DAYS = 90
# The loss's corner is rounded within this relative error, so that rounding noise cannot flip a gradient.
_CORNER = 1e-3
_SMALLEST_SQUARE = 1e-12


def expert_weights(
    points: Floats, actual: Floats, first: int, window: int = WINDOW_DAYS, target: Point | None = None
) -> Floats:
    """Weigh the experts for each daily origin from row `first` on, by errors already known.

    Every origin, grid and lead day starts afresh, and plays one round for each of the latest `window`
    origins whose lead day had passed.

    Args:
        points: Shape (expert, origin, grid, lead), in whole days. NaN where an expert sleeps.
        actual: Shaped alike; NaN where that expert is not to be judged.
        target: "mean" is judged by squared error and "median" by absolute error. Any other is judged by
            percentage error, on positive values.

    Returns:
        Shape (expert, origin − first, grid, lead day). They sum to 1 over the experts that are awake, and
        are 0 for the others.
    """
    by_day = (*points.shape[:3], -1, DAY_HOURS)
    misses, corners = points - actual, np.full(1, _CORNER, np.float32)
    if target == "median":
        sizes = np.fmax.reduce(np.fmax(points, actual), keepdims=True)
        corners = np.fmax(_CORNER * _when_known(sizes.reshape(1, *by_day[1:]), window)[0], _SMALLEST_SQUARE)
    elif target != "mean":
        misses = points / np.where(actual > 0, actual, np.nan) - 1
    errors = _when_known(misses.reshape(by_day), window)
    corners = np.broadcast_to(corners, errors.shape[1:])
    scored = ~np.isnan(errors)
    judged, hours = np.asarray(scored.any(axis=-1)), scored.any(axis=0).sum(axis=-1).clip(min=1)
    errors[~scored] = 0

    awake = ~np.isnan(points.reshape(by_day)[:, first:].sum(axis=-1))
    regrets, squares = np.zeros((2, *awake.shape))
    largest = np.full(awake.shape[1:], _SMALLEST_SQUARE)
    for start in range(first, first + window):
        rows = slice(start, start + awake.shape[1])
        weights = _weights(regrets, squares + largest, judged[:, rows]).astype(errors.dtype)
        mixed = np.einsum("eogd,eogdh->ogdh", weights, errors[:, rows])
        # The gradient trick: with the loss made linear, the rival is the best blend, not the best expert.
        gradient = mixed if target == "mean" else (mixed / corners[rows]).clip(-1, 1)
        regret = np.einsum("ogdh,eogdh->eogd", gradient, mixed - errors[:, rows])
        regret = regret * judged[:, rows] / hours[rows]
        regrets += regret
        squares += regret**2
        # The paper adds 1, for losses between 0 and 1. The largest square so far frees that of scale.
        largest = np.maximum(largest, (regret**2).max(axis=0))
    return _weights(regrets, squares + largest, awake).astype(np.float32)


def _when_known(errors: Floats, window: int) -> Floats:
    """Move (expert, origin, grid, lead day, hour) so that origin `n` reads `window` rows from `n` on."""
    experts, origins, grids, days, hours = errors.shape
    moved = np.full((experts, origins + window - 1, grids, days, hours), np.nan, np.float32)
    for day in range(days):
        wait = days_until_known(day * DAY_HOURS)
        moved[:, window - 1 + wait :, :, day] = errors[:, : max(0, origins - wait), :, day]
    return moved


def _weights(regrets: Floats, inverse_rates: Floats, awake: Mask) -> Floats:
    """Share out by positive regret times learning rate; equally where no awake expert has any."""
    claims = awake * regrets.clip(min=0) / inverse_rates
    claims = np.where(claims.any(axis=0), claims, awake)
    total = claims.sum(axis=0)
    return claims / np.where(total > 0, total, 1)
