"""Say which grid serves each town of GeoNames, following `grids.csv`.

In that table, `serves` and `spans` list areas of the grid's country. An area is a first-level region by its
GeoNames code (`TX`), or the part of one within some kilometres of a town (`TX/El Paso/150`). Each town
belongs to one grid: that of the nearest circle in proportion to its radius, else that of its region, else its
country. `spans` gives an area to a grid that overlaps others, without taking it from them.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from carbonx_graph.grids.catalogue import EARTH_RADIUS_KM, unit_vectors

_CLOSEST_KEPT_KM = 100


def positions(places: pd.DataFrame) -> np.ndarray:
    """Give the places' Cartesian coordinates in km, shaped (place, 3)."""
    return EARTH_RADIUS_KM * unit_vectors(*places[["latitude", "longitude"]].to_numpy(float).T)


def items(cell: str) -> list[str]:
    """Split a cell of the table that holds a list."""
    return [item for item in cell.split(";") if item]


def _distances(towns: pd.DataFrame, grid: str, area: str) -> pd.Series:
    """Give the distance, in radii, of each town of the area's region. For a whole region it is 1."""
    region, *circle = area.split("/")
    inside = towns[towns["region"] == f"{grid[:2]}.{region}"]
    if inside.empty:
        raise ValueError(f"{grid}: GeoNames has no region {region}")
    if not circle:
        return pd.Series(1.0, inside.index)
    name, radius = circle
    centre = inside[inside["name"] == name]
    if centre.empty:
        raise ValueError(f"{grid}: GeoNames has no {name} in {region}")
    offsets = positions(inside) - positions(centre.nlargest(1, "population"))
    return pd.Series(np.linalg.norm(offsets, axis=1) / float(radius), inside.index)


def serving_grids(towns: pd.DataFrame, table: pd.DataFrame) -> pd.Series:
    """Give the id of the smallest grid that serves each town."""
    claims = pd.concat(
        _distances(towns, grid, area).to_frame("distance").assign(grid=grid)
        for grid, cell in table["serves"].items()
        for area in items(cell)
    ).sort_values("distance", kind="stable")
    return claims["grid"][~claims.index.duplicated()].reindex(towns.index).fillna(towns["country"])


def spanned_towns(towns: pd.DataFrame, grid: str, cell: str) -> pd.Index:
    """Give the labels of the towns in the areas that `cell` lists."""
    distances = pd.concat(_distances(towns, grid, area) for area in items(cell))
    return distances.index[distances <= 1].unique()


def condense(towns: pd.DataFrame) -> pd.DataFrame:
    """Keep just enough towns for the nearest one kept to give every town's grid (Hart's condensed set)."""
    towns = towns.sort_values("population", ascending=False, kind="stable").round(2)
    towns = towns.drop_duplicates(["latitude", "longitude"])
    where, grids = positions(towns), towns["grid"].to_numpy()
    kept = ~towns["grid"].duplicated().to_numpy()
    while True:
        distance, nearest = KDTree(where[kept]).query(where)
        wrong = np.flatnonzero((grids[kept][nearest] != grids) | (distance > _CLOSEST_KEPT_KM))
        if not len(wrong):
            return towns[kept]
        kept[wrong[np.unique(nearest[wrong], return_index=True)[1]]] = True
