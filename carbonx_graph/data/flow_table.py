"""Turn one table into readings of flows from grid to grid."""

from __future__ import annotations

from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.pairs import Sheet, named
from carbonx_graph.data.readings import Readings
from carbonx_graph.data.table import Table


def read_directions(table: Table, options: ReadOptions) -> Readings:
    """Give the sorted readings, in MW, of each direction. Raises `InputError` if there are none."""
    sheet = Sheet.of(table, options)
    start, end, mw = sheet.first("from grid"), sheet.first("to grid"), sheet.first("mw")
    if start is None or end is None or mw is None:
        raise table.error("these are not flows. Give the columns time, from_grid, to_grid and mw.")
    readings, series = sheet.read([mw], [start, end])
    return named(readings, [(key[0], key[1]) for _, key in series])
