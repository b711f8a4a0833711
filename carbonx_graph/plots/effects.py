"""Draw what explains a regression: its effect curves, beside its explanatory graph if it has one."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from carbonx_graph.plots.canvas import open_canvas
from carbonx_graph.plots.drawing import BLUE, MUTED, RULE, style_axes
from carbonx_graph.plots.files import Plot
from carbonx_graph.plots.network import NetworkMap, drawable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType

_MOST_INPUTS, _MOST_NAMED = 12, 20


def plot_effects(
    effects: pd.DataFrame,
    neighbours: pd.DataFrame | None,
    chosen: Sequence[str],
    plot: Plot,
    *,
    title: str,
    unit: str | None,
) -> None:
    """Draw the effects on the `chosen` grids, or on all, of the twelve inputs that move them most.

    Args:
        effects: Rows of `grid, input, at, effect`.
        neighbours: Rows of `grid, neighbour, importance`.

    Raises:
        InputError: There are too many grids to draw, or the file cannot be written.
    """
    from matplotlib import colormaps

    effects = effects[effects["grid"].isin(chosen)] if chosen else effects
    grids = list(effects["grid"].unique())
    palette = [colormaps["tab20"](2 * place % 20 + place // 10) for place in range(_MOST_NAMED)]
    colours = dict(zip(grids, palette, strict=False)) if len(grids) <= _MOST_NAMED else {}
    strongest = effects.groupby("input")["effect"].std().nlargest(_MOST_INPUTS).index
    inputs = effects[effects["input"].isin(strongest)].groupby("input", sort=False)
    columns = math.ceil(math.sqrt(len(inputs)))
    rows = math.ceil(len(inputs) / columns)

    edges = None if neighbours is None else drawable(neighbours, chosen)
    network = None if edges is None else NetworkMap(edges, lines=1)
    side, height = (0, 0) if network is None else network.size + 1
    with open_canvas(plot, side + 3.4 * columns, max(height, 2.6 * rows) + 1) as canvas:
        cells = canvas.grid(rows, columns + 1, width_ratios=[max(side, 1e-3), *[3.4] * columns])
        if network is not None:
            _draw_graph(canvas.add(cells[:, 0]), network, edges, colours)
        for place, (name, curves) in enumerate(inputs):
            axes = canvas.add(cells[place // columns, 1 + place % columns])
            style_axes(
                axes, xlabel=name, ylabel="" if place % columns else f"Effect{f', {unit}' if unit else ''}"
            )
            for grid, curve in curves.groupby("grid"):
                label = grid.replace("$", r"\$") if colours else None
                axes.plot(
                    curve["at"], curve["effect"], color=colours.get(grid, (BLUE, 0.3)), lw=1.4, label=label
                )
        canvas.legend(2 * columns + 3 * (edges is not None))
        canvas.title(title)


def _draw_graph(
    axes: Axes, network: NetworkMap, edges: pd.DataFrame, colours: Mapping[str, ColorType]
) -> None:
    network.begin(axes, f"Who informs whom (widest arrow: importance {edges['importance'].max():.2f})")
    for name in network.names:
        network.add_node(name, facecolor="white", edgecolor=colours.get(name, RULE), linewidth=2)
    for sender, receiver, importance in edges[["neighbour", "grid", "importance"]].to_numpy():
        network.add_arrow(
            sender,
            receiver,
            arrowstyle="-|>",
            connectionstyle="arc3,rad=0.12",
            color=(MUTED, 0.2 + 0.8 * importance),
            lw=0.4 + 3.6 * importance,
        )
