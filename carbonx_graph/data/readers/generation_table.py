"""Turn one table into readings of generation by grid and source."""

from __future__ import annotations

import re
from collections.abc import Collection
from functools import reduce

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.fuels import STORAGE, find_fuel
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.text import format_names, words
from carbonx_graph.data.formats.table import Table
from carbonx_graph.data.layouts.declaration import Layout
from carbonx_graph.data.layouts.recognition import matching
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.parsing.areas import code_in
from carbonx_graph.data.parsing.name_columns import check_spelling, find_grid_column
from carbonx_graph.data.parsing.units import find_unit, without_unit
from carbonx_graph.data.readers.pairs import Sheet, named
from carbonx_graph.data.readers.series_columns import default_grid
from carbonx_graph.data.readers.source_selection import SourceSelection
from carbonx_graph.data.readings import Readings
from carbonx_graph.data.roles.columns import column_roles, find_source_column
from carbonx_graph.data.roles.generation import is_doubtful, is_source
from carbonx_graph.data.roles.names import names_grid, role_by_name
from carbonx_graph.data.roles.role import Role, record_roles

logger = get_logger(__name__)

_VALUE_KEYS = ("[kmg]wh?|values?", "(actual |net )?(generation|production)( output)?|output|power|quantity")
_NOT_POWER = (Role.METADATA, Role.EMISSIONS, Role.INTENSITY)
_PREFIX = re.compile(r"(?i)^net[ _]generation[ _](\(?mw\)?[ _])?from[ _]")
_GRID_PREFIX = re.compile(r"([A-Z]{2}[A-Z\d-]*)[ _](.+)")
_GRID_AFFIXES = (
    re.compile(r"^([A-Z]{2}(?:_(?:[A-Z]{2}|\d)(?=[ _].))?[A-Z\d-]*|[A-Z][a-z]{3,})[ _]"),
    re.compile(r"[ _]\(?([A-Z]{2}[A-Z\d-]*|[A-Z][a-z]{3,})\)?$"),
)
_LAYOUT = "Give the columns time, grid, source and mw, or a column for each source, such as coal and wind"


def read_sources(
    table: Table, layout: Layout, options: ReadOptions, rated: Collection[str] | None = None
) -> tuple[Readings, str | None]:
    """Give the sorted readings, in MW, of each grid and source, and the grid's name if it was a guess.

    Args:
        rated: The `words` of the sources that have an emission factor, if every source will need one.

    Raises:
        InputError: The table holds no generation by source, can be read in more than one way, or has too much
            power in columns of unknown role.
    """
    sheet = Sheet.of(table, layout, options)
    table = sheet.table
    source = find_source_column(table, sheet.times.every)
    grid = find_grid_column(table, sheet.times.every | ({source} if source is not None else set()))
    keys = [column for column in (grid, source) if column is not None]
    value = None if source is None else sheet.find_values(keys, _VALUE_KEYS)
    guess = None if grid is not None else code_in(table.stems) or layout.grid or default_grid(table.stems)
    in_names: list[str] = []
    if source is None or value is None:
        names = {column: _source_name(sheet, column) for column in sheet.numeric(keys)}
        declared = {name: role for column, name in names.items() if (role := _declared(sheet, column, name))}
        selection = SourceSelection(table, declared, rated, {names[c]: table.headers[c] for c in names})
        readings, series = _read_wide(sheet, keys, names, selection)
        sources = [names[column] for column, _ in series]
        if grid is None and not layout.grid:
            in_names = _grids_in_names(sources, options.grids)
        if not in_names:
            _warn_of_several_grids(table, [name for name in sources if is_source(selection.roles[name])])
    else:
        readings, series = sheet.read([value], keys)
        _warn_of_other_power(sheet, value, keys)
        sources = [key[-1] or "(no name)" for _, key in series]
        declared = _declared_in_rows(layout, set(sources))
        # In the tidy layout, the user has already said that each name is a source.
        selection = SourceSelection(table, declared, rated, {}, trusts_names=table.keys[source] == "source")
    grids = [sheet.area(grid, key[0]) if grid is not None else guess or "" for _, key in series]
    if in_names:
        grids, guess = [name or other for name, other in zip(in_names, grids, strict=True)], None
    readings = selection.select(named(readings, list(zip(grids, sources, strict=True)), layout))
    found = {} if source is None or value is None else {source: Role.SOURCE, value: Role.VALUE}
    record_roles(lambda: column_roles(table, sheet.times, found) | selection.by_header())
    return readings, guess


def _source_name(sheet: Sheet, column: int) -> str:
    header = " ".join(sheet.table.headers[column].split())
    if not header:  # The first column without a header numbers the rows.
        return f"column {column + 1}" if column else ""
    name = without_unit(_PREFIX.sub("", header)) or header
    for text in sheet.layout.strip:
        name = re.sub(rf"(?i)[ _-]*{'[ _]'.join(map(re.escape, text.split()))}", "", name) or name
    return name


