"""Fit and run ARMA models on many zero-mean series at once. One by one, a backtest would take hours."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft

from carbonx_graph.core.panel import Floats, Integers

_LONG_ORDER = 50
_TINY = 1e-18
# Moving-average coefficients whose sizes add up to under 1 are invertible.
_MOST_MOVING_AVERAGE = 0.95


@dataclass(frozen=True)
class Arma:
    """One model for each series, all with the same lags.

    Attributes:
        ar_lags: The autoregressive lags, in steps.
        ma_lags: The moving-average lags.
        ar: Coefficients, shape (series, lag).
        ma: Coefficients, shape (series, lag).
        variance: Of the innovations, shape (series,).
    """

    ar_lags: Integers
    ma_lags: Integers
    ar: Floats
    ma: Floats
    variance: Floats

    @classmethod
    def fit(cls, series: Floats, ar_lags: Integers, ma_lags: Integers) -> Self:
        """Estimate by Hannan and Rissanen's two regressions, from `series` (series, step) with NaN for gaps.

        A series with few complete rows of lags is shrunk toward white noise.
        """
        filled = np.nan_to_num(series)
        steps = np.arange(max(*ar_lags, *ma_lags), series.shape[1])
        known = ~np.isnan(series)
        complete = known[:, steps] & known[:, steps - ar_lags[:, None]].all(axis=1)
        lagged = filled[:, steps - ar_lags[:, None]], _innovations(filled)[:, steps - ma_lags[:, None]]
        regressors, targets = np.concatenate(lagged, axis=1) * complete[:, None], filled[:, steps] * complete

        # The penalty weighs as much as one row, and is also what the variance rests on when there is none.
        power = np.nanmean(series**2, axis=1) + _TINY
        gram = regressors @ regressors.swapaxes(1, 2) + power[:, None, None] * np.eye(regressors.shape[1])
        coefficients = np.linalg.solve(gram, regressors @ targets[..., None]).swapaxes(1, 2)
        squares = ((targets - (coefficients @ regressors)[:, 0]) ** 2).sum(axis=1)
        ar, ma = np.split(coefficients[:, 0], [len(ar_lags)], axis=1)
        ma = ma / np.maximum(1, np.abs(ma).sum(axis=1, keepdims=True) / _MOST_MOVING_AVERAGE)
        return cls(ar_lags, ma_lags, ar, ma, (squares + power) / (complete.sum(axis=1) + 1))

    def forecast(self, series: Floats, horizon: int) -> Floats:
        """Continue `series` (series, step) by `horizon` steps, never beyond the size of its largest value."""
        future = np.full((len(series), horizon), np.nan)
        largest = np.abs(np.nan_to_num(series)).max(axis=1)
        return self._complete(np.concatenate([series, future], axis=1), largest)[:, -horizon:]

    def error_variance(self, horizon: int) -> Floats:
        """Give the variance of the forecast error at each lead, shape (series, lead)."""
        impulse = np.full((len(self.ar), horizon), np.nan)
        impulse[:, 0] = 1
        response = self._complete(impulse, np.full(len(impulse), 1e3))
        return self.variance[:, None] * np.cumsum(response**2, axis=1)

    def _complete(self, series: Floats, largest: Floats) -> Floats:
        """Replace each NaN by its expectation. Least squares can give an explosive model, hence `largest`."""
        longest = max(*self.ar_lags, *self.ma_lags)
        values = np.pad(series.T, ((longest, 0), (0, 0)))
        shocks = np.zeros_like(values)
        for step in range(longest, len(values)):
            expected = (self.ar.T * values[step - self.ar_lags]).sum(axis=0)
            expected += (self.ma.T * shocks[step - self.ma_lags]).sum(axis=0)
            missing = np.isnan(values[step])
            shocks[step] = np.where(missing, 0, values[step] - expected)
            values[step] = np.where(missing, expected.clip(-largest, largest), values[step])
        return values[longest:].T


def _innovations(series: Floats) -> Floats:
    """Give the residuals of a long autoregression, fitted by the Yule–Walker equations."""
    size = fft.next_fast_len(series.shape[1] + _LONG_ORDER, real=True)
    spectrum = fft.rfft(series, size)
    covariance = fft.irfft(np.abs(spectrum) ** 2, size)[:, : _LONG_ORDER + 1]
    covariance[:, 0] = covariance[:, 0] * (1 + 1e-9) + _TINY
    lags = np.arange(_LONG_ORDER)
    coefficients = np.linalg.solve(covariance[:, np.abs(lags[:, None] - lags)], covariance[:, 1:, None])
    whitening = np.concatenate([np.ones((len(series), 1)), -coefficients[..., 0]], axis=1)
    return fft.irfft(spectrum * fft.rfft(whitening, size), size)[:, : series.shape[1]]
