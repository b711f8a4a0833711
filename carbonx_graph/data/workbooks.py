"""Read the sheets of an xlsx workbook."""

from __future__ import annotations

import datetime as dt
import io
import logging
import warnings
from dataclasses import replace
from typing import Any

from carbonx_graph.data import limits
from carbonx_graph.data.files import File
from carbonx_graph.data.table import Splitter, Table, padded
from carbonx_graph.errors import InputError

logger = logging.getLogger(__name__)


def read_workbook(file: File, split: Splitter) -> list[Table]:
    """Give a table for each visible sheet that has times and values.

    Raises:
        InputError: The workbook is damaged or too large, or no sheet holds such a table.
    """
    tables, faults = {}, {}
    for sheet, rows in _sheets(file).items():
        try:
            tables[sheet] = split(Table(f"{file.name} [{sheet}]", (), padded(rows), file.stems))
        except InputError as error:
            faults[sheet] = error
    if not tables:
        empty = InputError(f"{file.name}: the workbook is empty. Export it again.")
        raise next(iter(faults.values()), empty)
    for sheet in faults:
        logger.warning("%s: passed over the sheet %r, which has no times and values.", file.name, sheet)
    if len(tables) == 1:
        return list(tables.values())
    return [replace(table, stems=(sheet, *table.stems)) for sheet, table in tables.items()]


def _sheets(file: File) -> dict[str, list[list[Any]]]:
    import openpyxl

    sheets: dict[str, list[list[Any]]] = {}
    try:
        with warnings.catch_warnings(action="ignore"):  # They concern styles and extensions.
            book = openpyxl.load_workbook(io.BytesIO(file.content), read_only=True, data_only=True)
            for sheet in book.worksheets:
                if sheet.sheet_state != "visible":
                    logger.warning("%s: passed over the hidden sheet %r.", file.name, sheet.title)
                elif any(rows := _rows(file.name, sheet)):
                    sheets[sheet.title] = rows
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise.
        raise InputError(f"{file.name}: this is not a readable xlsx workbook. Save it again.") from error
    return sheets


def _rows(name: str, sheet: Any) -> list[list[Any]]:
    sheet.reset_dimensions()  # The stated size is often wrong.
    rows, width = [], 1
    for row in sheet.iter_rows(values_only=True):
        width = max(width, len(row))
        rows.append([_plain(cell) for cell in row])
        limits.check_cells(name, width * len(rows), limits.MAX_RAGGED_CELLS)
    return rows


def _plain(cell: Any) -> Any:
    """Spell times to the nearest second, as they are stored in inexact fractions of a day."""
    if isinstance(cell, dt.datetime):
        return (cell + dt.timedelta(milliseconds=500)).isoformat(" ", "seconds")
    if isinstance(cell, dt.time):
        cell = dt.datetime.combine(dt.date.min, cell) - dt.datetime.min
    if isinstance(cell, dt.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return cell
