"""Sum a grid's wind farms, solar farms and people up in a few weighted weather points."""

from __future__ import annotations

import numpy as np
import pandas as pd
from areas import positions
from scipy.spatial import KDTree
from sklearn.cluster import KMeans

WEIGHTS = ["wind", "solar", "load"]
_CELL_DEGREES = 0.25
_KM_BETWEEN_POINTS, _REMOTE_KM = 60, 300
# These keep a first request for one grid's weather inside Open-Meteo's free quota.
_MOST_ON_LAND, _MOST_AT_SEA = 12, 4
_LEAST_SHARE_AT_SEA, _SHARE_PER_POINT_AT_SEA = 0.02, 0.08


def inhabited_cells(towns: pd.DataFrame) -> pd.DataFrame:
    """Give the largest town of each quarter-degree cell, with the cell's `population` and area in `km2`."""
    towns = towns.sort_values("population", ascending=False, kind="stable")
    cells = towns.groupby([towns["latitude"] // _CELL_DEGREES, towns["longitude"] // _CELL_DEGREES])
    found = cells[["latitude", "longitude"]].first().assign(population=cells["population"].sum())
    # A remote islet would take a weather point of its own.
    alone = KDTree(positions(found)).query(positions(found), k=2)[0][:, 1] > _REMOTE_KM
    found = found[~alone | (found["population"] > 0.005 * found["population"].sum())]
    side = 111.2 * _CELL_DEGREES
    return found.assign(km2=side**2 * np.cos(np.radians(found["latitude"]))).reset_index(drop=True)


def central_place(places: pd.DataFrame, weights: pd.Series) -> tuple[float, float]:
    """Give the place nearest to the weighted mean, which itself may lie in a lake or abroad."""
    where = positions(places)
    nearest = places.iloc[np.linalg.norm(where - np.average(where, 0, weights), axis=1).argmin()]
    return round(float(nearest["latitude"]), 2), round(float(nearest["longitude"]), 2)


def weather_points(cells: pd.DataFrame, plants: pd.DataFrame, capacity: pd.Series) -> list[list[float]]:
    """Give rows of latitude, longitude and the three `WEIGHTS`, each of which sums to 1.

    Args:
        cells: The grid's `inhabited_cells`.
        plants: Its known plants, with `source`, `mw` and `offshore`.
        capacity: Its published `wind` and `solar` capacity in MW, NaN if unknown.
    """
    sites = cells.assign(load=cells["population"] / cells["population"].sum(), offshore=False)
    known = []
    for source in ("wind", "solar"):
        own = plants[plants["source"] == source]
        share = _share_at_known_plants(own["mw"], capacity[source])
        sites[source] = (1 - share) * cells["km2"] / cells["km2"].sum()
        known.append(own.assign(**{source: share * own["mw"] / own["mw"].sum()}))
    sites = pd.concat([sites, *known], ignore_index=True).fillna(dict.fromkeys(WEIGHTS, 0.0))
    sites = sites[sites[WEIGHTS].sum(axis=1) > 0]

    at_sea = sites.loc[sites["offshore"], "wind"].sum()
    on_land = np.clip(np.ceil(np.sqrt(cells["km2"].sum()) / _KM_BETWEEN_POINTS), 1, _MOST_ON_LAND)
    points = _cluster(sites[~sites["offshore"]], int(on_land))
    land = len(points)
    if at_sea >= _LEAST_SHARE_AT_SEA:
        farms = sites[sites["offshore"]]
        extent = np.linalg.norm(np.ptp(positions(farms), axis=0))
        count = min(at_sea / _SHARE_PER_POINT_AT_SEA, extent / _KM_BETWEEN_POINTS, _MOST_AT_SEA)
        points += _cluster(farms, max(1, int(np.ceil(count))))
    rows = np.array(points)
    rows[:, 2:] = (rows[:, 2:] / rows[:, 2:].sum(axis=0)).round(4)
    # No solar and no load marks a point at sea, so one on land keeps a trace of load.
    rows[np.flatnonzero(~rows[:land, 3:].any(axis=1)), 4] = 1e-4
    return rows.tolist()


def _share_at_known_plants(mw: pd.Series, capacity: float) -> float:
    """Say how much of the capacity to place at the known plants. The rest is spread over the area.

    New plants tend to stand near old ones, so the share is the square root of the part that is known. Without
    a published capacity, it grows with the number of plants.
    """
    if mw.sum() == 0 or capacity == 0:
        return 0.0
    return len(mw) / (len(mw) + 5) if np.isnan(capacity) else min(1.0, np.sqrt(mw.sum() / capacity))


def _cluster(sites: pd.DataFrame, count: int) -> list[list[float]]:
    """Group sites by weighted k-means, and give each group's central site and summed weights."""
    weight, where = sites[WEIGHTS].sum(axis=1), positions(sites)
    count = min(count, len(np.unique(where, axis=0)))
    labels = KMeans(count, n_init=4, random_state=0).fit_predict(where, sample_weight=weight)
    return sorted(
        [*central_place(group, weight[group.index]), *group[WEIGHTS].sum()]
        for _, group in sites.groupby(labels)
    )
