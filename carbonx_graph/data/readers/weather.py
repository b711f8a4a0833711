"""Read runs of weather forecasts from files, folders and data frames."""

from __future__ import annotations

import numpy as np
import pandas as pd

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import Floats, Integers, Weather
from carbonx_graph.core.text import format_names
from carbonx_graph.data import limits
from carbonx_graph.data.formats.tables import Source
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.parsing.stamps import MISSING
from carbonx_graph.data.readers.opening import read_each
from carbonx_graph.data.readers.series import find_grid
from carbonx_graph.data.readers.weather_table import KEYS, read_runs
from carbonx_graph.data.readings import HOUR_US

logger = get_logger(__name__)

_DEFAULTS = ReadOptions()
MAX_VARIABLES = 32
_LONGEST_STEP_HOURS = 24


def read_weather_rows(source: Source, options: ReadOptions = _DEFAULTS) -> pd.DataFrame:
    """Read weather at its own step: `issued` and `time` (UTC), `grid`, then its variables, in lower case.

    `issued` is left out if the source has no issue times. `grid` is empty for a source that names none,
    unless `options.grid` gives one name.
    """
    name, rows = _read(source, options)
    if len(options.grids) == 1 and (rows["grid"] == "").all():
        rows["grid"] = options.grids[0]
    if options.grids:
        kept = [find_grid(name, sorted(rows["grid"].unique()), grid) for grid in options.grids]
        rows = rows[rows["grid"].isin(kept)].reset_index(drop=True)
    if rows["issued"].iloc[0] == MISSING:
        rows = rows.drop(columns="issued")
    times = {
        key: pd.DatetimeIndex(rows[key].to_numpy().view("M8[us]"), tz="UTC")
        for key in KEYS[:2]
        if key in rows
    }
    return rows.assign(**times)


def read_weather(source: Source, options: ReadOptions = _DEFAULTS, delay_minutes: int = 0) -> Weather:
    """Read weather hour by hour: finer steps are averaged, and coarser ones joined by lines within a run.

    A run is known from the first whole hour that is `delay_minutes` or more after its issue time.

    Raises:
        InputError: The source cannot be read in just one way, or is too large.
    """
    name, rows = _read(source, options)
    variables = tuple(rows.columns[len(KEYS) :])
    codes, grids = pd.factorize(rows["grid"], sort=True)
    issued, hours = rows["issued"].to_numpy(), rows["time"].to_numpy() // HOUR_US
    dated = bool(issued[0] != MISSING)
    runs = np.cumsum((np.diff(codes, prepend=-1) != 0) | (issued != np.roll(issued, 1)))
    values = rows[list(variables)].to_numpy(np.float32)
    firsts = np.flatnonzero((np.diff(runs, prepend=-1) != 0) | (np.diff(hours, prepend=hours[0]) != 0))
    if len(firsts) < len(values):
        values = (
            pd.DataFrame(values)
            .groupby(np.searchsorted(firsts, np.arange(len(values)), "right"))
            .mean()
            .to_numpy()
        )
    values = _bridged(runs[firsts], hours[firsts], values)
    places, steps, values = _every_hour(name, runs[firsts], hours[firsts], values)
    places = firsts[places]
    known = -((-issued[places] - delay_minutes * HOUR_US // 60) // HOUR_US) if dated else None
    return Weather.of(tuple(grids), variables, codes[places], hours[places] + steps, known, values)


def _read(source: Source, options: ReadOptions) -> tuple[str, pd.DataFrame]:
    """Give a name for messages, and distinct rows sorted by grid, issue time and time."""
    parts = read_each(
        source, options, lambda table, layout, _: (table.name, read_runs(table, layout, options))
    )
    name = parts[0][0] + (f" and {len(parts) - 1} more" if len(parts) > 1 else "")
    rows = pd.concat([part for _, part in parts], ignore_index=True).dropna(axis=1, how="all")
    if rows.empty or rows.shape[1] == len(KEYS):
        raise InputError(f"{name}: no row has both a time and a value. Fill them in.")
    if (count := rows.shape[1] - len(KEYS)) > MAX_VARIABLES:
        raise InputError(f"{name}: {count} variables pass the limit of {MAX_VARIABLES}. Keep the main ones.")
    for key, absent, words in (("issued", MISSING, "have issue times"), ("grid", "", "name their grid")):
        if (rows[key] == absent).nunique() > 1:
            raise InputError(f"{name}: only some of the files {words}. Add the column {key} to all.")
    order = ["grid", "issued", "time"]
    if not (len(parts) == 1 and _is_sorted(rows)):
        rows = _merge_repeats(name, rows.sort_values(order, kind="stable"), order)
    return name, rows[[*KEYS, *sorted(rows.columns[len(KEYS) :])]].reset_index(drop=True)


def _is_sorted(rows: pd.DataFrame) -> bool:
    steps = [
        np.diff(column) for column in (pd.factorize(rows["grid"], sort=True)[0], rows["issued"], rows["time"])
    ]
    return bool((np.select([steps[0] != 0, steps[1] != 0], steps[:2], steps[2]) > 0).all())


def _merge_repeats(name: str, rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Join the rows of one grid, run and time, which may hold different variables."""
    if not rows.duplicated(keys).any():
        return rows
    groups = rows.groupby(keys, sort=False)
    differing = groups.min() < groups.max()
    if differing.any(axis=None):
        variables = format_names(differing.columns[differing.any()])
        if rows["issued"].iloc[0] == MISSING and differing.any(axis=1).mean() > 0.05:
            raise InputError(
                f"{name}: many times have several values of {variables}. If these are runs of a forecast, "
                "name the column of their issue times issued; if they are places, name that column grid."
            )
        logger.warning(
            "%s: %d times have several values of %s. The last is kept.",
            name,
            differing.any(axis=1).sum(),
            variables,
        )
    return groups.last().reset_index()[rows.columns]


def _bridged(runs: Integers, hours: Integers, values: Floats) -> Floats:
    """Join each variable's values within a run, as it may have a coarser step than the others."""
    values = values.copy()
    for column in values.T:
        known, gaps = np.flatnonzero(~np.isnan(column)), np.flatnonzero(np.isnan(column))
        after = np.searchsorted(known, gaps)
        inner = (after > 0) & (after < len(known))
        gaps, left, right = gaps[inner], known[after[inner] - 1], known[after[inner]]
        near = (runs[left] == runs[right]) & (hours[right] - hours[left] <= _LONGEST_STEP_HOURS)
        gaps, left, right = gaps[near], left[near], right[near]
        share = (hours[gaps] - hours[left]) / (hours[right] - hours[left])
        column[gaps] = column[left] + share * (column[right] - column[left])
    return values


def _every_hour(
    name: str, runs: Integers, hours: Integers, values: Floats
) -> tuple[Integers, Integers, Floats]:
    """Add the hours between rows of one run. Give each hour's row, its distance after it, and its values."""
    spans = np.diff(hours, append=hours[-1])
    spans = np.where((np.diff(runs, append=-1) == 0) & (spans <= _LONGEST_STEP_HOURS), spans, 1)
    limits.check_cells(name, int(spans.sum()) * values.shape[1], limits.MAX_PANEL_CELLS)
    places = np.arange(len(spans)).repeat(spans)
    steps = np.arange(len(places)) - (np.cumsum(spans) - spans).repeat(spans)
    slopes = (np.diff(values, axis=0, append=values[-1:]) / spans[:, None].astype(np.float32))[places]
    slopes[steps == 0] = 0
    return places, steps, values[places] + slopes * steps[:, None].astype(np.float32)
