"""Cut a backtest into partitions that can be forecast apart, and fit in a worker's memory."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from carbonx_graph.conformal.history import days_to_fill
from carbonx_graph.core.panel import Integers, Panel
from carbonx_graph.graph.network import Network
from carbonx_graph.pipeline.mixture import Mixture
from carbonx_graph.pipeline.pipeline import Pipeline

# Hours held at once by a task: those forecast by every model, replayed origins included, and the history.
TASK_HOURS = 4_000_000
# Several tasks for each worker even out their speeds, and make a lost one cheap.
_TASKS_PER_WORKER = 4
# Every run of origins replays months before it, so a shorter one saves next to nothing.
_FEWEST_DAYS = 30


class Partition(NamedTuple):
    """Ascending row numbers of the panel, and a run of the backtest's origins, counted from its first."""

    rows: Integers
    days: range


def plan_partitions(pipeline: Pipeline, panel: Panel, days: int, workers: int) -> list[Partition]:
    """Cover each grid and origin once. Grids that affect each other stay together, and part by origins."""
    hours_a_day = pipeline.working_horizon * len(experts_of(pipeline))
    overhead = _replayed_days(pipeline) * hours_a_day + panel.values.shape[1]
    most_grids = min(
        TASK_HOURS // (overhead + days * hours_a_day),
        math.ceil(len(panel.grids) / (_TASKS_PER_WORKER * workers)),
    )
    batches: list[list[int]] = []
    for group in _inseparable(pipeline, panel):
        if batches and len(batches[-1]) + len(group) <= most_grids:
            batches[-1] += group
        else:
            batches.append(group)

    # Each run of origins would repeat a model's training, and an early one may have too little data.
    divisible = not any(expert.adapter.trains_as_it_goes for expert in experts_of(pipeline))
    partitions = []
    for rows in batches:
        fitting = max(_FEWEST_DAYS, (TASK_HOURS // len(rows) - overhead) // hours_a_day)
        for_idle_workers = min(workers * len(rows) // len(panel.grids), days // _FEWEST_DAYS)
        runs = max(math.ceil(days / fitting), for_idle_workers) if divisible else 1
        partitions += [
            Partition(np.sort(rows), range(days * run // runs, days * (run + 1) // runs))
            for run in range(runs)
        ]
    return partitions


def experts_of(pipeline: Pipeline) -> list[Pipeline]:
    """List the pipelines that a mixture mixes, or else the pipeline itself."""
    return list(pipeline.adapter.experts.values()) if isinstance(pipeline.adapter, Mixture) else [pipeline]


def _inseparable(pipeline: Pipeline, panel: Panel) -> list[list[int]]:
    rows = range(len(panel.grids))
    if pipeline.adapter.joint or pipeline.inputs.graph is not None:
        return [list(rows)]
    if pipeline.inputs.flows is None:
        return [[row] for row in rows]
    labels, groups = Network.of(panel.grids, pipeline.inputs.flows).components(), dict[int, list[int]]()
    for row in rows:
        groups.setdefault(int(labels[row]), []).append(row)
    return sorted(groups.values(), key=len, reverse=True)


def _replayed_days(pipeline: Pipeline) -> int:
    horizon, stages = pipeline.working_horizon, list(pipeline.stages)
    days = pipeline.calibration_days
    if isinstance(pipeline.adapter, Mixture):
        days += days_to_fill(pipeline.adapter.window_days, horizon)
        stages += next((expert.stages for expert in experts_of(pipeline) if expert.stages), ())
    return days + sum(stage.replayed_days(horizon) for stage in stages)
