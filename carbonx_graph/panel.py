"""The core types: hourly series by grid, and batches of forecasts."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Integers: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]

HOUR = pd.Timedelta(hours=1)
DAY_HOURS = 24
EPOCH = pd.Timestamp(0, tz="UTC")


def hour_of(time: pd.Timestamp) -> int:
    """Number the hour that holds a time-zone-aware `time`, counting from 1970-01-01 00:00 UTC."""
    return int((time - EPOCH) // HOUR)


def times_of(hours: Integers) -> pd.DatetimeIndex:
    """Turn one-dimensional hour numbers into UTC times."""
    return pd.DatetimeIndex((np.asarray(hours, np.int64) * 3_600_000_000).view("M8[us]"), tz="UTC")


def spell_hour(hour: int) -> str:
    """Write an hour number as a time that options accept."""
    return f"{EPOCH + hour * HOUR:%Y-%m-%dT%H:%MZ}"


@dataclass(frozen=True)
class Panel:
    """Hourly series on one clock.

    Attributes:
        grids: Names, one for each row of `values`.
        start: Hour number (see `hour_of`) of the first column.
        values: Shape (grid, hour); gCO2eq/kWh, or MW for load. NaN where missing.
        unit: The unit of `values`, when the source stated one.
    """

    grids: tuple[str, ...]
    start: int
    values: Floats
    unit: str | None = None

    @property
    def end(self) -> int:
        """The hour number after the last column."""
        return self.start + self.values.shape[1]

    def ends(self) -> Integers:
        """Give the hour number after each grid's last value; `end` for a grid with none."""
        return self.end - np.argmax(~np.isnan(self.values[:, ::-1]), axis=1)

    def select(self, rows: Integers) -> Panel:
        """Keep the grids at these row numbers."""
        return replace(self, grids=tuple(self.grids[row] for row in rows), values=self.values[rows])

    def before(self, end: int) -> Panel:
        """Keep the hours before the hour number `end`."""
        return replace(self, values=self.values[:, : max(0, end - self.start)])

    def between(self, first: int, end: int) -> Floats:
        """Copy the hours from `first` up to `end`, shape (grid, hour), with NaN outside the data."""
        cut = np.full((len(self.grids), end - first), np.nan, self.values.dtype)
        low, high = max(first, self.start), min(end, self.end)
        if low < high:
            cut[:, low - first : high - first] = self.values[:, low - self.start : high - self.start]
        return cut

    def windows(self, firsts: Integers, length: int) -> Floats:
        """Give the `length` hours from each of `firsts`, shape (first, grid, hour), NaN outside the data."""
        earliest = int(firsts.min())
        span = self.between(earliest, int(firsts.max()) + length)
        return np.lib.stride_tricks.sliding_window_view(span, length, axis=1).swapaxes(0, 1)[
            firsts - earliest
        ]

    def to_frame(self) -> pd.DataFrame:
        """Give the observed hours as `time, grid, value` rows."""
        rows, columns = np.nonzero(~np.isnan(self.values))
        return pd.DataFrame(
            {
                "time": times_of(columns + self.start),
                "grid": pd.Index(self.grids).take(rows),
                "value": self.values[rows, columns],
            }
        )


@dataclass(frozen=True)
class Flows:
    """Hourly power across borders.

    Attributes:
        borders: Pairs of grid names, each pair once and in alphabetical order.
        start: Hour number of the first column.
        mw: Shape (direction, border, hour), never negative. Direction 0 runs from a pair's first grid to
            its second. Both directions are NaN in an hour that is unknown.
    """

    borders: tuple[tuple[str, str], ...]
    start: int
    mw: Floats

    def net(self) -> Panel:
        """Give MW from each border's first grid to its second, negative the other way; a row per border."""
        return Panel(tuple(map(">".join, self.borders)), self.start, self.mw[0] - self.mw[1], "MW")


@dataclass(frozen=True)
class Forecasts:
    """Forecasts from origins one day apart.

    Attributes:
        origins: Hour numbers, shape (origin,).
        point: Shape (origin, grid, lead), in the unit of the panel. NaN where there is no forecast.
        lower: Lower bounds, shaped like `point`.
        upper: Upper bounds, shaped like `point`.
    """

    origins: Integers
    point: Floats
    lower: Floats
    upper: Floats

    @property
    def horizon(self) -> int:
        """Hours forecast from each origin."""
        return self.point.shape[2]

    @property
    def served(self) -> Mask:
        """Which forecasts exist, shape (origin, grid)."""
        return ~np.isnan(self.point[..., 0])

    def first_hours(self, horizon: int) -> Forecasts:
        """Drop the leads from `horizon` on."""
        return Forecasts(
            self.origins, *(part[..., :horizon] for part in (self.point, self.lower, self.upper))
        )

    def since(self, row: int) -> Forecasts:
        """Drop the origins before this row number."""
        return Forecasts(self.origins[row:], self.point[row:], self.lower[row:], self.upper[row:])
