"""Emissions as the sum of energy times intensity, with bounds for the intensity that was imputed."""

from __future__ import annotations

import datetime as dt
from typing import NamedTuple

import numpy as np
import pandas as pd

from carbonx_graph.core.panel import Floats, Integers, Mask
from carbonx_graph.scheduling.clock import HOUR, moments_of
from carbonx_graph.scheduling.meters import Meter

PERIODS = {"day": "D", "month": "M", "year": "Y"}
# The correlation of the errors of two imputed steps, chosen on the pretraining grids. Those in different
# gaps share only the imputer's bias.
WITHIN_GAP, BETWEEN_GAPS = 0.5, 0.01


class Intensity(NamedTuple):
    """gCO2eq/kWh at even steps. Arrays are (step,), and NaN where there is no value or no bound.

    Attributes:
        start: The first step's start, in seconds since 1970.
        step: Seconds.
    """

    start: int
    step: int
    value: Floats
    lower: Floats
    upper: Floats
    imputed: Mask


def period_edges(first: float, end: float, per: str | None, zone: dt.tzinfo) -> Floats:
    """Cut the time from `first` to `end` (seconds since 1970) where each local day, month or year begins."""
    if per is None:
        return np.array([first, end])
    dates = (dt.datetime.fromtimestamp(moment, zone).date() for moment in (first, end))
    starts = pd.period_range(*map(str, dates), freq=PERIODS[per]).start_time
    inner = np.array([moments_of(start.to_pydatetime(), zone)[0] for start in starts])
    return np.unique([first, *inner[(first < inner) & (inner < end)], end])


def add_up(meter: Meter, intensity: Intensity, edges: Floats) -> pd.DataFrame:
    """Give the rows that `footprint` describes, for those periods between `edges` that have a reading."""
    steps = intensity.start + intensity.step * np.arange(len(intensity.value) + 1)
    cuts = np.union1d(edges, steps[(edges[0] < steps) & (steps < edges[-1])])
    kwh, period = meter.used_between(cuts), np.searchsorted(edges, cuts[:-1], "right") - 1
    # Pieces outside the intensity take an added last step that has no value.
    place = np.searchsorted(steps, cuts[:-1], "right") - 1
    value, lower, upper = (
        np.append(values, np.nan)[place] for values in (intensity.value, intensity.lower, intensity.upper)
    )
    counted = ~np.isnan(value)
    imputed = np.append(intensity.imputed, False)[place] & (kwh > 0)

    def total(values: Floats, where: Mask) -> Floats:
        return np.bincount(period[where], values[where], len(edges) - 1).astype(float)

    kg = total(kwh * value / 1000, counted)
    kg[np.bincount(period[counted], minlength=len(kg)) == 0] = np.nan
    gap = np.append(np.cumsum(~intensity.imputed), 0)[place]
    below, above = (
        _half_width((kwh * reach / 1000)[imputed], period[imputed], gap[imputed], len(kg))
        for reach in (value - lower, upper - value)
    )
    metered = meter.seconds_between(edges)
    times = pd.to_datetime(np.rint(edges * 1e6).astype(np.int64), unit="us", utc=True)
    columns = {
        "start": times[:-1],
        "end": times[1:],
        "kwh": total(kwh, counted),
        "kg": kg,
        "lower": np.maximum(kg - below, 0),
        "upper": kg + above,
        "imputed_kwh": total(kwh, imputed),
        "uncounted_kwh": total(kwh, ~counted),
        "unmetered_hours": np.abs(np.diff(edges) - metered) / HOUR,
    }
    rows = pd.DataFrame(columns)[metered > 0].reset_index(drop=True)
    return rows.round(dict.fromkeys(list(columns)[2:], 9))


def _half_width(reaches: Floats, period: Integers, gap: Integers, periods: int) -> Floats:
    """Combine the steps' half-widths in each period as standard deviations of correlated errors combine."""
    pairs, of_step = np.unique(np.column_stack([period, gap]), axis=0, return_inverse=True)
    by_gap = np.bincount(of_step.ravel(), reaches, len(pairs))
    return np.sqrt(
        (1 - WITHIN_GAP) * np.bincount(period, reaches**2, periods)
        + (WITHIN_GAP - BETWEEN_GAPS) * np.bincount(pairs[:, 0], by_gap**2, periods)
        + BETWEEN_GAPS * np.bincount(period, reaches, periods) ** 2
    )
