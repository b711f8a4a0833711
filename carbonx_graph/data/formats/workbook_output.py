"""Write a table as an xlsx workbook."""

from __future__ import annotations

import io
from typing import IO, Any

import numpy as np
import pandas as pd

from carbonx_graph.core.errors import InputError

# A cell holds neither a zone nor a unit, so the workbook's description states them for when it is read again.
DESCRIPTION = "Times are in UTC."
_TIME_FORMAT = 'yyyy-mm-dd hh:mm:ss "UTC"'
_MOST_ROWS, _MOST_COLUMNS = 2**20 - 1, 2**14


def write_workbook(frame: pd.DataFrame, file: IO[bytes], name: str) -> None:
    """Write one sheet, in which times are dates in UTC and text is never a formula.

    Raises:
        InputError: The table is larger than a sheet. `name` is the file's, for that message.
    """
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell
    from openpyxl.utils import get_column_letter

    if len(frame) > _MOST_ROWS or frame.shape[1] > _MOST_COLUMNS:
        raise InputError(
            f"{name}: {len(frame):,} rows of {frame.shape[1]:,} columns pass a sheet's limit of "
            f"{_MOST_ROWS:,} by {_MOST_COLUMNS:,}. Write CSV or Parquet instead."
        )
    book = openpyxl.Workbook(write_only=True)
    unit = frame.attrs.get("unit")
    book.properties.description = DESCRIPTION + (f" Values are in {unit}." if unit else "")
    sheet = book.create_sheet("Sheet1")
    sheet.freeze_panes = "A2"

    def cell(value: Any) -> Any:
        if value is None or isinstance(value, bool | int | float):
            return value
        if isinstance(value, pd.Timestamp):
            made = WriteOnlyCell(sheet, value.to_pydatetime(warn=False))
            made.number_format = _TIME_FORMAT
        else:
            made = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", str(value)))
            made.data_type = "s"
        return made

    for number, (header, column) in enumerate(frame.items(), 1):
        width = 24 if column.dtype.kind == "M" else max(12, len(str(header)) + 2)
        sheet.column_dimensions[get_column_letter(number)].width = width
    sheet.append([cell(str(header)) for header in frame.columns])
    for row in zip(*(_values(column) for _, column in frame.items()), strict=True):
        sheet.append(list(map(cell, row)))
    # An archive that fails to write would complain a second time when it is collected.
    content = io.BytesIO()
    book.save(content)
    file.write(content.getbuffer())


def _values(column: pd.Series) -> list[Any]:
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_convert(None)
    present = np.isfinite(column) if column.dtype.kind == "f" else column.notna()
    return column.astype(object).where(present, None).tolist()
