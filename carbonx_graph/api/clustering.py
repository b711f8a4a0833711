"""Group grids that behave alike."""

from __future__ import annotations

from typing import Unpack

import pandas as pd

from carbonx_graph.core.arguments import check_count
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import public
from carbonx_graph.data.arguments import Reading
from carbonx_graph.data.clocks import LocalTime, zones_of
from carbonx_graph.data.formats.tables import Source
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.readers.series import read_panel
from carbonx_graph.plots.dendrogram import plot_dendrogram
from carbonx_graph.plots.files import Plot, check_plot
from carbonx_graph.transfer.profiles import DEFAULT_CLUSTERS, Dendrogram, profiles


@public
def cluster(
    data: Source,
    *,
    clusters: int | None = None,
    local_time: LocalTime | None = None,
    plot: Plot | None = None,
    **reading: Unpack[Reading],
) -> pd.DataFrame:
    """Group grids by their daily, weekly and yearly profiles in local time, with Ward's method.

    Args:
        data: Files, folders, or a wide, long or `unique_id, ds, y` frame, with at least two grids.
        clusters: How many groups to make. By default 4, or one for each grid if there are fewer.
        local_time: One time zone for all grids, or zones by grid, as a mapping or as `GRID=ZONE`. By default
            each grid's name decides.
        plot: A PNG, SVG or PDF file or a matplotlib axes to draw the dendrogram in, or True to show it.
        column: The column that holds the values.
        grid: The grids to group. By default all.
        timezone: The zone of times that state none, such as "Europe/Berlin".
        unit: The unit of the values in the data, such as "lb/MWh".
        date_order: "dmy" or "mdy", for dates such as 01/02/2024.
        decimal: The decimal mark, "." or ",".
        encoding: The encoding of text files, such as "cp1250".
        layout: A TOML file that declares the roles of a file's columns, a mapping of the same, or a list.

    Returns:
        A row for each `grid`, with its `cluster`, numbered from 1, and the `local_time` used. A grid with
        under a week of values is left out, with a warning.

    Raises:
        InputError: There are fewer than two grids or than `clusters`, or a zone is unknown.

    Example:
        >>> import pandas as pd
        >>> from carbonx_graph import cluster
        >>> time = pd.date_range("2024-01-01", periods=14 * 24, freq="h", tz="UTC")
        >>> rising = 200 + 5 * time.hour
        >>> series = pd.DataFrame({"a": rising, "b": 2 * rising, "c": 600 - rising}, index=time)
        >>> cluster(series, clusters=2, local_time="UTC")["cluster"].tolist()
        [1, 1, 2]
    """
    check_plot(plot)
    count = DEFAULT_CLUSTERS if clusters is None else check_count(clusters, "--clusters")
    panel = read_panel(data, ReadOptions(**reading))
    zones = zones_of(panel.grids, local_time)
    tree = Dendrogram.of(profiles(panel, zones))
    if clusters is not None and count > len(tree.grids):
        raise InputError(f"--clusters {count}: there are only {len(tree.grids)} grids. Ask for fewer.")
    labels = tree.cut(count)
    if plot:
        plot_dendrogram(tree.grids, tree.merges, labels, plot)
    return pd.DataFrame({"grid": tree.grids, "cluster": labels, "local_time": map(zones.get, tree.grids)})
