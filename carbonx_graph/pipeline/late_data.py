"""Forecast from origins after the last usable value: from where the data ends, less the hours between."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.forecaster import MAX_HORIZON
from carbonx_graph.core.messages import muted
from carbonx_graph.core.panel import DAY_HOURS, Integers, Mask, Panel
from carbonx_graph.pipeline.pipeline import Pipeline
from carbonx_graph.pipeline.reruns import plan_reruns
from carbonx_graph.pipeline.result import Result, ResultBuilder
from carbonx_graph.pipeline.usable_data import UsableData
from carbonx_graph.stages.reuse import GridMemo

# Runs a pipeline on a panel from a first origin, for a count of days.
Runner = Callable[[Pipeline, Panel, int, int], Result]


def forecast_usable(
    pipelines: Callable[[int], Pipeline],
    panel: Panel,
    usable: UsableData,
    wanted: Mask,
    delay: int = 0,
    runner: Runner = Pipeline.run,
) -> Result:
    """Forecast each `wanted` grid (grid,) from each origin, as from the end of its usable data.

    Hours that lie more than 504 after that end come from the origin itself, and are not calibrated.

    Args:
        pipelines: Gives the pipeline that knows the weather published up to so many hours after an origin.
        delay: The hours by which all data is late; with the horizon, at most 504.
        runner: Does the one large run, of the origins whose data is no later than that.
    """
    pipeline = pipelines(0)
    origins, ages, horizon = usable.origins, usable.ages, pipeline.horizon
    networks = np.empty(len(panel.grids), np.int64)
    for label, group in enumerate(pipeline.groups(panel.grids)):
        networks[group] = label
    reruns, apart = plan_reruns(pipeline, panel, usable, networks, wanted, delay), np.zeros(ages.shape, bool)
    for run in reruns:
        apart[*run.cells.T] = True
    together = (~apart | (ages + horizon > MAX_HORIZON)) & wanted

    def with_neighbours(rows: Integers) -> Integers:
        return np.flatnonzero(np.isin(networks, networks[rows]))

    memo = GridMemo() if reruns else None
    whole = ResultBuilder(panel.grids, origins, horizon, pipeline.adapter.name)
    if reported := bool(together.any()):
        rows = with_neighbours(np.flatnonzero(together.any(axis=0)))
        longer = replace(pipelines(delay), horizon=horizon + delay, memo=memo)
        result = runner(longer, panel.select(rows), int(origins[0]) - delay, len(origins))
        fresh = (ages[:, rows] == delay)[..., None]
        result = replace(result, calibrated=result.calibrated & fresh, data_age=ages[:, rows] - delay)
        if not delay and not reruns and len(rows) == len(panel.grids):
            return result
        whole.put((slice(None), rows), result, skip=delay)

    for run in reruns:
        cells = run.cells
        rows = np.unique(cells[:, 1]) if run.alone else with_neighbours(cells[:, 1])
        longer = replace(pipelines(run.age), horizon=min(MAX_HORIZON, horizon + int(ages[*cells.T].max())))
        if run.alone:
            longer = replace(longer, stages=tuple(stage for stage in longer.stages if stage.per_grid))
        else:
            longer = replace(longer, memo=memo if run.age == delay else None)
        try:
            with muted() if reported or run.alone else nullcontext():
                result = longer.run(usable.without_faults(panel, rows, run.screened), run.first, run.days)
        except InputError:
            # A model that trains may have too little data by an earlier end. Such hours go unserved.
            if not together.any():
                raise
            whole.clear(tuple(cells.T))
            continue
        # Other runs of the same grids would only repeat these notices.
        reported = reported or len(origins) > 1 or bool(np.bincount(networks).max() > 1)
        off = {stage.name: np.zeros(result.data_age.shape, bool) for stage in pipeline.stages}
        result = replace(result, stages=off | result.stages) if run.alone else result
        for day, row in cells:
            of = (usable.ends[day, row] - run.first) // DAY_HOURS, np.searchsorted(rows, row)
            whole.put((day, row), result, of, int(ages[day, row]))
    return whole.result()
