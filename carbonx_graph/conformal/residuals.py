"""Intervals from each lead's raw errors: CarbonX's recipe, and MAPIE's split conformal."""

from __future__ import annotations

import warnings

import numpy as np

from carbonx_graph.conformal.history import Bounds, fewest_errors, known_windows
from carbonx_graph.core.panel import DAY_HOURS, Floats, Forecasts
from carbonx_graph.core.progress import track

_WINDOW_DAYS = 75


def window_days(level: float) -> int:
    """Count the daily origins whose errors calibrate one forecast."""
    return max(_WINDOW_DAYS, fewest_errors(level) + 2)


def paper_bounds(forecasts: Forecasts, actual: Floats, level: float, first: int) -> Bounds:
    """Add the plain empirical quantiles of signed errors to the point. This covers less than `level`."""
    errors, tail = actual - forecasts.point, (1 - level / 100) / 2
    days = min(window_days(level), len(errors))
    bounds = np.empty((2, *actual[first:].shape), np.float32)
    for start in range(0, forecasts.horizon, DAY_HOURS):
        leads = slice(start, start + DAY_HOURS)
        for row, window in enumerate(known_windows(errors[..., leads], start, days)[first:]):
            offsets = _quantiles(window, np.array([tail, 1 - tail]), fewest_errors(level))
            bounds[:, row, :, leads] = forecasts.point[first + row, :, leads] + offsets
    return bounds[0], bounds[1]


def _quantiles(samples: Floats, probabilities: Floats, fewest: int) -> Floats:
    """Do what `numpy.nanquantile` does over the last axis, without its Python loop over the others."""
    ordered = np.sort(samples, axis=-1)
    counts = np.count_nonzero(~np.isnan(ordered), axis=-1, keepdims=True)
    places = np.maximum(counts - 1, 0) * probabilities
    low, high = (np.take_along_axis(ordered, side(places).astype(int), -1) for side in (np.floor, np.ceil))
    return np.moveaxis(np.where(counts >= fewest, low + (high - low) * (places % 1), np.nan), -1, 0)


def mapie_radius(errors: Floats, level: float) -> float:
    """Ask MAPIE for the half-width that the signed `errors` support; NaN if it finds them too few."""
    from mapie.regression import SplitConformalRegressor
    from sklearn.dummy import DummyRegressor

    # The forecasts exist already, so MAPIE sees their errors as the targets of a model that says zero.
    zero = DummyRegressor(strategy="constant", constant=0.0).fit([[0]], [0.0])
    regressor = SplitConformalRegressor(zero, confidence_level=level / 100, prefit=True)
    try:
        with warnings.catch_warnings(action="ignore"):
            regressor.conformalize(np.zeros((len(errors), 1)), errors.astype(float))
            return float(regressor.predict_interval(np.zeros((1, 1)))[1][0, 1, 0])
    except ValueError:
        return np.nan


def mapie_bounds(forecasts: Forecasts, actual: Floats, level: float, first: int) -> Bounds:
    """Put MAPIE's symmetric interval around the point: one call for each origin, grid and lead."""
    errors = actual - forecasts.point
    days = min(window_days(level), len(errors))
    radius = np.full(actual[first:].shape, np.nan, np.float32)
    for lead in track(range(forecasts.horizon), "Calibrating with MAPIE"):
        windows = known_windows(errors[..., lead], lead, days)[first:]
        for row, grid in np.argwhere(forecasts.served[first:]):
            window = windows[row, grid]
            radius[row, grid, lead] = mapie_radius(window[~np.isnan(window)], level)
    return forecasts.point[first:] - radius, forecasts.point[first:] + radius
