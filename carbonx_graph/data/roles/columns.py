"""Find the column that names the sources of a long table, and give every column of a table its role."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping

from carbonx_graph.core.fuels import find_fuel
from carbonx_graph.data.formats.table import Table
from carbonx_graph.data.parsing.name_columns import find_grid_column, labels
from carbonx_graph.data.parsing.numbers import is_numeric
from carbonx_graph.data.parsing.stated_zones import zone_columns
from carbonx_graph.data.parsing.time_columns import TimeColumns
from carbonx_graph.data.parsing.units import UNIT_KEY, without_unit
from carbonx_graph.data.roles.names import role_by_name, spells_fuel
from carbonx_graph.data.roles.role import Role

_SOURCE_KEYS = (
    "(energy )?source|fuel ?(type)?|(production|psr|generation) ?type",
    "technology|resource|type( name)?|variable",
)
_SOURCE_HINT = re.compile("fuel|tech|tecno|source|fuente|filiere|categor|typ|tipo")
# A column with more names than this lists plants or remarks.
_MOST_SOURCES = 200


def find_source_column(table: Table, taken: Collection[int]) -> int | None:
    """Find the column that names each row's source: by its header, or because its cells are fuels."""
    free = [column for column in range(len(table.headers)) if column not in taken]
    texts = [column for column in free if not is_numeric(table, column)]
    if declared := [column for column in table.declared(Role.SOURCE) if column in texts]:
        return declared[0]
    named = next((c for pattern in _SOURCE_KEYS for c in table.find(pattern) if c in free), None)
    if named is not None and any(map(find_fuel, table.sample(named))):
        return named
    if any(spells_fuel(table.headers[column]) for column in free if column not in texts):
        return None
    grid = find_grid_column(table, taken)
    fitness = {
        column: found
        for column in texts
        if column not in table.roles and (column != grid or table.keys[column] == "series")
        if (found := _fitness(table, column))
    }
    return max(fitness, key=fitness.__getitem__, default=named)


def _fitness(table: Table, column: int) -> tuple[bool, int, int] | None:
    """Of columns that hold fuels, prefer one headed so, then the finest, then the one with plainest names."""
    names = [name for name in labels(table, column)[1] if name]
    if len(names) > _MOST_SOURCES:
        return None
    fuels = [name for name in names if find_fuel(name) not in (None, "other")]
    hinted = bool(_SOURCE_HINT.search(table.keys[column]))
    if not (fuels if hinted else len(fuels) * 3 >= len(names) and any(map(spells_fuel, fuels))):
        return None
    return hinted, len(names), -sum(map(len, names))


def column_roles(table: Table, times: TimeColumns | None, found: Mapping[int, str]) -> dict[str, str]:
    """Give the role of each column that has a header: as declared, as `found` by a reader, or as it seems."""
    roles: dict[int | None, str] = dict.fromkeys(table.find(UNIT_KEY), Role.UNIT)
    roles |= dict.fromkeys(zone_columns(table), Role.ZONE)
    taken = times.every if times else frozenset()
    # A reader that has found its columns knows if one names sources.
    source = None if found else find_source_column(table, taken)
    if source is not None and (table.keys[source] == "source" or any(map(find_fuel, table.sample(source)))):
        roles[source] = Role.SOURCE
    roles[find_grid_column(table, {*taken, *found, *(column for column in roles if column is not None)})] = (
        Role.GRID
    )
    if times:
        roles |= dict.fromkeys(taken, Role.METADATA) | {times.stamp: Role.TIME, times.clock: Role.TIME}
        roles |= {times.period: Role.PERIOD, times.end: Role.END}
        if times.marks_end:
            roles[times.stamp if times.clock is None else times.clock] = Role.END
    roles.update([*table.roles.items(), *found.items()])
    return {
        header: roles.get(column) or _role_by_header(table, column)
        for column, header in enumerate(table.headers)
        if header
    }


def _role_by_header(table: Table, column: int) -> str:
    if not is_numeric(table, column):
        return Role.METADATA
    header = table.headers[column]
    return Role.VALUE if without_unit(header).lower() in ("", "value") else role_by_name(header)
