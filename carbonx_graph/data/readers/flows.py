"""Read flows between grids from files, folders and data frames."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import Flows, Integers, Mask
from carbonx_graph.data.formats.tables import Source
from carbonx_graph.data.hourly import to_panel
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.readers.directions import takes_turns
from carbonx_graph.data.readers.flow_table import read_directions
from carbonx_graph.data.readers.opening import read_each
from carbonx_graph.data.readers.pairs import pair_name, pairs_frame, split_name
from carbonx_graph.data.readers.series import find_grid
from carbonx_graph.data.readings import HOUR_US, Readings, drop_duplicates, join

logger = get_logger(__name__)
_DEFAULTS = ReadOptions()


def read_flows(source: Source, options: ReadOptions = _DEFAULTS, *, unit: str | None = None) -> Flows:
    """Read flows as duration-weighted hourly means, with the borders sorted.

    A negative flow runs the other way. A direction that is not reported is 0 if the other one is, unless
    that is 0 too and the border has had both before. The grid, column and unit of `options` describe the
    series that the flows go with, and are not used; `unit` is that of the flows, if not as they state.

    Raises:
        InputError: The source cannot be read in just one way, or is coarser than hourly or too large.
    """
    panel = to_panel(
        read_flow_readings(source, replace(options, grid=None, column=None, unit=unit), hourly=True)
    )
    directions = list(map(split_name, panel.grids))
    borders = sorted({(min(ends), max(ends)) for ends in directions})
    position = {border: number for number, border in enumerate(borders)}
    mw = np.full((2, len(borders), panel.values.shape[1]), np.nan)
    backward = [int(start > end) for start, end in directions]
    mw[backward, [position[min(ends), max(ends)] for ends in directions]] = panel.values
    missing = np.isnan(mw)
    two_way = np.logical_or.accumulate(~missing.any(axis=0), axis=1)
    mw[missing & ((mw[::-1] > 0) | (~missing[::-1] & ~two_way))] = 0
    return Flows(tuple(borders), panel.start, mw)


def read_flow_rows(source: Source, options: ReadOptions = _DEFAULTS) -> pd.DataFrame:
    """Read flows at their own step as `time` (interval start, UTC), `from_grid`, `to_grid` and `mw` ≥ 0."""
    readings = read_flow_readings(source, options, hourly=False)
    frame = pairs_frame(readings, "from_grid", "to_grid")
    grids = sorted({grid for name in readings.names for grid in split_name(name)})
    if kept := [find_grid(readings.source, grids, name) for name in options.grids]:
        return frame[frame["from_grid"].isin(kept) | frame["to_grid"].isin(kept)].reset_index(drop=True)
    return frame


def read_flow_readings(source: Source, options: ReadOptions, *, hourly: bool) -> Readings:
    """Read at the source's own step, keeping the duration of each reading."""
    parts = read_each(source, options, read_directions)
    readings = drop_duplicates(parts[0] if len(parts) == 1 else join(parts), keep_other_steps=hourly)
    if not (readings.value < 0).any() and (readings.duration >= HOUR_US).all():
        return readings
    directions = list(map(split_name, readings.names))
    codes, borders = pd.factorize(pd.Series([(min(ends), max(ends)) for ends in directions]))
    border = codes[readings.series]
    backward = np.array([start > end for start, end in directions])[readings.series]
    net = _is_net(readings, border, backward)[border]
    if not net.any():
        return readings
    both_ways = _split_net(readings.take(net), list(borders), border[net], backward[net])
    return replace(join([readings.take(~net), *both_ways]), source=readings.source)


def _is_net(readings: Readings, border: Integers, backward: Mask) -> Mask:
    """Tell which borders are given as net flows: with signs, or by rows that name whichever way power ran."""
    return (np.bincount(border, readings.value < 0) > 0) | takes_turns(border, backward, readings.time)


def _split_net(
    readings: Readings, borders: list[tuple[str, str]], border: Integers, backward: Mask
) -> list[Readings]:
    """Give the two directions of net flows.

    Two readings of a border at one time are its two directions if neither is negative. Otherwise they are
    both sides' figures for the net flow, and are averaged.
    """
    order = np.lexsort((readings.duration, readings.time, border))
    readings, border, backward = readings.take(order), border[order], backward[order]
    fresh = np.r_[
        True, (np.diff(border) != 0) | (np.diff(readings.time) != 0) | (np.diff(readings.duration) != 0)
    ]
    group = np.cumsum(fresh) - 1
    reports = np.bincount(group, ~np.isnan(readings.value))
    value = np.nan_to_num(readings.value)
    forth, back = np.bincount(group, value * ~backward), np.bincount(group, value * backward)
    signed = (forth < 0) | (back < 0)
    net = (forth - back) / np.maximum(reports, 1)
    if (disputed := signed & (reports > 1) & (np.abs(forth + back) > 1)).any():
        logger.warning(
            "%s: the two sides of a border disagree at %d times (first: %s). Their mean is used.",
            readings.source,
            disputed.sum(),
            readings.describe(int(np.flatnonzero(fresh)[disputed.argmax()])),
        )
    once = replace(readings.take(fresh), series=border[fresh])
    return [
        replace(
            once,
            names=tuple(pair_name(*ends[::sign]) for ends in borders),
            value=np.where(reports > 0, np.where(signed, (sign * net).clip(0), gross) + 0.0, np.nan),
        )
        for sign, gross in ((1, forth), (-1, back))
    ]
