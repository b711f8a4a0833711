"""A layout: what a kind of file implies without stating it, as declared in TOML."""

from __future__ import annotations

import os
import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from difflib import get_close_matches
from functools import lru_cache
from typing import Any, TypeAlias

from carbonx_graph.core.arguments import FilePath
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.text import words
from carbonx_graph.data.formats.delimited import decode
from carbonx_graph.data.formats.files import open_files
from carbonx_graph.data.parsing.units import Unit, parse_unit
from carbonx_graph.data.parsing.zones import parse_zone
from carbonx_graph.data.roles.role import ROLES

# TOML files that declare layouts, or their content as mappings.
LayoutSource: TypeAlias = FilePath | Mapping[str, Any] | Sequence[FilePath | Mapping[str, Any]]

_FORMAT = 1
_MOST_BYTES = 2**20
_LISTS = ("match", "unit", "headers", "strip")
_CHOICES: dict[str, tuple[Any, ...]] = {
    "date_order": ("dmy", "mdy"),
    "decimal": (".", ","),
    "times": ("start", "end", "hour ending", "changes"),
    "period_minutes": (5, 10, 15, 20, 30, 60),
}


@dataclass(frozen=True)
class Layout:
    """The keys of a declaration. A name in it is a header, or a `/regular expression/` over a header's words.

    Attributes:
        match: Names that a table must have, or with `!` in front must lack, for the layout to apply.
        times: What the times mark: `start`, `end`, `hour ending`, or `changes` of a value that holds.
        period_minutes: The length of numbered settlement periods.
        unit: For values whose headers state none; one for each quantity.
        grid: The name of the grid, for a table that names none.
        encoding: Of text that is not Unicode.
        headers: For a table that has no header row. `match` then looks at its first row.
        strip: Text to remove from the names of sources.
        grid_in_header: A regular expression whose groups find the grid in the header of its values.
        columns: Roles or fuels, by the name of a column or of a source in a long table.
        own: The keys that the user gave, which outrank a loose label in the file.
    """

    name: str = ""
    match: tuple[str, ...] = ()
    timezone: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    times: str | None = None
    period_minutes: int | None = None
    unit: tuple[str, ...] = ()
    grid: str | None = None
    headers: tuple[str, ...] = ()
    strip: tuple[str, ...] = ()
    grid_in_header: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    own: frozenset[str] = frozenset()

    def matches(self, keys: Sequence[str]) -> bool:
        """Tell whether names, reduced to `words`, satisfy `match`."""
        return all(
            any(fits(name.removeprefix("!"), key) for key in keys) != name.startswith("!")
            for name in self.match
        )

    def role_of(self, *spellings: str) -> str | None:
        """Give the role declared for a name, in any of its spellings."""
        keys = list(map(words, spellings))
        exact = (self.columns[name] for name in spellings if name in self.columns)
        alike = (role for name, role in self.columns.items() if any(fits(name, key) for key in keys))
        return next(exact, None) or next(alike, None)

    def unit_of(self, quantity: str | None) -> Unit | None:
        """Give the declared unit of intensity or power, or the only one if the quantity is not known."""
        units = [
            unit for text in self.unit if (unit := parse_unit(text)) and quantity in (None, unit.standard)
        ]
        return units[0] if len(units) == 1 else None

    def over(self, other: Layout) -> Layout:
        """Take from `other` what this layout leaves open."""
        filled = {key.name: getattr(self, key.name) or getattr(other, key.name) for key in fields(self)}
        lacking = {name: role for name, role in other.columns.items() if name not in self.columns}
        return replace(Layout(**filled), columns={**self.columns, **lacking}, own=self.own | other.own)


_KEYS = tuple(key.name for key in fields(Layout) if key.name != "own")


def fits(name: str, key: str) -> bool:
    """Tell whether a name in a declaration stands for a header, given as its `words`."""
    pattern = _compiled(name)
    return bool(key) and (key == pattern if isinstance(pattern, str) else bool(pattern.fullmatch(key)))


@lru_cache(maxsize=4096)
def _compiled(name: str) -> str | re.Pattern[str]:
    return re.compile(name[1:-1]) if len(name) > 2 and name[0] == name[-1] == "/" else words(name)


