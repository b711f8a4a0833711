"""Place the nodes of a network: known grids where they lie, and others near the nodes they link to."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from carbonx_graph.core.panel import Floats, Integers, Mask
from carbonx_graph.grids.catalogue import lookup, unit_vectors

_ROUNDS = 150


def map_positions(names: Sequence[str]) -> Floats:
    """Project the grids' centres to (node, 2), east and north. NaN for names outside the catalogue.

    All are NaN if under half of the names, or fewer than two, are known: a map would then mislead.
    """
    grids = [lookup(name) for name in names]
    degrees = np.array([(grid.longitude, grid.latitude) if grid else (np.nan, np.nan) for grid in grids])
    known = degrees[~np.isnan(degrees[:, 0])]
    if len(known) < max(2, len(names) / 2):
        return np.full((len(names), 2), np.nan)
    x, y, _ = unit_vectors(known[:, 1], known[:, 0]).mean(axis=0)
    # The map is cut opposite its middle, so that neighbours across the date line stay together.
    east = (degrees[:, 0] - np.degrees(np.arctan2(y, x)) + 180) % 360 - 180
    return np.column_stack([east * np.cos(np.radians(known[:, 1].mean())), degrees[:, 1]])


def place_nodes(fixed: Floats, senders: Integers, receivers: Integers) -> Floats:
    """Fill the NaN rows of `fixed` (node, 2) so that distances follow hops, by stress majorisation."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import shortest_path

    size, free = len(fixed), np.isnan(fixed[:, 0])
    if not free.any():
        return fixed
    links = coo_array((np.ones(len(senders)), (senders, receivers)), shape=(size, size))
    hops = shortest_path(links.tocsr(), directed=False, unweighted=True)
    hops = np.where(np.isinf(hops), hops[np.isfinite(hops)].max() + 1, hops) ** 0.85 * _spacing(fixed[~free])
    weights = 1 / np.where(hops > 0, hops, np.inf) ** 2
    laplacian = np.diag(weights.sum(axis=1)) - weights
    inverse = np.linalg.pinv(laplacian[np.ix_(free, free)])
    held = laplacian[np.ix_(free, ~free)] @ fixed[~free]

    def settle(start: Floats) -> tuple[float, Floats]:
        places = np.where(free[:, None], start, fixed)
        for _ in range(_ROUNDS):
            distances = np.linalg.norm(places[:, None] - places, axis=2)
            pull = weights * hops / np.maximum(distances, 1e-9)
            places[free] = inverse @ (((np.diag(pull.sum(axis=1)) - pull) @ places)[free] - held)
        return float((weights * (distances - hops) ** 2).sum()), places

    starts = np.random.default_rng(0).standard_normal((8, size, 2)) + _middle(fixed, free)
    return min(map(settle, starts), key=lambda settled: settled[0])[1]


def _spacing(places: Floats) -> float:
    """Give the typical distance from a place to the nearest other one, or 1 if there is none."""
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    nearest = np.where(distances > 0, distances, np.inf).min(axis=1, initial=np.inf)
    return float(np.median(nearest)) if len(nearest) and np.isfinite(nearest).all() else 1.0


def _middle(fixed: Floats, free: Mask) -> Floats:
    return np.zeros(2) if free.all() else fixed[~free].mean(axis=0)


def spread_boxes(places: Floats, boxes: Floats, side: float) -> Floats:
    """Scale `places` (node, 2) to fill a square of this `side`, and push apart the `boxes` that overlap.

    `boxes` holds each node's width and height, in the unit of `side`. The result may outgrow the square.
    """
    places = (places - places.mean(axis=0)) * side / max(np.ptp(places, axis=0).max(), 1e-9)
    # Nodes at one place need a direction to part in.
    places = places + 1e-3 * np.random.default_rng(0).standard_normal(places.shape)
    needed = (boxes[:, None] + boxes) / 2
    for _ in range(10 * _ROUNDS):
        offsets = places[:, None] - places
        room = np.abs(offsets / needed).max(axis=2) + np.eye(len(places))
        if room.min() >= 1:
            break
        # Pushing along the line between two nodes keeps their bearing from each other.
        push = offsets * np.where(room < 1, 1.02 / room - 1, 0)[..., None]
        places = places + 0.3 * push.sum(axis=1)
    return places
