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
from carbonx_graph.data.roles.role import Role

logger = get_logger(__name__)

_START = re.compile(r"\b(valid)?(start|from|von|begin)")
_END = re.compile(r"\b(end|ending|ende|to|bis|until|fin|he|validto|stop)\b|end ?time")
_ABOUT_THE_RECORD = re.compile(r"update|created|generated|issued|origin|cutoff|publish|version|model|retriev")
_HOUR = (
    r"((local|utc|trading|operating|opr) )?(hour|hr|he|heures?|stunde|hora|time|uhrzeit|zeit)"
    r"( (ending|beginning|starting|number|of day))?( \w{2,4})?"
)
_PLAIN_TIME_OF_DAY = re.compile(r"\d{4}-\d\d-\d\d[T ](0[1-9]|1\d|2[0-3]):\d\d(:\d\d)?(Z|\+00:00)?")
_PARTS_OF_A_DAY = (23, 24, 25, 46, 48, 50, 92, 96, 100, 288)
_PERIOD = (
    r"((settlement|trading|delivery|dispatch|market|time) ?)?(period[eo]?|interval|block|slot)"
    r"( ?(number|no|id|index))?|sp|tp|ptu|isp|half ?hour|quarter ?hour|時刻コート|コマ"
)


@dataclass(frozen=True)
class TimeColumns:
    """Positions of columns.

    Attributes:
        stamp: Dates, with their time of day unless there is a `clock`.
        clock: Times of day or numbered hours.
        period: Numbered settlement periods of the day, or of the hour if there is a `clock`.
        end: Interval ends, when `stamp` holds starts.
        marks_end: The only times given are interval ends.
        every: All columns that hold times, used or not.
    """

    stamp: int
    clock: int | None
    period: int | None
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
        if (dtype.kind not in "iuf" or _names_time(table, column)) and not table.is_ignored(column)
    }
    dated = [column for column, texts in samples.items() if _holds_dates(table, column, texts)]
    if not dated:
        # Numbers pass for times only as a last resort: `real time demand` could be days since 1900.
        counted = [column for column, texts in samples.items() if _holds_counts(table, column, texts)]
        dated = counted[:1] + [column for column in counted[1:] if len(samples[column][0]) > 9]
    if not dated:
        return find_time_columns(_with_assembled_dates(table))
    declared = table.declared(Role.TIME, Role.END)
    ends = {column for column, key in enumerate(table.keys) if _END.search(key) and column not in declared}
    ends.update(table.declared(Role.END))
    timed = {column: _has_time_of_day(samples[column]) for column in dated}

    def rank(column: int) -> tuple[bool, ...]:
        key, texts = table.keys[column], samples[column]
        return (
            column not in declared,
            bool(_ABOUT_THE_RECORD.search(key)),
            column in table.envelope,
            # The bounds of a query, repeated in every row.
            len(texts) > 1
            and len(set(texts)) == 1
            and any(len(set(samples[c])) > 1 for c in dated if timed[c]),
            not (_START.search(key) or timed[column]),
            column in ends,
            not ("utc" in key or re.search(r":\d\d(\.\d+)?(Z|[+-]\d\d:?\d\d)$", texts[0])),
            not is_time_name(key),
        )

    stamp = min(dated, key=rank)
    others = [
        column for column in range(len(table.headers)) if column not in dated and not table.is_ignored(column)
    ]
    dates_only = not timed[stamp]
    clocks = [column for column in others if _holds_clocks(table, column, samples.get(column, []))]
    if dates_only:
        hours = [*declared, *table.find(_HOUR)]
        clocks += [column for column in hours if column in others and _holds_hours(table, column)]
    clock = min(clocks, key=lambda c: (c not in declared, c in ends), default=None) if dates_only else None
    periods = [column for column in table.declared(Role.PERIOD) or table.find(_PERIOD) if column in others]
    period = _find_period(table, periods, stamp, clock) if dates_only else None
    if dates_only and clock is None and period is None:
        for column, count in _counters(table, stamp, others)[:1]:
            logger.info("%s: took %r to number the parts of each day.", table.name, table.headers[column])
            clock, period = (column, None) if count <= 25 else (None, column)
            clocks.append(column)
    marks_end = (stamp if clock is None else clock) in ends and period is None
    partners = [
        column
        for column in dated
        if column in ends
        and column not in table.envelope
        and (len(set(samples[column])) > 1 or len(set(samples[stamp])) == 1)
        and (column in declared or ("utc" in table.keys[column]) == ("utc" in table.keys[stamp]))
    ]
    end = partners[0] if partners and clock is None and period is None and not marks_end else None
    every = frozenset(dated + clocks + ([] if period is None else [period]))
    return table, TimeColumns(stamp, clock, period, end, marks_end, every)


