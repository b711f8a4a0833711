"""Turn one table into readings of intensity or load."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import Floats, Integers
from carbonx_graph.core.text import format_names, words
from carbonx_graph.data.formats.table import Table
from carbonx_graph.data.layouts.publishers import Publisher, recognize
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.parsing.intervals import Timeline
from carbonx_graph.data.parsing.name_columns import (
    check_spelling,
    find_grid_column,
    labels,
    one_spelling,
    splitting_columns,
)
from carbonx_graph.data.parsing.numbers import is_numeric, parse_numbers
from carbonx_graph.data.parsing.stamps import MISSING
from carbonx_graph.data.parsing.time_columns import find_time_columns, keep_dated_rows
from carbonx_graph.data.parsing.units import INTENSITY, UNIT_KEY, WATT, Unit, find_unit, has_unknown_rate
from carbonx_graph.data.readers.series_columns import (
    ValueColumns,
    choose_values,
    default_grid,
    grids_in_headers,
)
from carbonx_graph.data.readings import DAY_US, HOUR_US, Readings, infer_durations, join

logger = get_logger(__name__)


def read_readings(table: Table, options: ReadOptions) -> tuple[Readings, bool]:
    """Give the sorted readings of every grid in a table, in standard units, duplicates included.

    Also tell whether the table names its grids, rather than being named after its file.

    Raises:
        InputError: The table holds no such series, or can be read in more than one way.
    """
    table, publisher = recognize(table)
    table, times = find_time_columns(table)
    grid_column = find_grid_column(table, times.every)
    taken = times.every if grid_column is None else times.every | {grid_column}
    date_order = options.date_order or publisher.date_order
    # Choosing first lets a file of another kind be named as such, whatever its times are like.
    choice = choose_values(table, taken, options.column, long=grid_column is not None)
    if choice.rows is not None:
        table = table.keep(choice.rows)
    table, stamps = keep_dated_rows(table, times.stamp, date_order)
    values = parse_numbers(table, choice.columns, options.decimal or publisher.decimal)
    spare = [column for column in table.cells if column not in taken and column not in choice.columns]
    grids = _find_grids(table, grid_column, choice, spare, stamps.time, times.clock, publisher)
    if not publisher.name and grids.stated:
        check_spelling(table, grids.names)
    timeline = Timeline(table, times, stamps, publisher, options)
    time, duration = timeline.intervals(grids.of_row, np.asarray(~np.isnan(values).all(axis=0)))
    unit = _convert(table, choice, values, publisher, options)
    width = len(choice.columns)
    series = grids.of_row
    if width > 1:
        series = np.repeat(np.arange(width, dtype=np.int32), len(time))
        time, duration = np.tile(time, width), np.tile(duration, width)
    standard = unit.standard if unit else None
    readings = Readings(table.name, tuple(grids.names), series, time, duration, values.ravel(), standard)
    readings = replace(readings.take(time != MISSING), factors=_stated_factors(table, choice))
    if not len(readings.time):
        raise table.error("no time can be placed, as all fall in a clock change. Add UTC offsets.")
    readings = infer_durations(join([readings]))
    if unit and unit.is_energy:
        if not readings.duration.all():
            raise table.error("one reading of energy does not tell its interval. Give more, or give MW.")
        readings = replace(readings, value=readings.value / (readings.duration / HOUR_US))
    if INTENSITY in (standard, choice.quantity) and (negative := readings.value < 0).any():
        logger.warning("%s: read %d negative intensities as missing.", table.name, negative.sum())
        readings = replace(readings, value=np.where(negative, np.nan, readings.value))
    return readings, grids.stated


def _stated_factors(table: Table, choice: ValueColumns) -> frozenset[str]:
    texts = [choice.variable, *(table.headers[column] for column in choice.columns)]
    texts += [
        text for column in table.find("factors|emission ?factor ?type") for text in labels(table, column)[1]
    ]
    patterns = {"lifecycle": r"life ?cycle|\blca\b", "direct": r"\bdirect\b"}
    return frozenset(name for name, pattern in patterns.items() if re.search(pattern, words(" ".join(texts))))


@dataclass(frozen=True)
class _Grids:
    """Names, and the position among them of each row's grid; all 0 in a wide table."""

    names: list[str]
    of_row: Integers
    stated: bool = True


