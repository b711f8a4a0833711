"""Borders without flows: those of the catalogue, or a list from the user."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.panel import Floats, Panel, Weather
from carbonx_graph.core.text import format_names
from carbonx_graph.data.formats.header import split_at
from carbonx_graph.data.formats.tables import Source, read_tables
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.parsing.name_columns import labels
from carbonx_graph.grids.catalogue import borders_among, lookup, normalise

Pairs = tuple[tuple[str, str], ...]

MAX_BORDERS = 20_000
_PLACE = "(grid|zone|area|country|region|node)"
_SECOND = rf"(to|target|destination|neighbou?r(ing)?)( ?{_PLACE})?|{_PLACE} ?(to|2|b)"
_FIRST = rf"(from|source|origin)( ?{_PLACE})?|{_PLACE}( ?(from|1|a))?"
_LAYOUT = "found no list of borders. Give the columns from_grid and to_grid, with a row for each border."


@dataclass(frozen=True)
class Borders:
    """The `listed` pairs of neighbours, or the catalogue's if that is None."""

    listed: Pairs | None = None

    def pairs(self, grids: tuple[str, ...], weather: Weather | None) -> Pairs:
        """Give each border once that joins one of `grids` to another, or to a grid that has only weather.

        Raises:
            InputError: There is no such border.
        """
        series = set(grids)
        names = list(dict.fromkeys([*grids, *(weather.grids if weather else ())]))
        found = borders_among(names) if self.listed is None else _respelled(self.listed, names)
        pairs = sorted(
            {(min(pair), max(pair)) for pair in found if pair[0] != pair[1] and series & set(pair)}
        )
        if pairs:
            return tuple(pairs)
        if self.listed is None:
            raise InputError(
                f"--graph borders: the catalogue has no border between {format_names(grids)} and another "
                "grid of the data. Add a neighbour, use the names of `carbonx grids`, or give borders:FILE."
            )
        listed = format_names(sorted({name for pair in self.listed for name in pair}))
        raise InputError(
            f"--graph borders: the list joins {listed}, but the series are of {format_names(grids)}. "
            "Use the same grid names in both, and give data for both ends of a border."
        )

    def weights(self, panel: Panel, weather: Weather | None, end: int) -> Floats:
        """Give 1 for each two grids of the panel that share a border and 0 for others; (grid, grid)."""
        rows, weights = {grid: row for row, grid in enumerate(panel.grids)}, np.zeros((len(panel.grids),) * 2)
        for first, second in self.pairs(panel.grids, None):
            weights[rows[first], rows[second]] = 1
        return weights + weights.T


def _respelled(pairs: Pairs, names: list[str]) -> Iterable[tuple[str, str]]:
    """Spell the ends of `pairs` as in `names`, which may use other case or aliases. Drop other pairs."""

    def key(name: str) -> str:
        return grid.id if (grid := lookup(name)) else normalise(name) or name

    exact, by_key = set(names), {key(name): name for name in reversed(names)}
    for pair in pairs:
        first, second = (name if name in exact else by_key.get(key(name)) for name in pair)
        if first and second:
            yield first, second


def read_border_list(source: Source, options: ReadOptions) -> Pairs:
    """Read a table with a row for each border, in either direction. Other columns are ignored.

    Raises:
        InputError: It lacks the two columns, a row names just one grid, or there are over `MAX_BORDERS`.
    """
    pairs: dict[tuple[str, str], None] = {}
    for table in read_tables(source, options.encoding, partial(split_at, _SECOND, _LAYOUT)):
        firsts, seconds = table.find(_FIRST), table.find(_SECOND)
        if not firsts:
            raise table.error(_LAYOUT)
        ends = [
            np.array(names, object)[codes]
            for codes, names in map(partial(labels, table), (firsts[0], seconds[0]))
        ]
        for row, (first, second) in enumerate(zip(*ends, strict=True)):
            if first.startswith("#") or not (first or second):
                continue
            if not (first and second):
                raise table.error("a border needs two grids. Fill in the other, or remove the row.", row)
            pairs[first, second] = None
            if len(pairs) > MAX_BORDERS:
                raise table.error(f"over {MAX_BORDERS:,} borders. Keep those of the grids that you forecast.")
        if not pairs:
            raise table.error(_LAYOUT)
    return tuple(pairs)
