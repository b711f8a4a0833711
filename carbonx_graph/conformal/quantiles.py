"""Calibrated quantiles, from the signed scores of the default interval method."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from statistics import NormalDist

import numpy as np

from carbonx_graph.conformal.history import fewest_errors
from carbonx_graph.conformal.scaled import lead_blocks, rolling_threshold, signed_scores, window_days
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.panel import Floats, Forecasts

MAX_QUANTILES = 99


def parse_quantiles(quantiles: str | float | Iterable[float] | None) -> tuple[float, ...]:
    """Read "0.1,0.9", a number or several as ascending probabilities, or raise `InputError`."""
    if quantiles is None:
        return ()
    parts = (
        list(quantiles) if isinstance(quantiles, Iterable) and not isinstance(quantiles, str) else [quantiles]
    )
    text = ",".join(map(str, parts))
    try:
        probabilities = sorted({float(f"{float(part):.6g}") for part in text.split(",")} if parts else ())
    except ValueError:
        probabilities = [np.nan]
    if not all(0 < probability < 1 for probability in probabilities) or len(probabilities) > MAX_QUANTILES:
        raise InputError(
            f"--quantiles {text}: give up to {MAX_QUANTILES} numbers above 0 and below 1, such as 0.1,0.9."
        )
    return tuple(probabilities)


def quantile_column(probability: float) -> str:
    """Name a quantile's column, such as `q0.1`."""
    return f"q{probability:g}"


def calibrate_quantiles(
    own: Forecasts, actual: Floats, calibrated: Forecasts, level: float, probabilities: Sequence[float]
) -> dict[str, Floats]:
    """Give quantiles of the last origins, each shaped (origin, grid, lead), by their column's name.

    They are in order among themselves and with the bounds. Where too few errors are known, they are those
    of a normal distribution on each side of the point that has those bounds.

    Args:
        own: The forecasts with the model's own `level`% bounds, from the replayed origins too.
        actual: What happened, shaped like `own.point`.
        calibrated: The origins wanted, with their final bounds.
        probabilities: Ascending, each strictly between 0 and 1.
    """
    first, point, tail = len(actual) - len(calibrated.origins), calibrated.point, (1 - level / 100) / 2
    quantiles = np.empty((len(probabilities), *point.shape), np.float32)
    for leads in lead_blocks(own.horizon):
        scores, below, above = signed_scores(own, actual, leads)
        for values, probability in zip(quantiles, probabilities, strict=True):
            side = 1 if probability >= 0.5 else -1
            factor = (
                side
                * rolling_threshold(
                    side * scores,
                    leads.start,
                    100 * max(probability, 1 - probability),
                    window_days(level),
                    first,
                    # Drift moves errors to either side, which takes coverage from the tails alone.
                    caution=(2 * probability - 1) ** 2,
                    fewest_days=fewest_errors(level),
                )[..., None]
            )
            values[..., leads] = point[..., leads] + factor * np.where(
                factor > 0, above[first:], below[first:]
            )
    for values, probability in zip(quantiles, probabilities, strict=True):
        bound = calibrated.upper if probability >= 0.5 else calibrated.lower
        share = NormalDist().inv_cdf(probability) / NormalDist().inv_cdf(1 - tail)
        np.copyto(values, point + abs(share) * (bound - point), where=np.isnan(values))
        for limit, own_tail in ((calibrated.lower, tail), (calibrated.upper, 1 - tail)):
            if probability > own_tail - 1e-9:
                np.maximum(values, limit, out=values)
            if probability < own_tail + 1e-9:
                np.minimum(values, limit, out=values)
    ordered = np.sort(quantiles.clip(min=0), axis=0)
    return dict(zip(map(quantile_column, probabilities), ordered, strict=True))
