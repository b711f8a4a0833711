"""Tidy copies of users' files."""

from __future__ import annotations

from typing import Unpack

import pandas as pd

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import public
from carbonx_graph.data.arguments import Reading
from carbonx_graph.data.formats.tables import Source
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.readers.flows import read_flow_rows
from carbonx_graph.data.readers.generation import read_generation_rows
from carbonx_graph.data.readers.series import read_series
from carbonx_graph.data.readers.weather import read_weather_rows

_READERS = {
    "series": read_series,
    "generation": read_generation_rows,
    "flows": read_flow_rows,
    "weather": read_weather_rows,
}


@public
def convert(data: Source, *, kind: str = "series", **reading: Unpack[Reading]) -> pd.DataFrame:
    """Read data into tidy rows at its own step. `time` is UTC and starts its interval.

    Args:
        kind: `series` gives `time, grid, value`; `generation` gives `time, grid, source, mw`; `flows` gives
            `time, from_grid, to_grid, mw`, never negative; `weather` gives `issued, time, grid` and its
            variables.

    Raises:
        InputError: The data cannot be read, or not in just one way.
    """
    if kind not in _READERS:
        raise InputError(f"--kind {kind}: unknown kind. Use one of {', '.join(_READERS)}.")
    return _READERS[kind](data, ReadOptions(**reading))
