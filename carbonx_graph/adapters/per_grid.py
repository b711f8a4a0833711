"""The model that `finetune --per-grid` stores: a stored model for each grid, and the one they came from."""

from __future__ import annotations

import copy
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Self

import numpy as np

from carbonx_graph.adapters.base import Adapter
from carbonx_graph.adapters.registry import load_adapter
from carbonx_graph.core import storage
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.forecaster import Inputs, PanelForecaster
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import Forecasts, Integers, Panel, Point
from carbonx_graph.core.progress import track
from carbonx_graph.core.text import format_names

logger = get_logger(__name__)


class PerGrid(PanelForecaster):
    """Serves each grid with its own model, holding one in memory at a time, and other grids with `base`.

    Attributes:
        parts: The number of each grid's part of `folder`.
        run: Identifies the training, so that a folder that was replaced since loading is noticed.
    """

    name = "per-grid"

    def __init__(self, folder: Path, parts: dict[str, int], run: str) -> None:
        self.folder, self.parts, self.run = folder, parts, run
        self._carried: Mapping[str, storage.Files] | None = None
        self.base = self._open(storage.part_folder(folder, storage.BASE_PART))
        self.context_hours, self.point = self.base.context_hours, self.base.point

    @classmethod
    def load(cls, source: str | None = None) -> Self:
        folder = Path(source or "").expanduser().absolute()
        manifest = storage.read_manifest(folder, "model")
        with storage.opening(folder):
            parts = {grid: int(number) for grid, number in dict(manifest["grids"]).items()}
            return cls(folder, parts, manifest["training"]["run"])

    def with_point(self, point: Point) -> Self:
        model = copy.copy(self)
        model.point = point
        return model

    def for_grids(self, grids: tuple[str, ...]) -> Self:
        """Give a model that carries these grids' files, for a machine that cannot see the folder."""
        model = copy.copy(self)
        if self._carried is None:
            model._carried = {
                grid: storage.read_files(self._part(grid)) for grid in grids if grid in self.parts
            }
        return model

    def replay(
        self, panel: Panel, inputs: Inputs, origins: Integers, horizon: int, level: float
    ) -> Forecasts:
        results = np.empty((3, len(origins), len(panel.grids), horizon), np.float32)

        def serve(adapter: Adapter, rows: list[int]) -> None:
            adapter = adapter if self.point is None else adapter.with_point(self.point)
            forecasts = adapter.replay(panel.select(np.array(rows)), Inputs(), origins, horizon, level)
            results[:, :, rows] = forecasts.point, forecasts.lower, forecasts.upper

        if lacking := [row for row, grid in enumerate(panel.grids) if grid not in self.parts]:
            names = format_names(panel.grids[row] for row in lacking)
            logger.warning(
                "--model %s has no model for %s, so its base model serves there.", self.name, names
            )
            serve(self.base, lacking)
        own = [row for row, grid in enumerate(panel.grids) if grid in self.parts]
        for row in track(own, f"Forecasting with {self.name}"):
            serve(self._model_of(panel.grids[row]), [row])
        return Forecasts(origins, *results)

    def _part(self, grid: str) -> Path:
        return storage.part_folder(self.folder, self.parts[grid])

    def _model_of(self, grid: str) -> Adapter:
        if self._carried is None:
            return self._open(self._part(grid))
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            storage.write_files(Path(scratch, "model"), self._carried[grid])
            return self._open(Path(scratch, "model"))

    def _open(self, part: Path) -> Adapter:
        with storage.opening(part):
            run = storage.read_manifest(part, "model")["training"]["run"]
        model = load_adapter(part) if run == self.run else None
        if not isinstance(model, Adapter):
            raise InputError(f"{self.folder}: it changed while in use, or is damaged. Run again, or retrain.")
        model.name = self.name
        return model
