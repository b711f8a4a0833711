"""Fill one series: its gaps, its faults if asked, and a finer step if asked."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.forecaster import Imputer
from carbonx_graph.core.gaps import run_lengths
from carbonx_graph.core.panel import Floats
from carbonx_graph.data.readings import MINUTE_US
from carbonx_graph.data.regular import Regular
from carbonx_graph.imputation.faults import FAULTS, find_faults
from carbonx_graph.imputation.intervals import radii
from carbonx_graph.imputation.resolution import detail_radius, subdivide

# Estimates are given to this many digits of the series' usual size.
_DIGITS = 6


@dataclass(frozen=True)
class Filler:
    """How to fill. `step_minutes` must divide the step of each series; None keeps that step."""

    imputer: Imputer
    level: float
    max_gap_hours: int
    clean: bool
    step_minutes: int | None

    def fill(self, series: Regular) -> pd.DataFrame:
        """Give the rows that `impute` describes.

        Raises:
            InputError: The imputer returned a value that is not finite.
        """
        step = series.step_minutes
        faults = find_faults(series.values, step) if self.clean else np.zeros(len(series.values), np.int8)
        known = np.where(faults > 0, np.nan, series.values)
        missing = np.isnan(known)
        imputed = missing & (run_lengths(missing) * step <= 60 * self.max_gap_hours)
        values, radius = known.copy(), np.where(missing, np.nan, 0)
        floor = 0 if np.nanmin(known) >= 0 else -np.inf
        decimals = _DIGITS - 1 - int(np.floor(np.log10(np.nanmean(np.abs(known)) or 1)))
        if imputed.any():
            estimates = self.imputer.estimate(known, imputed, step).astype(float)
            values[imputed] = np.maximum(estimates, floor).round(decimals)
            if not np.isfinite(values[imputed]).all():
                raise InputError(
                    f"The model gave no finite value for {series.grid!r}. Choose another --model."
                )
            radius[imputed] = radii(self.imputer, known, imputed, step, self.level)
        calibrated = ~np.isnan(radius)

        parts = step // (self.step_minutes or step)
        if parts > 1:
            imputed, calibrated = ~np.isnan(values), np.zeros_like(calibrated)
            radius = np.hypot(radius, detail_radius(known, self.level)).repeat(parts)
            values = _round_parts(subdivide(values, parts), decimals).ravel()
        minutes = series.start + np.arange(len(values)) * (step // parts)
        columns = {
            "grid": series.grid,
            "time": pd.DatetimeIndex((minutes * MINUTE_US).view("M8[us]"), tz="UTC"),
            "value": values,
            "imputed": imputed.repeat(parts),
            "lower": np.where(radius == 0, values, np.maximum(values - radius, floor).round(decimals)),
            "upper": np.where(radius == 0, values, (values + radius).round(decimals)),
            "calibrated": calibrated.repeat(parts),
        }
        if self.clean:
            columns["fault"] = pd.Categorical.from_codes(faults.repeat(parts), pd.Index(FAULTS))
            columns["original"] = np.where(faults > 0, series.values, np.nan).repeat(parts)
        return pd.DataFrame(columns)


def _round_parts(parts: Floats, decimals: int) -> Floats:
    """Round the parts of each step, shape (step, part), and let the largest keep the step's mean."""
    rounded = parts.round(decimals)
    largest = np.arange(len(parts)), np.nan_to_num(parts).argmax(axis=1)
    rounded[largest] = (rounded[largest] + (parts - rounded).sum(axis=1)).round(decimals + _DIGITS)
    return rounded
