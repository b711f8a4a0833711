"""Decide which columns of a table hold intensity or load, and which grids they belong to."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import Mask
from carbonx_graph.core.text import format_names, words
from carbonx_graph.data.formats.table import Table
from carbonx_graph.data.layouts.declaration import Layout
from carbonx_graph.data.parsing.name_columns import labels
from carbonx_graph.data.parsing.numbers import is_numeric
from carbonx_graph.data.parsing.units import (
    INTENSITY,
    POWER,
    distinct_parts,
    find_unit,
    has_unknown_rate,
    without_grid_codes,
    without_unit,
)
from carbonx_graph.data.roles.columns import find_source_column
from carbonx_graph.data.roles.names import is_other_quantity, mentions, names_grid, spells_fuel
from carbonx_graph.data.roles.role import Role

logger = get_logger(__name__)

_VARIABLE = (
    "variable|field( ?name)?|metric|measure|indicator|(emission ?factor ?|signal |data )?type( name)?|kind"
)
_BARE_INTENSITY = ("ci", "direct", "lifecycle", "life_cycle", "lca")
_VALUE = r"(values?|target|actuals?|observed|wert|valeur|history)"
_FORECAST = r"forecast|predict|prevision|previst[ao]|programad[ao]|progno[sz]|vorhersage|day ahead|予測|予想"
# Bounds and derived figures count as adjusted. `Lower Saxony` is a place, and `15 min` a step.
_ADJUSTED = (
    r"imputed|adjusted|residual|\bnet\b|marginal|production|load factor|\blag ?\d|\brolling (mean|av|std)"
    r"|(?<!\d )\b(min|max)(imum)?$|\b(lower|upper)( bound)?$"
)
_WEATHER = re.compile(r"\b(temp\w*|tmin|tmax|tmean|dewpoint|humidity|radiation|precipitation|wind speed)\b")
_NOT_A_GRID = re.compile(
    r"unnamed \d+|index|row|level \d|year|month|day|hour|minute|week(day)?|lat(itude)?|lon(gitude)?"
    r"|lower|upper|.*\b(price|percent(age)?|share|estimated)\b.*"
)
_DECLARED: dict[str, str | None] = {Role.INTENSITY: INTENSITY, Role.LOAD: POWER, Role.VALUE: None}
_FLOW = r"(from|to) (grid|zone|area)|flow ?value|directly interconnected.*|(out|in) ?(map|area) ?code"
_PERIOD = re.compile(
    r"(?i)(?<![a-z0-9])((19|20)\d\d([-_.]?\d\d){0,2}(t?\d{4,6})?([-_ ]?[qh][1-4])?|q[1-4]|part[-_ ]?\d+"
    r"|sheet ?\d+|hourly|january|february|march|april|may|june|july|august|september|october|november"
    r"|december|jan|feb|mar|apr|jun|jul|aug|sep|oct|nov|dec)(?![a-z0-9])|\(\d+\)|(?<=[a-z])20\d\d$|^\w+="
)


@dataclass(frozen=True)
class ValueColumns:
    """Columns of values, all of one quantity.

    Attributes:
        quantity: `INTENSITY` or `POWER`, if the headers tell.
        variable: What the values are, where a column of text says so.
        rows: The rows that hold that variable.
        subjects: What the headers, or the variable, call the values, unless that is just a grid or `value`.
    """

    columns: list[int]
    quantity: str | None
    variable: str = ""
    rows: Mask | None = None
    subjects: tuple[str, ...] = ()

    @property
    def is_other_quantity(self) -> bool:
        """Whether the values are called an amount of emissions, a price or the like."""
        return any(map(is_other_quantity, self.subjects))


def choose_values(table: Table, taken: Collection[int], wanted: str | None, *, long: bool) -> ValueColumns:
    """Prefer intensity to load, actual to forecast and lifecycle to direct, unless a column is `wanted`.

    Several equally good columns are the grids of a wide table.

    Raises:
        InputError: The table holds something else, or is `long` and leaves the choice open.
    """
    free = [column for column in range(len(table.headers)) if column not in taken]
    variable, rows = _choose_variable(table, free, wanted)
    columns = _choose_columns(table, free, variable, wanted, long=long)
    headers = [table.headers[column] for column in columns]
    quantity = _DECLARED.get(table.roles.get(columns[0], "")) or _quantity(headers[0]) or _quantity(variable)
    subjects = [] if quantity or columns[0] in table.roles else [h for h in headers if _is_subject(h)]
    if subjects and not long and sum(map(names_grid, map(without_unit, subjects))) * 2 >= len(subjects):
        subjects = []
    if not subjects and variable and (is_other_quantity(variable) or spells_fuel(variable)):
        subjects = [variable]
    return ValueColumns(columns, quantity, variable, rows, tuple(subjects))


def _is_subject(header: str) -> bool:
    return _rank(header)[0] > 0 and without_unit(header) not in ("", "y")


def _choose_columns(
    table: Table, free: list[int], variable: str, wanted: str | None, *, long: bool
) -> list[int]:
    if wanted is not None and words(wanted) != words(variable):
        return [free[match_name(table, [table.headers[column] for column in free], wanted)]]
    for role in _DECLARED:
        if (declared := table.declared(role)) and (len(declared) == 1 or not long):
            return declared
    if wanted is None and "y" in table.headers and (long or table.find("ds")):
        return [table.headers.index("y")]
    free = [column for column in free if column not in table.envelope and not table.is_ignored(column)]
    numeric = [c for c in free if _rank(table.headers[c])[0] == 0 or is_numeric(table, c)]
    if any(table.headers[column] for column in numeric):  # The nameless ones are row numbers or padding.
        numeric = [column for column in numeric if table.headers[column]]
    else:
        numeric = [column for column in numeric if table.sample(column)]
    _refuse_other_kinds(table, free, numeric, variable, wanted)
    usable = [column for column in numeric if not _is_side_column(table.headers[column])]
    usable = [column for column in usable if table.roles.get(column, Role.VALUE) in _DECLARED]
    if not usable:
        raise table.unclear(
            f"none of the columns ({format_names(filter(None, table.headers))}) holds intensity or load. "
            "Name the column of values with --column."
        )
    ranks = {column: _rank(table.headers[column]) for column in usable}
    kind = min(rank[0] for rank in ranks.values())
    rivals = [column for column in usable if ranks[column][0] == kind]
    if len(set(map(ranks.get, rivals))) > 1:
        rivals = [column for column in rivals if table.sample(column)] or rivals
    finest = min(ranks[column] for column in rivals)
    best = [column for column in rivals if ranks[column] == finest]
    names = [table.headers[column] for column in best]
    if len(best) > 1 and (long or kind == 0 or not all(names)):
        remedy = "Choose one with --column." if all(names) else "Add a header row that names them."
        raise table.unclear(f"several columns could hold the values ({format_names(names)}). {remedy}")
    if len(best) > 1:
        logger.info("%s: took each of the columns %s as a grid.", table.name, format_names(names))
    elif names[0] and (len(numeric) > 1 or kind):
        logger.info("%s: took the column %r.", table.name, names[0])
    return best


def unit_texts(table: Table, choice: ValueColumns) -> list[str]:
    """Give the headers of the values, less the codes of grids that would pass for units."""
    headers = [table.headers[column] for column in choice.columns]
    if len(headers) > 1:
        return without_grid_codes(headers)
    # One column was picked from a wide table if its neighbours are headed by codes too.
    is_code = re.compile("[A-Z]{2}").fullmatch
    if is_code(headers[0]) and any(is_code(h) and not find_unit(h) and names_grid(h) for h in table.headers):
        return [""]
    return headers


def grids_in_headers(table: Table, choice: ValueColumns, layout: Layout) -> list[str] | None:
    """Name the grid of each column of values, or give None if a lone header only says what it measures.

    Raises:
        InputError: Two columns name the same grid.
    """
    headers = [
        unicodedata.normalize("NFKC", without_unit(header) if header == text else header)
        for header, text in zip(
            (table.headers[c] for c in choice.columns), unit_texts(table, choice), strict=True
        )
    ]
    pattern = layout.grid_in_header
    areas = [
        pattern and (found := re.search(pattern, header)) and found[found.lastindex or 0]
        for header in headers
    ]
    if all(areas):
        names = list(map(str, areas))
    elif len(headers) == 1 and choice.columns[0] in table.roles:
        return None
    elif len(headers) == 1:
        plain = (
            headers[0] and _rank(headers[0])[0] == 4 and not re.search("co2|emission|^y$", words(headers[0]))
        )
        return headers if plain else None
    elif _rank(headers[0])[0] < 4:
        names = distinct_parts(headers)
    else:
        names = headers
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise table.error(f"two columns are named {twice!r}. Rename or remove one.")
    return names


def default_grid(stems: Sequence[str]) -> str:
    """Name a series after its sheet, file or folder, less any dates, so that yearly exports join up."""
    for stem in stems:
        if name := re.sub(r"([-_ .])[-_ .]+", r"\1", _PERIOD.sub("", stem)).strip("-_ ."):
            return name
    return "series"


def _quantity(header: str) -> str | None:
    unit = find_unit(header)
    if (unit and unit.standard == INTENSITY) or mentions("intensity", header) or header in _BARE_INTENSITY:
        return INTENSITY
    return POWER if mentions("load", header) and not spells_fuel(header) else None


def _rank(header: str) -> tuple[int, bool, bool, bool, bool]:
    """Lower is better. The first place is 0 for `value`, 1 intensity, 2 load, 3 forecast, 4 other."""
    key, quantity = words(header), _quantity(header)
    forecast = bool(re.search(_FORECAST, key))
    if re.fullmatch(_VALUE, words(without_unit(header))):
        return 0, False, False, False, False
    kind = 1 if quantity == INTENSITY else 2 if quantity == POWER else 3 if forecast else 4
    lifecycle, direct = re.search(r"life ?cycle|\blca\b", key), re.search(r"\bdirect\b", key)
    return kind, forecast, bool(direct), not lifecycle, kind < 4 and bool(re.search(_ADJUSTED, key))


def _is_side_column(header: str) -> bool:
    key = words(header)
    if "%" in header or re.search("percent|price", key):
        return True
    return _rank(header)[0] > 2 and bool(
        _NOT_A_GRID.fullmatch(key) or _WEATHER.search(key) or has_unknown_rate(header) or header == "id"
    )


def match_name(table: Table, names: list[str], wanted: str) -> int:
    """Find a name exactly, then whatever its case and accents, then by part."""
    key = words(wanted)
    for found in (
        [number for number, name in enumerate(names) if name == wanted],
        [number for number, name in enumerate(names) if key and words(name) == key],
        [number for number, name in enumerate(names) if key and f" {key} " in f" {words(name)} "],
    ):
        if len(found) == 1:
            return found[0]
        if found:
            several = format_names(names[number] for number in found)
            raise table.error(f"--column {wanted!r} fits several columns ({several}). Give one in full.")
    raise table.error(
        f"there is no column {wanted!r}. Give --column one of {format_names(filter(None, names), 20)}."
    )


def _choose_variable(table: Table, free: list[int], wanted: str | None) -> tuple[str, Mask | None]:
    """Choose among variables that are stacked in rows, as among columns."""
    for column in table.declared(Role.VARIABLE) or table.find(_VARIABLE):
        if column not in free or is_numeric(table, column):
            continue
        codes, names = labels(table, column)
        chosen = [name for name in names if wanted is not None and words(name) == words(wanted)]
        finest = min(map(_rank, names))
        chosen = chosen or [name for name in names if _rank(name) == finest]
        if len(names) == 1:
            return names[0], None
        if len(chosen) == 1:
            logger.info("%s: took the rows whose %r is %r.", table.name, table.headers[column], chosen[0])
            return chosen[0], codes == names.index(chosen[0])
    return "", None


def _refuse_other_kinds(
    table: Table, free: list[int], numeric: list[int], variable: str, wanted: str | None
) -> None:
    headers = [table.headers[column] for column in numeric]
    keys = [table.keys[column] for column in numeric]
    quantities = set(map(_quantity, [*headers, variable]))
    if INTENSITY in quantities or wanted is not None:
        return
    if table.find(_FLOW) or any(" > " in header for header in headers):
        what = "flows between grids"
    elif _lists_fuels(table, free):
        what = "generation by source"
    elif POWER in quantities or any(_rank(header)[0] == 0 for header in headers):
        return
    elif not table.headers[0] and len(keys) > 1 and keys[-1] == "sum":
        what = "flows from neighbouring grids, with their sum"
    elif sum(bool(_WEATHER.search(key)) for key in keys) * 2 > len(keys):
        what = "weather"
    elif sum(map(spells_fuel, headers)) >= max(2, len(keys) / 4):
        what = "generation or emissions by source"
    else:
        return
    remedy = "Give a file of intensity or load, or name one column with --column."
    if what != "weather":
        kind = what.split()[0]
        remedy = (
            f"Give it to `carbonx account --{kind}` or `carbonx convert --kind {kind}`, "
            "or name one column with --column."
        )
    raise table.error(f"this holds {what}, not carbon intensity or load. {remedy}")


def _lists_fuels(table: Table, free: list[int]) -> bool:
    if all(is_numeric(table, column) for column in free):
        return False
    taken = [column for column in range(len(table.headers)) if column not in free]
    source = find_source_column(table, taken)
    # With one row for each time, a column of fuels is only a remark, such as which one is marginal.
    if (
        source is not None
        and len(set(table.sample(source))) > 1
        and not table.cells[taken].duplicated().any()
    ):
        source = None
    columns = [*table.find(_VARIABLE), *([] if source is None else [source])]
    return any(spells_fuel(text) for column in columns for text in table.sample(column))
