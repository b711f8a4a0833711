"""Prepare rows of values (series, step) for networks that take neither gaps nor every scale."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from carbonx_graph.core.gaps import interpolated, observed_mean
from carbonx_graph.core.panel import DAY_HOURS, Floats

_FLAT = 1e-9


class Standardiser(NamedTuple):
    """Each row's mean and standard deviation, shaped (series, 1). A constant or empty row's spread is 0."""

    centre: Floats
    spread: Floats

    @classmethod
    def of(cls, rows: Floats) -> Standardiser:
        """Measure in double precision, which keeps the detail of a nearly flat series."""
        centre = observed_mean(rows.astype(np.float64), axis=1)[:, None]
        spread = np.sqrt(observed_mean((rows - centre) ** 2, axis=1))[:, None]
        return cls(centre, np.where(spread > _FLAT * np.abs(centre), spread, 0))

    @classmethod
    def identity(cls, rows: Floats) -> Standardiser:
        """Leave the rows as they are, for a network that scales them itself."""
        return cls(np.zeros((len(rows), 1)), np.ones((len(rows), 1)))

    def apply(self, rows: Floats) -> Floats:
        """Give standard scores in single precision."""
        return ((rows - self.centre) / np.where(self.spread > 0, self.spread, 1)).astype(np.float32)


def bridged(rows: Floats) -> Floats:
    """Fill the gaps of hourly rows with their mean day, shifted to meet the values on either side."""
    hours = rows.shape[1]
    days = np.pad(rows, ((0, 0), (0, -hours % DAY_HOURS)), constant_values=np.nan)
    profile = interpolated(observed_mean(days.reshape(len(rows), -1, DAY_HOURS), axis=1))
    usual = profile[:, np.arange(hours) % DAY_HOURS]
    return np.where(np.isnan(rows), usual + interpolated(rows - usual), rows).astype(np.float32)


def left_padded(rows: Floats, length: int) -> Floats:
    """Put NaN before rows that are shorter than `length`."""
    return np.pad(rows, ((0, 0), (length - rows.shape[1], 0)), constant_values=np.nan)
