"""Run a pipeline's partitions on workers, and join them into the result that one process gives."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from carbonx_graph.core.panel import DAY_HOURS, Panel
from carbonx_graph.parallel.executor import Executor
from carbonx_graph.parallel.partitions import Partition, plan_partitions
from carbonx_graph.parallel.pickling import pack, unpack
from carbonx_graph.pipeline.late_data import Runner
from carbonx_graph.pipeline.pipeline import Pipeline
from carbonx_graph.pipeline.result import Result, ResultBuilder


class _Task(NamedTuple):
    """A partition's pipeline, as `pack` left it, and its data."""

    pipeline: bytes
    panel: Panel
    first_origin: int
    days: int


def runner_on(executor: Executor) -> Runner:
    """Give what runs a pipeline on the workers of `executor`, or in this process if it has none."""
    return partial(run_on_workers, executor) if executor.remote else Pipeline.run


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
    whole = ResultBuilder(panel.grids, origins, pipeline.horizon, pipeline.adapter.name)
    for position, result in done:
        rows, own_days = partitions[position]
        whole.put((slice(own_days.start, own_days.stop), rows), result)
    return whole.result()


def _run(shared: list[Any], task: _Task) -> Result:
    result = unpack(task.pipeline, shared).run(task.panel, task.first_origin, task.days)
    return replace(result, forecasts=replace(result.forecasts, weather_log_correction=None))
