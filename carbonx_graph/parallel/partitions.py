"""Cut a backtest into partitions that can be forecast apart, and fit in a worker's memory."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from carbonx_graph.core.panel import Integers, Panel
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
    hours_a_day = pipeline.working_horizon * len(pipeline.adapter.members())
    overhead = (pipeline.calibration_days + pipeline.replayed_days) * hours_a_day + panel.values.shape[1]
    most_grids = min(
        TASK_HOURS // (overhead + days * hours_a_day),
        math.ceil(len(panel.grids) / (_TASKS_PER_WORKER * workers)),
    )
    batches: list[list[int]] = []
    for group in pipeline.groups(panel.grids):
        if batches and len(batches[-1]) + len(group) <= most_grids:
            batches[-1] += group
        else:
            batches.append(group)

    # Each run of origins would repeat a model's training, and an early one may have too little data.
    divisible = not pipeline.adapter.trains_as_it_goes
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
