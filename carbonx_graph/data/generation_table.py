"""Turn one table into readings of generation by grid and source."""

from __future__ import annotations

from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.pairs import Sheet, named
from carbonx_graph.data.readings import Readings
from carbonx_graph.data.table import Table


def read_sources(table: Table, options: ReadOptions) -> Readings:
    """Give the sorted readings, in MW, of each grid and source. Raises `InputError` if there are none."""
    sheet = Sheet.of(table, options)
    grid, source, mw = sheet.first("grid"), sheet.first("source"), sheet.first("mw")
    if grid is None or source is None or mw is None:
        raise table.error("this is not generation by source. Give the columns time, grid, source and mw.")
    readings, series = sheet.read([mw], [grid, source])
    return named(readings, [(key[0], key[1]) for _, key in series])
