"""Lay a frame out for a terminal, without ever breaking a time or a number across lines."""

from __future__ import annotations

import datetime as dt
import shutil
from typing import NamedTuple, TextIO

import pandas as pd
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from carbonx_graph.cli.display import printable
from carbonx_graph.plots.drawing import describe_basis
from carbonx_graph.scheduling.clock import local_zone, zone_name

_WIDTH = 80
# Columns that go in the caption if all rows agree.
_DETAILS = ("origin", "stages", "calibrated", "data_age")
# Columns that tell rows apart, and so are repeated when a table is printed in several blocks.
_KEYS = ("grid", "model", "time", "start")
_HEADERS = {
    "saving_percent": "saving %",
    "data_age": "data age (h)",
    "kwh": "kWh",
    "imputed_kwh": "imputed kWh",
    "uncounted_kwh": "uncounted kWh",
}
_WRAPPED_WIDTH = 20


class _Column(NamedTuple):
    name: str
    header: str
    cells: list[str]
    kind: str

    @property
    def widest(self) -> int:
        """The width with nothing wrapped but the header."""
        return max(map(cell_len, [*self.header.split(), *self.cells]), default=1) or 1

    @property
    def narrowest(self) -> int:
        """The width with long text wrapped too."""
        return self.widest if self.kind in "Mbiuf" else min(self.widest, _WRAPPED_WIDTH)


def print_table(frame: pd.DataFrame, stream: TextIO, most_rows: int, timezone: str | None) -> None:
    """Print the first rows, with times in `timezone` or else the machine's, and a caption."""
    zone = local_zone(timezone)
    details = [name for name in _DETAILS if name in frame and frame[name].nunique(dropna=False) == 1]
    rows = frame.drop(columns=details).head(most_rows)
    columns = [_column(str(name), values, zone) for name, values in rows.items()]

    width = shutil.get_terminal_size((_WIDTH, 24)).columns if stream.isatty() else _WIDTH
    console = Console(file=stream, width=width, height=24)
    for number, block in enumerate(_blocks(columns, width)):
        if number:
            console.print()
        console.print(_table(block, width))
    if notes := _notes(frame, details, zone, most_rows):
        console.print(Text("\n" + "; ".join(notes), style="dim"))
    if credit := frame.attrs.get("credit"):
        console.print(Text(printable(credit), style="dim"))
    for note in frame.attrs.get("notes", ()):
        console.print(Text(printable(note)))


def _notes(frame: pd.DataFrame, details: list[str], zone: dt.tzinfo, most_rows: int) -> list[str]:
    notes = [f"times in {zone_name(zone)}"] if any(kind.kind == "M" for kind in frame.dtypes) else []
    if frame.attrs.get("unit"):
        notes.append(printable(frame.attrs["unit"]))
    if basis := describe_basis(frame.attrs):
        notes.append(printable(basis))
    if "lower" in frame and "level" in frame.attrs:
        notes.append(f"{frame.attrs['level']:g}% intervals")
    for name in details:
        if name != "data_age":
            notes.append(f"{name}: {_column(name, frame[name].head(1), zone).cells[0]}")
        elif (age := frame[name].iloc[0]) > 0:
            notes.append(f"data {round(age, 1):g} h old")
    if len(frame) > most_rows:
        notes.append(f"{len(frame) - most_rows:,} more rows: use -o FILE")
    return notes


def _width(columns: list[_Column]) -> int:
    return sum(column.narrowest + 1 for column in columns) - 1


def _blocks(columns: list[_Column], width: int) -> list[list[_Column]]:
    """Share the columns out among as few tables as fit the width."""
    if _width(columns) <= width:
        return [columns]
    keys = [column for column in columns if column.name in _KEYS] or columns[:1]
    blocks: list[list[_Column]] = [[]]
    for column in columns:
        if column not in keys:
            if blocks[-1] and _width([*keys, *blocks[-1], column]) > width:
                blocks.append([])
            blocks[-1].append(column)
    return [[*keys, *block] for block in blocks]


def _table(columns: list[_Column], width: int) -> Table:
    widths = [column.widest for column in columns]
    while sum(widths) + len(widths) - 1 > width:
        loose = [place for place, column in enumerate(columns) if widths[place] > column.narrowest]
        if not loose:
            break
        widths[max(loose, key=widths.__getitem__)] -= 1
    roomy = sum(widths) + 2 * (len(widths) - 1) <= width
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, int(roomy), 0, 0))
    for column, size in zip(columns, widths, strict=True):
        numeric = column.kind in "iuf"
        table.add_column(
            Text(column.header), justify="right" if numeric else "left", width=size, overflow="fold"
        )
    for row in zip(*(column.cells for column in columns), strict=True):
        table.add_row(*map(Text, row))
    return table


def _column(name: str, values: pd.Series, zone: dt.tzinfo) -> _Column:
    header, kind = printable(_HEADERS.get(name, name.replace("_", " "))), values.dtype.kind
    if kind == "M":
        local = (values if values.dt.tz else values.dt.tz_localize("UTC")).dt.tz_convert(zone)
        clocks = local.dropna().dt.strftime("%Z").unique()
        # In the hour that the clocks repeat, one reading means two times.
        placed = local.dropna().dt.tz_localize(None).dt.tz_localize(zone, ambiguous="NaT")
        cells = list(local.dt.strftime("%Y-%m-%d %H:%M" + " %Z" * placed.hasnans).fillna(""))
        header += f" ({clocks[0]})" if len(clocks) == 1 else ""
    elif kind == "b":
        cells = ["" if value is pd.NA else "yes" if value else "no" for value in values]
    elif kind == "f":
        largest = values.dropna().abs().max() if values.notna().any() else 0
        style = ".1f" if largest >= 30 else ".2f" if largest >= 0.5 else ".3g"
        cells = ["" if pd.isna(value) else format(value, style) for value in values]
    else:
        cells = [
            "" if value is None or value is pd.NA or value != value else printable(str(value))
            for value in values
        ]
    return _Column(name, header, cells, kind)
