"""The core types: hourly series by grid, flows, weather, and batches of forecasts."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Integers: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
# What a point forecast aims at. "mape" is the value with the lowest expected percentage error.
Point: TypeAlias = Literal["mean", "median", "mape"]

HOUR = pd.Timedelta(hours=1)
DAY_HOURS, WEEK_DAYS = 24, 7
WEEK_HOURS = WEEK_DAYS * DAY_HOURS
EPOCH = pd.Timestamp(0, tz="UTC")
# A Thursday, counting from Monday as 0.
EPOCH_WEEKDAY = 3
_SIGNIFICANT_DIGITS = 7
# The hours of the years 1900 to 2199 fit in this many bits, once they are offset.
_HOUR_BITS, _HOUR_OFFSET = 22, 2**20


def hour_of(time: pd.Timestamp) -> int:
    """Number the hour that holds a time-zone-aware `time`, counting from 1970-01-01 00:00 UTC."""
    return int((time - EPOCH) // HOUR)


def times_of(hours: Integers) -> pd.DatetimeIndex:
    """Turn one-dimensional hour numbers into UTC times."""
    return pd.DatetimeIndex((np.asarray(hours, np.int64) * 3_600_000_000).view("M8[us]"), tz="UTC")


def period_starts(hours: Integers, months: int) -> Integers:
    """Give the start of the quarter (3 `months`) or half-year (6), in UTC, that holds each hour number."""
    counted = hours.astype("M8[h]").astype("M8[M]").astype(np.int64)
    return (counted - counted % months).astype("M8[M]").astype("M8[h]").astype(np.int64)


def latest_hour(hours: Iterable[int | None]) -> int | None:
    """Give the latest of the hour numbers that are known, if any is."""
    return max((hour for hour in hours if hour is not None), default=None)


def format_hour(hour: int) -> str:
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
        nonzero_means: By grid and hour number, for each hour whose finer readings mix zeros with others, the
            mean of the others. It stands in if the zeros prove false.
    """

    grids: tuple[str, ...]
    start: int
    values: Floats
    unit: str | None = None
    nonzero_means: Mapping[str, Mapping[int, float]] = field(default_factory=dict, compare=False, repr=False)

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

    def own_hours(self, row: int) -> Panel:
        """Keep one grid, from its first value to its last."""
        seen = np.flatnonzero(~np.isnan(self.values[row]))
        first, end = (int(seen[0]), int(seen[-1]) + 1) if len(seen) else (0, 0)
        return Panel((self.grids[row],), self.start + first, self.values[row, None, first:end], self.unit)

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

    def of_grids(self, grids: tuple[str, ...]) -> Flows:
        """Keep the borders that touch one of `grids`."""
        known = set(grids)
        rows = [row for row, border in enumerate(self.borders) if known.intersection(border)]
        return Flows(tuple(self.borders[row] for row in rows), self.start, self.mw[:, rows])

    def to_frame(self) -> pd.DataFrame:
        """Give the known hours as `time, from_grid, to_grid, mw` rows."""
        ways, borders, hours = np.nonzero(~np.isnan(self.mw))
        ends = np.array(self.borders, object).reshape(-1, 2)
        names = {"from_grid": ends[borders, ways], "to_grid": ends[borders, 1 - ways]}
        return pd.DataFrame(
            {"time": times_of(hours + self.start), **names, "mw": self.mw[ways, borders, hours]}
        )

    def net(self) -> Panel:
        """Give MW from each border's first grid to its second, negative the other way; a row per border."""
        return Panel(tuple(map(">".join, self.borders)), self.start, self.mw[0] - self.mw[1], "MW")


