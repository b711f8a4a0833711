"""Find which columns of a table tell the time, and drop the rows that are not data."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.text import format_names
from carbonx_graph.data.formats.header import is_time_name
from carbonx_graph.data.formats.table import Table
from carbonx_graph.data.parsing.numbers import is_number
from carbonx_graph.data.parsing.stamps import (
    MISSING,
    StampError,
    Stamps,
    is_clock,
    is_count,
    is_stamp,
    parse_stamps,
)
from carbonx_graph.data.readings import DAY_US

logger = get_logger(__name__)

_START = re.compile(r"\b(start|from|von|begin)")
_END = re.compile(r"\b(end|ending|ende|to|bis|until|fin|he)\b|end ?time")
_ABOUT_THE_RECORD = re.compile(r"update|created|generated|issued|origin|cutoff|publish|version|model|retriev")
_HOUR = (
    r"((local|utc|trading|operating|opr) )?(hour|hr|he|heures?|stunde|hora|time|uhrzeit|zeit)"
    r"( (ending|beginning|starting|number|of day))?( \w{2,4})?"
)


@dataclass(frozen=True)
class TimeColumns:
    """Positions of columns.

    Attributes:
        stamp: Dates, with their time of day unless there is a `clock`.
        clock: Times of day or numbered hours.
        end: Interval ends, when `stamp` holds starts.
        marks_end: The only times given are interval ends.
        every: All columns that hold times, used or not.
    """

    stamp: int
    clock: int | None
    end: int | None
    marks_end: bool
    every: frozenset[int]


def find_time_columns(table: Table) -> tuple[Table, TimeColumns]:
    """Prefer full times to dates, starts to ends and UTC to local time.

    The table comes back with one more column if its dates are split into year, month and day.

    Raises:
        InputError: No column holds times.
    """
    samples = {
        column: table.sample(column)
        for column, dtype in enumerate(table.cells.dtypes)
        if dtype.kind not in "iuf" or is_time_name(table.headers[column])
    }
    dated = [column for column, texts in samples.items() if _holds_dates(table, column, texts)]
    if not dated:
        # Numbers pass for times only as a last resort: `real time demand` could be days since 1900.
        counted = [column for column, texts in samples.items() if _holds_counts(table, column, texts)]
        dated = counted[:1] + [column for column in counted[1:] if len(samples[column][0]) > 9]
    if not dated:
        return find_time_columns(_with_assembled_dates(table))
    ends = {column for column, key in enumerate(table.keys) if _END.search(key)}

    def rank(column: int) -> tuple[bool, ...]:
        key, texts = table.keys[column], samples[column]
        return (
            bool(_ABOUT_THE_RECORD.search(key)),
            not (_START.search(key) or _has_time_of_day(texts)),
            column in ends,
            not ("utc" in key or re.search(r":\d\d(\.\d+)?(Z|[+-]\d\d:?\d\d)$", texts[0])),
            not is_time_name(key),
        )

    stamp = min(dated, key=rank)
    others = [column for column in range(len(table.headers)) if column not in dated]
    dates_only = not _has_time_of_day(samples[stamp])
    clocks = [column for column in others if _holds_clocks(table, column, samples.get(column, []))]
    if dates_only:
        clocks += [column for column in table.find(_HOUR) if column in others and _holds_hours(table, column)]
    clock = min(clocks, key=ends.__contains__, default=None) if dates_only else None
    marks_end = (stamp if clock is None else clock) in ends
    partners = [c for c in dated if c in ends and ("utc" in table.keys[c]) == ("utc" in table.keys[stamp])]
    end = partners[0] if partners and clock is None and not marks_end else None
    return table, TimeColumns(stamp, clock, end, marks_end, frozenset(dated + clocks))


def read_stamps(table: Table, column: int, date_order: str | None) -> Stamps:
    """Parse one column. Raises `InputError`, naming the row, for a time that cannot be used."""
    try:
        return parse_stamps(table.cells[column], date_order)
    except StampError as error:
        raise table.error(str(error), error.row) from None


def keep_dated_rows(table: Table, column: int, date_order: str | None) -> tuple[Table, Stamps]:
    """Parse a column of times, and drop empty rows, comments, repeated headers and footers.

    Raises:
        InputError: A row of data has something other than a time in that column.
    """
    stamps = read_stamps(table, column, date_order)
    dated = stamps.time != MISSING
    if dated.all():
        return table, stamps
    last = np.flatnonzero(dated).max(initial=-1)
    texts = table.cells[~dated].astype("str").fillna("").apply(lambda cells: cells.str.strip())
    filled = (texts != "").any(axis=1).to_numpy()
    dropped = []
    for row, cells in zip(np.flatnonzero(~dated)[filled], texts[filled].to_numpy(object), strict=True):
        time = cells[column]
        comment = next(filter(None, cells)).startswith("#")
        if time and time.lower() == table.headers[column].lower():
            continue
        valued = any(map(is_number, cells))
        if time and not comment and (last < 0 or (valued and (row < last or time[0].isdigit()))):
            raise table.error(f"{time[:60]!r} is not a time. Write it like 2024-01-31 13:00.", row)
        dropped.append(row)
    if last < 0:
        raise table.error("no row has a time. Write times like 2024-01-31 13:00.")
    if dropped:
        first = table.cells.index[dropped[0]]
        logger.warning("%s: left out %d rows with no time, from row %d.", table.name, len(dropped), first)
    end = None if stamps.end is None else stamps.end[dated]
    return table.keep(dated), Stamps(stamps.time[dated], stamps.aware[dated], end, stamps.zone)


def _holds_dates(table: Table, column: int, texts: list[str]) -> bool:
    if not texts:
        return False
    dtype = table.cells[column].dtype
    if dtype.kind == "M" or isinstance(dtype, pd.PeriodDtype):
        return True
    if table.headers[column] and is_number(texts[0]) and not is_time_name(table.headers[column]):
        return False
    return sum(map(is_stamp, texts)) * 3 >= len(texts)


def _holds_counts(table: Table, column: int, texts: list[str]) -> bool:
    counts = sum(map(is_count, texts))
    return is_time_name(table.headers[column]) and counts * 2 > len(texts)


def _holds_clocks(table: Table, column: int, texts: list[str]) -> bool:
    clocks = sum(is_clock(text) and not is_number(text) for text in texts)
    return table.cells[column].dtype.kind == "m" or clocks * 2 > len(texts)


def _holds_hours(table: Table, column: int) -> bool:
    """Check the cells as well as the header, as HR is also Croatia."""
    texts = table.sample(column)
    return sum(bool(re.fullmatch(r"([01]?\d|2[0-5])(\.?[0-5]\d|\.0)?", text)) for text in texts) * 2 > len(
        texts
    )


def _has_time_of_day(texts: list[str]) -> bool:
    try:
        time = parse_stamps(pd.Series(texts), "dmy" if not any("/" in text for text in texts) else None).time
    except StampError:
        return any(re.search(r":[1-9]|:0[1-9]|[ T](0?[1-9]|1\d|2[0-3]):", text) for text in texts)
    return bool((time[time != MISSING] % DAY_US).any())


def _with_assembled_dates(table: Table) -> Table:
    parts = [found[0] for name in ("year", "month", "day", "hour", "minute") if (found := table.find(name))]
    if "assembled time" in table.headers or [table.keys[part] for part in parts[:3]] != [
        "year",
        "month",
        "day",
    ]:
        raise table.error(
            f"none of the columns ({format_names(table.headers)}) holds times. "
            "Give a column or index of times such as 2024-01-31 13:00."
        )
    texts = [table.cells[part].astype("str").str.strip().str.removesuffix(".0") for part in parts]
    stamps = texts[0] + "-" + texts[1] + "-" + texts[2]
    if len(parts) == 5:
        stamps += " " + texts[3] + ":" + texts[4].str.zfill(2)
    cells = pd.concat([table.cells, stamps.rename(len(table.headers))], axis=1)
    return replace(table, headers=(*table.headers, "assembled time"), cells=cells)
