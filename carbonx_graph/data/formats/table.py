"""A table as its file holds it, before any column is given a meaning."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.panel import Mask
from carbonx_graph.core.text import words
from carbonx_graph.data.roles.role import Role

_SAMPLE_CELLS = 40


class UnclearTableError(InputError):
    """A declared layout would settle what a table leaves open. `roles` are those found so far, by name."""

    def __init__(self, message: str, roles: Mapping[str, str] | None = None) -> None:
        super().__init__(message)
        self.roles = roles or {}


@dataclass(frozen=True)
class Table:
    """Columns of text or typed cells under their headers.

    Attributes:
        name: The file or sheet, for messages.
        headers: One for each column; empty where there is none, and not always unique.
        cells: Columns by position. The index numbers the rows as the user would, from 1.
        stems: Names of the places that hold the table, nearest first: sheet, file, folder.
        title: Text above the header.
        separator: Of delimited text.
        guessed_encoding: The text was not Unicode and no encoding was given.
        notes: Names and values that stand above the header, such as `timezone` and `UTC`.
        envelope: The columns that were copied into every row from around the records. None holds values.
        roles: By column, where a layout declares one.
    """

    name: str
    headers: tuple[str, ...]
    cells: pd.DataFrame
    stems: tuple[str, ...] = ()
    title: str = ""
    separator: str | None = None
    guessed_encoding: bool = False
    notes: tuple[tuple[str, str], ...] = ()
    envelope: frozenset[int] = frozenset()
    roles: Mapping[int, str] = field(default_factory=dict)

    @classmethod
    def from_frame(cls, name: str, frame: pd.DataFrame, stems: tuple[str, ...] = ()) -> Table:
        """Wrap a frame, with its index as leading columns unless that only numbers the rows."""
        if frame.columns.nlevels > 1 and frame.columns.get_level_values(0).nunique() == 1:
            frame = frame.droplevel(0, axis=1)  # As a pivot leaves it: `value` over every grid.
        headers = [" ".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in frame.columns]
        cells = frame.set_axis(range(frame.shape[1]), axis=1)
        if frame.index.name is not None or frame.index.dtype.kind not in "iu":
            headers = ["" if level is None else str(level) for level in frame.index.names] + headers
            cells = cells.rename_axis([f"level {n}" for n in range(frame.index.nlevels)]).reset_index()
        cells = cells.set_axis(range(len(headers)), axis=1).set_axis(pd.RangeIndex(1, len(cells) + 1))
        return cls(name, tuple(header.strip() for header in headers), cells, stems)

    @cached_property
    def keys(self) -> tuple[str, ...]:
        """The headers as plain lower-case words."""
        return tuple(map(words, self.headers))

    @cached_property
    def _samples(self) -> dict[int, list[str]]:
        return {}

    def find(self, pattern: str) -> list[int]:
        """Give the columns, of no declared role, whose key matches the whole of a regular expression."""
        matches = re.compile(pattern).fullmatch
        return [column for column, key in enumerate(self.keys) if matches(key) and column not in self.roles]

    def declared(self, *roles: str) -> list[int]:
        """Give the columns that a layout declares to have one of these roles."""
        return [column for column, role in self.roles.items() if role in roles]

    def is_ignored(self, column: int) -> bool:
        """Tell whether a layout declares a column to be metadata."""
        return self.roles.get(column) == Role.METADATA

    def sample(self, column: int) -> list[str]:
        """Give the text of a few cells that are not empty, from all along a column."""
        if column not in self._samples:
            cells = self.cells[column]
            self._samples[column] = _spread(cells) or _spread(cells[cells.notna() & (cells != "")])
        return self._samples[column]

    def keep(self, rows: Mask) -> Table:
        """Keep these rows, with their numbers."""
        return self if rows.all() else replace(self, cells=self.cells[rows])

    def error(self, message: str, row: int | None = None) -> InputError:
        """Make an error that names this table and, given a row's position, its number."""
        place = "" if row is None else f", {'line' if self.separator else 'row'} {self.cells.index[row]}"
        return InputError(f"{self.name}{place}: {message}")

    def unclear(self, message: str, roles: Mapping[str, str] | None = None) -> UnclearTableError:
        """Make an error about what this table's columns mean, which a layout would settle."""
        return UnclearTableError(f"{self.name}: {message}", roles)


# Splits the rows of a sheet or text file into header and data.
Splitter: TypeAlias = Callable[[Table], Table]


def padded(rows: list[list[Any]], dtype: str = "object") -> pd.DataFrame:
    """Make cells of rows that may differ in length. A cell past the end of its row is missing."""
    width = max(map(len, rows), default=0)
    filled = [row + [None] * (width - len(row)) for row in rows]
    return pd.DataFrame(filled, index=pd.RangeIndex(1, len(rows) + 1), dtype=dtype)


def _spread(cells: pd.Series) -> list[str]:
    count = len(cells)
    rows = sorted({*range(min(count, 3)), *range(0, count, count // _SAMPLE_CELLS + 1)})
    texts = (str(cell).strip() for cell in cells.array.take(np.array(rows, int)).tolist())
    return [text for text in texts if text not in ("", "nan", "NaT", "None", "<NA>")]