@dataclass(frozen=True)
class Weather:
    """Hourly forecasts of any variables, as each run left them.

    Attributes:
        grids: A single empty name means that the values serve every grid.
        dated: False if there were no issue times, so that every value counts as known all along.
        keys: Ascending, shape (row,). Each packs a grid, an hour, and the hour from which the row is known.
        values: Shape (row, variable). Where a run lacks a variable, the run before it stands in.
    """

    grids: tuple[str, ...]
    variables: tuple[str, ...]
    dated: bool
    keys: Integers
    values: Floats

    @classmethod
    def of(
        cls,
        grids: tuple[str, ...],
        variables: tuple[str, ...],
        rows: Integers,
        hours: Integers,
        known: Integers | None,
        values: Floats,
    ) -> Weather:
        """Index `values` (row, variable) for these `hours` of the grids at `rows`, earlier runs first."""
        keys = _pack(rows, hours, np.zeros_like(hours) - _HOUR_OFFSET if known is None else known)
        order = np.argsort(keys, kind="stable")
        keys, values = keys[order], values[order]
        if np.isnan(values).any():
            values = pd.DataFrame(values).groupby(keys >> _HOUR_BITS, sort=False).ffill().to_numpy()
        return cls(grids, variables, known is not None, keys, np.ascontiguousarray(values))

    def rows_of(self, grids: tuple[str, ...]) -> Integers:
        """Give the position of each of `grids`, or −1 for one without weather."""
        if self.grids == ("",):
            return np.zeros(len(grids), np.int64)
        return pd.Index(self.grids).get_indexer(pd.Index(grids))

    def of_grids(self, grids: tuple[str, ...]) -> Weather:
        """Drop the rows of other grids. The names all stay, as the keys number them."""
        rows = np.unique(self.rows_of(grids)).astype(np.int64)
        bounds = np.searchsorted(self.keys, np.stack([rows, rows + 1], axis=1) << 2 * _HOUR_BITS)
        kept = np.concatenate([np.arange(*pair) for pair in bounds])
        # Looking anything up takes one row, even if it is another grid's.
        kept = kept if len(kept) else np.arange(1)
        return replace(self, keys=self.keys[kept], values=self.values[kept])

    def published_earlier(self, hours: int) -> Weather:
        """Count each run as known this many hours sooner."""
        return replace(self, keys=self.keys - hours) if self.dated else self

    def known(self, rows: Integers, hours: Integers, by: Integers) -> Floats:
        """Give what the latest run known `by` an hour says of `hours`, for the grids at `rows`.

        The three broadcast together, and the variables come last. NaN where no such run covers an hour.
        """
        wanted = _pack(rows, hours, by)
        places = np.searchsorted(self.keys, wanted, "right") - 1
        values = self.values[places]
        values[(places < 0) | (self.keys[places] >> _HOUR_BITS != wanted >> _HOUR_BITS)] = np.nan
        return values


def _pack(rows: Integers, hours: Integers, known: Integers) -> Integers:
    grid_hours = (np.asarray(rows, np.int64) << _HOUR_BITS) + hours + _HOUR_OFFSET
    return (grid_hours << _HOUR_BITS) + known + _HOUR_OFFSET


@dataclass(frozen=True)
class Forecasts:
    """Forecasts from origins one day apart.

    Attributes:
        origins: Hour numbers, shape (origin,).
        point: Shape (origin, grid, lead), in the unit of the panel. NaN where there is no forecast.
        lower: Lower bounds, shaped like `point`.
        upper: Upper bounds, shaped like `point`.
        weather_log_correction: The log of the factor by which weather moved `point`, shaped like it.
            None without weather.
        details: More columns for the result, such as the forecast mix, each shaped like `point`.
        target: What `point` aims at, and so what stages aim at; None if the model does not say.
    """

    origins: Integers
    point: Floats
    lower: Floats
    upper: Floats
    weather_log_correction: Floats | None = None
    details: Mapping[str, Floats] = field(default_factory=dict)
    target: Point | None = None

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
        return self._cut(self.origins, np.s_[..., :horizon])

    def since(self, row: int) -> Forecasts:
        """Drop the origins before this row number."""
        return self.during(slice(row, None))

    def during(self, rows: slice) -> Forecasts:
        """Keep the origins in these rows."""
        return self._cut(self.origins[rows], rows)

    def scaled(self, factor: Floats) -> Forecasts:
        """Multiply the points and their bounds."""
        return replace(self, point=self.point * factor, lower=self.lower * factor, upper=self.upper * factor)

    def without_weather(self) -> Forecasts:
        """Undo what the weather did."""
        return (
            self
            if self.weather_log_correction is None
            else replace(self.scaled(np.exp(-self.weather_log_correction)), weather_log_correction=None)
        )

    def _cut(self, origins: Integers, kept: Any) -> Forecasts:
        weather_log_correction = (
            None if self.weather_log_correction is None else self.weather_log_correction[kept]
        )
        details = {name: values[kept] for name, values in self.details.items()}
        point, lower, upper = self.point[kept], self.lower[kept], self.upper[kept]
        return Forecasts(origins, point, lower, upper, weather_log_correction, details, self.target)


def to_float64(values: Floats) -> Floats:
    """Turn single precision into double, without the noise digits that a plain cast would print."""
    magnitude = np.floor(np.log10(np.where(values > 0, values, 1))).astype(np.intp).clip(-45, 38)
    factors = (10.0 ** (_SIGNIFICANT_DIGITS - 1 - np.arange(-45, 39)))[magnitude + 45]
    return np.rint(values * factors) / factors
