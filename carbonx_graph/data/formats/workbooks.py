"""Read the sheets of an Excel workbook, xlsx or binary xls."""

from __future__ import annotations

import datetime as dt
import io
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import get_logger
from carbonx_graph.data import limits
from carbonx_graph.data.formats.files import File
from carbonx_graph.data.formats.table import Splitter, Table, padded
from carbonx_graph.data.formats.workbook_output import DESCRIPTION

logger = get_logger(__name__)

_XLS_MAGIC = b"\xd0\xcf\x11\xe0"
WORKBOOK_MAGIC = (b"PK\x03\x04", _XLS_MAGIC)

# A sheet's name, whether it is visible, what its workbook says of it, and its rows.
_Sheet: TypeAlias = tuple[str, bool, str, Iterable[Sequence[Any]]]


def read_workbook(file: File, split: Splitter) -> list[Table]:
    """Give a table for each visible sheet that has times and values.

    Raises:
        InputError: The workbook is damaged, locked or too large, or no sheet holds such a table.
    """
    tables, faults = {}, {}
    for sheet, (description, rows) in _sheets(file).items():
        try:
            table = split(Table(f"{file.name} [{sheet}]", (), padded(rows), file.stems))
            tables[sheet] = replace(table, title=table.title or description)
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


def _sheets(file: File) -> dict[str, tuple[str, list[list[Any]]]]:
    sheets = {}
    read = _xls_sheets if file.content.startswith(_XLS_MAGIC) else _xlsx_sheets
    try:
        with warnings.catch_warnings(action="ignore"):  # They concern styles and extensions.
            for title, visible, description, cells in read(file):
                if not visible:
                    logger.warning("%s: passed over the hidden sheet %r.", file.name, title)
                elif any(rows := _rows(file.name, cells)):
                    sheets[title] = description, rows
    except (InputError, ImportError, MemoryError):
        raise
    except Exception as error:  # Both libraries let through whatever their parsers raise.
        raise InputError(
            f"{file.name}: this is not a readable Excel workbook. Save it again as xlsx, with no password."
        ) from error
    return sheets


def _xlsx_sheets(file: File) -> Iterator[_Sheet]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(file.content), read_only=True, data_only=True)
    stated = book.properties.description or ""
    description = stated if stated.startswith(DESCRIPTION) else ""
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # The stated size is often wrong.
        yield sheet.title, sheet.sheet_state == "visible", description, sheet.iter_rows(values_only=True)


def _xls_sheets(file: File) -> Iterator[_Sheet]:
    import xlrd

    def content(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value < 2:  # A time of day, which may be 24:00.
            return dt.timedelta(days=cell.value)
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            return int(cell.value) if cell.value.is_integer() else cell.value
        # Errors and truth values are stored as small numbers, which would pass for readings.
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value or None

    limits.check_bytes(file.name, len(file.content), limits.MAX_DOCUMENT_BYTES)
    # xlrd prints its remarks to standard output, where results go.
    book = xlrd.open_workbook(file_contents=file.content, logfile=io.StringIO(), ragged_rows=True)
    for sheet in book.sheets():
        yield sheet.name, not sheet.visibility, "", (list(map(content, row)) for row in sheet.get_rows())


def _rows(name: str, cells: Iterable[Sequence[Any]]) -> list[list[Any]]:
    rows, width = [], 1
    for row in cells:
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
