"""Hourly means for the store, each marked `part` if the data covers only some of its hour."""

from __future__ import annotations

import numpy as np
import pandas as pd

from carbonx_graph.core.panel import Integers, Mask, times_of
from carbonx_graph.data.hourly import to_panel
from carbonx_graph.data.readers.pairs import split_name
from carbonx_graph.data.readings import HOUR_US, MINUTE_US, Readings, infer_durations

# Uneven stamps leave shorter holes in almost every hour, and such data must still be revisable.
_SHORTEST_GAP_US = 15 * MINUTE_US


def hourly_means(readings: Readings, names: tuple[str, ...], value: str) -> pd.DataFrame:
    """Give rows of `names`, `time`, `value` and `part`, for the hours that have a value.

    Args:
        names: The header of each series' name, or two headers for the halves of a pair.

    Raises:
        InputError: As `to_panel`.
    """
    panel = to_panel(readings)
    series, columns = np.nonzero(~np.isnan(panel.values))
    hours = columns + panel.start
    labels = [split_name(name) if len(names) == 2 else (name,) for name in panel.grids]
    rows = pd.DataFrame(labels, columns=list(names)).take(series).reset_index(drop=True)
    part = _is_part(readings, series, hours)
    return rows.assign(time=times_of(hours), **{value: panel.values[series, columns]}, part=part)


def hourly_weather(rows: pd.DataFrame) -> tuple[pd.DataFrame, Mask]:
    """Average sorted `issued, time, grid` and variables within each run, and say which are `part`."""
    runs = rows.groupby(["grid", "issued"], observed=True).ngroup().to_numpy()
    stamps, unknown = rows["time"].to_numpy("M8[us]").view(np.int64), np.zeros(len(rows), np.int64)
    readings = infer_durations(Readings("", (), runs, stamps, unknown, unknown.astype(float)))
    groups = rows.assign(time=rows["time"].dt.floor("h")).groupby(
        ["grid", "issued", "time"], observed=True, as_index=False, sort=False
    )
    firsts = groups.cumcount().to_numpy() == 0
    return groups.mean(), _is_part(readings, runs[firsts], stamps[firsts] // HOUR_US)


def _is_part(readings: Readings, series: Integers, hours: Integers) -> Mask:
    """Tell in which of these series' hours the sorted readings start, stop or have a gap."""
    readings = readings.take(~np.isnan(readings.value) & (readings.duration <= HOUR_US))
    begin, offset = readings.time, readings.time % HOUR_US
    end = begin + np.where(readings.duration > 0, readings.duration, HOUR_US - offset)
    if not (offset.any() or (end % HOUR_US).any()):
        return np.zeros(len(hours), bool)
    # A coarse reading may reach past the finer ones that start after it.
    end = pd.Series(end).groupby(readings.series).cummax().to_numpy()
    starts = np.r_[True, (np.diff(readings.series) != 0) | (begin[1:] - end[:-1] >= _SHORTEST_GAP_US)]
    late = starts & (offset >= MINUTE_US)
    early = np.roll(starts, -1) & (-end % HOUR_US >= MINUTE_US)
    edges = np.r_[readings.series[late], readings.series[early]], np.r_[begin[late], end[early]] // HOUR_US
    return pd.MultiIndex.from_arrays([series, hours]).isin(pd.MultiIndex.from_arrays(edges))
