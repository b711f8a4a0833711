"""Turn one table into rows of weather forecasts, or of any other numbers known ahead of time."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import Integers
from carbonx_graph.core.text import format_names
from carbonx_graph.data.formats.table import Table
from carbonx_graph.data.layouts.declaration import Layout
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.parsing import zones
from carbonx_graph.data.parsing.intervals import Timeline
from carbonx_graph.data.parsing.name_columns import check_spelling, find_grid_column, group_rows
from carbonx_graph.data.parsing.numbers import parse_numbers
from carbonx_graph.data.parsing.stamps import MISSING, is_count
from carbonx_graph.data.parsing.time_columns import keep_dated_rows, read_stamps
from carbonx_graph.data.readers.pairs import Sheet
from carbonx_graph.data.roles.columns import column_roles
from carbonx_graph.data.roles.role import Role, record_roles

logger = get_logger(__name__)

KEYS = ["issued", "time", "grid"]
_ISSUED = (
    r"(forecast |model )?(issued?|init|initiali[sz](ed|ation)|run|reference|ref|origin|cutoff|published"
    r"|publish|publication|created|generated)( ?(at|on|time|date|datetime|timestamp))?"
    r"( \(?[\w+:/ -]{1,20}\)?)?"
)
_NOT_A_VARIABLE = re.compile(r"unnamed \d+|grid|index|id|row|lat(itude)?|lon(gitude)?|elevation|")


def read_runs(table: Table, layout: Layout, options: ReadOptions) -> pd.DataFrame:
    """Give `issued` and `time` in microseconds UTC, `grid`, and a column of numbers for each variable.

    `issued` is `MISSING` if the table has no issue times, and `grid` is empty if it names no grid.

    Raises:
        InputError: The table holds no variable, or can be read in more than one way.
    """
    sheet = Sheet.of(table, layout, options)
    named = sheet.table.declared(Role.ISSUED) or sheet.table.find(_ISSUED)
    issued = next((column for column in named if _holds_times(sheet, column)), None)
    if issued is not None:
        sheet = _with_valid_times(sheet, issued)
    table, order = sheet.table, options.date_order or sheet.layout.date_order
    grid = find_grid_column(table, sheet.times.every)
    keys = [] if grid is None else [grid]
    columns = [column for column in sheet.numeric(keys) if not _NOT_A_VARIABLE.fullmatch(table.keys[column])]
    columns = [column for column in columns if not table.is_ignored(column)]
    names = _variable_names(table, columns)
    roles = dict.fromkeys(columns, Role.VALUE) | ({} if issued is None else {issued: Role.ISSUED})
    record_roles(lambda: column_roles(sheet.table, sheet.times, roles))

    table, stamps = keep_dated_rows(table, sheet.times.stamp, order)
    values = parse_numbers(table, columns, options.decimal or sheet.layout.decimal)
    group, texts = group_rows(table, keys)
    check_spelling(table, [text for key in texts for text in key])
    timeline = Timeline(table, sheet.times, stamps, sheet.layout, options)
    runs = np.full(len(group), MISSING) if issued is None else _issue_times(timeline, issued, order)
    series = pd.factorize(pd.factorize(runs)[0] * np.int64(len(texts)) + group)[0]
    observed = np.asarray(~np.isnan(values).all(axis=0))
    time, _ = timeline.intervals(series, observed)
    grids = pd.Index(["" if grid is None else sheet.area(grid, key[0]) for key in texts], dtype="str")
    if grid is not None and (nameless := int((observed & (grids == "")[group]).sum())):
        logger.warning("%s: left out %d rows that name no grid.", table.name, nameless)
        observed &= (grids != "")[group]
    frame = pd.DataFrame(
        {"issued": runs, "time": time, "grid": grids.take(group), **dict(zip(names, values, strict=True))}
    )
    return frame[observed & (time != MISSING)]


def _holds_times(sheet: Sheet, column: int) -> bool:
    texts = sheet.table.sample(column)
    return column in sheet.times.every or (bool(texts) and all(map(is_count, texts)))


def _with_valid_times(sheet: Sheet, issued: int) -> Sheet:
    """Find the times that the forecasts are for, with the column of issue times out of sight."""
    table = sheet.table
    if sheet.times.every == {issued}:
        raise table.error(
            f"{table.headers[issued]!r} says when forecasts were issued, but no column says for when. "
            "Add a column named time."
        )
    cells = table.cells.copy(deep=False)
    cells[issued] = np.nan
    found = Sheet.of(replace(table, cells=cells), sheet.layout, sheet.options)
    restored = found.table.cells.copy(deep=False)
    restored[issued] = table.cells[issued]
    times = replace(found.times, every=found.times.every | {issued})
    return replace(found, table=replace(found.table, cells=restored), times=times)


def _variable_names(table: Table, columns: list[int]) -> list[str]:
    names = [" ".join(table.headers[column].split()) for column in columns]
    if not any(table.sample(column) for column in columns):
        raise table.error(
            f"none of the columns ({format_names(filter(None, table.headers))}) holds numbers under a name. "
            "Give the columns issued, time and grid, and one for each variable."
        )
    folded = [name.casefold() for name in names]
    if twice := [name for name in folded if folded.count(name) > 1 or name in KEYS]:
        raise table.error(f"two columns are named {twice[0]!r}, or it holds numbers. Rename or remove one.")
    return folded


def _issue_times(timeline: Timeline, column: int, order: str | None) -> Integers:
    table, named = timeline.table, timeline.options.timezone or timeline.layout.timezone
    given = zones.parse_zone(str(named or ""))
    stamps = read_stamps(table, column, order)
    if (stamps.time == MISSING).any():
        row = int((stamps.time == MISSING).argmax())
        raise table.error("this forecast has no issue time. Write it like 2024-01-31 00:00.", row)
    if stamps.aware.all():
        return stamps.time
    zone = zones.stated_zone(table.headers[column]) or given or timeline.stated_zone()
    if zone is None:
        if timeline.stamps.aware.any():
            logger.warning("%s: the issue times state no zone and were read as UTC.", table.name)
        return stamps.time
    # In a repeated hour the later reading is safe: it never uses a run before it was issued.
    _, late = zones.candidates(stamps.time, zone)
    if (skipped := (late == MISSING) & ~stamps.aware).any():
        raise table.error(
            f"this issue time does not exist in {zone}. Add UTC offsets.", int(skipped.argmax())
        )
    return np.where(stamps.aware, stamps.time, late)
