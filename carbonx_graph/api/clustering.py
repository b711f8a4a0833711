"""Group grids that behave alike."""

from __future__ import annotations

from typing import Unpack

import pandas as pd

from carbonx_graph.core.arguments import FilePath, check_count
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import public
from carbonx_graph.data.arguments import Reading
from carbonx_graph.data.clocks import LocalTime, zones_of
from carbonx_graph.data.formats.tables import Source
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.readers.series import read_panel
from carbonx_graph.plots.dendrogram import plot_dendrogram
from carbonx_graph.plots.files import check_plot
from carbonx_graph.transfer.profiles import DEFAULT_CLUSTERS, Tree, profiles


@public
def cluster(
    data: Source,
    *,
    clusters: int | None = None,
    local_time: LocalTime | None = None,
    plot: FilePath | None = None,
    **reading: Unpack[Reading],
) -> pd.DataFrame:
    """Group grids by their daily, weekly and yearly profiles in local time, with Ward's method.

    Args:
        clusters: How many groups to make. By default 4, or one for each grid if there are fewer.
        local_time: One zone for all grids, or zones by grid, as a mapping or as `GRID=ZONE`. By default a
            country code in the name decides.
        plot: A PNG, SVG or PDF file to draw the dendrogram in.

    Returns:
        `grid, cluster`, numbered from 1, and the `local_time` used. A grid with under a week is left out.

    Raises:
        InputError: There are fewer than two grids or than `clusters`, or a zone is unknown.
    """
    check_plot(plot)
    count = DEFAULT_CLUSTERS if clusters is None else check_count(clusters, "--clusters")
    panel = read_panel(data, ReadOptions(**reading))
    zones = zones_of(panel.grids, local_time)
    tree = Tree.of(profiles(panel, zones))
    if clusters is not None and count > len(tree.grids):
        raise InputError(f"--clusters {count}: there are only {len(tree.grids)} grids. Ask for fewer.")
    labels = tree.cut(count)
    if plot is not None:
        plot_dendrogram(tree.grids, tree.merges, labels, plot)
    return pd.DataFrame({"grid": tree.grids, "cluster": labels, "local_time": map(zones.get, tree.grids)})
