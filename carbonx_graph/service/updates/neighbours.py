"""Choose the other grids that a grid's consumption intensity needs. Each of them costs calls."""

from __future__ import annotations

import pandas as pd

# A supplier of this share of a grid's power has its own imports traced, from those that give it the lesser.
MAJOR_SHARE, MINOR_SHARE = 0.1, 0.02


def partners(grid: str, flows: pd.DataFrame) -> list[str]:
    """Name a grid's neighbours in `from_grid, to_grid, mw` rows, by the energy exchanged, largest first."""
    own = flows[(flows["from_grid"] == grid) | (flows["to_grid"] == grid)]
    others = own["from_grid"].where(own["from_grid"] != grid, own["to_grid"])
    return list(own["mw"].groupby(others).sum().sort_values(ascending=False, kind="stable").index)


def suppliers(grid: str, generation: pd.DataFrame, flows: pd.DataFrame, share: float) -> list[str]:
    """Name the neighbours that gave at least this share of a grid's generation and imports together."""
    imports = flows[flows["to_grid"] == grid].groupby("from_grid")["mw"].sum()
    supply = generation.loc[generation["grid"] == grid, "mw"].clip(lower=0).sum() + imports.sum()
    return list(imports.index[imports >= share * supply])
