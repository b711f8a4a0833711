"""Move units that are written in the cells, as in `50 g/kWh`, to the header."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from carbonx_graph.core.text import format_names
from carbonx_graph.data.formats.table import Table
from carbonx_graph.data.parsing.numbers import parse_numbers
from carbonx_graph.data.parsing.units import Unit, parse_unit, without_unit

_WITH_UNIT = r"^\s*([-+−]?[\d.,'\s]*\d)\s*([A-Za-z%].{0,24}?)\s*$"
_PERCENT = Unit("%")


def lift_units(table: Table, decimal: str | None) -> Table:
    """Turn each column of numbers with units into numbers in the first of those units.

    Raises:
        InputError: A column mixes quantities, or power with energy.
    """
    for column, dtype in enumerate(table.cells.dtypes):
        if dtype.kind == "O" and (texts := table.sample(column)):
            marked = [match for text in texts if text[-1] > "9" or text[-1] == "%" if (match := _split(text))]
            if len(marked) * 2 > len(texts) and all(_unit(match[2]) for match in marked[:3]):
                table = _lifted(table, column, decimal)
    return table


def _split(text: str) -> re.Match[str] | None:
    return re.match(_WITH_UNIT, text)


def _unit(text: str) -> Unit | None:
    return _PERCENT if text == "%" else parse_unit(text) if without_unit(text) in ("", "W", "Wh") else None


def _lifted(table: Table, column: int, decimal: str | None) -> Table:
    texts = table.cells[column].astype("str")
    parts = texts.str.extract(_WITH_UNIT)
    units = {text: _unit(text) for text in parts[1].dropna().unique()}
    known = {text: unit for text, unit in units.items() if unit}
    if len(known) < len(units) or len({(unit.standard, unit.is_energy) for unit in known.values()}) > 1:
        raise table.error(
            f"the cells of {table.headers[column]!r} are in unlike units ({format_names(units)}). "
            "Give them in one."
        )
    name, first = next(iter(known.items()))
    cells = table.cells.copy(deep=False)
    cells[column] = parts[0].fillna(texts)
    if len(known) > 1:
        factors = parts[1].map({text: unit.factor / first.factor for text, unit in known.items()})
        scale = np.nan_to_num(factors.to_numpy(float), nan=1)
        cells[column] = parse_numbers(replace(table, cells=cells), [column], decimal)[0] * scale
    headers = list(table.headers)
    headers[column] = f"{without_unit(headers[column])} [{name}]".strip()
    return replace(table, headers=tuple(headers), cells=cells)
