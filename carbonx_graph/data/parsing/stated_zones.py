"""Find the time zone that a table states beside its times: in a column, above its header, or in its title."""

from __future__ import annotations

import datetime as dt
import re

import numpy as np

from carbonx_graph.core.panel import Integers
from carbonx_graph.core.text import words
from carbonx_graph.data.formats.table import Table
from carbonx_graph.data.parsing import zones
from carbonx_graph.data.parsing.name_columns import labels
from carbonx_graph.data.parsing.stamps import ZONE_HOURS
from carbonx_graph.data.roles.role import Role

_OFFSET_KEY = r"(utc|gmt) ?offset( ?(in )?(seconds?|secs?|s|minutes?|mins?|hours?|hrs?|h))?"
_ZONE_KEY = r"(local )?(time ?zone|tz)( ?(name|id|info|code|offset))?|zeitzone|fuseau( horaire)?|zona horaria"
_IN_TITLE = re.compile(
    r"(?i)\b(time ?zone|times?|timestamps?)\b[^\d.]{0,40}[\d:]*|\b(eastern|central|mountain|pacific) time\b"
)


def zone_columns(table: Table) -> list[int]:
    """Give the columns that state a zone, those of offsets first."""
    found = table.declared(Role.ZONE) or table.find(_OFFSET_KEY) + table.find(_ZONE_KEY)
    return [column for column in found if table.sample(column)]


def zone_beside(table: Table, local: Integers) -> dt.tzinfo | None:
    """Find the one zone that a table states for all its `local` clock readings."""
    stated = [(table.keys[column], labels(table, column)[1]) for column in zone_columns(table)]
    notes: dict[str, list[str]] = {}
    for key, text in table.notes:
        notes.setdefault(words(key), []).append(text)
    for pattern in (_OFFSET_KEY, _ZONE_KEY):
        stated += [(key, texts) for key, texts in notes.items() if re.fullmatch(pattern, key)]
    distinct = [(key, set(texts) - {""}) for key, texts in stated]
    found = [zone for key, texts in distinct if len(texts) == 1 and (zone := _zone_of(key, texts.pop()))]
    # An offset beside a zone's name holds all year, unless the times show the clocks changing.
    if len(found) > 1 and isinstance(found[0], dt.timezone) and zones.find_clock_change(local) is not None:
        return found[1]
    in_title = (zones.stated_zone(match[0]) for match in _IN_TITLE.finditer(table.title))
    return next(iter(found), None) or next(filter(None, in_title), None)


def zones_by_row(table: Table) -> tuple[Integers, list[dt.tzinfo | None]] | None:
    """Give a code for each row and the zone of each code, if a column states more than one."""
    for column in zone_columns(table):
        codes, names = labels(table, column)
        if len(set(names) - {""}) > 1:
            return codes, [_zone_of(table.keys[column], name, beside=names) for name in names]
    return None


def _zone_of(key: str, text: str, beside: list[str] | None = None) -> dt.tzinfo | None:
    """Among others, an abbreviation such as CET is an offset. Alone, it may stand for the zone all year."""
    text = text.strip().lower()
    if re.fullmatch(_OFFSET_KEY, key) and re.fullmatch(r"[+-]?([1-9]\d*|0)(\.\d+)?", text):
        return _numeric_offset(key, float(text))
    if zone := re.fullmatch(r"(utc|gmt)? ?[+-][\d:]+|\w+/[\w/+-]+", text) and zones.parse_zone(text):
        return zone
    if beside is None and (zone := zones.stated_zone(text)):
        return zone
    # CST is China's time too, but not beside CDT.
    hours = -6 if text == "cst" and "cdt" in map(str.lower, beside or ()) else ZONE_HOURS.get(text)
    return None if hours is None else dt.timezone(dt.timedelta(hours=hours), text.upper())


def _numeric_offset(key: str, number: float) -> dt.tzinfo | None:
    unit = re.sub(r".*offset ?(in )?", "", key)[:1] or "hms"[int(np.searchsorted([15, 841], abs(number)))]
    seconds = number * {"h": 3600, "m": 60, "s": 1}[unit]
    is_offset = abs(seconds) <= 14 * 3600 and seconds % 900 == 0
    return dt.timezone(dt.timedelta(seconds=seconds)) if is_offset else None