def load_layouts(source: LayoutSource | None) -> tuple[Layout, ...]:
    """Read and check the user's declarations. Raises `InputError` for one that cannot be used."""
    items: Iterable[Any] = () if source is None else source if isinstance(source, list | tuple) else [source]
    layouts = []
    for item in items:
        if isinstance(item, Mapping):
            name, content = "the layout", item
        elif isinstance(item, str | os.PathLike):
            name, content = os.fspath(item), _read_toml(item)
        else:
            raise InputError(f"--layout takes a TOML file or a mapping, not {type(item).__name__}.")
        layout = to_layout({"name": name, **content})
        check_layout(name, content, layout)
        layouts.append(replace(layout, own=frozenset(content)))
    return tuple(layouts)


def to_layout(content: Mapping[str, Any]) -> Layout:
    """Make a layout of a declaration's content, without checking it."""
    values = {key: value for key, value in content.items() if key in _KEYS}
    for key in values.keys() & _LISTS:
        values[key] = tuple(values[key]) if isinstance(values[key], list | tuple) else (values[key],)
    return Layout(**values)


def check_layout(name: str, content: Mapping[str, Any], layout: Layout) -> None:
    """Raise `InputError`, naming the key, if the `content` that gave `layout` is not a declaration."""

    def fault(key: str, remedy: str) -> InputError:
        return InputError(f"{name}: {key} = {str(content[key])[:80]!r} cannot be used. {remedy}")

    if content.get("format", _FORMAT) != _FORMAT:
        raise fault("format", f"This release reads format {_FORMAT}: upgrade it.")
    for key in content.keys() - {*_KEYS, "format"}:
        raise InputError(f"{name}: unknown key {key!r}.{_hint(str(key), _KEYS)} Roles go under [columns].")
    for key in content.keys() - {"format", "columns"}:
        value = getattr(layout, key)
        if key in _CHOICES and value not in _CHOICES[key]:
            raise fault(key, f"Use one of {', '.join(map(repr, _CHOICES[key]))}.")
        if key not in _CHOICES and not all(isinstance(v, str) for v in (value if key in _LISTS else [value])):
            raise fault(key, "Give text in quotes.")
    if layout.timezone is not None and not parse_zone(layout.timezone):
        raise fault("timezone", "Use Europe/Berlin, +05:30 or the like.")
    if not all(map(parse_unit, layout.unit)):
        raise fault("unit", "Use g/kWh, lb/MWh, kW, MW, MWh or the like.")
    try:
        b"a".decode(layout.encoding or "ascii", "ignore")
    except (LookupError, ValueError):
        raise fault("encoding", "Use a name such as cp1250.") from None
    if not isinstance(layout.columns, Mapping) or not all(isinstance(key, str) for key in layout.columns):
        raise fault("columns", 'Write [columns], and under it lines such as "Plant 1" = "gas".')
    for column, role in layout.columns.items():
        if role not in ROLES:
            raise InputError(
                f"{name}: {column!r} has the unknown role {role!r}.{_hint(str(role), ROLES)} "
                f"Use one of {', '.join(ROLES)}."
            )
    try:
        for pattern in (*layout.match, *layout.columns):
            _compiled(pattern.removeprefix("!"))
        re.compile(layout.grid_in_header or "")
    except re.error as error:
        raise InputError(
            f"{name}: {error.pattern!r} is no regular expression ({error}). Correct it."
        ) from None


def _hint(word: str, known: Sequence[str]) -> str:
    return "".join(f" Did you mean {close!r}?" for close in get_close_matches(word, known, 1))


def _read_toml(path: FilePath) -> dict[str, Any]:
    if os.path.isdir(path):  # noqa: PTH112 - this never raises
        raise InputError(f"--layout {path}: this is a folder. Give a TOML file.")
    file = next(open_files(path))
    if len(file.content) > _MOST_BYTES:
        raise InputError(f"--layout {path}: the file passes the limit of 1 MiB. Give a TOML declaration.")
    try:
        return tomllib.loads(decode(file, None)[0])
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"--layout {path}: this is not valid TOML ({error}). Correct it.") from error
