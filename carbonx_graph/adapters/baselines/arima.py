"""A baseline: regression on the calendar, with ARIMA residuals."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from carbonx_graph.adapters.base import Adapter, Prediction
from carbonx_graph.adapters.baselines.arma import Arma
from carbonx_graph.core.panel import DAY_HOURS, WEEK_HOURS, Floats, Integers
from carbonx_graph.core.quantiles import normal_scores

_AR_LAGS, _MA_LAGS = np.array([1, 2, 3, 12, 22, 23, 24, 25, 26]), np.array([1, 24])
_HALF_LIFE_HOURS = 21 * DAY_HOURS
# Ridge penalties, in hours of data: the least, and what a series of pure noise adds to it.
_LEAST_PENALTY, _NOISE_PENALTY = 3.0, 100.0
# Added to value / mean before the logarithm, so that zeros are ordinary values.
_ZERO_OFFSET = 0.02


def _calendar_terms() -> Floats:
    """Give the regressors of each hour of the week from Thursday 00:00 UTC, shape (hour, term)."""
    hours = np.arange(WEEK_HOURS)[:, None]
    daily = np.exp(2j * np.pi * hours / DAY_HOURS * np.arange(1, 9))
    weekend = hours // DAY_HOURS == [2, 3]
    weekend_shape = weekend.any(axis=1, keepdims=True) * daily[:, :3]
    waves = np.hstack([daily, weekend_shape])
    return np.hstack([np.ones_like(hours), weekend, waves.real, waves.imag])


def _regress(logarithms: Floats, origins: Integers, penalties: Floats) -> Floats:
    """Fit whole weeks (series, hour) to the calendar; `penalties` has shape (series,). Give the fit."""
    weights = ~np.isnan(logarithms) * 0.5 ** (np.arange(logarithms.shape[1])[::-1] / _HALF_LIFE_HOURS)
    weights = weights / weights.max(axis=1, keepdims=True)
    by_week = (len(logarithms), -1, WEEK_HOURS)
    counts = weights.reshape(by_week).sum(axis=1)
    totals = (weights * np.nan_to_num(logarithms)).reshape(by_week).sum(axis=1)
    terms = _calendar_terms()[(origins[:, None] + np.arange(WEEK_HOURS)) % WEEK_HOURS]
    penalty = penalties[:, None, None] * np.diag(np.arange(terms.shape[2]) > 0)
    gram = terms.swapaxes(1, 2) @ (terms * counts[..., None]) + penalty
    week = terms @ np.linalg.solve(gram, terms.swapaxes(1, 2) @ totals[..., None])
    return np.tile(week[..., 0], logarithms.shape[1] // WEEK_HOURS)


class Arima(Adapter):
    """Fits each history afresh, in logarithms: daily waves and weekend terms, then a seasonal ARMA model."""

    name = "arima"
    wants_gaps_filled = False
    context_hours = 8 * WEEK_HOURS

    def predict(
        self, history: Floats, origins: Integers, horizon: int, probabilities: Sequence[float]
    ) -> Prediction:
        values = np.maximum(history, 0, dtype=np.float64)
        mean = np.nanmean(values, axis=1, keepdims=True)
        logarithms = np.log(values / np.where(mean > 0, mean, 1) + _ZERO_OFFSET)
        rough = _regress(logarithms, origins, np.full(len(history), _LEAST_PENALTY))
        noise_share = np.nanvar(logarithms - rough, axis=1) / (np.nanvar(logarithms, axis=1) + 1e-18)
        calendar = _regress(logarithms, origins, _LEAST_PENALTY + _NOISE_PENALTY * noise_share)
        residuals = logarithms - calendar

        model = Arma.fit(residuals, _AR_LAGS, _MA_LAGS)
        # The context is whole weeks, so the calendar of its start repeats from the origin.
        median = calendar[:, :horizon] + model.forecast(residuals, horizon)
        variance = np.minimum(model.error_variance(horizon), np.nanmean(residuals**2, axis=1, keepdims=True))
        # For log-normal errors, the lowest percentage error lies one variance below the median.
        point = np.maximum(median - variance, np.nanmin(logarithms, axis=1, keepdims=True))
        quantiles = median[..., None] + np.sqrt(variance)[..., None] * normal_scores(probabilities)
        return Prediction(
            np.maximum(np.exp(point) - _ZERO_OFFSET, 0) * mean,
            np.maximum(np.exp(quantiles) - _ZERO_OFFSET, 0) * mean[..., None],
        )
