"""Statistics of earlier hours only, so that no result looks ahead. Arrays are shaped (series, hour)."""

from __future__ import annotations

import numpy as np
import pandas as pd

from carbonx_graph.core.panel import DAY_HOURS, WEEK_HOURS, Floats, Integers, Mask


def quantile(values: Floats, share: float, least: int) -> Floats:
    """Give a quantile of the week before each hour; NaN with fewer than `least` values."""
    return pd.DataFrame(values.T).shift().rolling(WEEK_HOURS, min_periods=least).quantile(share).to_numpy().T


def count(marked: Mask) -> Integers:
    """Count the marked hours in the week before each hour."""
    running = np.pad(marked.cumsum(axis=1), ((0, 0), (WEEK_HOURS + 1, 0)))
    return running[:, WEEK_HOURS:-1] - running[:, : -WEEK_HOURS - 1]


def held(values: Floats, hours: int) -> Floats:
    """Fill gaps with the last value, for at most `hours`."""
    return pd.DataFrame(values.T).ffill(limit=hours).to_numpy().T


def expected(values: Floats) -> Floats:
    """Estimate each missing value, and give 0 for the others and after a week of silence.

    The estimate is the mean at that hour on the seven days before, or else the last value of the past day.
    """
    estimate = np.zeros(values.shape)
    for row, series in enumerate(values):
        gaps = np.flatnonzero(np.isnan(series))
        if not len(gaps):
            continue
        padded = np.r_[np.full(WEEK_HOURS, np.nan), series]
        before = padded[gaps + np.arange(0, WEEK_HOURS, DAY_HOURS)[:, None]]
        days = (~np.isnan(before)).sum(axis=0)
        last = np.nan_to_num(held(series[None], DAY_HOURS)[0, gaps])
        estimate[row, gaps] = np.where(days > 0, np.nansum(before, axis=0) / days.clip(1), last)
    return estimate


def last_week_known(values: Floats) -> Floats:
    """Give the mean of the last 168 values up to each hour, however long ago they were."""
    means = [pd.Series(row).dropna().rolling(WEEK_HOURS, min_periods=1).mean() for row in values]
    return np.array([mean.reindex(range(values.shape[1]), method="ffill") for mean in means])
