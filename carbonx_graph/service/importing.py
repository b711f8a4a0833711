"""Bring files, frames and fetched rows into the store, as hourly means."""

from __future__ import annotations

import numpy as np
import pandas as pd

from carbonx_graph.api.arguments import describe
from carbonx_graph.data.flows import read_flow_rows
from carbonx_graph.data.generation import read_generation
from carbonx_graph.data.series import ReadOptions, Source, read_labelled_panel
from carbonx_graph.data.units import POWER
from carbonx_graph.data.weather import read_weather_rows
from carbonx_graph.errors import InputError
from carbonx_graph.panel import HOUR, hour_of, times_of
from carbonx_graph.service.database import FACTORS, Database

KINDS = ("series", "generation", "flows", "weather")
LONGEST_RUN_DAYS = 100


def import_data(
    database: Database, data: Source, kind: str, factors: str | None, options: ReadOptions
) -> int:
    """Store all of `data` or none of it, and count the values that were new or revised.

    Raises:
        InputError: The data cannot be read, or a series' factors are unknown or contradicted.
    """
    if kind not in KINDS:
        raise InputError(f"--kind {kind}: unknown kind. Use one of {', '.join(KINDS)}.")
    if factors is not None and (factors not in FACTORS or kind != "series"):
        raise InputError(
            f"--factors {factors}: a series is lifecycle or direct, and other kinds are neither."
        )
    if kind == "series":
        return database.put_series(*_series(database, data, factors, options))
    if kind == "generation":
        return database.put_generation(_generation(data, options))
    if kind == "flows":
        return database.put_flows(_hourly(read_flow_rows(data, options), ["from_grid", "to_grid"]))
    return database.put_weather(_weather(data, options))


def _series(
    database: Database, data: Source, factors: str | None, options: ReadOptions
) -> tuple[pd.DataFrame, str]:
    panel, stated, starting_late = read_labelled_panel(data, options)
    name = describe(data)
    if panel.unit == POWER:
        raise InputError(
            f"{name}: this is load, and the store holds carbon intensity. Choose that with --column."
        )
    if len(stated) > 1:
        raise InputError(
            f"{name}: some series are lifecycle and some direct. Import them one kind at a time."
        )
    if factors is None and not stated:
        raise InputError(
            f"{name}: say which emissions it counts, with --factors lifecycle or --factors direct."
        )
    if factors is not None and stated - {factors}:
        raise InputError(
            f"{name}: the values read are {min(stated)}, not {factors}. Choose others with --column."
        )
    rows = panel.to_frame()
    if (rows["value"] < 0).any():
        raise InputError(f"{name}: an intensity is negative. Correct it or leave it empty.")
    factors = factors or min(stated)
    # Part of an hour must not replace the mean of all of it.
    for row, first in rows[rows["grid"].isin(starting_late)].drop_duplicates("grid").iterrows():
        if not database.series(
            first["grid"], factors, hour_of(first["time"]), hour_of(first["time"]) + 1
        ).empty:
            rows = rows.drop(row)
    return rows, factors


def _generation(data: Source, options: ReadOptions) -> pd.DataFrame:
    generation = read_generation(data, options)
    series, hours = np.nonzero(~np.isnan(generation.mw))
    rows = pd.DataFrame(generation.series, columns=["grid", "source"]).take(series)
    rows = rows.assign(time=times_of(hours + generation.start), mw=generation.mw[series, hours])
    return rows[rows["grid"].isin(options.grids)] if set(options.grids) & set(generation.grids) else rows


def _weather(data: Source, options: ReadOptions) -> pd.DataFrame:
    rows, name = read_weather_rows(data, options), describe(data)
    if "issued" not in rows:
        raise InputError(f"{name}: the store keeps weather by its issue time. Add a column named issued.")
    if (rows["grid"] == "").any():
        raise InputError(f"{name}: the weather names no grid. Give its name with --grid.")
    if (rows["time"] - rows["issued"]).abs().max() > LONGEST_RUN_DAYS * 24 * HOUR:
        raise InputError(f"{name}: a time is over {LONGEST_RUN_DAYS} days from its issue time. Correct it.")
    return _hourly(rows, ["issued", "grid"])


def _hourly(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    rows = rows.assign(time=rows["time"].dt.floor("h"))
    return rows.groupby([*keys, "time"], observed=True, as_index=False).mean()
