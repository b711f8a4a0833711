"""The signals whose similarity makes two grids neighbours."""

from __future__ import annotations

import numpy as np
import pandas as pd

from carbonx_graph.core.panel import DAY_HOURS, Floats, Panel, Weather

_LEVEL_DAYS = 15


def anomalies(values: Floats) -> Floats:
    """Standardise each row's departures from its usual hours, (row, hour) of whole days; 0 where unknown.

    All grids have days, weeks and seasons, so only what is left says who shares a cause with whom.
    """
    days = pd.DataFrame(
        values.reshape(len(values), -1, DAY_HOURS).swapaxes(0, 1).reshape(-1, len(values) * DAY_HOURS)
    )
    days -= days.rolling(_LEVEL_DAYS, center=True, min_periods=1).mean()
    days -= days.groupby(days.index % 7).transform("mean")
    left = days.to_numpy().reshape(-1, len(values), DAY_HOURS).swapaxes(0, 1).reshape(values.shape)
    size = np.nan_to_num(np.abs(values)).max(axis=1, keepdims=True)
    spread = np.sqrt(np.mean(np.nan_to_num(left) ** 2, axis=1, keepdims=True))
    return np.nan_to_num(left / np.where(spread > 1e-6 * size, spread, np.nan)).clip(-4, 4)


def weather_of(panel: Panel, weather: Weather) -> Floats:
    """Give each hour's latest forecast over the hours of `panel`, (grid, hour, variable); NaN if unknown."""
    hours = np.arange(panel.start, panel.end)
    return weather.known(weather.rows_of(panel.grids)[:, None], hours, hours)


def reduced(panel: Panel, weather: Weather | None) -> Floats:
    """Reduce each grid's `anomalies` in its series and its weather to their first singular vector."""
    own = anomalies(panel.values)
    if weather is None:
        return own
    stacked = np.stack(
        [own, *(anomalies(part) for part in np.moveaxis(weather_of(panel, weather), 2, 0))], axis=1
    )
    first = np.linalg.eigh(stacked @ stacked.swapaxes(1, 2))[1][..., -1]
    # A singular vector's sign is arbitrary. This one rises with the series.
    signal = np.einsum("gv,gvh->gh", first * np.where(first[:, :1] < 0, -1, 1), stacked)
    return signal / np.maximum(signal.std(axis=1, keepdims=True), 1e-9)
