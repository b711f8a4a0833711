"""Bring files, frames and fetched rows into the store, as hourly means."""

from __future__ import annotations

import pandas as pd

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.panel import DAY_HOURS, HOUR
from carbonx_graph.data.arguments import describe
from carbonx_graph.data.formats.tables import Source
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.parsing.units import POWER
from carbonx_graph.data.readers.flows import read_flow_readings
from carbonx_graph.data.readers.generation import read_generation_readings
from carbonx_graph.data.readers.series import find_grid, read_series_readings
from carbonx_graph.data.readers.weather import read_weather_rows
from carbonx_graph.data.readings import drop_duplicates
from carbonx_graph.service.store.averaging import hourly_means, hourly_weather
from carbonx_graph.service.store.database import FACTORS, Database
from carbonx_graph.sources.base import Fetched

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
    if kind == "weather":
        return database.put_weather(*hourly_weather(_weather(data, options)))
    if kind == "series":
        return database.put_series(*_series(data, factors, options))
    if kind == "generation":
        return database.put_generation(_generation(data, options))
    return database.put_flows(_flows(data, options))


def import_fetched(database: Database, fetched: Fetched) -> int:
    """Store every kind of one answer or none, and count the values that were new or revised."""
    count, options = 0, ReadOptions()
    with database.transaction():
        if (rows := fetched.series) is not None and not rows.empty:
            means, factors = _series(_unmarked(rows), fetched.factors, options)
            count += database.put_series(_marked_as(rows, means), factors)
        if (rows := fetched.generation) is not None and not rows.empty:
            count += database.put_generation(_marked_as(rows, _generation(_unmarked(rows), options)))
        if (rows := fetched.flows) is not None and not rows.empty:
            count += database.put_flows(_marked_as(rows, _flows(_unmarked(rows), options)))
        if (rows := fetched.weather) is not None and not rows.empty:
            count += import_data(database, rows, "weather", None, options)
    return count


def _unmarked(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.drop(columns="part", errors="ignore")


def _marked_as(fetched: pd.DataFrame, means: pd.DataFrame) -> pd.DataFrame:
    """Carry over the marks of a fetcher that took the hourly means itself."""
    if "part" not in fetched:
        return means
    keys = list(means.columns.difference(["value", "mw", "part"]))
    marked = pd.MultiIndex.from_frame(fetched.loc[fetched["part"], keys])
    return means.assign(part=pd.MultiIndex.from_frame(means[keys]).isin(marked))


def _series(data: Source, factors: str | None, options: ReadOptions) -> tuple[pd.DataFrame, str]:
    readings = drop_duplicates(read_series_readings(data, options), keep_other_steps=True)
    rows, stated = hourly_means(readings, ("grid",), "value"), readings.factors
    name = describe(data)
    if readings.unit == POWER:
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
    if (rows["value"] < 0).any():
        raise InputError(f"{name}: an intensity is negative. Correct it or leave it empty.")
    return rows, factors or min(stated)


def _generation(data: Source, options: ReadOptions) -> pd.DataFrame:
    readings = drop_duplicates(read_generation_readings(data, options), keep_other_steps=True)
    rows = hourly_means(readings, ("grid", "source"), "mw")
    if grids := _chosen(readings.source, rows["grid"], options):
        return rows[rows["grid"].isin(grids)]
    return rows


def _flows(data: Source, options: ReadOptions) -> pd.DataFrame:
    readings = read_flow_readings(data, options, hourly=True)
    rows = hourly_means(readings, ("from_grid", "to_grid"), "mw")
    if grids := _chosen(readings.source, pd.concat([rows["from_grid"], rows["to_grid"]]), options):
        return rows[rows["from_grid"].isin(grids) | rows["to_grid"].isin(grids)]
    return rows


def _chosen(source: str, present: pd.Series, options: ReadOptions) -> list[str]:
    return [find_grid(source, sorted(present.unique()), name) for name in options.grids]


def _weather(data: Source, options: ReadOptions) -> pd.DataFrame:
    rows, name = read_weather_rows(data, options), describe(data)
    if "issued" not in rows:
        raise InputError(f"{name}: the store keeps weather by its issue time. Add a column named issued.")
    if (rows["grid"] == "").any():
        raise InputError(f"{name}: the weather names no grid. Give its name with --grid.")
    if (rows["time"] - rows["issued"]).abs().max() > LONGEST_RUN_DAYS * DAY_HOURS * HOUR:
        raise InputError(f"{name}: a time is over {LONGEST_RUN_DAYS} days from its issue time. Correct it.")
    return rows
