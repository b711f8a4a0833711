"""Read series of carbon intensity or load from files, folders and data frames."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import Panel
from carbonx_graph.core.text import fold, format_names
from carbonx_graph.data.formats.tables import FRAME, SERIES, Source
from carbonx_graph.data.hourly import to_panel
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.readers.opening import read_each
from carbonx_graph.data.readers.series_table import read_readings
from carbonx_graph.data.readings import Readings, drop_duplicates, infer_durations, join, to_frame
from carbonx_graph.data.regular import Regular, to_regular

logger = get_logger(__name__)
_DEFAULTS = ReadOptions()


def read_series(source: Source, options: ReadOptions = _DEFAULTS) -> pd.DataFrame:
    """Read series at the source's own step.

    Returns:
        Columns `time` (interval start, UTC), `grid` and `value` (gCO2eq/kWh, or MW for load; NaN where
        missing), sorted by grid and time, without duplicates. `attrs["unit"]` is one of those units, or
        None when the source does not say.

    Raises:
        InputError: The source cannot be read, or not in just one way.
    """
    return to_frame(drop_duplicates(read_series_readings(source, options)))


def read_panel(source: Source, options: ReadOptions = _DEFAULTS) -> Panel:
    """Read series as duration-weighted hourly means, shape (grid, hour), with the grids sorted.

    A grid with no usable values is a row of NaN.

    Raises:
        InputError: As `read_series`; also if all is missing, coarser than hourly or too large.
    """
    return _hourly(read_series_readings(source, options))


def read_network(source: Source, options: ReadOptions) -> tuple[Panel, tuple[str, ...]]:
    """Do as `read_panel`, but keep every grid, and give the names of those that `options` asks for."""
    readings = read_series_readings(source, options, keep_others=True)
    wanted = sorted({find_grid(readings.source, readings.names, name) for name in options.grids})
    return _hourly(readings), tuple(wanted or readings.names)


def _hourly(readings: Readings) -> Panel:
    if readings.unverified:
        logger.warning(
            "%s: %s is not known to be carbon intensity or load. If it is, say so with --unit, such as "
            "g/kWh or MW. If not, choose another --column.",
            readings.source,
            format_names(readings.unverified),
        )
    return to_panel(drop_duplicates(readings, keep_other_steps=True), note_zeros=True)


def read_regular(source: Source, options: ReadOptions = _DEFAULTS) -> tuple[list[Regular], str | None]:
    """Read each series on an even clock at its own step, and give their unit.

    Raises:
        InputError: As `read_series` and `to_regular`.
    """
    readings = drop_duplicates(read_series_readings(source, options))
    return to_regular(readings), readings.unit


def read_series_readings(source: Source, options: ReadOptions, *, keep_others: bool = False) -> Readings:
    """Read at the source's own step, keeping the duration of each reading."""
    found = _number_nameless(read_each(source, options, read_readings), options.grids)
    present = {fold(name) for part, _ in found for name in part.names}
    is_a_choice = keep_others and present.issuperset(fold(name.strip()) for name in options.grids)
    parts = _name_series(found, () if is_a_choice else options.grids)
    readings = parts[0] if len(parts) == 1 else join(parts)
    if "" in readings.names:
        if len(readings.names) == 1:
            raise InputError(f"{readings.source}: no row names its grid. Fill in or remove that column.")
        nameless = (readings.series == readings.names.index("")).sum()
        logger.warning("%s: left out %d rows that name no grid.", readings.source, nameless)
        readings = _select(readings, [name for name in readings.names if name])
    if options.grids and not keep_others:
        readings = _select(
            readings, [find_grid(readings.source, readings.names, name) for name in options.grids]
        )
    return infer_durations(readings)


def _number_nameless(
    found: list[tuple[Readings, bool]], grids: tuple[str, ...]
) -> list[tuple[Readings, bool]]:
    """Keep apart the objects in a list that name no grid.

    Frames are pieces of one series if their times do not overlap, and so are Series under one given name.
    """
    nameless = [
        number
        for number, (part, stated) in enumerate(found)
        if not stated and part.source in (SERIES, FRAME) and part.names[0] in ("series", "value", "y", "0")
    ]
    if len(nameless) < 2:
        return found
    parts = [found[number][0] for number in nameless]
    spans = sorted((part.time[0], part.time[-1]) for part in parts)
    overlap = any(later[0] <= earlier[1] for earlier, later in pairwise(spans))
    unnamed = any(part.source == SERIES and part.names[0] == "series" for part in parts)
    if not overlap and (len(grids) == 1 or not unnamed):
        return found
    names = [f"series_{count}" for count in range(1, len(parts) + 1)]
    if len(grids) == 1 and grids[0] not in names:
        raise InputError(
            f"{len(parts)} series with no name overlap in time, so --grid {grids[0]} cannot name them all. "
            "Name each, or join them first."
        )
    logger.warning(
        "Named %d series that have no name %s, in the order given.", len(parts), format_names(names)
    )
    renamed = {
        n: (replace(part, names=(name,)), True) for n, part, name in zip(nameless, parts, names, strict=True)
    }
    return [renamed.get(number, one) for number, one in enumerate(found)]


def _name_series(found: list[tuple[Readings, bool]], grids: tuple[str, ...]) -> list[Readings]:
    """Give one wanted grid's name to the tables that state none, unless it picks among their own names."""
    defaults = {part.names[0] for part, stated in found if not stated}
    if len(grids) != 1 or not defaults:
        return [part for part, _ in found]
    others = sorted(name for name in defaults if fold(name) != fold(grids[0]))
    if others and len(others) < len(defaults):
        logger.warning("Left out %s, as other files are named %r.", format_names(others), grids[0])
        return [part for part, _ in found]
    return [part if stated else replace(part, names=grids) for part, stated in found]


def find_grid(source: str, names: Sequence[str], wanted: str) -> str:
    """Find a grid exactly, or else whatever its case. Raises `InputError` if `source` lacks it."""
    alike = [name for name in names if fold(name) == fold(wanted.strip())]
    if wanted not in names and len(alike) != 1:
        raise InputError(
            f"{source}: there is no grid {wanted!r}. Give --grid one of {format_names(names, 20)}."
        )
    return wanted if wanted in names else alike[0]


def _select(readings: Readings, names: Sequence[str]) -> Readings:
    wanted = set(names)
    kept = np.array([name in wanted for name in readings.names])
    readings = readings.take(kept[readings.series])
    if not len(readings.time):
        raise InputError(f"{readings.source}: {format_names(names)} has no rows. Choose another --grid.")
    return replace(readings, names=tuple(sorted(wanted)), series=(np.cumsum(kept) - 1)[readings.series])
