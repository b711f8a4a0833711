"""Turn the JSON objects that hold their table in arrays into records."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any, TypeAlias

import pandas as pd

from carbonx_graph.data.formats.header import is_time_name
from carbonx_graph.data.parsing.stamps import is_count, is_stamp
from carbonx_graph.data.parsing.units import find_unit

Record: TypeAlias = dict[str, Any]

_HEADER_KEYS, _ROW_KEYS = ("columns", "fields", "header", "headers"), ("data", "values", "rows")
_NAME_KEYS = ("name", "label", "title", "key", "id")
# Keys that only say that data follows.
WRAPPERS = frozenset(
    "attributes columns data dataset datasets fields labels meta metadata metric properties response result "  # noqa: SIM905
    "series tags valeurs valores values werte".split()
)
_STEP = re.compile(r"(?i)(?:pt)?(\d{1,4}) ?(m|min|minutes?|h|hours?)")


class UnevenArraysError(ValueError):
    """An array of numbers is not as long as the array of times beside it."""


def is_time_key(key: str) -> bool:
    """Tell whether text is a date or a Unix time."""
    return is_stamp(key) or bool(re.fullmatch(r"\d{9,19}(\.\d+)?", key))


def from_arrays(node: Record) -> list[Record]:
    """Give the records of rows under a header, of parallel arrays, or of values from a start at a step."""
    return _under_header(node) or _in_parallel(node) or _from_start(node)


def name_of(item: Record) -> str:
    """Name an object that describes one series or column."""
    texts = {key.lower(): value for key, value in item.items() if isinstance(value, str)}
    name = next((texts[key] for key in _NAME_KEYS if key in texts), None)
    unit = texts.get("unit") or texts.get("units")
    name = name or " ".join(text for text in texts.values() if text != unit)
    return f"{name} ({unit})" if unit and not find_unit(name) else name


def _under_header(node: Record) -> list[Record]:
    header, rows = (
        next((node[key] for key in keys if isinstance(node.get(key), list)), None)
        for keys in (_HEADER_KEYS, _ROW_KEYS)
    )
    if not header or not rows or not isinstance(rows[0], list):
        return []
    names = [name_of(name) if isinstance(name, dict) else str(name) for name in header]
    records = [dict(zip(names, row, strict=True)) for row in rows]
    index = node.get("index")
    if isinstance(index, list) and index and is_time_key(str(index[0])) and "time" not in names:
        return [{"time": time} | record for time, record in zip(index, records, strict=True)]
    return records


def _is_plain(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and not isinstance(value[0], dict | list)


def _holds_times(key: str, values: list[Any]) -> bool:
    first = str(values[0])
    if isinstance(values[0], str) and is_stamp(first):
        return True
    return is_count(first) and (is_time_name(key) or (key in ("t", "x") and is_time_key(first)))


def _arrays(node: Record, prefix: str = "") -> Iterator[tuple[str, list[Any]]]:
    """Yield the arrays of an object and of what lies inside it, short of objects with times of their own."""
    plain = {key: value for key, value in node.items() if _is_plain(value)}
    if prefix and len(plain) > 1 and any(_holds_times(*item) for item in plain.items()):
        return
    for key, value in node.items():
        name = prefix if key.lower() in WRAPPERS and prefix else f"{prefix} {key}"
        if key in plain:
            yield name.strip(), value
        elif isinstance(value, dict):
            yield from _arrays(value, f"{prefix} " if key.lower() in WRAPPERS else name)
        elif isinstance(value, list):
            for item in value:
                if isinstance(item, dict) and any(map(_is_plain, item.values())):
                    yield from _arrays(item, f"{prefix} {name_of(item)}")


def _in_parallel(node: Record) -> list[Record]:
    # Charts keep their times one level down, on an axis.
    near = [node, *(value for value in node.values() if isinstance(value, dict) and len(value) < 8)]
    axes = [
        value
        for place in near
        if place is node or sum(map(_is_plain, place.values())) == 1
        for key, value in place.items()
        if _is_plain(value) and _holds_times(key, value)
    ]
    if not axes:
        return []
    length = max(map(len, axes))
    found = list(_arrays(node))
    arrays = dict(item for item in found if len(item[1]) == length)
    if len(arrays) < 2:
        if len(found) > 1 and not any(isinstance(v, list) and v and not _is_plain(v) for v in node.values()):
            raise UnevenArraysError(next(name for name, values in found if len(values) != length))
        return []
    for name, values in found:
        if len(values) != length and name in node and isinstance(values[0], int | float):
            raise UnevenArraysError(name)
        if len(values) != length and len(values) > 4 and not isinstance(values[0], str):
            raise UnevenArraysError(name)
    if len(arrays) < sum(len(values) == length for _, values in found):
        raise ValueError("two series have one name")
    names = ["time" if name in ("t", "x") and _holds_times(name, arrays[name]) else name for name in arrays]
    return [dict(zip(names, row, strict=True)) for row in zip(*arrays.values(), strict=True)]


def _from_start(node: Record) -> list[Record]:
    arrays = [value for value in node.values() if _is_plain(value) and not isinstance(value[0], str)]
    if len(arrays) != 1:
        return []
    texts = {key.lower(): value for key, value in node.items() if isinstance(value, str)}
    start = next((text for key, text in texts.items() if key.startswith("start") and is_stamp(text)), None)
    step = _STEP.fullmatch(texts.get("interval") or texts.get("resolution") or texts.get("step") or "")
    if not start or not step or not start[:4].isdigit():
        return []
    length = pd.Timedelta(minutes=int(step[1]) * (60 if step[2][0] in "hH" else 1))
    times = pd.date_range(start, periods=len(arrays[0]), freq=length)
    return [{"time": time.isoformat(), "value": value} for time, value in zip(times, arrays[0], strict=True)]
