"""Read the tables of files, folders and data frames. A file's format is told by its content."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Protocol, TypeAlias, runtime_checkable

import pandas as pd
import pyarrow as pa

from carbonx_graph.core.errors import InputError
from carbonx_graph.data import limits
from carbonx_graph.data.formats.delimited import decode, read_delimited
from carbonx_graph.data.formats.files import File, open_files
from carbonx_graph.data.formats.header import split_header
from carbonx_graph.data.formats.json_tables import read_json
from carbonx_graph.data.formats.table import Splitter, Table
from carbonx_graph.data.formats.workbooks import WORKBOOK_MAGIC, read_workbook


@runtime_checkable
class ArrowStream(Protocol):
    """A table that offers Arrow's stream interface, as those of polars, PyArrow and DuckDB do."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


_One: TypeAlias = str | os.PathLike[str] | pd.Series | pd.DataFrame | ArrowStream
Source: TypeAlias = _One | Sequence[_One]

SERIES, FRAME = "the Series", "the DataFrame"
_OTHER_FORMATS = {
    b"%PDF": "a PDF document",
    b"\x89PNG": "an image",
    b"\xff\xd8\xff": "an image",
    b"BZh9": "a bzip2 archive",
    b"\xfd7zXZ": "an xz archive",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive",
}


def read_tables(
    source: Source, encoding: str | None = None, split: Splitter = split_header, legacy: str | None = None
) -> Iterator[Table]:
    """Yield every table of `source`, in the order given. `split` finds the header of sheets and text.

    `encoding` is that of all text, and `legacy` that of text which is not Unicode.

    Raises:
        InputError: Something is missing, empty, damaged, too large or not a table.
    """
    several = isinstance(source, Sequence) and not isinstance(source, str | bytes)
    items = list(source) if several else [source]  # type: ignore[arg-type]
    if not items:
        raise InputError("No data was given. Give a file, a folder, or a pandas, polars or Arrow table.")
    for item in items:
        for table in _tables_of(item, encoding, split, legacy):
            if table.cells.empty:
                raise table.error("there are no rows of data. Give a table of times and values.")
            yield table


def _tables_of(item: object, encoding: str | None, split: Splitter, legacy: str | None) -> Iterator[Table]:
    if isinstance(item, pd.Series):
        name = "series" if item.name is None else str(item.name)
        table = Table.from_frame(SERIES, item.to_frame("value"), (name,))
        # Two capitals name a grid, although KW and GW could be units.
        yield replace(table, title="" if len(name) == 2 and name.isupper() and name != "MW" else name)
    elif isinstance(item, pd.DataFrame):
        yield replace(Table.from_frame(FRAME, item), title=str(item.attrs.get("unit") or ""))
    elif isinstance(item, str | os.PathLike):
        for file in open_files(item):
            yield from _read_file(file, encoding, split, legacy)
    elif isinstance(item, ArrowStream):
        yield from _tables_of(_from_arrow(item), encoding, split, legacy)
    elif type(item).__name__ == "LazyFrame" and hasattr(item, "collect"):
        yield from _tables_of(item.collect(), encoding, split, legacy)
    else:
        raise InputError(
            f"Cannot read data of type {type(item).__name__}. "
            "Give a path, a pandas Series, or a pandas, polars or Arrow table with times."
        )


def _from_arrow(item: ArrowStream) -> pd.DataFrame:
    try:
        table = pa.table(item)
        # pandas does not take every kind of dictionary that Arrow has.
        fields = [
            field.with_type(pa.dictionary(pa.int32(), pa.large_string()))
            if pa.types.is_dictionary(field.type) and pa.types.is_string_view(field.type.value_type)
            else field
            for field in table.schema
        ]
        return table.cast(pa.schema(fields, table.schema.metadata)).to_pandas()
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError, TypeError) as error:
        raise InputError(
            f"This {type(item).__name__} is no table of times and values ({str(error)[:100]}). "
            "Give a table with a column of each."
        ) from error


def _read_file(file: File, encoding: str | None, split: Splitter, legacy: str | None) -> list[Table]:
    if file.content.startswith(b"PAR1"):
        return [_read_parquet(file)]
    if file.content.startswith(WORKBOOK_MAGIC):
        return read_workbook(file, split)
    for magic, what in _OTHER_FORMATS.items():
        if file.content.startswith(magic):
            raise InputError(f"{file.name}: this is {what}. Give the data as CSV, xlsx, Parquet or JSON.")
    text, guessed = decode(file, encoding, legacy)
    opening = text[:4096].lstrip()
    if not text or text.isspace():
        raise InputError(f"{file.name}: the file is empty. Export or download it again.")
    if opening.startswith("<"):
        from carbonx_graph.data.formats.market_documents import read_market_document

        return [read_market_document(file, text)]
    is_json = (
        opening.startswith("{")
        or (file.path.suffix == ".json" and opening[:1] in "/`")
        or (opening[:1] == "[" and opening[1:].lstrip()[:1] in '{["]')
    )
    table = read_json(file, text) if is_json else read_delimited(file, text, split)
    return [replace(table, guessed_encoding=guessed)]


def _read_parquet(file: File) -> Table:
    import pyarrow.parquet as pq

    try:
        metadata = pq.read_metadata(pa.BufferReader(file.content))
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        chunks = [group.column(n) for group in groups for n in range(group.num_columns)]
        limits.check_cells(file.name, sum(chunk.num_values for chunk in chunks), limits.MAX_TABLE_CELLS)
        limits.check_bytes(file.name, sum(c.total_uncompressed_size for c in chunks), limits.MAX_BYTES)
        # As dictionaries, repeated names are neither expanded nor hashed again.
        texts = {chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"}
        frame = pq.ParquetFile(pa.BufferReader(file.content), read_dictionary=list(texts)).read().to_pandas()
    except (InputError, MemoryError):
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{file.name}: the Parquet file is damaged or cut short. Write it again.") from error
    return replace(Table.from_frame(file.name, frame, file.stems), title=str(frame.attrs.get("unit") or ""))
