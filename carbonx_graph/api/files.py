"""Tidy copies of users' files."""

from __future__ import annotations

from collections.abc import Callable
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
from carbonx_graph.data.roles.role import recording_roles

_READERS: dict[str, Callable[[Source, ReadOptions], pd.DataFrame]] = {
    "series": read_series,
    "generation": read_generation_rows,
    "flows": read_flow_rows,
    "weather": read_weather_rows,
}


@public
def convert(data: Source, *, kind: str = "series", **reading: Unpack[Reading]) -> pd.DataFrame:
    """Read data into tidy rows at its own step. `time` is UTC and starts its interval.

    Args:
        data: Files, folders, a Series, or a pandas, polars or Arrow table.
        kind: `series` gives `time, grid, value`; `generation` gives `time, grid, source, mw`; `flows` gives
            `time, from_grid, to_grid, mw`, never negative; `weather` gives `issued, time, grid` and its
            variables.
        column: The column that holds the values.
        grid: The grids to keep, or the name of a file's only one.
        timezone: The zone of times that state none, such as "Europe/Berlin".
        unit: The unit of the values in the data, such as "lb/MWh" or "GW".
        date_order: "dmy" or "mdy", for dates such as 01/02/2024.
        decimal: The decimal mark, "." or ",".
        encoding: The encoding of text files, such as "cp1250".
        layout: A TOML file that declares the roles of a file's columns, a mapping of the same, or a list.

    Returns:
        The rows, in gCO2eq/kWh or MW. `attrs["roles"]` gives the role or fuel found for each column, and for
        each source of a long table.

    Raises:
        InputError: The data cannot be read, or not in just one way. Where a layout would settle it, the
            error's note is one to start from.

    Example:
        >>> import pandas as pd
        >>> mix = pd.DataFrame({"time": ["2024-01-01T00:00Z"], "Kohle": 30, "Wind": 70, "Summe": 100})
        >>> convert(mix, kind="generation").attrs["roles"]
        {'time': 'time', 'Kohle': 'coal', 'Wind': 'wind', 'Summe': 'total'}
    """
    if kind not in _READERS:
        raise InputError(f"--kind {kind}: unknown kind. Use one of {', '.join(_READERS)}.")
    with recording_roles() as roles:
        rows = _READERS[kind](data, ReadOptions(**reading))
    rows.attrs["roles"] = roles
    return rows
