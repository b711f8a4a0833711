"""Turn one table into readings of generation by grid and source."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection

import numpy as np

from carbonx_graph.core.fuels import STORAGE, find_fuel
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.text import format_names, words
from carbonx_graph.data.formats.table import Table
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.parsing.areas import code_in
from carbonx_graph.data.parsing.name_columns import find_grid_column
from carbonx_graph.data.parsing.units import has_unknown_rate, without_unit
from carbonx_graph.data.readers.pairs import Sheet, named
from carbonx_graph.data.readers.series_columns import default_grid
from carbonx_graph.data.readings import Readings

logger = get_logger(__name__)

_SOURCE_KEYS = (
    "(energy )?source|fuel ?(type)?|(production|psr|generation) ?type",
    "technology|resource|type( name)?|variable",
)
_VALUE_KEYS = ("[kmg]wh?|values?", "(actual |net )?(generation|production)( output)?|output|power|quantity")
_NOT_A_SOURCE = re.compile(
    r"\b(consumption|consommation|demand|load|\w*last|\w*verbrauch|forecast|pr.{0,3}vision|total|sum|gesamt"
    r"|imports?|exports?|interchange|ech|pompage|co2|intensity|price|percent\w*|perc|share|imputed|adjusted"
    r"|capacity|curtail\w*|temperature)\b"
    r"|^(stockage .*|(net )?generation|unnamed \d+|index|id|row|year|month|day|hour( number)?|minute|)$"
)
_TOTAL = re.compile(r"total \w+( generation)?|\w+( generation)? (total|gesamt)")
_PREFIX = re.compile(r"(?i)^net[ _]generation[ _](\(?mw\)?[ _])?from[ _]")
_SUFFIX = re.compile(r"(?i)[ _-]*(actual[ _]aggregated|(berechnete auflösungen|originalauflösungen))$")


def read_sources(table: Table, options: ReadOptions) -> tuple[Readings, str | None]:
    """Give the sorted readings, in MW, of each grid and source, and the grid's name if it was a guess.

    Raises:
        InputError: The table holds no generation by source, or can be read in more than one way.
    """
    sheet = Sheet.of(table, options)
    table = sheet.table
    grid, source = find_grid_column(table, sheet.times.every), sheet.first(*_SOURCE_KEYS)
    keys = [column for column in (grid, source) if column is not None]
    value = None if source is None else sheet.find_values(keys, _VALUE_KEYS)
    sources = _source_columns(sheet, keys) if value is None else {value: ""}
    guess = None
    if grid is None:
        # SMARD's exports do not say which region was chosen; Germany is the portal's default.
        usual = "DE" if sheet.publisher.name == "SMARD" else sheet.publisher.grid
        guess = code_in(table.stems) or usual or default_grid(table.stems)
    readings, series = sheet.read(list(sources), keys)
    pairs = [
        (sheet.area(grid, key[0]) if grid is not None else guess or "", sources[column] or key[-1])
        for column, key in series
    ]
    return named(readings, pairs if value is None else _source_rows(readings, pairs)), guess


def _source_rows(readings: Readings, pairs: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """Blank the names in a long table that are not generation, or that other rows of their grid include."""
    by_grid: dict[str, dict[str, int]] = defaultdict(dict)
    for series, (grid, name) in enumerate(pairs):
        by_grid[grid][name] = series
    others = {(grid, name) for grid, names in by_grid.items() for name in _others(names) if name}
    twice = set()
    for grid, names in by_grid.items():
        sources = {name: series for name, series in names.items() if (grid, name) not in others}
        if parts := _counted_twice(list(sources)):
            # A publisher may have replaced a whole by its parts, so only what is reported at once counts.
            observed = readings.take(~np.isnan(readings.value))
            times = observed.time[np.isin(observed.series, [sources[name] for name in parts])]
            beside = set(np.unique(observed.series[np.isin(observed.time, times)]))
            twice |= {(grid, name) for name in _counted_twice([n for n in sources if sources[n] in beside])}
    for left_out, reason in ((others, "is not generation"), (twice, "other rows include")):
        if left_out:
            listed = format_names(sorted({name for _, name in left_out}))
            logger.warning("%s: left out %s, which %s.", readings.source, listed, reason)
    return [(grid, "" if (grid, name) in others or (grid, name) in twice else name) for grid, name in pairs]


def _others(names: Collection[str]) -> set[str]:
    """Find the names that are not sources. `Total wind` is one, unless wind is listed otherwise too."""
    others = set(filter(_is_other, names))
    fuels = {None, STORAGE, "other", *(find_fuel(name) for name in names if name not in others)}
    return {
        name
        for name in others
        if find_fuel(name) in fuels or "%" in name or not _TOTAL.fullmatch(words(name))
    }


def _is_other(name: str) -> bool:
    return bool(_NOT_A_SOURCE.search(words(name))) or "%" in name or has_unknown_rate(name)


def _source_columns(sheet: Sheet, keys: list[int]) -> dict[int, str]:
    """Name the source in each column of a wide table, leaving out totals, parts of sources and the like."""
    table = sheet.table
    if sheet.publisher.name == "CAISO emissions" and not table.find("nuclear|solar|wind"):
        raise table.error("this holds emissions by resource, not generation. Give CAISO's supply file.")
    names = {
        column: _SUFFIX.sub("", without_unit(_PREFIX.sub("", " ".join(table.headers[column].split()))))
        for column in sheet.numeric(keys)
    }
    if imports := [name for name in names.values() if words(name) in ("import", "imports")]:
        logger.warning(
            "%s: left out %r, which is not generation. Give it with --flows.", table.name, imports[0]
        )
    if sheet.publisher.name == "EIA-930":
        names = {column: name for column, name in names.items() if _PREFIX.match(table.headers[column])}
    others = _others(names.values())
    names = {column: name for column, name in names.items() if name not in others}
    if twice := _counted_twice([name for column, name in names.items() if table.sample(column)]):
        logger.info("%s: left out %s, which other columns include.", table.name, format_names(twice))
        names = {column: name for column, name in names.items() if name not in twice}
    if not set(map(find_fuel, names.values())) - {None, STORAGE}:
        raise table.error(
            f"none of the columns ({format_names(filter(None, table.headers))}) holds generation by source. "
            "Give the columns time, grid, source and mw, or a column for each source, such as coal and wind."
        )
    listed = list(names.values())
    if twice := [name for name in listed if listed.count(name) > 1]:
        raise table.error(f"two columns are named {twice[0]!r}. Rename or remove one.")
    return names


def _counted_twice(names: list[str]) -> list[str]:
    """Find the parts of a listed whole, as `Gaz - CCG` beside `Gaz`, and a subtotal of listed renewables."""
    keys = {name: words(name) for name in names}
    twice = []
    for whole in {key for key in keys.values() if find_fuel(key) not in (None, "other")}:
        # One longer name is a source of its own, as `Oil shale` is beside `Oil`.
        if len(parts := [name for name in names if keys[name].startswith(f"{whole} ")]) > 1:
            twice += parts
    if "wind" in map(find_fuel, names):
        twice += [name for name in names if keys[name] in ("renewable", "renewables", "fossil", "low carbon")]
    return sorted(twice)
