"""Turn one table into readings of intensity or load."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import Floats, Integers
from carbonx_graph.core.text import format_names, words
from carbonx_graph.data.changes import hold_values
from carbonx_graph.data.formats.table import Table
from carbonx_graph.data.layouts.declaration import Layout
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
from carbonx_graph.data.parsing.stated_zones import zone_columns
from carbonx_graph.data.parsing.time_columns import find_time_columns, keep_dated_rows
from carbonx_graph.data.parsing.units import (
    INTENSITY,
    POWER,
    UNIT_KEY,
    WATT,
    Unit,
    find_unit,
    has_unknown_rate,
    parse_unit,
)
from carbonx_graph.data.readers.series_columns import (
    ValueColumns,
    choose_values,
    default_grid,
    grids_in_headers,
    unit_texts,
)
from carbonx_graph.data.readings import DAY_US, HOUR_US, Readings, infer_durations, join
from carbonx_graph.data.roles.columns import column_roles
from carbonx_graph.data.roles.role import Role, record_roles

logger = get_logger(__name__)


def read_readings(table: Table, layout: Layout, options: ReadOptions) -> tuple[Readings, bool]:
    """Give the sorted readings of every grid in a table, in standard units, duplicates included.

    Also tell whether the table names its grids, rather than being named after its file.

    Raises:
        InputError: The table holds no such series, or can be read in more than one way.
    """
    table, times = find_time_columns(table)
    grid_column = find_grid_column(table, times.every)
    taken = times.every | {*zone_columns(table), *([] if grid_column is None else [grid_column])}
    date_order = options.date_order or layout.date_order
    # Choosing first lets a file of another kind be named as such, whatever its times are like.
    choice = choose_values(table, taken, options.column, long=grid_column is not None)
    if choice.rows is not None:
        table = table.keep(choice.rows)
    table, stamps = keep_dated_rows(table, times.stamp, date_order)
    values = parse_numbers(table, choice.columns, options.decimal or layout.decimal)
    spare = [column for column in table.cells if column not in taken and column not in choice.columns]
    timeline = Timeline(table, times, stamps, layout, options)
    grids = _find_grids(timeline, grid_column, choice, spare)
    if not layout.encoding and grids.stated:
        check_spelling(table, grids.names)
    time, duration = timeline.intervals(grids.of_row, np.asarray(~np.isnan(values).all(axis=0)))
    unit = _convert(table, choice, values, layout, options)
    role = {INTENSITY: Role.INTENSITY, POWER: Role.LOAD}.get(choice.quantity or "", Role.VALUE)
    record_roles(lambda: column_roles(table, times, {**dict.fromkeys(choice.columns, role), **grids.role}))
    width = len(choice.columns)
    series = grids.of_row
    if width > 1:
        series = np.repeat(np.arange(width, dtype=np.int32), len(time))
        time, duration = np.tile(time, width), np.tile(duration, width)
    standard = unit.standard if unit else None
    readings = Readings(table.name, tuple(grids.names), series, time, duration, values.ravel(), standard)
    readings = replace(
        readings.take(time != MISSING),
        factors=_stated_factors(table, choice),
        file_unit=unit if unit and (unit.factor != 1 or unit.is_energy) else None,
        unverified=() if options.unit or "unit" in layout.own else _unverified(table, choice, unit, options),
    )
    if not len(readings.time):
        raise table.error("no time can be placed, as all fall in a clock change. Add UTC offsets.")
    readings = (hold_values if layout.times == "changes" else infer_durations)(join([readings]))
    if unit and unit.is_energy:
        if not readings.duration.all():
            raise table.error("one reading of energy does not tell its interval. Give more, or give MW.")
        readings = replace(readings, value=readings.value / (readings.duration / HOUR_US))
    if INTENSITY in (standard, choice.quantity) and (negative := readings.value < 0).any():
        logger.warning("%s: read %d negative intensities as missing.", table.name, negative.sum())
        readings = replace(readings, value=np.where(negative, np.nan, readings.value))
    return readings, grids.stated


def _unverified(
    table: Table, choice: ValueColumns, unit: Unit | None, options: ReadOptions
) -> tuple[str, ...]:
    """Give the names of values that may be neither intensity nor load. Warn at once of those that are not."""
    if choice.quantity or (unit and unit.standard == INTENSITY):
        return ()
    if choice.is_other_quantity and options.column is None:
        logger.warning(
            "%s: %s seems to be neither carbon intensity nor load. If it is, say so with --unit.",
            table.name,
            format_names(choice.subjects),
        )
        return ()
    return choice.subjects


def _stated_factors(table: Table, choice: ValueColumns) -> frozenset[str]:
    texts = [choice.variable, *(table.headers[column] for column in choice.columns)]
    texts += [
        text for column in table.find("factors|emission ?factor ?type") for text in labels(table, column)[1]
    ]
    patterns = {"lifecycle": r"life ?cycle|\blca\b", "direct": r"\bdirect\b"}
    return frozenset(name for name, pattern in patterns.items() if re.search(pattern, words(" ".join(texts))))


@dataclass(frozen=True)
class _Grids:
    """Names, and the position among them of each row's grid; all 0 in a wide table.

    `role` marks the column that was taken as the grid for telling rows apart.
    """

    names: list[str]
    of_row: Integers
    stated: bool = True
    role: Mapping[int, str] = field(default_factory=dict)


def _find_grids(
    timeline: Timeline, grid_column: int | None, choice: ValueColumns, spare: list[int]
) -> _Grids:
    table, layout, stamps, role = timeline.table, timeline.layout, timeline.shown(), {}
    codes, names = (
        (np.zeros(len(stamps), np.int32), []) if grid_column is None else labels(table, grid_column)
    )
    if splitters := splitting_columns(table, spare, codes, stamps):
        texts = [
            column for column in splitters if not is_numeric(table, column) or table.keys[column] == "id"
        ]
        if texts and grid_column is None and len(choice.columns) == 1:
            logger.info("%s: took the column %r as the grid.", table.name, table.headers[texts[0]])
            codes, names = labels(table, texts[0])
            role = {texts[0]: Role.GRID}
        elif texts or not (stamps % DAY_US).any():
            raise table.unclear(
                "each time has several rows, told apart by "
                f"{format_names(table.headers[c] for c in splitters)}. "
                "Keep one row for each grid and time, with the full time in one column."
            )
    if names:
        [(codes, names)] = one_spelling(table, [(codes, names)])
        return _Grids(names, codes, role=role)
    in_headers = grids_in_headers(table, choice, layout)
    if in_headers and (len(in_headers) > 1 or re.fullmatch(r"[A-Z]{2}[A-Z\d_-]*", in_headers[0])):
        return _Grids(in_headers, codes)
    return _Grids(in_headers or [layout.grid or default_grid(table.stems)], codes, stated=False)


def _convert(
    table: Table, choice: ValueColumns, values: Floats, layout: Layout, options: ReadOptions
) -> Unit | None:
    """Scale `values` in place to the standard unit, and give the unit that they were in."""
    if options.unit and (given := find_unit(options.unit)):
        values *= given.factor
        return given
    headers = unit_texts(table, choice)
    unit_columns = table.declared(Role.UNIT) or table.find(f"{UNIT_KEY}|(value )?units? .*")
    unit_columns = [column for column in unit_columns if table.sample(column)]
    by_row = bool(unit_columns) and not any(map(find_unit, headers))
    codes, texts = labels(table, unit_columns[0]) if by_row else (np.arange(len(headers))[:, None], headers)
    units = [(parse_unit if by_row else find_unit)(text) for text in texts]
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
    fallback = next(iter(known), None) or _unit_around(table, choice, layout)
    if fallback:
        factors = np.array([(unit or fallback).factor for unit in units])
        if (factors != 1).any() or fallback.is_energy:
            sources = " and ".join(sorted(unit.name for unit in known or [fallback]))
            logger.info("%s: converted the values from %s to %s.", table.name, sources, fallback.standard)
            values *= factors[codes]
    # Values that were in several units have none to go back to.
    return replace(fallback, factor=1) if fallback and len(known) > 1 else fallback


def _unit_around(table: Table, choice: ValueColumns, layout: Layout) -> Unit | None:
    if "unit" in layout.own and (declared := layout.unit_of(choice.quantity)):
        return declared
    unit = find_unit(choice.variable) or find_unit(table.title)
    if unit and choice.quantity in (None, unit.standard):
        return unit
    return layout.unit_of(choice.quantity) if choice.quantity else None
