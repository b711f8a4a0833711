"""A map of a network: intensities, flows, and what the neighbours did to each forecast."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from carbonx_graph.core.errors import InputError
from carbonx_graph.plots.canvas import open_canvas
from carbonx_graph.plots.drawing import AMBER, GREEN, INK, MUTED, RULE, shortened, style_axes, unit_label
from carbonx_graph.plots.files import Plot
from carbonx_graph.plots.layout import map_positions, place_nodes, spread_boxes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Text

MAX_NODES = 150
_MOST_BARS, _MOST_LETTERS = 16, 18
_FONT_POINTS = 8.0
# A label takes this much for each letter and line, and this much more for its frame and for arrows.
_LETTER_INCHES, _LINE_INCHES, _MARGIN_INCHES = 0.078, 0.14, 0.42


class NetworkMap:
    """The labelled nodes of a network, laid out in inches so that no two overlap.

    Args:
        edges: Rows of `grid, neighbour`, whose names are the nodes.
        lines: How many lines a label has.

    Attributes:
        size: The width and height that the map needs, in inches.
        is_geographic: Whether grids of the catalogue stand where they lie, with north up.
    """

    def __init__(self, edges: pd.DataFrame, lines: int) -> None:
        self.names = pd.Index(sorted({*edges["grid"], *edges["neighbour"]}))
        fixed = map_positions(self.names)
        self.is_geographic = not np.isnan(fixed).all()
        places = place_nodes(fixed, *(self.names.get_indexer(edges[end]) for end in ("neighbour", "grid")))
        letters = np.clip(self.names.str.len(), 4, _MOST_LETTERS)
        boxes = np.column_stack([letters * _LETTER_INCHES, np.full(len(letters), lines * _LINE_INCHES)])
        boxes += _MARGIN_INCHES
        places = spread_boxes(places, boxes, side=1.4 * np.sqrt(len(places)) + 0.5)
        low, high = (places - boxes / 2).min(axis=0), (places + boxes / 2).max(axis=0)
        self.size = np.maximum(high - low, 4.5)
        self._places = places - (low + high - self.size) / 2
        self._labels: dict[str, Text] = {}
        self._scale = 1.0

    def begin(self, axes: Axes, title: str) -> None:
        """Start drawing in `axes`. Where they are too small, as a caller's may be, the labels shrink."""
        self._axes = axes
        inches = np.divide(axes.get_position().transformed(axes.figure.transSubfigure).size, axes.figure.dpi)
        self._scale = min(1.0, 1.4 * (inches / self.size).min())
        axes.set(xlim=(0, self.size[0]), ylim=(0, self.size[1]), aspect="equal")
        axes.set_axis_off()
        note = "North is up." if self.is_geographic else "Places follow the links, not geography."
        axes.set_title(f"{title}\n{note}", loc="left", color=INK, fontsize=10)

    def add_node(self, name: str, value: str = "", ink: str = INK, **frame: Any) -> None:
        """Draw a node's name, and its `value` below, in a frame with these properties of a `Patch`."""
        x, y = self._places[self.names.get_loc(name)]
        label = f"{shortened(name, _MOST_LETTERS)}\n{value}".rstrip()
        style: dict[str, Any] = {"size": _FONT_POINTS * self._scale, "ha": "center", "va": "center"}
        style |= {"parse_math": False, "bbox": {"boxstyle": "round,pad=0.35", **frame}}
        # Arrows end at a frame that is already drawn, yet must pass behind labels. So each is drawn twice.
        self._labels[name] = self._axes.text(x, y, label, color=ink, zorder=0, **style)
        self._axes.text(x, y, label, color=ink, zorder=2, **style)

    def add_arrow(self, sender: str, receiver: str, **arrow: Any) -> None:
        """Join the frames of two nodes that are drawn, with these properties of a `FancyArrowPatch`."""
        start, end = self._labels[sender], self._labels[receiver]
        frames = {"patchA": start.get_bbox_patch(), "patchB": end.get_bbox_patch()}
        self._axes.annotate("", end.get_position(), start.get_position(), arrowprops=frames | arrow, zorder=1)


def plot_explanation(rows: pd.DataFrame, chosen: Sequence[str], plot: Plot, *, unit: str | None) -> None:
    """Draw the rows of `explain`: the `chosen` grids, or all, among their neighbours, and what moved them.

    Raises:
        InputError: There are over `MAX_NODES` grids to draw, or the file cannot be written.
    """
    drawn = drawable(rows, chosen)
    network = NetworkMap(drawn, lines=2)
    width, height = network.size
    with open_canvas(plot, width + 4.8, height + 1.6) as canvas:
        left, right = canvas.panels(2, columns=2, width_ratios=[width, 3])
        _draw_network(left, network, drawn, rows.groupby("grid")["forecast"].first(), chosen, unit)
        _draw_moves(right, rows[rows["grid"].isin(chosen)] if chosen else rows, unit)
        canvas.title(f"Forecast from {rows['origin'].iloc[0]:%Y-%m-%d %H:%M} UTC")


