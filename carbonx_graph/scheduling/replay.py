"""From a pipeline's replayed forecasts to the arrays that the search reads."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from carbonx_graph.core.panel import Panel
from carbonx_graph.pipeline.pipeline import Result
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
