"""Carbon intensity from generation by source and flows between grids."""

from __future__ import annotations

import numpy as np
import pandas as pd

from carbonx_graph.accounting.factors import BUILT_IN
from carbonx_graph.accounting.ledger import settle
from carbonx_graph.data.flows import read_flows
from carbonx_graph.data.generation import read_generation
from carbonx_graph.data.tables import Source
from carbonx_graph.panel import times_of


def account(
    generation: Source, flows: Source | None = None, *, scheme: str = "direct", factors: str = "lifecycle"
) -> pd.DataFrame:
    """Give `time, grid, value` in gCO2eq/kWh, NaN where an hour cannot be known."""
    network = None if flows is None or scheme == "production" else read_flows(flows)
    panel = settle(read_generation(generation), network, scheme, BUILT_IN[factors], {}).intensity
    grid, hour = np.indices(panel.values.shape).reshape(2, -1)
    names = pd.array(panel.grids, dtype="str")
    return pd.DataFrame(
        {"time": times_of(hour + panel.start), "grid": names.take(grid), "value": panel.values.ravel()}
    )
