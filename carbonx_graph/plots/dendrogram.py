"""A picture of how grids group."""

from __future__ import annotations

from collections.abc import Sequence

from carbonx_graph.core.panel import Floats, Integers
from carbonx_graph.plots.canvas import open_canvas
from carbonx_graph.plots.drawing import INK, MUTED, shortened, style_axes
from carbonx_graph.plots.files import Plot


def plot_dendrogram(grids: Sequence[str], merges: Floats, clusters: Integers, plot: Plot) -> None:
    """Draw SciPy's linkage matrix `merges`, with a colour for each of the grids' `clusters`."""
    from scipy.cluster.hierarchy import dendrogram

    colours = [f"C{(cluster - 1) % 10}" for cluster in clusters]
    for left, right in merges[:, :2].astype(int):
        colours.append(colours[left] if colours[left] == colours[right] else MUTED)
    with open_canvas(plot, 8, min(1.2 + 0.22 * len(grids), 200)) as canvas:
        (axes,) = canvas.panels()
        tree = dendrogram(merges, no_plot=True, link_color_func=colours.__getitem__)
        for distances, places, colour in zip(tree["dcoord"], tree["icoord"], tree["color_list"], strict=True):
            axes.plot(distances, places, color=colour, linewidth=1.4)
        style_axes(axes, xlabel="Ward distance between profiles")
        axes.grid(False)
        # SciPy sets leaves ten apart, from five.
        labels = [f"{shortened(grids[leaf], 30)} ({clusters[leaf]})" for leaf in tree["leaves"]]
        axes.set_yticks(range(5, 10 * len(grids), 10), labels, color=INK, parse_math=False)
        axes.set(xlim=(0, None), ylim=(10 * len(grids), 0))
