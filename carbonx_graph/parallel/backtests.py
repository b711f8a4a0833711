"""Run a pipeline's partitions on workers, and join them into the result that one process gives."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from carbonx_graph.adapters.base import Forecaster, Inputs
from carbonx_graph.adapters.per_grid import PerGrid
from carbonx_graph.conformal.calibration import Method
from carbonx_graph.core import storage
from carbonx_graph.core.panel import DAY_HOURS, Forecasts, Integers, Panel
from carbonx_graph.data.readers.generation import Generation
from carbonx_graph.parallel.executor import Executor
from carbonx_graph.parallel.partitions import Partition, experts_of, plan_partitions
from carbonx_graph.pipeline.assembly import compose
from carbonx_graph.pipeline.mixture import WEIGHT_PREFIX
from carbonx_graph.pipeline.pipeline import Pipeline, Result

if TYPE_CHECKING:
    from carbonx_graph.stages.graph_head.head import Head


class _Recipe(NamedTuple):
    """What every partition needs. The generation is whole, as DACF checks its options against all of it."""

    models: list[Forecaster]
    head: Head | None
    generation: Generation | None
    intervals: Method
    horizon: int
    level: float


class _Task(NamedTuple):
    """A partition's data. `carried` holds its grids' own models, by the name of each per-grid model."""

    panel: Panel
    inputs: Inputs
    carried: dict[str, dict[str, storage.Files]]
    first_origin: int
    days: int


def run_on_workers(
    executor: Executor, pipeline: Pipeline, panel: Panel, first_origin: int, days: int
) -> Result:
    """Do what `pipeline.run` does, on the workers of `executor`."""
    models = [expert.adapter for expert in experts_of(pipeline)]
    flows, weather, generation, graph = pipeline.inputs
    recipe = _Recipe(
        models, _head_of(pipeline), generation, pipeline.intervals, pipeline.horizon, pipeline.level
    )

    def task_of(partition: Partition) -> _Task:
        part = panel.select(partition.rows)
        inputs = Inputs(
            flows and flows.of_grids(part.grids), weather and weather.of_grids(part.grids), None, graph
        )
        carried = {model.name: model.files_of(part.grids) for model in models if isinstance(model, PerGrid)}
        return _Task(
            part, inputs, carried, first_origin + DAY_HOURS * partition.days.start, len(partition.days)
        )

    partitions = plan_partitions(pipeline, panel, days, executor.size)
    done = executor.map(
        _run, recipe, map(task_of, partitions), len(partitions), f"Backtesting on {executor.size} workers"
    )
    origins = first_origin + DAY_HOURS * np.arange(days)
    return _join(((partitions[position], result) for position, result in done), panel.grids, origins)


def _head_of(pipeline: Pipeline) -> Head | None:
    if not pipeline.inputs.has_borders:
        return None
    # This takes seconds to import, which a worker without flows is spared.
    from carbonx_graph.stages.graph_head.stage import HeadStage

    return next((stage.head for stage in pipeline.stages if isinstance(stage, HeadStage)), None)


def _run(recipe: _Recipe, task: _Task) -> Result:
    models = [
        model.carrying(task.carried[model.name]) if isinstance(model, PerGrid) else model
        for model in recipe.models
    ]
    inputs = task.inputs._replace(generation=recipe.generation)
    pipeline = compose(models, recipe.head, inputs, recipe.intervals, recipe.horizon, recipe.level)
    result = pipeline.run(task.panel, task.first_origin, task.days)
    return replace(result, forecasts=replace(result.forecasts, weather_log_correction=None))


def _join(parts: Iterable[tuple[Partition, Result]], grids: tuple[str, ...], origins: Integers) -> Result:
    """Copy each part into place as it arrives, so that only the whole is held."""
    arrays, details, stages = (dict[str, NDArray[Any]]() for _ in range(3))
    layouts = set()

    def place(
        wholes: dict[str, NDArray[Any]], partition: Partition, pieces: Mapping[str, NDArray[Any]]
    ) -> None:
        for name, piece in pieces.items():
            if name not in wholes:
                blank = False if piece.dtype == bool else np.nan
                wholes[name] = np.full((len(origins), len(grids), *piece.shape[2:]), blank, piece.dtype)
            wholes[name][partition.days.start : partition.days.stop, partition.rows] = piece

    for partition, result in parts:
        forecasts = result.forecasts
        place(arrays, partition, {name: getattr(forecasts, name) for name in ("point", "lower", "upper")})
        place(arrays, partition, {"calibrated": result.calibrated})
        place(details, partition, forecasts.details)
        place(stages, partition, result.stages)
        layouts.add(tuple(forecasts.details))
    if len(layouts) > 1:
        # The partitions had different fuels. One process lists the weights, then the fuels by name.
        order = sorted(details, key=lambda name: "" if name.startswith(WEIGHT_PREFIX) else name)
        details = {name: details[name] for name in order}
    joined = Forecasts(origins, arrays["point"], arrays["lower"], arrays["upper"], details=details)
    return Result(grids, joined, arrays["calibrated"], stages)
