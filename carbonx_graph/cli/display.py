"""Send a result to a file, a pipe or a terminal."""

from __future__ import annotations

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from carbonx_graph.core.messages import get_logger

if TYPE_CHECKING:
    import pandas as pd

logger = get_logger(__name__)

_MOST_ROWS = 150


def printable(text: str) -> str:
    """Spell out control characters, with which a file's text could steer the terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def deliver(
    compute: Callable[[], pd.DataFrame], output: Path | None, *, for_terminal: bool = True
) -> pd.DataFrame:
    """Check that `output` can be written, compute the result, and write it there or to standard output.

    Args:
        for_terminal: False if the rows are of no use on a terminal.
    """
    from carbonx_graph.data.output import check_output, write_csv, write_table

    if output is not None:
        check_output(output)
    frame = compute()
    if output is not None:
        write_table(frame, output)
        logger.info("Wrote %s rows to %s.", f"{len(frame):,}", output)
    elif not sys.stdout.isatty():
        write_csv(frame, sys.stdout.buffer)
        sys.stdout.flush()
    elif for_terminal:
        show(frame, sys.stdout)
    return frame


def show(frame: pd.DataFrame, stream: TextIO, most_rows: int = _MOST_ROWS) -> None:
    """Print a readable table. Details that are the same in every row go in its caption."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    details = [
        name for name in ("origin", "stages", "calibrated") if name in frame and frame[name].nunique() == 1
    ]
    notes = [f"{name}: {_spell(frame[name].head(1))[0]}" for name in details]
    if "lower" in frame and "level" in frame.attrs:
        notes.append(f"{frame.attrs['level']:g}% intervals")
    if frame.attrs.get("unit"):
        notes.append(frame.attrs["unit"])
    if len(frame) > most_rows:
        notes.append(f"{len(frame) - most_rows:,} more rows: use -o FILE")
    rows = frame.drop(columns=details).head(most_rows)

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for name, column in rows.items():
        header = f"{name} (UTC)" if column.dtype.kind == "M" else str(name).replace("_", " ")
        table.add_column(header, justify="right" if column.dtype.kind in "iuf" else "left", overflow="fold")
    for row in zip(*(_spell(column) for _, column in rows.items()), strict=True):
        table.add_row(*map(Text, row))
    console = Console(file=stream, width=None if stream.isatty() else 120)
    console.print(table)
    if notes:
        console.print(Text("; ".join(notes), style="dim"))


def _spell(column: pd.Series) -> list[str]:
    if column.dtype.kind == "M":
        return list(column.dt.strftime("%Y-%m-%d %H:%M"))
    if column.dtype.kind == "b":
        return ["yes" if value else "no" for value in column]
    if column.dtype.kind == "f":
        largest = column.abs().max()
        style = ".1f" if largest >= 30 else ".2f" if largest >= 0.5 else ".3g"
        return [format(value, style) if value == value else "" for value in column]
    return [printable(str(value)) for value in column]
