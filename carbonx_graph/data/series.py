"""Read series of carbon intensity or load from files, folders and pandas objects."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from carbonx_graph.data.hourly import to_panel
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.readings import Readings, drop_duplicates, infer_durations, join, to_frame
from carbonx_graph.panel import Panel

__all__ = ["ReadOptions", "Source", "read_panel", "read_series"]

_One: TypeAlias = str | os.PathLike[str] | pd.Series | pd.DataFrame
Source: TypeAlias = _One | Sequence[_One]
_DEFAULTS = ReadOptions()


def read_series(source: Source, options: ReadOptions = _DEFAULTS) -> pd.DataFrame:
    """Read `time, grid, value` rows at the source's own step."""
    return to_frame(drop_duplicates(_read(source, options)))


def read_panel(source: Source, options: ReadOptions = _DEFAULTS) -> Panel:
    """Read hourly means, shape (grid, hour)."""
    return to_panel(drop_duplicates(_read(source, options), keep_other_steps=True))


def _read(source: Source, options: ReadOptions) -> Readings:
    parts = []
    for item in source if isinstance(source, list | tuple) else [source]:
        if isinstance(item, pd.Series):
            frame = pd.DataFrame({"time": item.index, "grid": item.name or "series", "value": item.array})
        elif isinstance(item, pd.DataFrame):
            frame = item
        else:
            frame = pd.read_parquet(item) if str(item).endswith(".parquet") else pd.read_csv(item)
        frame = frame.rename(columns={"unique_id": "grid", "ds": "time", "y": "value"})
        frame = frame.rename(columns={"Datetime (UTC)": "time", "Zone Id": "grid"})
        frame = frame.rename(columns=lambda name: "value" if "(LCA)" in str(name) else name)
        if options.grids:
            frame = frame[frame["grid"].isin(options.grids)]
        series, names = pd.factorize(frame["grid"])
        time = pd.DatetimeIndex(pd.to_datetime(frame["time"], utc=True)).as_unit("us").asi8
        value = frame[options.column or "value"].to_numpy(np.float64)
        parts.append(Readings("data", tuple(map(str, names)), series, time, np.zeros_like(time), value))
    return infer_durations(join(parts))
