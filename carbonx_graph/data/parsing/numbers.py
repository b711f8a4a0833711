"""Parse numbers with either decimal mark and any grouping of thousands."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa

from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import Floats
from carbonx_graph.data.formats.table import Table

logger = get_logger(__name__)

_MISSING_WORDS = frozenset(
    (
        "",
        "-",
        "--",
        "–",
        "—",
        ".",
        "?",
        "na",
        "n/a",
        "n.a.",
        "n/e",
        "nd",
        "nan",
        "null",
        "none",
        "#n/a",
        "<na>",
    )
)
# Archives mark a gap with a huge number, such as netCDF's 9.97e36.
_TOO_LARGE = 1e18
_GROUPING = "[ '’\u00a0\u202f\u2009]"
_SPELLINGS = {
    mark: rf"[+-]?((\d+|[1-9]\d{{0,2}}(\{other}\d{{2,3}})*\{other}\d{{3}})"
    rf"(\{mark}\d*)?|\{mark}\d+)([eE][+-]?\d+)?"
    for mark, other in (".,", ",.")
}
_NUMBER = re.compile("|".join(_SPELLINGS.values()))


def is_number(text: str) -> bool:
    """Tell whether text is a number with either decimal mark."""
    return (text.isdecimal() and text.isascii()) or bool(
        _NUMBER.fullmatch(re.sub(_GROUPING, "", text).replace("−", "-"))
    )


def is_numeric(table: Table, column: int) -> bool:
    """Tell whether a column holds mostly numbers, or nothing at all. Those of an envelope do not count."""
    if column in table.envelope:
        return False
    kind = table.cells[column].dtype.kind
    if kind != "O":
        return kind in "iuf"
    texts = [text for text in table.sample(column) if text.lower() not in _MISSING_WORDS]
    return sum(map(is_number, texts)) * 2 >= len(texts)


def parse_numbers(table: Table, columns: Sequence[int], decimal: str | None = None) -> Floats:
    """Read columns as float64, shape (column, row). Words and huge numbers become NaN, with a warning.

    Raises:
        InputError: A number is malformed, or the table does not show which mark is the decimal one.
    """
    values = np.empty((len(columns), len(table.cells)))
    spelled = []
    for number, column in enumerate(columns):
        cells = table.cells[column]
        if cells.dtype.kind in "iuf":
            values[number] = cells.to_numpy(np.float64, na_value=np.nan)
        elif (plain := _parse_plain(table, cells, decimal)) is not None:
            values[number] = plain
        else:
            spelled.append(number)
    if spelled:
        cells = pd.concat([table.cells[columns[number]] for number in spelled], ignore_index=True)
        values[spelled] = _parse_cells(table, cells, decimal).reshape(len(spelled), -1)
    if (huge := np.abs(values) >= _TOO_LARGE).any():
        logger.warning("%s: read %d huge or infinite values as missing.", table.name, huge.sum())
        values[huge] = np.nan
    return values


def _parse_plain(table: Table, cells: pd.Series, decimal: str | None) -> Floats | None:
    """Convert in one step the numbers of an ordinary comma-separated file."""
    if decimal == "," or table.separator != "," or cells.dtype != "str":
        return None
    with suppress(pa.ArrowInvalid):
        texts = pa.array(cells.where(cells != ""))
        texts[:50].cast(pa.float64())  # Failing on every cell is slow.
        return np.asarray(texts.cast(pa.float64()))
    return None


def _tidy(cells: pd.Series) -> pd.Series:
    texts = cells.astype("str").fillna("").str.strip()
    if not texts.str.isascii().all():
        texts = texts.str.normalize("NFKC")
    return texts.str.replace(_GROUPING, "", regex=True).str.replace("−", "-")


def _parse_cells(table: Table, cells: pd.Series, decimal: str | None) -> Floats:
    values = np.full(len(cells), np.nan)
    if cells.dtype == object:  # The typed numbers of sheets and JSON have no decimal mark to settle.
        typed = np.array([type(cell) in (float, np.float64, int) for cell in cells])
        values[typed] = cells[typed].astype("str").astype(float)
        cells = cells.where(~typed, "")
    texts = _tidy(cells)
    mark = decimal or _decimal_mark(table, texts)
    valid = (texts.str.fullmatch(_SPELLINGS[mark]) & texts.str.isascii()).to_numpy(bool)
    plain = texts[valid].str.replace("," if mark == "." else ".", "").str.replace(",", ".").str.lstrip("+")
    values[valid] = np.asarray(pa.array(plain).cast(pa.float64()))
    others = texts[~valid]
    others = others[~others.str.lower().isin(_MISSING_WORDS)]
    if others.empty:
        return values
    malformed = others[others.str.contains(r"\d") & ~others.str.startswith("#")]
    if len(malformed) or np.isnan(values).all():
        position = (malformed if len(malformed) else others).index[0]
        raise table.error(
            f"{str(cells[position])[:60]!r} is not a number with {mark!r} as its decimal mark. "
            "Correct it, set --decimal, or choose another --column.",
            position % len(table.cells),
        )
    first = str(cells[others.index[0]])[:60]
    logger.warning("%s: read %d cells of text, such as %r, as missing.", table.name, len(others), first)
    return values


def _shown_mark(texts: pd.Series) -> str | None:
    """Give the decimal mark that more of these numbers can only be read with."""
    point, comma = (int(texts.str.fullmatch(spelling).sum()) for spelling in _SPELLINGS.values())
    return None if point == comma else "." if point > comma else ","


def _decimal_mark(table: Table, texts: pd.Series) -> str:
    if mark := _shown_mark(texts):
        return mark
    unsettled = texts[texts.str.fullmatch(r"[+-]?\d+[.,]\d{3}")]
    # A point groups thousands only where the comma is decimal, and those files use semicolons.
    if unsettled.empty or (table.separator != ";" and not unsettled.str.contains(",").any()):
        return "."
    spelled = [n for n in table.cells if table.cells[n].dtype == "str" and is_numeric(table, n)]
    if mark := _shown_mark(_tidy(pd.Series([text for n in spelled for text in table.sample(n)]))):
        return mark
    raise table.error(
        f"the mark in {unsettled.iloc[0]} could be decimal or group thousands, and no other number "
        "settles it. Add --decimal . or --decimal , to name the decimal mark, "
        "or for a file beside the series, set decimal in a --layout.",
        unsettled.index[0] % len(table.cells),
    )
