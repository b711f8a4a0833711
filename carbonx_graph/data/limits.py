"""The sizes past which input is refused before it can exhaust time or memory."""

from carbonx_graph.core.errors import InputError

MAX_BYTES = 2**30
# Workbooks and JSON become Python objects, many times their size.
MAX_DOCUMENT_BYTES = 2**28
MAX_XML_BYTES = 2**26
MAX_ARCHIVE_MEMBERS = 10_000
MAX_ARCHIVE_DEPTH = 3
MAX_TABLE_CELLS = 200_000_000
MAX_RAGGED_CELLS = 30_000_000
MAX_COLUMNS = 20_000
MAX_PANEL_CELLS = 100_000_000
# Past this size, a panel needs a reading for every so many of its cells.
MAX_SPARSE_CELLS, MAX_CELLS_PER_READING = 10_000_000, 1_000
MAX_SPAN_YEARS = 50
FIRST_YEAR, LAST_YEAR = 1900, 2199


def check_bytes(name: str, size: int, limit: int) -> None:
    """Raise `InputError` if the content of a file, once expanded, is larger than `limit` bytes."""
    if size > limit:
        raise InputError(
            f"{name}: the content expands past the limit of {limit / 2**20:,.0f} MiB. "
            "Split it into smaller files."
        )


def check_columns(name: str, columns: int) -> None:
    """Raise `InputError` if a table is wider than `MAX_COLUMNS`."""
    if columns > MAX_COLUMNS:
        raise InputError(
            f"{name}: the table passes the limit of {MAX_COLUMNS:,} columns. Give a row for each value."
        )


def check_cells(name: str, cells: int, limit: int) -> None:
    """Raise `InputError` if a table has more than `limit` cells."""
    if cells > limit:
        raise InputError(
            f"{name}: the table expands past the limit of {limit:,} cells. Split it into smaller files."
        )
