"""The table of ways to infer a graph, and how similarity becomes edges."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.panel import DAY_HOURS, Floats, Mask, Panel, Weather
from carbonx_graph.core.text import format_names
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.readers.places import read_places
from carbonx_graph.graph.inference import signals
from carbonx_graph.graph.inference import similarity as similarity

METHODS = ("correlation", "dtw", "splines", "gl3sr", "geography", "fusion")
FEWEST_DAYS = 14
MAX_GRIDS, MAX_GL3SR_GRIDS = 3000, 200
_WINDOW_DAYS = 365
_NEIGHBOURS = 4


@dataclass(frozen=True)
class Inference:
    """One of `METHODS`, with the latitude and longitude of each grid if it takes them."""

    method: str
    places: Mapping[str, tuple[float, float]] | None = None

    @classmethod
    def parse(cls, text: str, options: ReadOptions | None = None) -> Inference:
        """Read `METHOD`, `geography:FILE` or `fusion:FILE`. Raises `InputError` for anything else."""
        method, _, file = str(text).partition(":")
        if method not in METHODS:
            raise InputError(
                f"--graph {method}: no such method. Use borders, or one of {', '.join(METHODS)}."
            )
        if method == "geography" and not file:
            raise InputError(
                "--graph geography needs a file of grid, latitude and longitude: geography:FILE."
            )
        if file and method not in ("geography", "fusion"):
            raise InputError(f"--graph {method} takes no file. Remove what follows the colon.")
        return cls(method, read_places(file, options or ReadOptions()) if file else None)

    def weights(self, panel: Panel, weather: Weather | None, end: int) -> Floats:
        """Infer a graph from the year before the hour number `end`, and from nothing later.

        Returns:
            Symmetric edge weights (grid, grid), 0 where there is no edge. A grid has none if its series is
            constant or has under `FEWEST_DAYS` days of values.

        Raises:
            InputError: A grid has no place, or there are too many grids for the method.
        """
        self._check(panel.grids)
        days = int(np.clip((end - panel.start) // DAY_HOURS, 1, _WINDOW_DAYS))
        recent = replace(
            panel, start=end - days * DAY_HOURS, values=panel.between(end - days * DAY_HOURS, end)
        )
        enough = np.count_nonzero(~np.isnan(recent.values), axis=1) >= FEWEST_DAYS * DAY_HOURS
        rows = np.flatnonzero(enough & (np.fmax.reduce(recent.values, 1) > np.fmin.reduce(recent.values, 1)))
        weights = np.zeros((len(panel.grids), len(panel.grids)))
        if len(rows) > 1:
            alike = self._similarity(self.method, recent.select(rows), weather)
            alike = np.maximum((alike + alike.T) / 2, 1e-9)
            weights[np.ix_(rows, rows)] = alike * choose_edges(alike)
        return weights

    def _check(self, grids: tuple[str, ...]) -> None:
        limit = MAX_GL3SR_GRIDS if self.method in ("gl3sr", "fusion") else MAX_GRIDS
        if len(grids) > limit:
            raise InputError(
                f"--graph {self.method} takes {limit:,} grids, not {len(grids):,}. Give a file of fewer."
            )
        if self.places is not None and (lacking := [grid for grid in grids if grid not in self.places]):
            raise InputError(
                f"--graph {self.method}: the file has no place for {format_names(lacking)}. Add them."
            )

    def _similarity(self, method: str, panel: Panel, weather: Weather | None) -> Floats:
        if method == "fusion":
            parts = [name for name in METHODS[:-1] if name != "geography" or self.places]
            return similarity.fusion([self._similarity(name, panel, weather) for name in parts])
        if method == "geography":
            return similarity.geography(np.array([(self.places or {})[grid] for grid in panel.grids]))
        if method == "splines":
            return similarity.splines(panel, weather)
        if method == "correlation":
            return similarity.correlation(signals.anomalies(panel.values))
        if method == "dtw":
            return similarity.dtw(signals.reduced(panel, weather))
        from carbonx_graph.graph.inference.gl3sr import gl3sr

        return gl3sr(signals.reduced(panel, weather))


def choose_edges(alike: Floats) -> Mask:
    """Keep the pairs above the highest threshold that leaves the graph connected; `alike` is positive.

    One remote grid would drag that threshold down and join all the others. So beyond a spanning tree, a pair
    must also be among the four closest of one of its ends.
    """
    from scipy.sparse.csgraph import minimum_spanning_tree

    alike = alike * (1 - np.eye(len(alike)))
    tree = minimum_spanning_tree(-alike).toarray() != 0
    closest = np.argsort(np.argsort(-alike, axis=1, kind="stable"), axis=1) < _NEIGHBOURS
    kept = tree | (closest & (alike >= alike[tree].min()))
    return kept | kept.T
