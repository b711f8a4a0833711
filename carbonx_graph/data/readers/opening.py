"""What every reader does with a table: apply its layout, note its roles, and on refusal offer a layout."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import TypeVar

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import get_logger
from carbonx_graph.data.formats.table import Table, UnclearTableError
from carbonx_graph.data.formats.tables import Source, read_tables
from carbonx_graph.data.layouts.declaration import Layout
from carbonx_graph.data.layouts.recognition import applies, recognize
from carbonx_graph.data.layouts.starter import starter
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.parsing.cell_units import lift_units
from carbonx_graph.data.parsing.day_rows import stack_days
from carbonx_graph.data.parsing.name_columns import check_headers
from carbonx_graph.data.parsing.time_columns import find_time_columns
from carbonx_graph.data.roles.columns import column_roles

logger = get_logger(__name__)

Found = TypeVar("Found")


def read_each(
    source: Source, options: ReadOptions, read: Callable[[Table, Layout, ReadOptions], Found]
) -> list[Found]:
    """Call `read` on each table of `source`, with its declared roles and its layout.

    Raises:
        InputError: A table cannot be read. If a layout could settle that, the error's note is a starter one.
    """
    legacy = next((layout.encoding for layout in options.layouts if layout.encoding), None)
    found, unused, name = [], list(options.layouts), ""
    for table in read_tables(source, options.encoding, legacy=legacy):
        table, layout = recognize(stack_days(table), options.layouts)
        unused, name = [own for own in unused if not applies(own, table)], name or table.name
        if not layout.encoding:
            check_headers(table)
        table = lift_units(table, options.decimal or layout.decimal)
        try:
            found.append(read(table, layout, options))
        except UnclearTableError as error:
            error.add_note(_starter(table, error.roles))
            raise
    if unused and len(unused) == len(options.layouts):
        logger.warning("%s: read without %s, which names other columns.", name, unused[0].name)
    return found


def _starter(table: Table, found: Mapping[str, str]) -> str:
    times = None
    with suppress(InputError):
        _, times = find_time_columns(table)
    return starter(table, {**column_roles(table, times, {}), **found})
