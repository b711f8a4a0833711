"""Readings of power whose series have two names: a grid and a source, or the two ends of a flow."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import Floats, Integers
from carbonx_graph.core.text import format_names, words
from carbonx_graph.data import limits
from carbonx_graph.data.changes import hold_values
from carbonx_graph.data.formats.table import Table
from carbonx_graph.data.layouts.declaration import Layout
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.parsing.areas import keep_one_level, short_code
from carbonx_graph.data.parsing.intervals import Timeline
from carbonx_graph.data.parsing.name_columns import check_spelling, group_rows, labels, splitting_columns
from carbonx_graph.data.parsing.numbers import is_numeric, parse_numbers
from carbonx_graph.data.parsing.stamps import MISSING
from carbonx_graph.data.parsing.stated_zones import zone_columns
from carbonx_graph.data.parsing.time_columns import TimeColumns, find_time_columns, keep_dated_rows
from carbonx_graph.data.parsing.units import POWER, UNIT_KEY, Unit, find_unit, without_unit
from carbonx_graph.data.readers.directions import join_turns
from carbonx_graph.data.readers.series_columns import match_name
from carbonx_graph.data.readings import HOUR_US, Readings, infer_durations, join, to_frame
from carbonx_graph.data.roles.names import is_other_quantity, role_by_name, spells_fuel
from carbonx_graph.data.roles.role import Role

logger = get_logger(__name__)

_JOINT = " → "
_NOT_OUTPUT = (Role.METADATA, Role.EMISSIONS, Role.INTENSITY, Role.LOAD)


def pair_name(first: str, second: str) -> str:
    """Give two names as the name of one series."""
    return first.replace(_JOINT, " ") + _JOINT + second


def split_name(name: str) -> tuple[str, str]:
    """Undo `pair_name`."""
    first, _, second = name.partition(_JOINT)
    return first, second


def pairs_frame(readings: Readings, first: str, second: str) -> pd.DataFrame:
    """Give rows of `time`, the two names under the headers `first` and `second`, and `mw`."""
    firsts, seconds = zip(*map(split_name, readings.names), strict=True)
    frame = to_frame(replace(readings, names=firsts)).set_axis(["time", first, "mw"], axis=1)
    frame.insert(2, second, pd.array(seconds, dtype="str").take(readings.series))
    return frame


@dataclass(frozen=True)
class Sheet:
    """A table of power, with its layout and its columns of time found."""

    table: Table
    layout: Layout
    times: TimeColumns
    options: ReadOptions

    @classmethod
    def of(cls, table: Table, layout: Layout, options: ReadOptions) -> Sheet:
        """Look a table over. Raises `InputError` if it holds no times."""
        headers = tuple(unicodedata.normalize("NFKC", header) for header in table.headers)
        table, times = find_time_columns(keep_one_level(replace(table, headers=headers)))
        return cls(table, layout, times, options)

    @property
    def free(self) -> list[int]:
        """The columns that hold no times."""
        return [column for column in range(len(self.table.headers)) if column not in self.times.every]

    def first(self, role: Role, *patterns: str) -> int | None:
        """Find a free column by its declared role, or else by its key, trying the patterns in order."""
        found = [*self.table.declared(role), *(c for pattern in patterns for c in self.table.find(pattern))]
        return next((column for column in found if column not in self.times.every), None)

    def numeric(self, keys: Sequence[int]) -> list[int]:
        """Give the free columns, other than `keys`, that hold numbers or nothing."""
        taken = {*keys, *zone_columns(self.table)}
        return [column for column in self.free if column not in taken and is_numeric(self.table, column)]

    def find_values(self, keys: Sequence[int], patterns: Sequence[str]) -> int | None:
        """Find the one column of values in a long table: as named, by its header, or as the only one left.

        Raises:
            InputError: The only column of numbers holds something other than power.
        """
        headers = self.table.headers
        if self.options.column is not None:
            return match_name(self.table, list(headers), self.options.column)
        if declared := self.table.declared(Role.VALUE):
            return declared[0]
        free = [c for c in self.free if c not in self.table.roles and c not in self.table.envelope]
        plain = {column: words(without_unit(headers[column]) or headers[column]) for column in free}
        found = [
            column for pattern in patterns for column, key in plain.items() if re.fullmatch(pattern, key)
        ]
        numeric = [column for column in self.numeric(keys) if headers[column] and self.table.sample(column)]
        if found or not numeric:
            return next(iter(found), None)
        if len(numeric) > 1:
            left = [
                c for c in numeric if (self.table.roles.get(c) or role_by_name(headers[c])) not in _NOT_OUTPUT
            ]
            left = [column for column in left if find_unit(headers[column])] or left
            return left[0] if len(left) == 1 and not spells_fuel(headers[left[0]]) else None
        header = headers[numeric[0]]
        if is_other_quantity(header) or re.search(r"\b(intensity|capacity)\b", words(header)):
            raise self.table.error(
                f"{header!r} does not hold power. Give a column mw, or name this one with --column."
            )
        return numeric[0]

    def area(self, column: int, name: str) -> str:
        """Shorten a publisher's name for a grid. Names in tidy or declared columns stay as they are."""
        stays = column in self.table.roles or self.table.keys[column] in ("grid", "from grid", "to grid")
        return name if stays else short_code(name)

    def read(
        self, columns: Sequence[int], keys: Sequence[int], unit_texts: Sequence[str] | None = None
    ) -> tuple[Readings, list[tuple[int, tuple[str, ...]]]]:
        """Read `columns` as MW, with a series for each column and each distinct row of the `keys` columns.

        Args:
            unit_texts: Where to look for each column's unit, if not in its header.

        Returns:
            Unsorted readings without names, and each series' column and key texts, for `named`.

        Raises:
            InputError: Times, numbers or units cannot be read in just one way.
        """
        options, layout = self.options, self.layout
        order = options.date_order or layout.date_order
        table, stamps = keep_dated_rows(self.table, self.times.stamp, order)
        values = parse_numbers(table, columns, options.decimal or layout.decimal)
        group, texts = group_rows(table, keys)
        if not layout.encoding:
            check_spelling(table, sorted({text for key in texts for text in key}))
        limits.check_cells(table.name, len(texts) * len(columns), limits.MAX_RAGGED_CELLS)
        observed = np.asarray(~np.isnan(values).all(axis=0))
        timeline = Timeline(table, self.times, stamps, layout, options)
        shown = timeline.shown()
        self._refuse_parts(table, [*columns, *keys], group, shown)
        joined = join_turns(texts, group, shown) if timeline.needs_series else group
        time, duration = timeline.intervals(joined, observed)
        is_energy = self._scale(table, unit_texts or [table.headers[column] for column in columns], values)
        series = (np.arange(len(columns), dtype=np.int32)[:, None] * len(texts) + group).ravel()
        time, duration = np.tile(time, len(columns)), np.tile(duration, len(columns))
        readings = Readings(
            table.name, (), series, time, duration, values.ravel(), "MWh" if is_energy else POWER
        )
        if (time == MISSING).all():
            raise table.error("no time can be placed, as all fall in a clock change. Add UTC offsets.")
        return readings.take(time != MISSING), [(column, key) for column in columns for key in texts]

    def _refuse_parts(self, table: Table, used: Sequence[int], group: Integers, time: Integers) -> None:
        """Rows for each plant or line would pass for duplicates, and all but one would be lost."""
        taken = {*used, *table.find(UNIT_KEY), *table.declared(Role.UNIT), *zone_columns(table)}
        spare = [column for column in self.free if column not in taken and not is_numeric(table, column)]
        if splitters := splitting_columns(table, spare, group, time):
            raise table.unclear(
                "each time has several rows, told apart by "
                f"{format_names(table.headers[c] for c in splitters)}. "
                "Sum them, or keep one, for each time and source or direction."
            )

    def _scale(self, table: Table, texts: Sequence[str], values: Floats) -> bool:
        """Scale `values` in place to MW or MWh, by the units in `texts`, and tell if they are energy."""
        given = find_unit(self.options.unit or "")
        declared = self.layout.unit_of(POWER)
        around = ("unit" in self.layout.own and declared) or find_unit(table.title) or declared or Unit(POWER)
        codes: Integers = np.arange(len(texts))[:, None]
        beside = self.first(Role.UNIT, UNIT_KEY)
        if beside is not None and not any(map(find_unit, texts)):
            codes, texts = labels(table, beside)
            if not given and not is_numeric(table, beside):
                _blank_unknown_units(table, codes, texts, values)
        units = [given or find_unit(text) or around for text in texts]
        if any(unit.standard != POWER for unit in units) or len({unit.is_energy for unit in units}) > 1:
            raise table.error(
                "the values are not all power, nor all energy. Give them in one unit, such as MW."
            )
        if any(unit.factor != 1 for unit in units):
            values *= np.array([unit.factor for unit in units])[codes]
        return units[0].is_energy