def drawable(rows: pd.DataFrame, chosen: Sequence[str]) -> pd.DataFrame:
    """Keep the rows of `grid, neighbour` among the `chosen` grids and their neighbours, or all if none is.

    Raises:
        InputError: That leaves over `MAX_NODES` grids.
    """
    if chosen:
        near = {*chosen, *rows.loc[rows["grid"].isin(chosen), "neighbour"]}
        rows = rows[rows["grid"].isin(near) & rows["neighbour"].isin(near)]
    if rows["neighbour"].nunique() > MAX_NODES:
        raise InputError(f"--plot draws at most {MAX_NODES} grids. Pick some with --grid.")
    return rows


def _draw_network(
    axes: Axes,
    network: NetworkMap,
    rows: pd.DataFrame,
    forecasts: pd.Series,
    chosen: Sequence[str],
    unit: str | None,
) -> None:
    from matplotlib import colormaps
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    borders = rows[rows["grid"] != rows["neighbour"]]
    flows = {
        (a, b) if (mw >= 0 if mw == mw else a < b) else (b, a): abs(mw)
        for a, b, mw in zip(borders["neighbour"], borders["grid"], borders["import_mw"], strict=True)
    }
    largest = max((mw for mw in flows.values() if mw > 0), default=0)
    links = f"the last day's net flows (widest: {largest:,.0f} MW)" if largest else "the borders"
    network.begin(axes, f"Mean forecast, and {links}")

    levels = forecasts.reindex(network.names)
    colours = ScalarMappable(Normalize(0, max(1e-9, levels.max())), colormaps["YlOrBr"])
    for name, level in levels.items():
        network.add_node(
            name,
            "" if np.isnan(level) else f"{level:,.{0 if level >= 10 else 2}f}",
            "white" if level > 0.6 * levels.max() else INK,
            facecolor=RULE if np.isnan(level) else colours.to_rgba(level),
            edgecolor=INK,
            linewidth=2.2 if name in chosen else 0.6,
        )
    for (sender, receiver), mw in flows.items():
        style = {"arrowstyle": "-", "lw": 0.8, "ls": ":"}
        if mw > 0:
            style = {"arrowstyle": "-|>", "lw": 0.6 + 3.4 * mw / largest, "mutation_scale": 10}
        network.add_arrow(sender, receiver, color=MUTED, joinstyle="miter", **style)
    scale = axes.figure.colorbar(colours, ax=axes, location="bottom", shrink=0.5, aspect=40, pad=0.01)
    grey = "; grey grids have no forecast" if levels.isna().any() else ""
    scale.set_label(unit_label(unit) + grey, color=MUTED, fontsize=9)
    scale.ax.tick_params(colors=MUTED, labelsize=8)


def _draw_moves(axes: Axes, rows: pd.DataFrame, unit: str | None) -> None:
    moves = rows[rows["contribution"] != 0]
    moves = moves.sort_values("contribution", key=abs).tail(_MOST_BARS)
    names = moves[["grid", "neighbour"]].map(shortened, most=_MOST_LETTERS)
    variables = moves.reindex(columns=["variable"])["variable"]
    causes = [f" {shortened(one, 2 * _MOST_LETTERS)}" if isinstance(one, str) else "" for one in variables]
    labels = [
        f"{grid} itself" if neighbour == grid else f"{neighbour}{cause} → {grid}"
        for (grid, neighbour), cause in zip(names.to_numpy(), causes, strict=True)
    ]
    style_axes(axes, xlabel=f"Mean change, {unit_label(unit)}")
    bars = axes.barh(
        range(len(moves)), moves["contribution"], color=np.where(moves["contribution"] > 0, AMBER, GREEN)
    )
    axes.bar_label(
        bars, fmt="%+.2g" if moves["contribution"].abs().max() < 1 else "%+.1f", padding=3, fontsize=8
    )
    axes.set_yticks(range(len(moves)), labels, parse_math=False)
    axes.grid(False)
    axes.margins(x=0.3)
    axes.set_ylim(len(moves) - max(len(moves), _MOST_BARS // 2) - 0.6, len(moves) - 0.4)
    axes.axvline(0, color=MUTED, linewidth=0.8)
    axes.set_title(
        "What moved the forecasts" if len(moves) else "The head moved nothing", loc="left", fontsize=10
    )
