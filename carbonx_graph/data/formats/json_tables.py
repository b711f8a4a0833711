"""Find the table in a JSON document: API replies, JSON Lines and the layouts that pandas writes."""

from __future__ import annotations

import json
import re
from dataclasses import replace
from typing import Any

import pandas as pd

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.text import words
from carbonx_graph.data import limits
from carbonx_graph.data.formats.files import File
from carbonx_graph.data.formats.header import split_header
from carbonx_graph.data.formats.json_arrays import UnevenArraysError
from carbonx_graph.data.formats.json_records import RecordFinder, fields_of
from carbonx_graph.data.formats.table import Table, padded

_FAILURE_KEYS = {"error", "errors", "status", "message", "detail", "error message"}
_SPACE = re.compile(r"\s*")


def read_json(file: File, text: str) -> Table:
    """Flatten a document into one row for each record with a time; fields around records apply to all.

    Raises:
        InputError: The text is not JSON, is an API's error reply, or has no such records.
    """
    limits.check_bytes(file.name, len(text), limits.MAX_DOCUMENT_BYTES)
    finder = RecordFinder()
    try:
        document = _unwrapped(_parse(text))
        if isinstance(document, list) and document and all(map(_is_row, document)):
            limits.check_cells(file.name, len(document) * max(map(len, document)), limits.MAX_RAGGED_CELLS)
            return split_header(Table(file.name, (), padded(document), file.stems))
        records = finder.records(document)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{file.name}, line {error.lineno}: the JSON is broken or cut short ({error.msg}). "
            "Correct it or download it again."
        ) from error
    except InputError:
        raise
    except UnevenArraysError as error:
        raise InputError(
            f"{file.name}: the array {str(error)[:60]!r} is not as long as the array of times. "
            "Give a value or null for each time."
        ) from error
    except (RecursionError, TypeError, ValueError) as error:
        raise InputError(f"{file.name}: the JSON is no table. Give a list of records with times.") from error
    fields = fields_of(document) if isinstance(document, dict) else {}
    failure = [f"{key}: {value}" for key, value in fields.items() if words(key) in _FAILURE_KEYS]
    if failure and (not records or (records == [fields] and not _has_number(fields))):
        raise InputError(
            f"{file.name}: this is an API error reply with no readings ({'; '.join(failure)[:200]}). "
            "Request the data again."
        )
    if not records:
        raise InputError(f"{file.name}: the JSON has no records with a time. Give a list of such records.")
    columns = len({key for record in records for key in record})
    limits.check_cells(file.name, columns * len(records), limits.MAX_RAGGED_CELLS)
    frame = pd.DataFrame(records, dtype=object).infer_objects()
    envelope = frozenset(column for column, key in enumerate(frame.columns) if key in finder.envelope)
    return replace(Table.from_frame(file.name, frame, file.stems), envelope=envelope)


def _is_row(item: Any) -> bool:
    return isinstance(item, list) and not (item and isinstance(item[0], dict))


def _parse(text: str) -> Any:
    decoder, documents, position = json.JSONDecoder(), [], 0
    while (space := _SPACE.match(text, position)) and space.end() < len(text):
        document, position = decoder.raw_decode(text, space.end())
        documents.append(document)
    return documents[0] if len(documents) == 1 else documents


def _unwrapped(document: Any) -> Any:
    """Some web services send their records as JSON text in the reply's only field."""
    if isinstance(document, dict) and len(document) == 1:
        [inner] = document.values()
        if isinstance(inner, str) and re.match(r'\[\s*\{\s*"', inner):
            return _parse(inner)
    return document


def _has_number(fields: dict[str, Any]) -> bool:
    return any(isinstance(value, int | float) and words(key) != "status" for key, value in fields.items())
