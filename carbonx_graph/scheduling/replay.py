"""From a pipeline's replayed forecasts to the arrays that the search reads."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.forecaster import MAX_HORIZON
from carbonx_graph.core.messages import muted
from carbonx_graph.core.panel import DAY_HOURS, Floats, Panel, hour_of
from carbonx_graph.pipeline.job import Job
from carbonx_graph.pipeline.result import Result
from carbonx_graph.scheduling.calibration import calibration_days
from carbonx_graph.scheduling.search import GridForecast


def grid_forecasts(results: Iterable[Result], panel: Panel, level: float) -> dict[str, GridForecast]:
    """Give each served grid's forecast from its last origin, with the earlier origins as its past.

    Args:
        results: Forecasts from daily origins, as `Job.replay` gives them.
        panel: The series. Hours from a grid's last origin on are not used.
        level: The coverage of the results' bounds, in percent.
    """
    found, rows = {}, {grid: row for row, grid in enumerate(panel.grids)}
    for result in results:
        forecasts = result.forecasts
        origin = int(forecasts.origins[-1])
        for column in np.flatnonzero(forecasts.served[-1]):
            grid = result.grids[column]
            known = panel.select(np.array([rows[grid]])).before(origin)
            actual = known.windows(forecasts.origins, forecasts.horizon)[:, 0]
            bands = [values[:, column] for values in (forecasts.point, forecasts.lower, forecasts.upper)]
            past = np.array([*bands, actual], np.float32)[:, :-1]
            found[grid] = GridForecast(origin, bands[0][-1], bands[1][-1], bands[2][-1], level, past)
    return found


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
    days = min(calibration_days(pipeline.level), (end - job.panel.start) // DAY_HOURS)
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
