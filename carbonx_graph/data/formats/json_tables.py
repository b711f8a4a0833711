"""Find the table in a JSON document: API replies, JSON Lines and the layouts that pandas writes."""

from __future__ import annotations

import json
import re
from typing import Any

import pandas as pd

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.text import words
from carbonx_graph.data import limits
from carbonx_graph.data.formats.files import File
from carbonx_graph.data.formats.header import is_time_name, split_header
from carbonx_graph.data.formats.table import Table, padded
from carbonx_graph.data.parsing.stamps import is_stamp

_WRAPPERS = {"data", "meta", "metadata", "response", "result"}
_FAILURE_KEYS = {"error", "errors", "status", "message", "detail", "error message"}
_SPACE = re.compile(r"\s*")


def read_json(file: File, text: str) -> Table:
    """Flatten a document into one row for each record with a time; fields around records apply to all.

    Raises:
        InputError: The text is not JSON, is an API's error reply, or has no such records.
    """
    limits.check_bytes(file.name, len(text), limits.MAX_DOCUMENT_BYTES)
    try:
        document = _parse(text)
        if isinstance(document, list) and document and all(isinstance(row, list) for row in document):
            limits.check_cells(file.name, len(document) * max(map(len, document)), limits.MAX_RAGGED_CELLS)
            return split_header(Table(file.name, (), padded(document), file.stems))
        records = _records(document)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{file.name}, line {error.lineno}: the JSON is broken or cut short ({error.msg}). "
            "Correct it or download it again."
        ) from error
    except InputError:
        raise
    except (RecursionError, TypeError, ValueError) as error:
        raise InputError(f"{file.name}: the JSON is no table. Give a list of records with times.") from error
    fields = _fields(document) if isinstance(document, dict) else {}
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
    return Table.from_frame(file.name, pd.DataFrame(records, dtype=object).infer_objects(), file.stems)


def _parse(text: str) -> Any:
    decoder, documents, position = json.JSONDecoder(), [], 0
    while (space := _SPACE.match(text, position)) and space.end() < len(text):
        document, position = decoder.raw_decode(text, space.end())
        documents.append(document)
    return documents[0] if len(documents) == 1 else documents


def _has_number(fields: dict[str, Any]) -> bool:
    return any(isinstance(value, int | float) and words(key) != "status" for key, value in fields.items())


def _fields(node: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Collect the plain values of an object and of the objects inside it."""
    fields: dict[str, Any] = {}
    for key, value in node.items():
        if isinstance(value, dict):
            fields |= _fields(value, prefix if key.lower() in _WRAPPERS else f"{prefix}{key} ")
        elif not isinstance(value, list):
            fields[prefix + key] = value
    return fields


def _is_time_key(key: str) -> bool:
    return is_stamp(key) or bool(re.fullmatch(r"\d{9,19}", key))


def _has_time(record: dict[str, Any]) -> bool:
    return any(
        is_time_name(key) or (isinstance(value, str) and is_stamp(value)) for key, value in record.items()
    )


def _records(node: Any) -> list[dict[str, Any]]:
    if isinstance(node, list):
        if node and all(
            isinstance(row, list) and len(row) == 2 and _is_time_key(str(row[0])) for row in node
        ):
            return [{"time": time, "value": value} for time, value in node]
        if all(isinstance(item, dict) and not _nests(item) for item in node):
            return node if any(map(_has_time, node)) else []
        return [record for item in node for record in _records(item)]
    if not isinstance(node, dict) or not node:
        return []
    if records := _by_time(node) or _by_column(node):
        return records
    nested = {key: found for key, value in node.items() if (found := _inner_records(value))}
    fields = _fields({key: value for key, value in node.items() if key not in nested})
    if not nested:
        return [fields] if _has_time(fields) else []
    label = "variable" if {"history", "forecast"} & set(nested) else "series"
    return [
        fields | ({label: key} if len(nested) > 1 else {}) | record
        for key, found in nested.items()
        for record in found
    ]


def _nests(node: dict[str, Any]) -> bool:
    return any(isinstance(value, dict | list) for value in node.values())


def _inner_records(node: Any) -> list[dict[str, Any]]:
    """An object that is a single record is left to be flattened into the record around it."""
    records = _records(node)
    return [] if isinstance(node, dict) and records == [_fields(node)] else records


def _by_time(node: dict[str, Any]) -> list[dict[str, Any]]:
    if not all(map(_is_time_key, node)):
        return []
    return [
        {"time": time} | (_fields(value) if isinstance(value, dict) else {"value": value})
        for time, value in node.items()
    ]


def _by_column(node: dict[str, Any]) -> list[dict[str, Any]]:
    if isinstance(node.get("columns"), list) and isinstance(node.get("data"), list):
        rows = [dict(zip(map(str, node["columns"]), row, strict=True)) for row in node["data"]]
        frame = pd.DataFrame(rows, node.get("index"), dtype=object)
    elif all(isinstance(value, dict) and value and not _nests(value) for value in node.values()):
        if not all(key.isdigit() or is_stamp(key) for value in node.values() for key in value):
            return []
        frame = pd.DataFrame(node, dtype=object)
    else:
        lists = {
            key: value
            for key, value in node.items()
            if isinstance(value, list) and value and not isinstance(value[0], dict | list)
        }
        if len(lists) < 2 or not _has_time({key: value[0] for key, value in lists.items()}):
            return []
        return [
            _fields(node) | dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)
        ]
    if len(frame) and _is_time_key(str(frame.index[0])) and "time" not in frame:
        frame = frame.reset_index(names="time")
    return frame.to_dict("records")
