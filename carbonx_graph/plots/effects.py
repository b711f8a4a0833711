"""Draw what explains a regression: its effect curves, beside its explanatory graph if it has one."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from carbonx_graph.plots.canvas import open_canvas
from carbonx_graph.plots.drawing import BLUE, INK, MUTED, RULE, style_axes
from carbonx_graph.plots.files import Plot
from carbonx_graph.plots.network import drawable, place_nodes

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
    side = 0 if edges is None else 6 + edges["neighbour"].nunique() / 14
    with open_canvas(plot, side + 3.4 * columns, max(side, 2.6 * rows + 1)) as canvas:
        cells = canvas.grid(rows, columns + 1, width_ratios=[max(side, 1e-3), *[3.4] * columns])
        if edges is not None:
            _draw_graph(canvas.add(cells[:, 0]), edges, colours)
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


def _draw_graph(axes: Axes, edges: pd.DataFrame, colours: Mapping[str, ColorType]) -> None:
    names = pd.Index(sorted({*edges["grid"], *edges["neighbour"]}))
    senders, receivers = names.get_indexer(edges["neighbour"]), names.get_indexer(edges["grid"])
    places = place_nodes(len(names), senders, receivers)
    for sender, receiver, importance in zip(senders, receivers, edges["importance"], strict=True):
        arrow = {
            "arrowstyle": "-|>",
            "connectionstyle": "arc3,rad=0.12",
            "color": (MUTED, 0.2 + 0.8 * importance),
            "lw": 0.4 + 3.6 * importance,
            "shrinkA": 20,
            "shrinkB": 21,
        }
        axes.annotate("", tuple(places[receiver]), tuple(places[sender]), arrowprops=arrow, zorder=1)
    outlines = [colours.get(name, RULE) for name in names]
    axes.scatter(
        places[:, 0], places[:, 1], 1400, color="white", edgecolors=outlines, linewidths=2.5, zorder=2
    )
    for name, (x, y) in zip(names, places, strict=True):
        axes.text(x, y, name, ha="center", va="center", fontsize=7.5, color=INK, parse_math=False)
    axes.margins(0.08)
    axes.set_axis_off()
    caption = f"Who informs whom (widest arrow: importance {edges['importance'].max():.2f})"
    axes.set_title(caption, loc="left", color=INK, fontsize=10)
