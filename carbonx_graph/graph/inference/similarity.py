"""How alike two grids are. Each function gives a symmetric matrix from 0 to 1."""

from __future__ import annotations

import numpy as np

from carbonx_graph.core.errors import missing_extra
from carbonx_graph.core.panel import DAY_HOURS, Floats, Panel, Weather
from carbonx_graph.graph.inference.signals import weather_of

_EARTH_RADIUS_KM = 6371
_DTW_BLOCK_HOURS, _DTW_WINDOW_BLOCKS = 6, 3
_SPLINE_KNOTS = 6


def gaussian_kernel(distances: Floats) -> Floats:
    """Give exp(−d² / m²), where m is the median distance between two grids."""
    apart = distances[distances > 0]
    return np.exp(-((distances / (np.median(apart) if len(apart) else 1)) ** 2))


def geography(degrees: Floats) -> Floats:
    """By great-circle distance between places (grid, 2) of latitude and longitude."""
    from sklearn.metrics.pairwise import haversine_distances

    return gaussian_kernel(_EARTH_RADIUS_KM * haversine_distances(np.radians(degrees)))


def correlation(signals: Floats) -> Floats:
    """By the size of the correlation: clean power next door may also push a grid the other way."""
    unit = signals / np.maximum(np.linalg.norm(signals, axis=1, keepdims=True), 1e-9)
    return np.abs(unit @ unit.T).clip(max=1)


def dtw(signals: Floats) -> Floats:
    """By dynamic time warping of six-hour means, which lets one grid run up to 12 hours behind another."""
    try:
        from dtaidistance import dtw as warping
    except ImportError as error:
        raise missing_extra("Dynamic time warping, for --graph dtw or fusion,", "research") from error

    blocks = signals.reshape(len(signals), -1, _DTW_BLOCK_HOURS).mean(axis=2, dtype=float)
    blocks /= np.maximum(blocks.std(axis=1, keepdims=True), 1e-9)
    return gaussian_kernel(warping.distance_matrix_fast(blocks, window=_DTW_WINDOW_BLOCKS, parallel=False))


def splines(panel: Panel, weather: Weather | None) -> Floats:
    """By the distance between standardised spline effects: of temperature, or else of the hour of the day."""
    from sklearn.preprocessing import SplineTransformer

    named = [] if weather is None else [n for n, name in enumerate(weather.variables) if "temp" in name]
    causes = np.broadcast_to(np.arange(panel.start, panel.end) % DAY_HOURS, panel.values.shape).astype(float)
    if (
        weather is not None
        and named
        and not np.isnan(temperature := weather_of(panel, weather)[..., named[0]]).all()
    ):
        causes = temperature
    low, high = np.nanquantile(causes, [0.02, 0.98])
    span = np.linspace(low, high + 1e-9, 50)[:, None]
    basis = SplineTransformer(_SPLINE_KNOTS).fit(span)
    bends = np.diff(np.eye(basis.n_features_out_), 2, axis=0)
    effects = np.zeros((len(panel.grids), len(span)))
    for effect, cause, values in zip(effects, causes, panel.values, strict=True):
        if (known := ~np.isnan(cause + values)).any():
            rows, centred = basis.transform(cause[known, None]), values[known] - values[known].mean()
            penalty = bends.T @ bends + 1e-6 * np.eye(rows.shape[1])
            effect[:] = basis.transform(span) @ np.linalg.solve(rows.T @ rows + penalty, rows.T @ centred)
    effects -= effects.mean(axis=1, keepdims=True)
    effects /= np.maximum(effects.std(axis=1, keepdims=True), 1e-9)
    return gaussian_kernel(np.linalg.norm(effects[:, None] - effects, axis=2))


def fusion(matrices: list[Floats]) -> Floats:
    """By the mean of a pair's ranks in several matrices, whose scales differ."""
    from scipy.stats import rankdata

    return np.mean([rankdata(matrix).reshape(matrix.shape) / matrix.size for matrix in matrices], axis=0)
