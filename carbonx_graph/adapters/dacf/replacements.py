"""Forecasts of one fuel that take the place of its network: another adapter's, or a published one."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from carbonx_graph.adapters.base import Adapter
from carbonx_graph.adapters.registry import load_adapter, model_names
from carbonx_graph.adapters.replay import replay
from carbonx_graph.core import storage
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.fuels import find_fuel
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import Floats, Integers, Panel, Weather
from carbonx_graph.core.text import format_names
from carbonx_graph.data.readers.weather import read_weather

logger = get_logger(__name__)

# Only the points are used, but `replay` wants a level.
_ANY_LEVEL = 95


@dataclass(frozen=True)
class ModelForecast:
    """An adapter that forecasts the fuel from its own past."""

    label: str
    adapter: Adapter

    def forecast(self, mw: Panel, origins: Integers, horizon: int) -> Floats:
        """Give MW (origin, lead) for the one grid of `mw`; NaN where it has too little history."""
        return replay(self.adapter, mw, origins, horizon, _ANY_LEVEL).point[:, 0]


@dataclass(frozen=True)
class PublishedForecast:
    """Runs of a forecast in MW, whose `columns` add up to the fuel."""

    label: str
    runs: Weather
    columns: list[int]

    def forecast(self, mw: Panel, origins: Integers, horizon: int) -> Floats:
        """Give MW (origin, lead) for the one grid of `mw`; NaN where no run known at the origin has any."""
        known_by = origins[:, None]
        values = self.runs.known(self.runs.rows_of(mw.grids), known_by + np.arange(horizon), known_by)
        return values[..., self.columns].clip(0).sum(axis=2)


Replacement = ModelForecast | PublishedForecast


def load_replacement(fuel: str, label: str) -> Replacement:
    """Load a model's name or folder, or else a file or folder of runs.

    Raises:
        InputError: It is neither, the model needs more than one series, or no column is clearly the fuel's.
    """
    path = os.path.expanduser(label)  # noqa: PTH111 - unlike Path, these never raise
    stored = os.path.exists(Path(path) / storage.MANIFEST)  # noqa: PTH110
    if stored or label.partition(":")[0] in model_names():
        adapter = load_adapter(label)
        if not isinstance(adapter, Adapter):
            raise InputError(
                f"--model dacf: {label} does not forecast a series from its past alone. "
                f"Give {fuel} a model that does, such as bundled."
            )
        return ModelForecast(label, adapter)
    if not os.path.exists(path):  # noqa: PTH110
        raise InputError(
            f"--model dacf: {fuel}={label} is no model or file. Give a file of forecasts in MW, or one of "
            f"{', '.join(model_names())}."
        )
    runs = read_weather(path)
    if not runs.dated:
        logger.warning(
            "%s has no issue times, so a backtest takes all of it as known in advance and is optimistic. "
            "Add a column named issued.",
            label,
        )
    fuels = [find_fuel(variable) for variable in runs.variables]
    columns = [0] if fuels == [None] else [place for place, found in enumerate(fuels) if found == fuel]
    if not columns:
        raise InputError(
            f"{label}: none of the columns {format_names(runs.variables)} is named for {fuel}. "
            f"Name the column of its MW {fuel}."
        )
    return PublishedForecast(label, runs, columns)
