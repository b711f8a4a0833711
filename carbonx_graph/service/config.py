"""The TOML file that says which grids to keep up to date, and with which models."""

from __future__ import annotations

import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, cast

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    StrictBool,
    StrictFloat,
    StrictInt,
    TypeAdapter,
    ValidationError,
    WrapValidator,
    with_config,
)

from carbonx_graph.adapters.registry import absolute_name
from carbonx_graph.conformal.calibration import check_level
from carbonx_graph.core.arguments import FilePath
from carbonx_graph.core.errors import InputError
from carbonx_graph.data.arguments import parse_hours
from carbonx_graph.service.validation import describe_problem
from carbonx_graph.sources.registry import FETCHERS

DEFAULT_CONFIG, DEFAULT_DB = "carbonx.toml", "carbonx.db"
_MOST_BYTES = 2**20

Table = TypeVar("Table", "Config", "GridConfig")
Hours = Annotated[int, BeforeValidator(lambda value, place: parse_hours(value, place.field_name))]


def _checked_level(level: Any, check_type: Callable[[Any], float]) -> float:
    check_type(level)
    return check_level(level)


@with_config(ConfigDict(extra="forbid"))
@dataclass(frozen=True)
class GridConfig:
    """One `[grids.NAME]` table; `docs/reference/settings.md` describes the keys."""

    name: str
    source: str | None = None
    zone: str | None = None
    factors: Literal["lifecycle", "direct"] | None = None
    model: str | None = None
    latitude: Annotated[StrictFloat, Field(ge=-90, le=90)] | None = None
    longitude: Annotated[StrictFloat, Field(ge=-180, le=180)] | None = None
    basis: Literal["production", "consumption"] | None = None
    weather: StrictBool | None = None
    day_ahead: StrictBool | None = None


@with_config(ConfigDict(extra="forbid"))
@dataclass(frozen=True)
class Config:
    """The whole file. With no `grids`, every stored series is forecast.

    Attributes:
        models: What `--model` would be given, by the names that grids and requests may choose.
        urls: Other addresses for services, by source.
        max_data_age: The hours after its end for which a series' last value is served as the latest.
    """

    db: Path = Path(DEFAULT_DB)
    horizon: Hours = 96
    level: Annotated[StrictFloat, WrapValidator(_checked_level)] = 95
    history_days: Annotated[StrictInt, Field(ge=1, le=3660)] = 240
    model: str = "bundled"
    models: Mapping[str, str] = field(default_factory=lambda: {"bundled": "bundled"})
    urls: Mapping[str, str] = field(default_factory=dict)
    grids: tuple[GridConfig, ...] = ()
    max_data_age: Hours | None = None

    def grid(self, name: str) -> GridConfig | None:
        """Find the table of a stored grid exactly, or else whatever its case, as updates do."""
        alike = [grid for grid in self.grids if grid.name.casefold() == name.casefold()]
        return next((grid for grid in alike if grid.name == name), alike[0] if alike else None)


def load_config(path: FilePath | None = None, db: FilePath | None = None) -> Config:
    """Read a file, by default `carbonx.toml` if there is one. `db` overrides its store.

    Raises:
        InputError: The file is missing, is not TOML, or has a key or value that is not known.
    """
    file = Path(DEFAULT_CONFIG if path is None else path).expanduser()
    try:
        values = _read(file) if path is not None or file.exists() else {}
        config = _build(values, file.absolute().parent, db)
    except InputError as error:
        # The checks that the command line shares name a key as a flag.
        raise InputError(f"{file}: {str(error).removeprefix('--')}") from error
    return config


def _read(file: Path) -> dict[str, Any]:
    try:
        with file.open("rb") as stream:
            content = stream.read(_MOST_BYTES + 1)
        if len(content) > _MOST_BYTES:
            raise InputError("the file passes the limit of 1 MiB. Give a TOML file of settings.")
        return tomllib.loads(
            content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        )
    except OSError as error:
        raise InputError(f"cannot read it ({error.strerror}). Give a TOML file of settings.") from error
    except UnicodeDecodeError as error:
        raise InputError("the text is not Unicode. Save it as UTF-8.") from error
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"this is not TOML ({error}). Correct it.") from error


def _build(values: dict[str, Any], folder: Path, db: FilePath | None) -> Config:
    if not isinstance(tables := values.pop("grids", {}), dict):
        raise InputError("grids has the wrong type. Write [grids.NAME] above each grid's keys.")
    config = _validated(Config, {"models": {}, **values}, "")
    grids = tuple(_grid(name, table) for name, table in tables.items())
    if unknown := config.urls.keys() - FETCHERS.keys():
        raise InputError(f"[urls] has no {min(unknown)!r}. Use one of {', '.join(FETCHERS)}.")
    models = {name: name for name in (config.model, *(grid.model for grid in grids if grid.model))}
    return replace(
        config,
        db=folder / config.db.expanduser() if db is None else Path(db).expanduser(),
        models={name: absolute_name(model, folder) for name, model in {**models, **config.models}.items()},
        grids=grids,
    )


def _grid(name: str, table: object) -> GridConfig:
    if not isinstance(table, dict) or not name.strip() or "name" in table:
        raise InputError(f"grids.{name} is no table with one name. Write [grids.NAME] above its keys.")
    grid = _validated(GridConfig, {**table, "name": name}, f"grids.{name}.")
    if (grid.latitude is None) != (grid.longitude is None):
        raise InputError(f"grids.{name} needs both a latitude and a longitude, or neither.")
    if grid.source is None:
        return grid
    offers = {source: fetcher.factors for source, fetcher in FETCHERS.items() if fetcher.factors}
    if grid.source not in offers:
        raise InputError(f"grids.{name}.source is {grid.source!r}. Use one of {', '.join(offers)}.")
    if grid.factors not in (None, *offers[grid.source]):
        raise InputError(f"grids.{name}.factors is {grid.factors!r}. Use {' or '.join(offers[grid.source])}.")
    return replace(grid, factors=grid.factors or cast(Any, offers[grid.source][0]))


def _validated(kind: type[Table], values: dict[str, Any], place: str) -> Table:
    """Check a table. An error never repeats an unknown key's value, which may be a secret."""
    try:
        return TypeAdapter(kind).validate_python(values)
    except ValidationError as error:
        problem = error.errors()[0]
    key = place + ".".join(map(str, problem["loc"]))
    if problem["type"] == "unexpected_keyword_argument":
        known = ", ".join(entry.name for entry in fields(kind) if entry.name != "name")
        raise InputError(f"{key} is no setting. Use {known}; keys go in the environment.")
    raise InputError(describe_problem(problem, key))
