"""Find the layouts that apply to a table, and mark its columns with the roles that they declare."""

from __future__ import annotations

import tomllib
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, reduce
from pathlib import Path

from carbonx_graph.core.text import words
from carbonx_graph.data.formats.table import Table
from carbonx_graph.data.layouts.declaration import Layout, fits, to_layout
from carbonx_graph.data.parsing.name_columns import labels
from carbonx_graph.data.parsing.numbers import is_numeric
from carbonx_graph.data.parsing.units import without_unit
from carbonx_graph.data.roles.role import Role

# Nearly every file has these, so they do not show that a layout was written for it.
_COMMON_ROLES = (Role.TIME, Role.END, Role.GRID)


@cache
def built_in() -> tuple[Layout, ...]:
    """Give the declarations in this folder, the most specific first."""
    files = sorted(Path(__file__).parent.glob("*.toml"))
    layouts = [to_layout(tomllib.loads(file.read_text(encoding="utf-8"))) for file in files]
    return tuple(sorted(layouts, key=lambda layout: -len(layout.match)))


def recognize(table: Table, own: Sequence[Layout]) -> tuple[Table, Layout]:
    """Give the table with its declared headers and roles, and all that applies to it as one layout.

    The user's `own` layouts outrank the built-in ones.
    """
    if not any(table.headers):
        table = _with_headers(table, [*own, *built_in()])
    found = [layout for layout in own if applies(layout, table)] + matching(table.keys)
    if not found:
        return table, Layout()
    layout = reduce(Layout.over, found)
    roles = {
        column: role
        for column, header in enumerate(table.headers if layout.columns else ())
        if (role := layout.role_of(header, without_unit(header))) and role != Role.UNKNOWN
    }
    return (replace(table, roles=roles) if roles else table), layout


def matching(keys: Sequence[str]) -> list[Layout]:
    """Give the built-in layouts that these names, reduced to `words`, satisfy."""
    return [layout for layout in built_in() if not layout.headers and layout.matches(keys)]


def _with_headers(table: Table, layouts: Sequence[Layout]) -> Table:
    filled = [column for column in table.cells if table.sample(column)]
    first_row = [words(table.sample(column)[0]) for column in filled]
    for layout in layouts:
        if len(layout.headers) == len(filled) and layout.matches(first_row):
            named = dict(zip(filled, layout.headers, strict=True))
            return replace(table, headers=tuple(named.get(column, "") for column in table.cells))
    return table


def applies(layout: Layout, table: Table) -> bool:
    """Tell whether a user's layout is for a table. Without `match`, it is if that has something it names."""
    if layout.headers:
        return tuple(filter(None, table.headers)) == layout.headers
    if layout.match or not layout.columns:
        return layout.matches(table.keys)
    names = [name for name, role in layout.columns.items() if role not in _COMMON_ROLES] or list(
        layout.columns
    )
    keys = {*table.keys, *(words(without_unit(header)) for header in table.headers)}
    if any(fits(name, key) for name in names for key in keys):
        return True
    texts = (
        labels(table, column)[1][:1000]
        for column in table.cells
        if table.cells[column].dtype.kind == "O" and not is_numeric(table, column)
    )
    return any(fits(name, key) for column in texts for key in map(words, column) for name in names)