def _declared(sheet: Sheet, column: int, name: str) -> str | None:
    role = sheet.table.roles.get(column) or sheet.layout.role_of(name)
    return None if role == Role.UNKNOWN else role


def _declared_in_rows(layout: Layout, names: set[str]) -> dict[str, str]:
    layout = reduce(Layout.over, matching(list(map(words, names))), layout)
    roles = {name: layout.role_of(name) for name in names}
    return {name: role for name, role in roles.items() if role and role != Role.UNKNOWN}


def _read_wide(
    sheet: Sheet, keys: list[int], names: dict[int, str], selection: SourceSelection
) -> tuple[Readings, list[tuple[int, tuple[str, ...]]]]:
    """Read the columns that may be sources, and those whose numbers could show that one is not."""
    table = sheet.table
    roles = {column: selection.declared.get(name) or role_by_name(name) for column, name in names.items()}
    main = [column for column, role in roles.items() if is_source(role) or role == Role.UNKNOWN]
    sources = [column for column in main if is_source(roles[column]) or selection.is_rated(names[column])]
    if not any(roles[column] != STORAGE for column in sources):
        if not sheet.layout.encoding:
            check_spelling(table, list(table.headers))
        instead = ", only emissions" if Role.EMISSIONS in roles.values() else ""
        raise table.unclear(
            f"none of the columns ({format_names(filter(None, table.headers))}) holds generation by source"
            f"{instead}. {_LAYOUT}, or give their roles in a --layout."
        )
    listed = [names[column] for column in main]
    if twice := [name for name in listed if listed.count(name) > 1]:
        raise table.error(f"two columns are named {twice[0]!r}. Rename or remove one.")

    def unit_text(column: int) -> str:
        # Beside sources, a header such as KW is a neighbour, in the sources' unit.
        stated = column in sources or (find_unit(table.headers[column]) and len(table.headers[column]) > 2)
        return table.headers[column if stated else sources[0]]

    def kind(column: int) -> tuple[str, bool] | None:
        return (unit.standard, unit.is_energy) if (unit := find_unit(unit_text(column))) else None

    helpful = (Role.TOTAL, Role.EXCHANGE, *([Role.LOAD] if any(map(is_doubtful, listed)) else []))
    evidence = {
        names[column]: column
        for column, role in roles.items()
        if role in helpful and kind(column) == kind(sources[0]) and names[column] not in listed
    }
    if not any(map(is_doubtful, listed)) and Role.TOTAL not in roles.values():
        evidence = {}
    selection.roles |= {names[column]: role for column, role in roles.items()}
    selection.unread = [names[c] for c in roles if c not in main and names[c] and table.sample(c)]
    columns = [*main, *evidence.values()]
    try:
        return sheet.read(columns, keys, list(map(unit_text, columns)))
    except InputError:
        if not evidence:
            raise
    # A fault in a column that is left out anyway must not stop the reading.
    return sheet.read(main, keys, list(map(unit_text, main)))


def _warn_of_other_power(sheet: Sheet, value: int, keys: list[int]) -> None:
    table = sheet.table
    others = [
        table.headers[column]
        for column in sheet.numeric([*keys, value])
        if column not in table.roles and table.sample(column)
    ]
    if others := [name for name in others if role_by_name(name) not in _NOT_POWER]:
        logger.warning(
            "%s: read %r, and left out %s.", table.name, table.headers[value], format_names(others)
        )


def _grids_in_names(names: list[str], wanted: Collection[str]) -> list[str]:
    """Give the grid in each name, if all sources start or end with a known one as in `DE_solar`, `FR_solar`.

    The list is empty if they are of one grid, or if another name for the whole is `wanted`.
    """
    is_fuel = [is_source(role_by_name(name)) for name in names]
    for pattern in _GRID_AFFIXES:
        found = [match[1] if (match := pattern.search(name)) else "" for name in names]
        grids = {grid for grid, fuel in zip(found, is_fuel, strict=True) if fuel}
        if len(grids) < 2 or not all(grid and not find_fuel(grid) and names_grid(grid) for grid in grids):
            continue
        if not wanted or set(map(words, wanted)) & set(map(words, grids)):
            return [grid if grid in grids else "" for grid in found]
    return []


def _warn_of_several_grids(table: Table, names: list[str]) -> None:
    parts = [match.groups() for name in names if (match := _GRID_PREFIX.fullmatch(name))]
    if (
        len(parts) == len(names)
        and not any(find_fuel(grid) for grid, _ in parts)
        and len({rest for _, rest in parts}) < len(parts)
    ):
        logger.warning(
            "%s: the columns seem to be of several grids (%s), but count as one. Give a row for each grid.",
            table.name,
            format_names(dict.fromkeys(grid for grid, _ in parts)),
        )
