"""Turn `--graph` into networks: given borders, or a graph that is inferred anew each quarter."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from carbonx_graph.core.forecaster import GraphMaker
from carbonx_graph.core.panel import DAY_HOURS, WEEK_HOURS, Flows, Integers, Panel, Weather, period_starts
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.graph.borders import Borders, read_border_list
from carbonx_graph.graph.inference.methods import FEWEST_DAYS, Inference
from carbonx_graph.graph.network import Network


def parse_graph(text: str, options: ReadOptions) -> GraphMaker:
    """Read what `--graph` names: `borders`, `borders:FILE` or a way to infer one. Raises `InputError`."""
    method, _, file = str(text).partition(":")
    if method == "borders":
        return Borders(read_border_list(file, options) if file else None)
    return Inference.parse(text, options)


def graph_network(graph: GraphMaker, panel: Panel, weather: Weather | None, end: int) -> Network:
    """Give the borders, inferred if need be from the hours before `end`. No flows across them are known."""
    if isinstance(graph, Borders):
        borders = graph.pairs(panel.grids, weather)
    else:
        pairs = np.argwhere(np.triu(graph.weights(panel, weather, end)) > 0)
        borders = tuple((panel.grids[first], panel.grids[second]) for first, second in pairs)
    return Network.of(panel.grids, Flows(borders, end, np.empty((2, len(borders), 0))))


def graph_periods(
    graph: GraphMaker, weather: Weather | None, panel: Panel, origins: Integers
) -> Iterator[tuple[slice, Network]]:
    """Yield runs of the ascending `origins` with their graph.

    Given borders hold throughout. The data of an inferred graph ends on the latest 1 January, April, July or
    October, or on the latest Thursday while that leaves under `FEWEST_DAYS` days. Either way a live forecast
    has the graph of that day in a backtest.
    """
    if isinstance(graph, Borders):
        yield slice(0, len(origins)), graph_network(graph, panel, weather, int(origins[0]))
        return
    quarters = period_starts(origins, 3)
    ends = np.where(
        quarters - panel.start >= FEWEST_DAYS * DAY_HOURS, quarters, origins - origins % WEEK_HOURS
    )
    firsts = np.flatnonzero(np.diff(ends, prepend=ends[0] - 1))
    for first, after in zip(firsts, [*firsts[1:], len(origins)], strict=True):
        yield slice(int(first), int(after)), graph_network(graph, panel, weather, int(ends[first]))
