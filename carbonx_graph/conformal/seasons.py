"""Make bounds that were fixed in training follow the seasons, whose errors differ in size."""

from __future__ import annotations

import math
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from carbonx_graph.conformal.history import known_windows
from carbonx_graph.core.panel import DAY_HOURS, Floats, Forecasts

WINDOW_DAYS = 56
_DAY_WEIGHTS = 0.5 ** (np.arange(WINDOW_DAYS)[::-1] / 14)
_WIDEST_FACTOR = 10


def follow_errors(forecasts: Forecasts, actual: Floats, level: float) -> Forecasts:
    """Scale each origin's `level`% bounds by how large the first lead day's errors have lately been.

    The factor is 1 where errors are as large as normal ones with those bounds would be, and where none is
    known. `actual` is shaped like the forecasts, and only hours that had passed are read.
    """
    day = forecasts.first_hours(DAY_HOURS)
    errors = np.abs(actual[..., :DAY_HOURS] - day.point)
    deviations = (day.upper - day.lower) / (2 * NormalDist().inv_cdf(0.5 + level / 200))
    expected = np.where(np.isnan(errors), 0, math.sqrt(2 / math.pi) * deviations).sum(axis=2)
    ratios = np.minimum(np.nansum(errors, axis=2) / np.where(expected > 0, expected, np.nan), _WIDEST_FACTOR)
    known = known_windows(ratios, 0, WINDOW_DAYS)
    # The bounds themselves count as one day's evidence.
    factor = (np.nan_to_num(known) @ _DAY_WEIGHTS + 1) / (~np.isnan(known) @ _DAY_WEIGHTS + 1)
    point, factor = forecasts.point, factor[..., None].astype(np.float32)
    lower, upper = (point + factor * (bound - point) for bound in (forecasts.lower, forecasts.upper))
    return replace(forecasts, lower=lower, upper=upper)
