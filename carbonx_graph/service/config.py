"""The TOML file that says which grids to keep up to date, and with which models."""

from __future__ import annotations

import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from carbonx_graph.adapters.registry import model_names
from carbonx_graph.conformal.calibration import check_level
from carbonx_graph.core.arguments import FilePath
from carbonx_graph.core.errors import InputError
from carbonx_graph.data.arguments import parse_hours
from carbonx_graph.service.store.database import FACTORS

DEFAULT_CONFIG, DEFAULT_DB = "carbonx.toml", "carbonx.db"
# Each source of intensity, and the factors that it can give.
SOURCES = {"electricity-maps": FACTORS, "neso": ("direct",), "entsoe": FACTORS, "eia": FACTORS}
_MOST_BYTES = 2**20


@dataclass(frozen=True)
class GridConfig:
    """One `[grids.NAME]` table; `docs/guides/service.md` describes the keys."""

    name: str
    source: str | None = None
    zone: str | None = None
    factors: str | None = None
    model: str | None = None
    latitude: float | None = None
    longitude: float | None = None


@dataclass(frozen=True)
class Config:
    """The whole file. With no `grids`, every stored series is forecast.

    Attributes:
        models: What `--model` would be given, by the names that grids and requests may choose.
        urls: Other addresses for services, by source.
    """

    db: Path = Path(DEFAULT_DB)
    horizon: int = 96
    level: float = 95
    history_days: int = 240
    model: str = "bundled"
    models: Mapping[str, str] = field(default_factory=lambda: {"bundled": "bundled"})
    urls: Mapping[str, str] = field(default_factory=dict)
    grids: tuple[GridConfig, ...] = ()

    def grid(self, name: str) -> GridConfig | None:
        """Find the table of a stored grid exactly, or else whatever its case, as updates do."""
        alike = [grid for grid in self.grids if grid.name.casefold() == name.casefold()]
        return next((grid for grid in alike if grid.name == name), alike[0] if alike else None)


_KINDS: dict[str, type | tuple[type, ...]] = {
    **dict.fromkeys(("db", "model", "source", "zone", "factors"), str),
    **dict.fromkeys(("level", "latitude", "longitude"), (int, float)),
    **dict.fromkeys(("models", "urls", "grids"), dict),
    "horizon": (int, str),
    "history_days": int,
}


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
    _check_keys(values, Config, "")
    grids = tuple(_grid(name, table) for name, table in values.get("grids", {}).items())
    urls, listed = values.get("urls", {}), values.get("models", {})
    if not all(isinstance(text, str) for text in (*urls.values(), *listed.values())):
        raise InputError("the values under [models] and [urls] are text. Put them in quotes.")
    if unknown := urls.keys() - {*SOURCES, "open-meteo"}:
        raise InputError(f"[urls] has no {min(unknown)!r}. Use {', '.join(SOURCES)} or open-meteo.")
    if not 1 <= (days := values.get("history_days", Config.history_days)) <= 3660:
        raise InputError(f"history_days is {days}. Give 1 to 3660.")
    default = values.get("model", Config.model)
    models = {name: name for name in (default, *(grid.model for grid in grids if grid.model))} | listed
    return Config(
        db=folder / Path(values.get("db", DEFAULT_DB)).expanduser() if db is None else Path(db).expanduser(),
        horizon=parse_hours(values.get("horizon", Config.horizon), "horizon"),
        level=check_level(values.get("level", Config.level)),
        history_days=days,
        model=default,
        models={name: _beside(folder, model) for name, model in models.items()},
        urls=urls,
        grids=grids,
    )


def _grid(name: str, table: object) -> GridConfig:
    if not isinstance(table, dict) or not name.strip():
        raise InputError(f"grids.{name} is no table with a name. Write [grids.NAME] above its keys.")
    _check_keys(table, GridConfig, f"grids.{name}.")
    grid = GridConfig(name, **table)
    if grid.source is not None and grid.source not in SOURCES:
        raise InputError(f"grids.{name}.source is {grid.source!r}. Use one of {', '.join(SOURCES)}.")
    offered = SOURCES.get(grid.source or "", FACTORS)
    if grid.factors not in (None, *offered):
        raise InputError(f"grids.{name}.factors is {grid.factors!r}. Use {' or '.join(offered)}.")
    placed = grid.latitude is not None and grid.longitude is not None
    on_earth = abs(grid.latitude or 0) <= 90 and abs(grid.longitude or 0) <= 180
    if not on_earth or (not placed and (grid.latitude, grid.longitude) != (None, None)):
        raise InputError(f"grids.{name} needs both a latitude (±90) and a longitude (±180), or neither.")
    return GridConfig(name, **{**table, "factors": grid.factors or (offered[0] if grid.source else None)})


def _check_keys(table: dict[str, Any], kind: type, place: str) -> None:
    known = [entry.name for entry in fields(kind) if entry.name != "name"]
    for key, value in table.items():
        if key not in known:
            raise InputError(
                f"{place}{key} is no setting. Use {', '.join(known)}; keys go in the environment."
            )
        if not isinstance(value, _KINDS[key]) or isinstance(value, bool):
            example = (
                "text in quotes" if _KINDS[key] is str else "a table" if _KINDS[key] is dict else "a number"
            )
            raise InputError(f"{place}{key} has the wrong type. Give {example}.")


def _beside(folder: Path, model: str) -> str:
    """Take a model's folder as relative to the file."""
    return model if model.partition(":")[0] in model_names() else os.fspath(folder / Path(model).expanduser())
