"""Which series and which model a grid's name stands for."""

from __future__ import annotations

import json
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from carbonx_graph.adapters.foundation.options import is_folder
from carbonx_graph.adapters.registry import load_forecaster
from carbonx_graph.core import storage
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.forecaster import PanelForecaster
from carbonx_graph.core.text import format_names
from carbonx_graph.service.config import Config
from carbonx_graph.service.store.database import FACTORS, Database, Span


class NotStoredError(InputError):
    """The store has no such grid, or nothing for that time."""


class ResolvedModel(NamedTuple):
    """A model: the `name` that results carry, and what `--model` would be given."""

    name: str
    model: str

    def load(self) -> PanelForecaster:
        """Load it once, and again whenever its folder is rewritten."""
        manifest = Path(self.model) / storage.MANIFEST
        return _load(self, manifest.stat().st_mtime_ns if is_folder(self.model) and manifest.exists() else 0)


@lru_cache(maxsize=8)
def _load(choice: ResolvedModel, _version: int) -> PanelForecaster:
    model = load_forecaster(choice.model)
    model.name = choice.name
    return model


def choose_model(database: Database, config: Config, grid: str) -> ResolvedModel:
    """Give the grid's own model from the settings, else the one last set in the store, else the default."""
    own = entry.model if (entry := config.grid(grid)) else None
    if own is None and (stored := database.setting("model")) is not None:
        return ResolvedModel(**json.loads(stored))
    name = own or config.model
    return ResolvedModel(name, config.models[name])


def load_usable(database: Database, choice: ResolvedModel) -> PanelForecaster:
    """Load a model. Raises `InputError` if it does not forecast, or needs data that the store lacks."""
    model = choice.load()
    for kind in model.needs:
        if kind in ("generation", "flows", "weather") and not database.query(f"SELECT 1 FROM {kind} LIMIT 1"):
            raise InputError(
                f"The model {choice.name!r} needs the {kind}, and the store has none. Import it first."
            )
    return model


def set_model(database: Database, choice: ResolvedModel) -> None:
    """Make `choice` the model of every grid without its own."""
    database.put_setting("model", json.dumps(choice._asdict()))


def find_series(database: Database, grid: str, factors: str | None = None) -> Span:
    """Find a grid exactly, or else whatever its case. Without `factors`, lifecycle comes before direct.

    Raises:
        NotStoredError: There is no such series. Other factors never stand in for those asked for.
    """
    if factors not in (None, *FACTORS):
        raise InputError(f"The factors {factors!r} are not known. Use lifecycle or direct.")
    grid = str(grid)
    spans = database.spans(grid)
    if not spans:
        every = database.spans()
        spans = [span for span in every if span.grid.casefold() == grid.casefold()]
        if len({span.grid for span in spans}) != 1:
            names = format_names(sorted({span.grid for span in every})) or "nothing yet"
            raise NotStoredError(f"There is no grid {grid[:80]!r}. The store holds {names}.")
    for span in spans:
        if factors in (None, span.factors):
            return span
    raise NotStoredError(f"{spans[0].grid!r} has no {factors} series. Ask for {spans[0].factors}.")
