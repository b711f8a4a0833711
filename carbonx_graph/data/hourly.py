"""Average readings at any step into hours."""

from __future__ import annotations

import numpy as np

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import Floats, Integers, Panel
from carbonx_graph.core.text import format_names
from carbonx_graph.data import limits
from carbonx_graph.data.readings import HOUR_US, Readings, check_density

logger = get_logger(__name__)

# A reading stamped a little late must not stand in for the next hour. Zones are offset by 15 minutes or more.
_SHORTEST_SPILL_US = HOUR_US // 4


def to_panel(readings: Readings, *, note_zeros: bool = False) -> Panel:
    """Give each hour the duration-weighted mean of the sorted readings that cover some of it.

    Where readings overlap, the finer one counts. An hour that nothing covers is NaN, and the panel runs
    from the first observed hour to the last. With `note_zeros`, it has `nonzero_means`.

    Raises:
        InputError: Nothing is observed at an hourly or finer step, or the panel would be too large.
    """
    readings = _without_coarse(readings.take(~np.isnan(readings.value)))
    hour, offset = np.divmod(readings.time, HOUR_US)
    duration = readings.duration
    if not duration.all():
        duration = np.where(duration > 0, duration, HOUR_US - offset)
    overhang = offset + duration - HOUR_US
    spills = overhang >= _SHORTEST_SPILL_US
    duration = np.where((overhang > 0) & ~spills, duration - overhang, duration)
    start = int(hour.min())
    shape = (len(readings.names), int((hour + spills).max()) + 1 - start)
    size = shape[0] * shape[1]
    if size > limits.MAX_PANEL_CELLS:
        raise InputError(
            f"{readings.source}: {shape[0]:,} grids over {shape[1]:,} hours pass the limit of "
            f"{limits.MAX_PANEL_CELLS:,} grid-hours. Choose grids with --grid, or give a shorter period."
        )
    check_density(readings, size)
    nonzero_means: dict[str, dict[int, float]] = {}
    cell = readings.series * np.int64(shape[1]) + (hour - start)
    if not spills.any() and (cell[1:] > cell[:-1]).all():
        values = np.full(size, np.nan)
        values[cell] = readings.value
    else:
        values = _weighted_means(cell * HOUR_US + offset, duration, readings.value, size)
        if note_zeros:
            for place, mean in _means_beside_zeros(cell, duration, readings.value).items():
                row, column = divmod(place, shape[1])
                nonzero_means.setdefault(readings.names[row], {})[start + column] = mean
    return Panel(
        readings.names, start, values.reshape(shape), unit=readings.unit, nonzero_means=nonzero_means
    )


def _means_beside_zeros(cell: Integers, duration: Integers, value: Floats) -> dict[int, float]:
    """Give the mean of the positive readings of each cell that has zeros too."""
    zeros = value == 0
    if not zeros.any():
        return {}
    mixed = (value > 0) & np.isin(cell, cell[zeros])
    places, group = np.unique(cell[mixed], return_inverse=True)
    means = np.bincount(group, (value * duration)[mixed]) / np.bincount(group, duration[mixed])
    return dict(zip(places.tolist(), means.tolist(), strict=True))


def _without_coarse(readings: Readings) -> Readings:
    if not len(readings.value):
        raise InputError(f"{readings.source}: every value is missing. Choose another column with --column.")
    coarse = readings.duration > HOUR_US
    if coarse.all():
        raise InputError(
            f"{readings.source}: the readings are {np.median(readings.duration) / HOUR_US:g} hours apart, "
            "which is coarser than hourly. Export the data at an hourly or finer step."
        )
    if coarse.any():
        logger.warning(
            "%s: left out %d readings of %s that are coarser than hourly.",
            readings.source,
            coarse.sum(),
            format_names(readings.names[series] for series in np.unique(readings.series[coarse])),
        )
    return readings.take(~coarse)


def _weighted_means(begin: Integers, duration: Integers, value: Floats, size: int) -> Floats:
    """Average into `size` hours the intervals of one line on which the grids lie end to end."""
    end = begin + duration
    if (begin[1:] < end[:-1]).any() or (begin % HOUR_US + duration > HOUR_US).any():
        begin, duration, value = _disjoint_pieces(begin, end, value)
    cell = begin // HOUR_US
    firsts = np.flatnonzero(np.r_[True, cell[1:] != cell[:-1]])
    counts = np.diff(np.r_[firsts, len(cell)])
    # Summing departures from the hour's first value keeps a constant exact.
    departure = value - np.repeat(value[firsts], counts)
    shift = np.add.reduceat(departure * duration, firsts) / np.add.reduceat(duration, firsts)
    means = np.full(size, np.nan)
    means[cell[firsts]] = value[firsts] + shift
    return means


def _disjoint_pieces(begin: Integers, end: Integers, value: Floats) -> tuple[Integers, Integers, Floats]:
    """Cut intervals at hours and at each other's edges; each piece takes the finest reading over it."""
    edges = np.unique(np.concatenate([begin, end, end // HOUR_US * HOUR_US]))
    coarsest_first = np.argsort(begin - end, kind="stable")
    first = np.searchsorted(edges, begin)[coarsest_first]
    counts = np.searchsorted(edges, end)[coarsest_first] - first
    pieces = np.arange(counts.sum()) + np.repeat(first - (np.cumsum(counts) - counts), counts)
    winner = np.full(len(edges) - 1, -1)
    np.maximum.at(winner, pieces, np.repeat(np.arange(len(begin)), counts))
    covered = winner >= 0
    return edges[:-1][covered], np.diff(edges)[covered], value[coarsest_first[winner[covered]]]
