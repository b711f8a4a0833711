"""Decode text and split it into cells, whatever its encoding and separator."""

from __future__ import annotations

import codecs
import csv
import io
from collections import Counter
from contextlib import suppress
from itertools import islice

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from carbonx_graph.core.errors import InputError
from carbonx_graph.data import limits
from carbonx_graph.data.formats.files import File
from carbonx_graph.data.formats.header import HEAD_ROWS
from carbonx_graph.data.formats.table import Splitter, Table, padded
from carbonx_graph.data.parsing.stamps import is_stamp

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# The comma comes last because it is also a decimal mark.
_SEPARATORS = "\t;|,"
_HEAD_CHARACTERS = 2**18


def decode(file: File, encoding: str | None, legacy: str | None = None) -> tuple[str, bool]:
    """Give the text of a file with plain line ends, and whether its encoding had to be guessed.

    `legacy` is the encoding to use only if the text is not Unicode.

    Raises:
        InputError: The file is not text, or not in the encoding that it or the caller states.
    """
    marked = next((name for mark, name in _MARKS.items() if file.content.startswith(mark)), None)
    stated = marked or encoding or _unmarked_utf16(file.content)
    guessed = False
    try:
        text = file.content.decode(stated or "utf-8")
    except LookupError as error:
        raise InputError(f"--encoding {encoding}: unknown encoding. Use a name such as cp1250.") from error
    except UnicodeError as error:
        if stated:
            raise InputError(
                f"{file.name}: the file is not {stated} text. Name its encoding with --encoding."
            ) from error
        if legacy:
            return decode(file, legacy)
        text, guessed = _decode_legacy(file.content), True
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(
            f"{file.name}: it has NUL bytes, so it is not text. Give CSV, xlsx, Parquet or JSON."
        )
    return (text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text), guessed


def read_delimited(file: File, text: str, split: Splitter) -> Table:
    """Split text into a table. Raises `InputError` if its quotes or rows are broken."""
    heads = {separator: _head(text, separator) for separator in _SEPARATORS}
    separator = max(heads, key=lambda candidate: _fitness(heads[candidate]))
    count = text.count(separator) + text.count("\n")
    limits.check_cells(file.name, count, limits.MAX_TABLE_CELLS)
    limits.check_columns(file.name, max(map(len, heads[separator]), default=0))
    cells = _split_even(text, separator, heads[separator])
    if cells is None:
        limits.check_cells(file.name, count, limits.MAX_RAGGED_CELLS)
        cells = _split_ragged(file.name, text, separator)
    cells.index = pd.RangeIndex(1, len(cells) + 1)
    return split(Table(file.name, (), cells, file.stems, separator=separator))


def _decode_legacy(content: bytes) -> str:
    """Read as Windows-1252, except for what is plainly UTF-8 with a few stray bytes."""
    text = content.decode("utf-8", "surrogateescape")
    strays = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
    invalid = len(text) - len(content.decode("utf-8", "ignore"))
    return (
        text.translate(strays) if len(content) - len(text) > invalid else content.decode("cp1252", "replace")
    )


def _unmarked_utf16(content: bytes) -> str | None:
    even, odd = content[0:200:2], content[1:200:2]
    if odd.count(0) > len(odd) / 2 and not even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 and not odd.count(0) else None


def _head(text: str, separator: str) -> list[list[str]]:
    head = text[:_HEAD_CHARACTERS]
    lines = io.StringIO(head if head == text else head.rpartition("\n")[0] or head)
    try:
        return list(islice(csv.reader(lines, delimiter=separator, skipinitialspace=True), HEAD_ROWS))
    except csv.Error:
        return []


def _fitness(rows: list[list[str]]) -> tuple[bool, int]:
    """A good separator leaves times in cells of their own, and many rows of one width."""
    split = [row for row in rows if len(row) > 1]
    widths = Counter(map(len, split))
    dated = sum(any(map(is_stamp, row[:12])) for row in split)
    return dated > len(split) / 4, max(widths.values(), default=0)


def _split_even(text: str, separator: str, head: list[list[str]]) -> pd.DataFrame | None:
    """Split quickly with Arrow, which needs rows of one width and orderly quotes."""
    widths = {len(row) for row in head if row}
    if len(widths) != 1 or text.count('"') % 2 or f'{separator} "' in text:
        return None
    names = [str(column) for column in range(widths.pop())]
    with suppress(pa.ArrowInvalid, UnicodeError):
        table = pyarrow.csv.read_csv(
            pa.BufferReader(text.encode()),
            pyarrow.csv.ReadOptions(column_names=names, block_size=2**24, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=separator, newlines_in_values=True, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
        return table.to_pandas(use_threads=False).set_axis(range(len(names)), axis=1)
    return None


def _split_ragged(name: str, text: str, separator: str) -> pd.DataFrame:
    """Split rows of any length, more slowly."""
    rows: list[list[str]] = []
    width = 0
    unbalanced = bool(text.count('"') % 2)
    try:
        for row in csv.reader(
            io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=unbalanced
        ):
            rows.append(row)
            width = max(width, len(row))
            limits.check_cells(name, width * len(rows), limits.MAX_RAGGED_CELLS)
    except csv.Error as error:
        raise InputError(
            f"{name}, line {len(rows) + 1}: a quotation mark is not closed, or a cell is far too long. "
            "Correct that line."
        ) from error
    return padded(rows, "str")
