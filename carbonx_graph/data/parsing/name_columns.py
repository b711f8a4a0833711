"""Read the columns of a table that hold names, such as those of grids and sources."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import Integers
from carbonx_graph.core.text import fold, format_names, unescape_formula
from carbonx_graph.data.formats.table import Table
from carbonx_graph.data.parsing.numbers import is_numeric
from carbonx_graph.data.roles.names import role_by_name
from carbonx_graph.data.roles.role import Role

logger = get_logger(__name__)

_CODE_PAGES = ("cp1250", "cp932", "cp949", "gbk", "big5", "cp1251", "cp1254")
# In order of preference.
_GRID_KEYS = (
    "grid( id)?|unique id|item id",
    "zone ?(id|key|code)|map ?code",
    "zone|bidding zone|balancing authority|ba|respondent|p.{1,4}rim.{1,4}tre",
    "region( id| code)?|area( name)?|zone ?name|short ?name|series( id)?|location",
    "country( ?code| name)?|land|pays",
    "regionid|network region|(price|bidding|load|market) ?(area|zone)|territoire",
)


def labels(table: Table, column: int) -> tuple[Integers, list[str]]:
    """Number the distinct texts of a column: a code for each row, and the texts. Missing is `""`."""
    cells = table.cells[column]
    if isinstance(cells.dtype, pd.CategoricalDtype):
        codes, distinct = cells.cat.codes.to_numpy(), [*cells.cat.categories, ""]
    else:
        codes, found = pd.factorize(cells.astype("str") if cells.dtype == object else cells)
        distinct = [*found, ""]
    texts = [unicodedata.normalize("NFC", str(text)).strip() for text in distinct]
    if table.separator:
        texts = list(map(unescape_formula, texts))
    used = np.zeros(len(texts), bool)
    used[codes] = True
    names = list(dict.fromkeys(text for text, is_used in zip(texts, used, strict=True) if is_used))
    position = {name: number for number, name in enumerate(names)}
    return np.array([position.get(text, 0) for text in texts], np.int32)[codes], names


def one_spelling(table: Table, columns: list[tuple[Integers, list[str]]]) -> list[tuple[Integers, list[str]]]:
    """Give names that differ only in case, accents, spacing or a final point their commonest spelling."""
    key = {name: " ".join(fold(name).split()).rstrip(".") for _, names in columns for name in names}
    if len(set(key.values())) == len(key):
        return columns
    counts: Counter[str] = Counter()
    for codes, names in columns:
        counts.update(dict(zip(names, np.bincount(codes).tolist(), strict=True)))
    usual = {key[name]: name for name, _ in reversed(counts.most_common())}
    odd = [name for name in key if usual[key[name]] != name]
    logger.warning("%s: read %s as the commoner spelling of the same name.", table.name, format_names(odd))
    respelled = [
        (codes, *pd.factorize(pd.Index([usual[key[name]] for name in names]))) for codes, names in columns
    ]
    return [(position[codes], list(names)) for codes, position, names in respelled]


def check_spelling(table: Table, names: list[str]) -> None:
    """Raise `InputError` if the encoding was guessed and names look garbled."""
    if not table.guessed_encoding:
        return
    # Western names have an accent here and there; other code pages come out as runs of them, or signs.
    accented = [name for name in names if not name.isascii()]
    if garbled := [name for name in accented if re.search(r"[^\0-\x7f]{3}|[^\0-\x7fÀ-ÿŒœŠšŽž’–]", name)]:
        raise table.error(
            f"the text is neither Unicode nor Western European (a name reads {format_names(garbled, 1)}). "
            f"Name its encoding with --encoding, such as {_likeliest_encoding(table)}."
        )
    if accented:
        logger.warning("%s: read the text as Windows-1252. Use --encoding if names look wrong.", table.name)


def check_headers(table: Table) -> None:
    """Raise `InputError` if the encoding was guessed and most headers look garbled."""
    if table.guessed_encoding:
        odd = [header for header in table.headers if re.search(r"[^\0-\x7f]{3}", header)]
        if odd and len(odd) * 3 >= sum(map(bool, table.headers)):
            check_spelling(table, odd)


def _likeliest_encoding(table: Table) -> str:
    """Name the code page in which most headers become known words."""

    def known(encoding: str) -> int:
        texts = (header.encode("cp1252", "replace").decode(encoding, "replace") for header in table.headers)
        return sum(role_by_name(text) != Role.UNKNOWN for text in texts if not text.isascii())

    return max(_CODE_PAGES, key=known)


def group_rows(table: Table, keys: Sequence[int]) -> tuple[Integers, list[tuple[str, ...]]]:
    """Number the distinct rows of some columns: a code for each row, and the texts of each code."""
    group: Integers = np.zeros(len(table.cells), np.int32)
    texts: list[tuple[str, ...]] = [()]
    for codes, names in one_spelling(table, [labels(table, column) for column in keys]):
        if len(texts) == 1:
            group, distinct = codes, np.arange(len(names))
        else:
            group, distinct = pd.factorize(group * np.int64(len(names)) + codes)
        texts = [(*texts[code // len(names)], names[code % len(names)]) for code in distinct]
    return group.astype(np.int32), texts


def find_grid_column(table: Table, taken: Collection[int]) -> int | None:
    """Find the column that names the grid of each row."""
    if declared := table.declared(Role.GRID):
        return declared[0]
    for pattern in _GRID_KEYS:
        for column in table.find(pattern):
            # BA is also Bosnia's column in a wide table.
            is_values = table.keys[column] == "ba" and is_numeric(table, column)
            if column not in taken and not is_values and table.sample(column):
                return column
    return None


def splitting_columns(table: Table, spare: list[int], codes: Integers, time: Integers) -> list[int]:
    """Find columns that tell rows apart where most times repeat, so that those are not duplicates."""
    if not spare or (np.diff(time) > 0).all():
        return []
    rows = pd.DataFrame({"grid": codes, "time": time})
    repeats = rows.duplicated().sum()
    if repeats * 3 < len(rows):
        return []
    found = []
    for column in spare:
        extra, names = labels(table, column)
        if len(names) * 2 <= max(len(rows), 4) and rows.assign(extra=extra).duplicated().sum() * 10 < repeats:
            found.append(column)
    return found
