"""Run a pipeline's partitions on workers, and join them into the result that one process gives."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from carbonx_graph.core.panel import DAY_HOURS, Forecasts, Integers, Panel
from carbonx_graph.parallel.executor import Executor
from carbonx_graph.parallel.partitions import Partition, plan_partitions
from carbonx_graph.parallel.pickling import pack, unpack
from carbonx_graph.pipeline.mixture import WEIGHT_PREFIX
from carbonx_graph.pipeline.pipeline import Pipeline, Result


class _Task(NamedTuple):
    """A partition's pipeline, as `pack` left it, and its data."""

    pipeline: bytes
    panel: Panel
    first_origin: int
    days: int


def run_on_workers(
    executor: Executor, pipeline: Pipeline, panel: Panel, first_origin: int, days: int
) -> Result:
    """Forecast from `days` daily origins on the workers of `executor`, as one process would."""
    # These are large, and the same in every partition.
    shared = [*pipeline.adapter.members(), pipeline.inputs.generation]

    def task_of(partition: Partition) -> _Task:
        part, origin = panel.select(partition.rows), first_origin + DAY_HOURS * partition.days.start
        return _Task(pack(pipeline.for_grids(part.grids), shared), part, origin, len(partition.days))

    partitions = plan_partitions(pipeline, panel, days, executor.size)
    description = f"Backtesting on {executor.size} workers"
    done = executor.map(_run, shared, map(task_of, partitions), len(partitions), description)
    origins = first_origin + DAY_HOURS * np.arange(days)
    return _join(((partitions[position], result) for position, result in done), panel.grids, origins)


def _run(shared: list[Any], task: _Task) -> Result:
    result = unpack(task.pipeline, shared).run(task.panel, task.first_origin, task.days)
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
