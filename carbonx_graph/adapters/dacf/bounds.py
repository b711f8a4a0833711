"""DACF's own intervals, from its errors on hours that it was not trained on."""

from __future__ import annotations

import numpy as np

from carbonx_graph.adapters.dacf.features import NETWORK_HOURS
from carbonx_graph.adapters.dacf.fitting import MixModel, draw_pairs
from carbonx_graph.adapters.dacf.history import SourceHistory
from carbonx_graph.core.forecaster import MAX_HORIZON
from carbonx_graph.core.panel import Floats, Panel

# Leads of one block share a width. Errors grow fastest at first.
_BLOCK_STARTS = np.array([0, 3, 12, 24, 48, 72, NETWORK_HOURS, 168])
_PAIRS_IN_A_BLOCK = 1500


def bounds(model: MixModel, history: SourceHistory, series: Panel, point: Floats, level: float) -> Floats:
    """Give the lower and upper `level`% bounds of `point` (origin, lead), stacked.

    Errors are measured against the one grid of `series`, or against the mix where that has no value.
    """
    hours = model.held_out
    given = series.between(int(hours[0]), int(hours[-1]) + 1)[0, hours - hours[0]]
    actual = np.where(np.isnan(given), history.actual_intensity(hours), given)
    # Errors grow with the forecast, but do not vanish with it.
    floor = np.nanmean(actual) + 1e-6
    shares, share = np.zeros(point.shape[1]), 0.0
    for start, end in zip(_BLOCK_STARTS, [*_BLOCK_STARTS[1:], MAX_HORIZON], strict=True):
        if start >= len(shares):
            break
        pairs = draw_pairs(history, hours, range(start, end), _PAIRS_IN_A_BLOCK)
        forecast = history.intensity(model.forecast(pairs), pairs.origins)
        errors = np.abs(actual[np.searchsorted(hours, pairs.targets)] - forecast) / (forecast + floor)
        if not np.isnan(errors).all():
            share = max(share, float(np.nanquantile(errors, level / 100)))
        shares[start:] = share
    half_width = shares * (point + floor)
    return np.array([(point - half_width).clip(0), point + half_width])
