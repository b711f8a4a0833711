"""Write tables as CSV, TSV, Parquet, JSON or xlsx, without ever leaving half a file."""

from __future__ import annotations

import csv
import io
import json
import os
import secrets
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.text import escape_formula
from carbonx_graph.data.formats.workbook_output import write_workbook

TABLE_EXTENSIONS = (".csv", ".tsv", ".parquet", ".json", ".xlsx")
_BATCH_ROWS = 200_000


def check_output(path: str | os.PathLike[str], extensions: Collection[str] = TABLE_EXTENSIONS) -> None:
    """Raise `InputError` unless `path` ends in one of `extensions` (with their dots) and can be written."""
    target = Path(path).expanduser()
    if target.suffix.lower() not in extensions:
        raise InputError(f"{path}: cannot write this kind of file. End the name in {', '.join(extensions)}.")
    with _writing(path):
        if target.is_dir():
            raise InputError(f"{path}: this is a folder. Give the name of a file.")
        if not target.parent.is_dir():
            raise InputError(f"{path}: the folder {target.parent} does not exist. Create it first.")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"{path}: the file is read-only. Choose another name.")
        _create_beside(target.resolve()).unlink()


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path with the same extension, which replaces `path` if the block succeeds.

    Raises:
        InputError: The file cannot be written.
    """
    with _writing(path):
        target = Path(path).expanduser().resolve()
        if target.exists() and not target.is_file():  # A named pipe or a device must not be replaced.
            yield target
            return
        temporary = _create_beside(target, Path(path).suffix)
        try:
            mode = (target if target.exists() else temporary).stat().st_mode
            yield temporary
            temporary.chmod(mode)
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)


def write_table(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write the columns of `frame` in the format of the extension, with times in ISO 8601 UTC.

    Raises:
        InputError: The extension is unknown, or the file cannot be written.
    """
    check_output(path)
    extension = Path(path).suffix.lower()
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        if extension == ".parquet":
            import pyarrow.parquet as pq

            pq.write_table(pa.Table.from_pandas(frame, preserve_index=False), file)
        elif extension == ".xlsx":
            write_workbook(frame, file, os.fspath(path))
        elif extension == ".json":
            write_json(frame, file)
        else:
            file.writelines(_csv_chunks(frame, "\t" if extension == ".tsv" else ","))


def write_csv(frame: pd.DataFrame, stream: IO[Any]) -> None:
    """Write `frame` as CSV to an open text or binary stream."""
    binary = isinstance(stream, io.RawIOBase | io.BufferedIOBase)
    for chunk in _csv_chunks(frame, ","):
        stream.write(chunk if binary else chunk.decode())


def write_json(frame: pd.DataFrame, stream: IO[bytes]) -> None:
    """Write `frame` as a JSON list of records to an open binary stream."""
    stream.writelines(_json_chunks(frame))


@contextmanager
def _writing(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path}: cannot write here ({error.strerror or error}). Choose another place."
        ) from error


def _create_beside(target: Path, suffix: str = "") -> Path:
    # Not tempfile, whose files only their owner can read.
    temporary = target.with_name(f".{secrets.token_hex(8)}{suffix}")
    temporary.touch(exist_ok=False)
    return temporary


def _spell(column: pd.Series, quote: Callable[[str], str]) -> pa.Array:
    """Turn times and text into dictionary arrays of text, so that each distinct value is spelled once."""
    if column.dtype.kind in "biuf":
        return pa.array(column, from_pandas=True)
    codes, distinct = pd.factorize(column)
    if isinstance(distinct, pd.DatetimeIndex):
        times = (distinct.tz_convert(None) if distinct.tz else distinct).to_numpy()
        whole_seconds = (times == times.astype("M8[s]")).all()
        distinct = np.datetime_as_string(times, "s" if whole_seconds else "us", "UTC")
    texts = pa.array([quote(str(value)) for value in distinct], pa.string())
    return pa.DictionaryArray.from_arrays(pa.array(codes, mask=codes < 0), texts)


def _batches(frame: pd.DataFrame, quote: Callable[[str], str]) -> Iterator[pa.RecordBatch]:
    table = pa.table([_spell(column, quote) for _, column in frame.items()], list(map(str, frame.columns)))
    return (batch for batch in table.to_batches(_BATCH_ROWS) if batch.num_rows)


def _csv_chunks(frame: pd.DataFrame, separator: str) -> Iterator[bytes]:
    header = io.StringIO()
    names = [escape_formula(str(name)) for name in frame.columns]
    csv.writer(header, delimiter=separator, lineterminator="\n").writerow(names)
    yield header.getvalue().encode()
    for batch in _batches(frame, escape_formula):
        # Arrow quotes all text or none, and plain rows are kinder to cut and grep.
        texts = [column.dictionary for column in batch.columns if pa.types.is_dictionary(column.type)]
        quoted = any(pc.any(pc.match_substring_regex(text, '[,;"\t\r\n]')).as_py() for text in texts)
        options = pyarrow.csv.WriteOptions(
            include_header=False, delimiter=separator, quoting_style="needed" if quoted else "none"
        )
        sink = io.BytesIO()
        pyarrow.csv.write_csv(batch, sink, options)
        yield sink.getvalue()


def _json_chunks(frame: pd.DataFrame) -> Iterator[bytes]:
    # pandas rounds floats to 15 digits, so its JSON would not read back to the same numbers.
    yield b"["
    for number, batch in enumerate(_batches(frame, json.dumps)):
        parts: list[Any] = []
        for name, column in zip(batch.schema.names, batch.columns, strict=True):
            if pa.types.is_floating(column.type):
                column = pc.if_else(pc.is_finite(column), column, None)
            key = (", " if parts else "\n{") + json.dumps(name) + ": "
            parts += [key, column.cast(pa.string()).fill_null("null")]
        records = pc.binary_join_element_wise(*parts, "}", "")
        yield (("," if number else "") + ",".join(records.to_pylist())).encode()
    yield b"\n]\n"
