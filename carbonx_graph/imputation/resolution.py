"""Raise the resolution of a series, keeping the mean of each of its steps."""

from __future__ import annotations

import math

import numpy as np

from carbonx_graph.conformal.history import fewest_errors
from carbonx_graph.core.gaps import interpolated
from carbonx_graph.core.panel import Floats


def subdivide(values: Floats, parts: int) -> Floats:
    """Split each step of one series into `parts` along a smooth curve; shape (step, part).

    The curve is the slope of a cubic spline through the running total. NaN stays NaN, and a step that is
    not negative gets no negative part.
    """
    from scipy.interpolate import CubicSpline

    whole = interpolated(values)
    totals = np.concatenate([[0], np.cumsum(whole - whole[0])])
    spline = CubicSpline(np.arange(len(totals)), totals, bc_type="natural")
    fine = np.diff(spline(np.arange(len(values) * parts + 1) / parts)).reshape(-1, parts) * parts
    detail = fine - fine.mean(axis=1, keepdims=True)
    deepest = np.maximum(-detail.min(axis=1), 1e-300)
    shrink = np.where(whole < 0, 1, np.minimum(whole, deepest) / deepest)
    return values[:, None] + detail * shrink[:, None]


def detail_radius(values: Floats, level: float) -> float:
    """Gauge how far finer values stray from the curve: by halving the resolution, and restoring it.

    The data holds nothing finer, so this is a guide and not a calibration. NaN for too short a series.
    """
    pairs = values[: len(values) // 2 * 2].reshape(-1, 2)
    coarse = pairs.mean(axis=1)
    if 2 * np.count_nonzero(~np.isnan(coarse)) < fewest_errors(level):
        return math.nan
    return float(np.nanquantile(np.abs(subdivide(coarse, 2) - pairs), level / 100))
