"""An inferred graph as the head takes it: inferred anew each quarter, from the data before."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from carbonx_graph.core.forecaster import GraphMaker
from carbonx_graph.core.panel import DAY_HOURS, WEEK_HOURS, Flows, Integers, Panel, Weather, period_starts
from carbonx_graph.graph.inference.methods import FEWEST_DAYS
from carbonx_graph.graph.network import Network


def inferred_network(inference: GraphMaker, panel: Panel, weather: Weather | None, end: int) -> Network:
    """Infer borders from the hours before `end`. Nothing is known to flow across them."""
    pairs = np.argwhere(np.triu(inference.weights(panel, weather, end)) > 0)
    borders = tuple((panel.grids[first], panel.grids[second]) for first, second in pairs)
    return Network.of(panel.grids, Flows(borders, end, np.empty((2, len(borders), 0))))


def inferred_periods(
    inference: GraphMaker, weather: Weather | None, panel: Panel, origins: Integers
) -> Iterator[tuple[slice, Network]]:
    """Yield runs of the ascending `origins` with their graph.

    Its data ends on the latest 1 January, April, July or October. While that leaves under `FEWEST_DAYS` days,
    it ends on the latest Thursday. Either way a live forecast has the graph of that day in a backtest.
    """
    quarters = period_starts(origins, 3)
    ends = np.where(
        quarters - panel.start >= FEWEST_DAYS * DAY_HOURS, quarters, origins - origins % WEEK_HOURS
    )
    firsts = np.flatnonzero(np.diff(ends, prepend=ends[0] - 1))
    for first, after in zip(firsts, [*firsts[1:], len(origins)], strict=True):
        yield slice(int(first), int(after)), inferred_network(inference, panel, weather, int(ends[first]))