def _blank_unknown_units(table: Table, codes: Integers, texts: list[str], values: Floats) -> None:
    unknown = [text for text in texts if text and not find_unit(text)]
    if len(unknown) == len(texts):
        raise table.error(f"the unit {format_names(unknown)} is not known. State it with --unit, such as MW.")
    if unknown:
        logger.warning(
            "%s: left out the values in %s, which is not power.", table.name, format_names(unknown)
        )
        values[:, np.isin(texts, unknown)[codes]] = np.nan


def named(readings: Readings, pairs: Sequence[tuple[str, str]], layout: Layout) -> Readings:
    """Name the series of `Sheet.read`, and give them sorted, in MW.

    A series is left out if it has no values or a name is empty.

    Raises:
        InputError: Nothing is left.
    """
    observed = np.bincount(readings.series[~np.isnan(readings.value)], minlength=len(pairs)) > 0
    kept = observed & np.array([all(pair) for pair in pairs])
    if not kept.any():
        raise InputError(f"{readings.source}: no row has both its names and a value. Fill them in.")
    if nameless := [
        second for (first, second), seen in zip(pairs, observed, strict=True) if seen and not first
    ]:
        logger.warning("%s: left out rows of %s that name no grid.", readings.source, format_names(nameless))
    if not kept.all():
        readings = readings.take(kept[readings.series])
        readings = replace(readings, series=(np.cumsum(kept) - 1)[readings.series])
    names = tuple(pair_name(*pair) for pair, is_kept in zip(pairs, kept, strict=True) if is_kept)
    stated = readings.duration.any()
    readings = join([replace(readings, names=names)])
    readings = hold_values(readings) if layout.times == "changes" else _with_durations(readings)
    coarse = readings.duration > HOUR_US
    # A series that seldom reports, among hourly ones.
    if not stated and coarse.any() and coarse.mean() < 0.5:
        readings = replace(readings, duration=readings.duration.clip(max=HOUR_US))
    if readings.unit == POWER:
        return readings if stated else _within_table(readings)
    hours = np.where(readings.duration > 0, readings.duration / HOUR_US, np.nan)
    if np.isnan(hours).all():
        raise InputError(f"{readings.source}: one reading of energy does not tell its interval. Give MW.")
    hours = np.nan_to_num(hours, nan=np.nanmedian(hours))
    return replace(readings, value=readings.value / hours, unit=POWER)


def _with_durations(readings: Readings) -> Readings:
    """Infer the durations of sorted readings, with directions that take turns counted as one series."""
    if readings.duration.all():
        return readings
    joined = join_turns(list(map(split_name, readings.names)), readings.series, readings.time)
    if joined is readings.series:
        return infer_durations(readings)
    order = np.lexsort((readings.time, joined))
    duration = np.empty_like(readings.duration)
    duration[order] = infer_durations(replace(readings, series=joined).take(order)).duration
    return replace(readings, duration=duration)


def _within_table(readings: Readings) -> Readings:
    """Keep a series that skips rows, and so seems coarser than it is, from adding an hour to its table."""
    last = readings.time.max()
    step = last - readings.time.max(where=readings.time < last, initial=last - HOUR_US)
    end = -(-(last + step) // HOUR_US) * HOUR_US
    cut = np.minimum(readings.duration, end - readings.time)
    return replace(readings, duration=np.where(readings.duration > HOUR_US, readings.duration, cut))
