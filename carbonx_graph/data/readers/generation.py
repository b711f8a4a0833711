"""Read generation by source from files, folders and data frames."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from functools import partial

import pandas as pd

from carbonx_graph.core.generation import Generation
from carbonx_graph.core.text import fold
from carbonx_graph.data.formats.tables import Source
from carbonx_graph.data.hourly import to_panel
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.readers.generation_table import read_sources
from carbonx_graph.data.readers.opening import read_each
from carbonx_graph.data.readers.pairs import pair_name, pairs_frame, split_name
from carbonx_graph.data.readers.series import find_grid
from carbonx_graph.data.readings import Readings, drop_duplicates, join

_DEFAULTS = ReadOptions()


def read_generation(
    source: Source, options: ReadOptions = _DEFAULTS, *, rated: Collection[str] | None = None
) -> Generation:
    """Read generation as duration-weighted hourly means.

    `options.grid` names the grid of files that state none, and leaves out no grid. If every source will
    need an emission factor, `rated` holds the `words` of the names that have one.

    Raises:
        InputError: The source cannot be read in just one way, or is coarser than hourly or too large.
    """
    panel = to_panel(drop_duplicates(read_generation_readings(source, options, rated), keep_other_steps=True))
    return Generation(tuple(map(split_name, panel.grids)), panel.start, panel.values)


def read_generation_rows(source: Source, options: ReadOptions = _DEFAULTS) -> pd.DataFrame:
    """Read generation at its own step as `time` (interval start, UTC), `grid`, `source` and `mw`."""
    readings = drop_duplicates(read_generation_readings(source, options))
    frame = pairs_frame(readings, "grid", "source")
    kept = [find_grid(readings.source, sorted(_grids(readings)), name) for name in options.grids]
    return frame[frame["grid"].isin(kept)].reset_index(drop=True) if kept else frame


def read_generation_readings(
    source: Source, options: ReadOptions, rated: Collection[str] | None = None
) -> Readings:
    """Read at the source's own step, keeping the duration of each reading."""
    found = read_each(source, options, partial(read_sources, rated=rated))
    parts = [part for part, _ in found]
    present = {fold(grid) for part in parts for grid in _grids(part)}
    guesses = {guess for _, guess in found if guess}
    if len(options.grids) == len(guesses) == 1 and fold(options.grids[0]) not in present:
        parts = [_renamed(part, options.grids[0]) if guess else part for part, guess in found]
    return parts[0] if len(parts) == 1 else join(parts)


def _grids(readings: Readings) -> set[str]:
    return {split_name(name)[0] for name in readings.names}


def _renamed(readings: Readings, grid: str) -> Readings:
    return replace(readings, names=tuple(pair_name(grid, split_name(name)[1]) for name in readings.names))
