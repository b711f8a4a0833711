"""Group grids by the shape of their days, weeks and years in local time."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import DAY_HOURS, Floats, Integers, Panel, times_of
from carbonx_graph.core.text import format_names
from carbonx_graph.data.clocks import local_hours
from carbonx_graph.imputation.faults import without_outliers

logger = get_logger(__name__)

DEFAULT_CLUSTERS = 4
_PERIODS = {"hour": range(DAY_HOURS), "day_of_week": range(7), "month": range(1, 13)}


def profiles(panel: Panel, zones: Mapping[str, str]) -> pd.DataFrame:
    """Give each grid's mean by local hour, weekday and month, each profile as a share of its own mean.

    Rows are grids, and columns are pairs such as ("hour", 7). Monthly outliers are left out. So are, with
    a warning, a grid that lacks an hour or a weekday, and a month that only some grids have.
    """
    hours, rows = np.arange(panel.start, panel.end), {}
    clocks = {zone: times_of(local_hours(hours, zone)) for zone in {zones[grid] for grid in panel.grids}}
    for grid, values in zip(panel.grids, without_outliers(panel).values, strict=True):
        series, clock = pd.Series(values, dtype=float), clocks[zones[grid]]
        rows[grid] = pd.concat(
            {
                name: series.groupby(getattr(clock, name)).mean().reindex(all_)
                for name, all_ in _PERIODS.items()
            }
        )
    table = pd.DataFrame(rows).T
    usable = table[["hour", "day_of_week"]].notna().all(axis=1) & (table["hour"].mean(axis=1) > 0)
    if not usable.all():
        logger.warning(
            "Left out %s: a profile takes a week of positive values.", format_names(table.index[~usable])
        )
    table = table[usable].dropna(axis=1, how="all")
    if table.isna().any(axis=None):
        months = ", ".join(str(month) for _, month in table.columns[table.isna().any()])
        logger.warning("Yearly profiles leave out the months that not every grid has: %s.", months)
    table = table.dropna(axis=1)
    return (table / table.T.groupby(level=0).transform("mean").T).fillna(1)


class Dendrogram(NamedTuple):
    """The hierarchical clustering of `grids` by Ward's method; `merges` is SciPy's linkage matrix."""

    grids: tuple[str, ...]
    merges: Floats

    @classmethod
    def of(cls, table: pd.DataFrame) -> Dendrogram:
        """Cluster a table from `profiles`. Raises `InputError` if there are fewer than two."""
        from scipy.cluster.hierarchy import linkage

        if len(table) < 2:
            raise InputError("Clustering takes two grids with a week of values each. Give more.")
        return cls(tuple(table.index), linkage(table.to_numpy(), "ward"))

    def cut(self, clusters: int) -> Integers:
        """Give each grid's cluster, numbered from 1 in order of appearance."""
        from scipy.cluster.hierarchy import cut_tree

        if clusters >= len(self.grids):
            return np.arange(len(self.grids)) + 1
        return pd.factorize(cut_tree(self.merges, clusters)[:, 0])[0] + 1

    def cluster_members(self, grid: str, clusters: int) -> list[str]:
        """List the others in a grid's cluster. One alone gets those it joins first, with a warning."""
        for count in range(min(clusters, len(self.grids)), 0, -1):
            labels = self.cut(count)
            own = labels[self.grids.index(grid)]
            if np.count_nonzero(labels == own) > 1:
                break
        if count < clusters:
            logger.warning(
                "%r is alone among %d clusters, so it takes its own among %d.", grid, clusters, count
            )
        return [
            other for other, label in zip(self.grids, labels, strict=True) if label == own and other != grid
        ]
