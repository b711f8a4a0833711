"""Find the header among the rows of a sheet or text file."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace
from functools import lru_cache
from itertools import takewhile

import pandas as pd

from carbonx_graph.core.text import format_names, unescape_formula, words
from carbonx_graph.data import limits
from carbonx_graph.data.formats.table import Table
from carbonx_graph.data.parsing.numbers import is_number
from carbonx_graph.data.parsing.stamps import is_clock, is_stamp

HEAD_ROWS = 100
_TIME_NAME = re.compile(
    r"\b(date ?time|time ?stamp|time|date|ds|ts|utc|mtu|period|epoch|unix|datum|zeit\w*|fecha|horodatage)\b"
)


@lru_cache(maxsize=4096)
def is_time_name(header: str) -> bool:
    """Tell whether a header speaks of time."""
    return bool(_TIME_NAME.search(words(header)))


def split_header(raw: Table) -> Table:
    """Split cells into title, header and data. A table laid out with time across is turned upright.

    Raises:
        InputError: The first rows hold no times, or a row is longer than the header.
    """
    limits.check_columns(raw.name, raw.cells.shape[1])
    head = _head(raw)
    for number, row in enumerate(head):
        if upright := _turn_upright(raw, number, row):
            return upright
    first, time_column = _first_data_row(raw, head)
    header = _header_row(head[:first], time_column)
    if header is None:
        while first and any(map(is_number, head[first - 1])):  # A row of data whose time is faulty.
            first -= 1
        title = " ".join(cell for row in head[:first] for cell in row)
        return replace(raw, headers=("",) * len(head[0]), cells=raw.cells.iloc[first:], title=title)
    # Rows of text between the header and the data, such as units, continue the header.
    start = header + 1
    while start < first and not any(cell[:1].isdigit() for cell in head[start]):
        start += 1
    continued = [row for row in head[header:start] if not "".join(row).startswith("#") or row is head[header]]
    table = replace(
        raw,
        headers=tuple(
            unescape_formula(" ".join(part for part in parts if part.strip("-–[]() ")))
            for parts in zip(*continued, strict=True)
        ),
        cells=raw.cells.iloc[start:],
        title=" ".join(cell for row in head[:header] for cell in row if cell),
        notes=_notes(head[:header]),
    )
    if raw.separator:
        _check_widths(table, int(raw.cells.iloc[header].notna().sum()), time_column)
    return table


def _head(raw: Table) -> list[list[str]]:
    return [list(map(_text, row)) for row in raw.cells.iloc[:HEAD_ROWS].to_numpy(object)]


def _notes(rows: list[list[str]]) -> tuple[tuple[str, str], ...]:
    """Pair up what may be names and values: under each other, beside each other, or around a colon."""
    notes: list[tuple[str, str]] = []
    for number, row in enumerate(rows):
        cells = [cell.lstrip("# ") for cell in row if cell]
        notes += [
            (name, value) for name, _, value in (cell.replace("=", ":").partition(":") for cell in cells)
        ]
        if len(cells) == 2:
            notes.append((cells[0], cells[1]))
        elif len(cells) > 2:
            alike = takewhile(lambda below: sum(map(bool, below)) > 2, rows[number + 1 :])
            notes += [pair for below in alike for pair in zip(row, below, strict=True)]
    return tuple(note for note in notes if all(note))


def _text(cell: object) -> str:
    return "" if cell is None or cell != cell else str(cell).strip()


def _first_data_row(raw: Table, head: list[list[str]]) -> tuple[int, int]:
    """Give the first row of data, and a column that holds its time."""
    dated = Counter(column for row in head for column, cell in enumerate(row[:50]) if is_stamp(cell))
    for column, count in dated.most_common(1):
        rows = [number for number, row in enumerate(head) if is_stamp(row[column])]
        valued = [n for n in rows if any(is_number(cell) for cell in head[n] if not is_stamp(cell))]
        if valued or count > 2 or rows[-1] == len(head) - 1:
            first = (valued or rows)[0]
            while first - 1 in rows or (first > rows[0] and not any(head[first - 1])):
                first -= 1
            return first, column
    for number, row in enumerate(head):
        named = [column for column, cell in enumerate(row) if is_time_name(cell) or words(cell) == "year"]
        if named and sum(map(bool, row)) > 1:
            return number + 1, named[0]
    opening = format_names(next((list(filter(None, row)) for row in head if any(row)), []), 4)
    raise raw.error(
        f"found no table of times and values (it starts with {opening}). "
        "Give a column of times such as 2024-01-31 13:00 beside a column of values."
    )


def _header_row(above: list[list[str]], time_column: int) -> int | None:
    """Prefer the last row that names the time column, then the fullest row of text."""

    def fitness(number: int) -> tuple[bool, int, int]:
        row = above[number]
        names = sum(bool(cell) and not cell[0].isdigit() for cell in row)
        return (True, 0, number) if is_time_name(row[time_column]) else (False, names, number)

    def names_columns(row: list[str]) -> bool:
        timeless_data = row[time_column] and not is_time_name(row[time_column]) and any(map(is_number, row))
        return any(row[1:]) and not timeless_data and not any(map(is_stamp, row))

    rows = [number for number, row in enumerate(above) if names_columns(row)]
    # Rows of annotations may look like a header, but a header is a comment only if no other row names a time.
    plain = [number for number in rows if not above[number][0].startswith("#")]
    if any(is_time_name(cell) for number in plain for cell in above[number]):
        rows = plain
    best = max(rows, key=fitness, default=None)
    # A row that repeats a few labels, such as output and consumption, continues the row of names above it.
    if best and best - 1 in rows and not above[best][time_column] and not above[best - 1][time_column]:
        lower, upper = (list(filter(None, above[number])) for number in (best, best - 1))
        if len(upper) == len(lower) and len(set(lower)) <= 2:
            return best - 1
    return best


def _check_widths(table: Table, width: int, time_column: int) -> None:
    surplus = table.cells.iloc[:, width:]
    if surplus.empty:
        return
    overlong = (surplus.fillna("").apply(lambda column: column.str.strip()) != "").any(axis=1).to_numpy()
    for row in overlong.nonzero()[0]:
        if _text(table.cells.iat[row, time_column])[:1].isdigit():
            raise table.error(
                f"the row has more cells than the {width} of the header. "
                f"Put quotes around values that contain {table.separator!r}, or complete the header.",
                row,
            )


def _turn_upright(raw: Table, number: int, row: list[str]) -> Table | None:
    across = [column for column, cell in enumerate(row) if column and cell]
    if len(across) < 6 or any(is_number(row[column]) and not is_stamp(row[column]) for column in across[:6]):
        return None
    day = row[0].rpartition(" ")[2]
    if all(is_stamp(row[column]) for column in across):
        times = [row[column] for column in across]
    elif is_stamp(day) and all(is_clock(row[column]) for column in across):
        times = [f"{day} {row[column]}" for column in across]
    else:
        return None
    body = raw.cells.iloc[number + 1 :]
    body = body[body[0].map(_text) != ""]
    columns = [times, *body[across].to_numpy(object)]
    cells = pd.DataFrame(dict(enumerate(columns)), index=[column + 1 for column in across])
    return replace(raw, headers=("time", *body[0].map(_text)), cells=cells, title=row[0])


def split_at(key: str, complaint: str, raw: Table) -> Table:
    """Take as the header the first row with a cell that matches `key`, for a table without times."""
    head = _head(raw)
    for number, row in enumerate(head):
        table = replace(raw, headers=tuple(row), cells=raw.cells.iloc[number + 1 :])
        if table.find(key) and sum(map(bool, table.headers)) > 1:
            return replace(table, title=" ".join(cell for above in head[:number] for cell in above if cell))
    raise raw.error(complaint)
