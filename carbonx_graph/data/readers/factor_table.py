"""Read a user's table of emission factors."""

from __future__ import annotations

from functools import partial

import numpy as np

from carbonx_graph.core.text import words
from carbonx_graph.data.formats.header import split_at
from carbonx_graph.data.formats.table import Table
from carbonx_graph.data.formats.tables import Source, read_tables
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.parsing.name_columns import check_spelling, find_grid_column, labels
from carbonx_graph.data.parsing.numbers import is_numeric, parse_numbers
from carbonx_graph.data.parsing.units import INTENSITY, UNIT_KEY, find_unit, has_unknown_rate

_SOURCE = "(energy )?source|fuel( ?type)?|production ?type|technology"
_LAYOUT = "Give the columns source and factor, and grid if wanted."
_NO_UNIT = "gives no unit of intensity. Use g/kWh, kg/MWh or lb/MWh."


def read_factors(source: Source, options: ReadOptions) -> dict[tuple[str, str], float]:
    """Give gCO2eq/kWh by the `words` of a grid (`""` for every grid) and of a source.

    Raises:
        InputError: The columns are not clear, or a factor is missing, negative, given twice or in an
            unknown unit.
    """
    factors: dict[tuple[str, str], float] = {}
    for table in read_tables(
        source, options.encoding, partial(split_at, _SOURCE, f"found no table of emission factors. {_LAYOUT}")
    ):
        if not table.find(_SOURCE):
            raise table.error(f"no column names the sources. {_LAYOUT}")
        source_column, grid_column = table.find(_SOURCE)[0], find_grid_column(table, ())
        sources = _texts(table, source_column)
        grids = [""] * len(sources) if grid_column is None else _texts(table, grid_column)
        check_spelling(table, [*grids, *sources])
        values = _values(table, {source_column, grid_column}, options.decimal)
        for row, (grid, name, value) in enumerate(zip(grids, sources, values, strict=True)):
            if name.startswith("#") or (not name and np.isnan(value)):
                continue
            if not name:
                raise table.error("the row names no source. Name one, or remove the row.", row)
            if not value >= 0:
                raise table.error(f"{name[:60]!r} has no factor of 0 or more. Fill it in.", row)
            if factors.setdefault((words(grid), words(name)), value) != value:
                raise table.error(f"{name[:60]!r} has two factors. Remove one, or give each a grid.", row)
    return factors


def _texts(table: Table, column: int) -> list[str]:
    codes, names = labels(table, column)
    return [names[code] for code in codes]


def _values(table: Table, taken: set[int | None], decimal: str | None) -> list[float]:
    free = [column for column in table.cells if column not in taken and table.sample(column)]
    numeric = [column for column in free if is_numeric(table, column)]
    stated = [column for column in table.find("(emission )?factor.*|value.*") if column in free]
    stated = [column for column in stated if column not in table.find(UNIT_KEY)]
    columns = stated or numeric
    if len(columns) != 1 or any(not table.headers[column] for column in numeric if column > columns[0]):
        raise table.error(f"it is not clear which column holds the factors. {_LAYOUT}")
    return list(parse_numbers(table, columns, decimal)[0] * _scales(table, table.headers[columns[0]]))


def _scales(table: Table, header: str) -> list[float]:
    """Give what turns each row into gCO2eq/kWh, by the header, or else a column of units, or the title."""
    unit = find_unit(header)
    if has_unknown_rate(header) or (unit and unit.standard != INTENSITY):
        raise table.error(f"{header!r} {_NO_UNIT}")
    if unit:
        return [unit.factor]
    around = find_unit(table.title)
    if has_unknown_rate(table.title):
        raise table.error(f"the title {table.title[:60]!r} {_NO_UNIT}")
    usual = around.factor if around and around.standard == INTENSITY else 1.0
    scales = []
    for column in table.find(UNIT_KEY)[:1]:
        for row, text in enumerate(_texts(table, column)):
            unit = find_unit(text)
            if text and not (unit and unit.standard == INTENSITY):
                raise table.error(f"{text[:60]!r} {_NO_UNIT}", row)
            scales.append(unit.factor if unit else usual)
    return scales or [usual]
