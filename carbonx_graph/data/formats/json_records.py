"""Find the records in a JSON document, and keep them apart from the envelope around them."""

from __future__ import annotations

from typing import Any

import pandas as pd

from carbonx_graph.data.formats.header import is_time_name
from carbonx_graph.data.formats.json_arrays import WRAPPERS, Record, from_arrays, is_time_key, name_of
from carbonx_graph.data.parsing.numbers import is_number
from carbonx_graph.data.parsing.stamps import is_stamp


def fields_of(node: Record, prefix: str = "") -> Record:
    """Collect the plain values of an object and of the objects inside it."""
    fields: Record = {}
    for key, value in node.items():
        if isinstance(value, dict):
            fields |= fields_of(value, prefix if key.lower() in WRAPPERS else f"{prefix}{key} ")
        elif not isinstance(value, list):
            fields[prefix + key] = value
    return fields


class RecordFinder:
    """Flattens a document into records that have a time.

    Attributes:
        envelope: The fields that were copied into records from around them. They may name a record's grid or
            unit, but are never its values.
    """

    def __init__(self) -> None:
        self.envelope: set[str] = set()

    def records(self, node: Any) -> list[Record]:
        """Give the records in a part of the document."""
        if isinstance(node, list):
            return self._in_list(node)
        if not isinstance(node, dict) or not node:
            return []
        if records := self._by_time(node) or _by_column(node):
            return records
        if records := from_arrays(node):
            return self._enveloped(fields_of(node), records)
        nested = {key: found for key, value in node.items() if (found := self._inner_records(value))}
        # A reply may echo the times that were asked for, in records of their own.
        nested = {
            key: found for key, found in nested.items() if any(map(self._has_own_value, found))
        } or nested
        fields = fields_of({key: value for key, value in node.items() if key not in nested})
        if not nested:
            return _with_details(node, fields) if _has_time(fields) else []
        if len(nested) == 1:
            return self._enveloped(fields, *nested.values())
        label = "variable" if {"history", "forecast"} & set(nested) else "series"
        return [
            record
            for key, found in nested.items()
            for record in self._enveloped(fields | {label: key}, found)
        ]

    def _has_own_value(self, record: Record) -> bool:
        return _has_value({key: value for key, value in record.items() if key not in self.envelope})

    def _enveloped(self, fields: Record, records: list[Record]) -> list[Record]:
        if not fields:
            return records
        self.envelope |= fields.keys() - set().union(*records)
        return [fields | record for record in records]

    def _in_list(self, node: list[Any]) -> list[Record]:
        if node and all(isinstance(row, list) and len(row) == 2 and is_time_key(str(row[0])) for row in node):
            return [{"time": time, "value": value} for time, value in node]
        if all(isinstance(item, dict) and not _nests(item) for item in node):
            return node if any(map(_has_time, node)) else []
        return [record for item in node for record in self.records(item)]

    def _inner_records(self, node: Any) -> list[Record]:
        """An object that is a single record is left to be flattened into the record around it."""
        if not isinstance(node, dict | list):
            return []
        records = self.records(node)
        return [] if isinstance(node, dict) and records == [fields_of(node)] else records

    def _by_time(self, node: Record) -> list[Record]:
        if not all(map(is_time_key, node)):
            return []
        records = []
        for time, value in node.items():
            if not isinstance(value, dict):
                records.append({"time": time, "value": value})
            else:  # Days may hold their times.
                records += (value and self._by_time(value)) or [{"time": time} | fields_of(value)]
        return records


def _has_time(record: Record) -> bool:
    return any(
        is_time_name(key) or (isinstance(value, str) and is_stamp(value)) for key, value in record.items()
    )


def _is_value(value: Any) -> bool:
    return type(value) in (int, float) or (isinstance(value, str) and is_number(value))


def _has_value(record: Record) -> bool:
    return any(_is_value(value) and not is_time_key(str(value)) for value in record.values())


def _nests(node: Record) -> bool:
    return any(isinstance(value, dict | list) for value in node.values())


def _lists(node: Record) -> dict[str, list[Record]]:
    """Give the lists of objects that hold numbers."""
    return {
        key: value
        for key, value in node.items()
        if isinstance(value, list)
        and all(isinstance(item, dict) for item in value)
        and any(_has_value(fields_of(item)) for item in value)
    }


def _with_details(node: Record, fields: Record) -> list[Record]:
    """Give a row for each region or fuel that a record lists, or else one row with a column for each."""
    lists = _lists(node)
    if len(lists) == 1 and not _has_value(fields):
        [items] = lists.values()
        return [fields_of(item) | _as_columns(_lists(item)) | fields for item in items]
    return [fields | _as_columns(lists)]


def _as_columns(lists: dict[str, list[Record]]) -> Record:
    columns = {}
    for key, items in lists.items():
        for item in map(fields_of, items):
            numbers = {field: value for field, value in item.items() if value is None or _is_value(value)}
            name = name_of({field: value for field, value in item.items() if field not in numbers})
            for field, value in numbers.items():
                columns[f"{key} {name} {field}".removesuffix(" value")] = value
    return columns


def _by_column(node: Record) -> list[Record]:
    """Read the layout in which pandas writes an object for each column, keyed by row."""
    if not all(isinstance(value, dict) and value and not _nests(value) for value in node.values()):
        return []
    if not all(key.isdigit() or is_stamp(key) for value in node.values() for key in value):
        return []
    frame = pd.DataFrame(node, dtype=object)
    if is_time_key(str(frame.index[0])) and "time" not in frame:
        frame = frame.reset_index(names="time")
    return frame.to_dict("records")
