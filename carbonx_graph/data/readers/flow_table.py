"""Turn one table into readings of flows from grid to grid."""

from __future__ import annotations

import re

from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.text import format_names, words
from carbonx_graph.data.formats.table import Table
from carbonx_graph.data.layouts.declaration import Layout
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.parsing.areas import code_in, short_code
from carbonx_graph.data.parsing.units import without_unit
from carbonx_graph.data.readers.pairs import Sheet, named
from carbonx_graph.data.readings import Readings
from carbonx_graph.data.roles.columns import column_roles
from carbonx_graph.data.roles.role import Role, record_roles

logger = get_logger(__name__)

_PLACE = "( ?(grid|zone|area|country|region|node|ba|domain))?( ?(code|name|id))?"
_EXPORTER_KEYS = (
    "out ?(area )?map ?code",
    f"(from|out|source|origin){_PLACE}|exporter",
    "balancing authority",
)
_IMPORTER_KEYS = (
    "in ?(area )?map ?code",
    f"(to|in|target|destination){_PLACE}|importer",
    "directly interconnected balancing authority",
)
_VALUE_KEYS = ("[kmg]wh?|values?", "(physical |net )?(flow ?(value)?|interchange|exchange)|power|quantity")
_ARROW = re.compile(r"\s*(?:[-=]*>|→)\s*|(?<=[A-Z\d])[ _]to[ _](?=[A-Z]{2})")


def read_directions(table: Table, layout: Layout, options: ReadOptions) -> Readings:
    """Give the sorted readings, in MW, of each direction; negative where power ran the other way.

    Raises:
        InputError: The table holds no flows, or can be read in more than one way.
    """
    sheet = Sheet.of(table, layout, options)
    start, end = sheet.first(Role.FROM_GRID, *_EXPORTER_KEYS), sheet.first(Role.TO_GRID, *_IMPORTER_KEYS)
    if start is not None and end is not None:
        value = sheet.find_values([start, end], _VALUE_KEYS)
        if value is None:
            raise table.unclear(
                "it is not clear which column holds the flow. Name that column mw, or use a --layout."
            )
        readings, series = sheet.read([value], [start, end])
        pairs = [(sheet.area(start, key[0]), sheet.area(end, key[1])) for _, key in series]
        roles = {start: Role.FROM_GRID, end: Role.TO_GRID, value: Role.VALUE}
    else:
        columns = _arrow_columns(sheet) or _neighbour_columns(sheet)
        headers, pairs = sheet.table.headers, list(columns.values())
        readings, _ = sheet.read(list(columns), [], [_without_ends(headers[column]) for column in columns])
        roles = dict.fromkeys(columns, Role.EXCHANGE)
        if others := [
            headers[c] for c in sheet.numeric(list(columns)) if headers[c] and sheet.table.sample(c)
        ]:
            logger.warning("%s: left out %s, which names no border.", table.name, format_names(others))
    record_roles(lambda: column_roles(sheet.table, sheet.times, roles))
    inward = sorted({first for first, second in pairs if first == second != ""})
    if inward:
        logger.warning("%s: left out the flows of %s to itself.", table.name, format_names(inward))
    return named(readings, [(first, "" if first == second else second) for first, second in pairs], layout)


def _ends(header: str) -> list[str]:
    return [without_unit(end) or end.strip() for end in _ARROW.split(header)]


def _without_ends(header: str) -> str:
    """Leave what states a column's unit, as a grid such as KW would pass for one."""
    parts = zip(_ARROW.split(header), _ends(header), strict=True)
    return " ".join(part.replace(end, "", 1) for part, end in parts)


def _arrow_columns(sheet: Sheet) -> dict[int, tuple[str, str]]:
    """Find the columns headed like `FR > ES`."""
    for header in sheet.table.headers:
        if re.search("<[-=]*>|↔", header):
            raise sheet.table.error(f"{header!r} does not say which way power runs. Head it like 'FR > ES'.")
    split = {column: _ends(sheet.table.headers[column]) for column in sheet.free}
    return {
        column: (short_code(ends[0]), short_code(ends[1])) for column, ends in split.items() if len(ends) == 2
    }


def _neighbour_columns(sheet: Sheet) -> dict[int, tuple[str, str]]:
    """Read a column for each neighbour. Only the file's name tells the grid and the direction."""
    table = sheet.table
    numeric = [column for column in sheet.numeric([]) if table.headers[column]]
    neighbours = {column: table.headers[column] for column in numeric if table.keys[column] != "sum"}
    if not neighbours or not all(
        re.fullmatch(r"[A-Za-z]{2}([\d_-]\w*)?", name) for name in neighbours.values()
    ):
        raise table.unclear(
            f"none of the columns ({format_names(filter(None, table.headers))}) holds flows between two "
            "grids. "
            "Give the columns time, from_grid, to_grid and mw, or columns headed like 'FR > ES'."
        )
    ways = set(re.findall(r"\b(import|export)s?\b", words(" ".join(table.stems[:2]))))
    grids = sheet.options.grids
    grid = code_in(table.stems) or (grids[0] if len(grids) == 1 else None)
    if len(ways) != 1 or not grid:
        raise table.error(
            "the columns name grids, but not whose imports or exports they are. "
            "Name the file like import_NL.csv or export_NL.csv, or head the columns like 'BE > NL'."
        )
    way = ways.pop()
    logger.info("%s: read the columns as the %ss of %s, from the file's name.", table.name, way, grid)
    others = {column: short_code(name.upper()) for column, name in neighbours.items()}
    return {column: (name, grid) if way == "import" else (grid, name) for column, name in others.items()}