def _find_grids(
    table: Table,
    grid_column: int | None,
    choice: ValueColumns,
    spare: list[int],
    stamps: Integers,
    clock: int | None,
    publisher: Publisher,
) -> _Grids:
    codes, names = (
        (np.zeros(len(stamps), np.int32), []) if grid_column is None else labels(table, grid_column)
    )
    if splitters := splitting_columns(table, spare, codes, stamps, clock):
        texts = [
            column for column in splitters if not is_numeric(table, column) or table.keys[column] == "id"
        ]
        if texts and grid_column is None and len(choice.columns) == 1:
            logger.info("%s: took the column %r as the grid.", table.name, table.headers[texts[0]])
            codes, names = labels(table, texts[0])
        elif texts or not (stamps % DAY_US).any():
            raise table.error(
                "each time has several rows, told apart by "
                f"{format_names(table.headers[c] for c in splitters)}. "
                "Keep one row for each grid and time, with the full time in one column."
            )
    if names:
        [(codes, names)] = one_spelling(table, [(codes, names)])
        return _Grids(names, codes)
    in_headers = grids_in_headers(table, choice.columns)
    if in_headers and (len(in_headers) > 1 or re.fullmatch(r"[A-Z]{2}[A-Z\d_-]*", in_headers[0])):
        return _Grids(in_headers, codes)
    return _Grids(in_headers or [publisher.grid or default_grid(table.stems)], codes, stated=False)


def _convert(
    table: Table, choice: ValueColumns, values: Floats, publisher: Publisher, options: ReadOptions
) -> Unit | None:
    """Scale `values` in place to the standard unit, and give the unit that they were in."""
    if options.unit and (given := find_unit(options.unit)):
        values *= given.factor
        return given
    headers = [table.headers[column] for column in choice.columns]
    unit_columns = [c for c in table.find(f"{UNIT_KEY}|(value )?units? .*") if table.sample(c)]
    by_row = bool(unit_columns) and not any(map(find_unit, headers))
    codes, texts = labels(table, unit_columns[0]) if by_row else (np.arange(len(headers))[:, None], headers)
    units = [find_unit(text) for text in texts]
    for text, unit in zip(texts, units, strict=True):
        if not unit and (has_unknown_rate(text) or (by_row and text)):
            raise table.error(f"the unit in {text!r} is not known. State it with --unit, such as kg/MWh.")
        if unit and choice.quantity == INTENSITY != unit.standard:
            raise table.error(f"{text!r} gives no unit of intensity. State it with --unit, such as g/kWh.")
    known = {unit for unit in units if unit}
    # Beside `Load (E)`, `Load (W)` is hardly in watts.
    unclear = None in units and (len(known) > 1 or any(unit.factor == WATT for unit in known))
    if unclear or len({(unit.standard, unit.is_energy) for unit in known}) > 1:
        raise table.error(f"the values are in unlike units ({format_names(texts)}). Give --column or --unit.")
    fallback = next(iter(known), None) or _unit_around(table, choice, publisher)
    if fallback:
        factors = np.array([(unit or fallback).factor for unit in units])
        if (factors != 1).any() or fallback.is_energy:
            logger.info("%s: converted the values to %s.", table.name, fallback.standard)
            values *= factors[codes]
    return fallback


def _unit_around(table: Table, choice: ValueColumns, publisher: Publisher) -> Unit | None:
    unit = find_unit(choice.variable) or find_unit(table.title)
    if unit and choice.quantity in (None, unit.standard):
        return unit
    return Unit(choice.quantity) if choice.quantity and choice.quantity in publisher.units else None
