"""Turn a table with a row for each day, and a column for each time of day, into a row for each time."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from carbonx_graph.data import limits
from carbonx_graph.data.formats.table import Table
from carbonx_graph.data.parsing.stamps import is_stamp

_CLOCK = re.compile(r"(\d\d?:\d\d)(?::00)?(?: ?[-–] ?\d\d?:\d\d)?")
_NUMBER = re.compile(r"(?i)(?:h|he|hr|hh|hour|hora|p|sp|tp|period)?[ _]?(\d{1,3})(?: ?[h시時时点])?")
_FEWEST, _MOST_HOURS = 23, 25


def stack_days(table: Table) -> Table:
    """Give a table that is laid out so with its times of day in one column, and values in another."""
    if len(table.headers) <= _FEWEST:
        return table
    header, labels = _times_across(table)
    others = [column for column in range(len(table.headers)) if column not in labels]
    if not labels or not any(map(_is_date, (text for c in others for text in table.sample(c)[:1]))):
        return table
    limits.check_cells(
        table.name, len(table.cells) * len(labels) * (len(others) + 2), limits.MAX_RAGGED_CELLS
    )
    cells = table.cells[others].iloc[np.arange(len(table.cells)).repeat(len(labels))]
    cells = cells.set_axis(range(len(others)), axis=1)
    cells[len(others)] = np.tile(list(labels.values()), len(table.cells))
    cells[len(others) + 1] = (
        pd.Series(table.cells[list(labels)].to_numpy(object).ravel()).infer_objects().array
    )
    headers = (*(table.headers[column] for column in others), header, "value")
    envelope = frozenset(place for place, column in enumerate(others) if column in table.envelope)
    return replace(table, headers=headers, cells=cells, envelope=envelope)


def _is_date(text: str) -> bool:
    return is_stamp(text) and not re.search(r"[1-9]\d?:\d\d", text)


def _times_across(table: Table) -> tuple[str, dict[int, str]]:
    """Give a header for the times of day, and the time or number of each column that has one."""
    clocks = {column: m[1] for column, text in enumerate(table.headers) if (m := _CLOCK.fullmatch(text))}
    if len(clocks) >= _FEWEST:
        if clocks[max(clocks)] in ("0:00", "00:00"):  # The day's last interval ends at midnight.
            clocks[max(clocks)] = "24:00"
        return "time", clocks
    numbers = {column: m[1] for column, text in enumerate(table.headers) if (m := _NUMBER.fullmatch(text))}
    counted = list(map(int, numbers.values()))
    if len(counted) in (24, 25, 48, 50, 96, 100) and counted[0] <= 1 and (np.diff(counted) == 1).all():
        return "hour" if len(counted) <= _MOST_HOURS else "period", numbers
    return "", {}
