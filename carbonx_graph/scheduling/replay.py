"""From a pipeline's replayed forecasts to the arrays that the search reads."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.forecaster import MAX_HORIZON
from carbonx_graph.core.messages import muted
from carbonx_graph.core.panel import DAY_HOURS, Floats, hour_of
from carbonx_graph.pipeline.job import Job
from carbonx_graph.scheduling.calibration import calibration_days
from carbonx_graph.scheduling.search import GridForecast


def with_past(job: Job, frame: pd.DataFrame) -> dict[str, GridForecast]:
    """Give each grid's forecast in `frame`, from `job.forecast`, with the past that calibrates decisions.

    The earlier origins see data that is as late as the forecast's own, so their errors are as large.
    """
    found, alike = {}, defaultdict(list)
    for name, rows in frame.groupby("grid", observed=True, sort=False):
        grid, origin, age = str(name), hour_of(rows["origin"].iloc[0]), int(rows["data_age"].iloc[0])
        forecast, lower, upper = (rows[column].to_numpy() for column in ("forecast", "lower", "upper"))
        hour_before = job.panel.between(origin - 1, origin)[job.panel.grids.index(grid), 0]
        previous = np.nan if age else float(hour_before)
        found[grid] = GridForecast(origin, forecast, lower, upper, job.pipeline.level, None, previous)
        alike[origin, age].append(grid)
    for (origin, age), grids in alike.items():
        for grid, past in _past(job, grids, origin, age).items():
            found[grid] = found[grid]._replace(past=past)
    return found


def _past(job: Job, grids: Sequence[str], origin: int, age: int) -> dict[str, Floats]:
    pipeline, end, wanted = job.pipeline, origin - age, set(grids)
    # A forecast from under a day of history says nothing about later ones.
    days = min(calibration_days(pipeline.level), (end - job.panel.start) // DAY_HOURS - 1)
    if days < 1 or pipeline.horizon + age > MAX_HORIZON:
        return {}
    groups = [
        rows for rows in pipeline.groups(job.panel.grids) if wanted & {job.panel.grids[r] for r in rows}
    ]
    panel = job.panel.select(np.sort(np.concatenate(groups))).before(end)
    longer = replace(pipeline, horizon=pipeline.horizon + age, quantiles=())
    try:
        with muted():
            forecasts = longer.run(panel, end - DAY_HOURS * days, days).forecasts
    except InputError:  # A model that trains may have too little data by then. The result says uncalibrated.
        return {}
    actual = panel.windows(forecasts.origins, forecasts.horizon)
    if pipeline.trained_until is not None:
        actual[forecasts.origins < pipeline.trained_until] = np.nan
    past = np.array([forecasts.point, forecasts.lower, forecasts.upper, actual], np.float32)[..., age:]
    return {grid: past[:, :, column] for column, grid in enumerate(panel.grids) if grid in wanted}