def _counters(table: Table, stamp: int, others: list[int]) -> list[tuple[int, int]]:
    """Find, whatever their headers, the columns that count through the first day, and their counts."""
    dates = table.cells[stamp]
    day = table.cells[dates == dates.iloc[0]]
    found = []
    for column in others if len(day) >= min(_PARTS_OF_A_DAY) else ():
        numbers = pd.to_numeric(day[column].astype("str"), errors="coerce").drop_duplicates().to_numpy(float)
        counts = len(numbers) in _PARTS_OF_A_DAY and numbers[0] in (0, 1) and (np.diff(numbers) == 1).all()
        if (
            counts
            and column not in table.roles
            and not re.search("grid|zone|region|area|id$", table.keys[column])
        ):
            found.append((column, len(numbers)))
    return found


def _find_period(table: Table, named: list[int], stamp: int, clock: int | None) -> int | None:
    """Check the cells as well as the header: periods are small whole numbers that tell a day's rows apart."""
    keys = [stamp] if clock is None else [stamp, clock]
    for column in named:
        texts = table.sample(column)
        counts = [int(text.removesuffix(".0")) for text in texts if re.fullmatch(r"\d{1,3}(\.0)?", text)]
        if column in table.roles:
            return column
        if len(counts) * 2 <= len(texts) or max(counts) > (300 if clock is None else 12):
            continue
        if clock is None and "period" in table.keys[column] and len(set(counts)) == len(table.cells):
            return column
        if len(set(counts)) > 1 and table.cells[keys].duplicated().any():
            return column
    return None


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
    return table.keep(dated), Stamps(
        stamps.time[dated], stamps.aware[dated], end, stamps.zone, stamps.closes_days
    )


def _names_time(table: Table, column: int) -> bool:
    return is_time_name(table.headers[column]) or table.roles.get(column) in (
        Role.TIME,
        Role.END,
        Role.ISSUED,
    )


def _holds_dates(table: Table, column: int, texts: list[str]) -> bool:
    if not texts:
        return False
    dtype = table.cells[column].dtype
    if dtype.kind == "M" or isinstance(dtype, pd.PeriodDtype):
        return True
    if table.headers[column] and is_number(texts[0]) and not _names_time(table, column):
        return False
    return sum(map(is_stamp, texts)) * 3 >= len(texts)


def _holds_counts(table: Table, column: int, texts: list[str]) -> bool:
    counts = sum(map(is_count, texts))
    return _names_time(table, column) and counts * 2 > len(texts)


def _holds_clocks(table: Table, column: int, texts: list[str]) -> bool:
    clocks = sum(not is_number(text) and is_clock(text) for text in texts)
    return table.cells[column].dtype.kind == "m" or clocks * 2 > len(texts)


def _holds_hours(table: Table, column: int) -> bool:
    """Check the cells as well as the header, as HR is also Croatia."""
    texts = table.sample(column)
    return sum(bool(re.fullmatch(r"([01]?\d|2[0-5])(\.?[0-5]\d|\.0)?", text)) for text in texts) * 2 > len(
        texts
    )


def _has_time_of_day(texts: list[str]) -> bool:
    if any(map(_PLAIN_TIME_OF_DAY.fullmatch, texts)):
        return True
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
        raise table.unclear(
            f"none of the columns ({format_names(table.headers)}) holds times. "
            "Give a column or index of times such as 2024-01-31 13:00."
        )
    texts = [table.cells[part].astype("str").str.strip().str.removesuffix(".0") for part in parts]
    stamps = texts[0] + "-" + texts[1] + "-" + texts[2]
    if len(parts) == 5:
        stamps += " " + texts[3] + ":" + texts[4].str.zfill(2)
    cells = pd.concat([table.cells, stamps.rename(len(table.headers))], axis=1)
    return replace(table, headers=(*table.headers, "assembled time"), cells=cells)
