"""A picture of a network: intensities, flows, and what the neighbours did to each forecast."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.panel import Floats, Integers
from carbonx_graph.plots.drawing import AMBER, GREEN, INK, MUTED, RULE, new_figure, style_axes
from carbonx_graph.plots.forecasts import save_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_NODES = 150
_MOST_BARS = 16


def plot_explanation(
    rows: pd.DataFrame, chosen: Sequence[str], path: str | os.PathLike[str], *, unit: str | None
) -> None:
    """Draw the rows of `explain`: the network, and the largest moves of the `chosen` grids, or of all.

    Raises:
        InputError: There are over `MAX_NODES` grids to draw, or the file cannot be written.
    """
    picked = rows[rows["grid"].isin(chosen)] if chosen else rows
    drawn = drawable(rows, chosen)
    size = 6.5 + drawn["neighbour"].nunique() / 14
    figure = new_figure(size + 5.5, size)
    network, bars = figure.subplots(1, 2, width_ratios=[size + 1, 3.5])
    _draw_network(network, drawn, rows.groupby("grid")["forecast"].first(), chosen, unit)
    _draw_moves(bars, picked, unit)
    figure.suptitle(f"Forecast from {rows['origin'].iloc[0]:%Y-%m-%d %H:%M} UTC", color=INK, fontsize=13)
    save_figure(figure, path)


def drawable(rows: pd.DataFrame, chosen: Sequence[str]) -> pd.DataFrame:
    """Keep all rows of `grid, neighbour` if they fit a plot, or else those of the `chosen` grids.

    Raises:
        InputError: Even those have over `MAX_NODES` grids.
    """
    if chosen and rows["neighbour"].nunique() > MAX_NODES:
        rows = rows[rows["grid"].isin(chosen)]
    if rows["neighbour"].nunique() > MAX_NODES:
        raise InputError(f"--plot draws at most {MAX_NODES} grids. Pick some with --grid.")
    return rows


def place_nodes(size: int, senders: Integers, receivers: Integers) -> Floats:
    """Place nodes (node, 2) so that distances follow hops in the graph, by stress majorisation."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import shortest_path

    links = coo_array((np.ones(len(senders)), (senders, receivers)), shape=(size, size))
    hops = shortest_path(links.tocsr(), directed=False, unweighted=True)
    hops = np.where(np.isinf(hops), hops[np.isfinite(hops)].max() + 1, hops) ** 0.85
    weights = 1 / np.where(hops > 0, hops, np.inf) ** 2
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)

    def settle(places: Floats) -> tuple[float, Floats]:
        for _ in range(150):
            distances = np.linalg.norm(places[:, None] - places, axis=2)
            pull = weights * hops / np.maximum(distances, 1e-9)
            places = inverse @ (np.diag(pull.sum(axis=1)) - pull) @ places
        return float((weights * (distances - hops) ** 2).sum()), places

    starts = np.random.default_rng(0).standard_normal((8, size, 2))
    return min(map(settle, starts), key=lambda settled: settled[0])[1]


def _draw_network(
    axes: Axes, rows: pd.DataFrame, levels: pd.Series, chosen: Sequence[str], unit: str | None
) -> None:
    from matplotlib import colormaps
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    names = pd.Index(sorted(set(rows["neighbour"])))
    borders = rows[rows["grid"] != rows["neighbour"]]
    senders, receivers = names.get_indexer(borders["neighbour"]), names.get_indexer(borders["grid"])
    places, imports = place_nodes(len(names), senders, receivers), borders["import_mw"].to_numpy()
    largest = max(np.nanmax(np.abs(imports), initial=0), 1)
    flows = {
        (a, b) if (mw >= 0 if mw == mw else a < b) else (b, a): abs(mw)
        for a, b, mw in zip(senders, receivers, imports, strict=True)
    }
    for (sender, receiver), mw in flows.items():
        known = {"arrowstyle": "-|>", "lw": 0.6 + 4.5 * mw / largest, "mutation_scale": 11}
        style = known if mw > 0 else {"arrowstyle": "-", "lw": 0.6, "ls": ":"}
        arrow = {**style, "color": MUTED, "shrinkA": 17, "shrinkB": 18, "joinstyle": "miter"}
        axes.annotate("", tuple(places[receiver]), tuple(places[sender]), arrowprops=arrow, zorder=1)

    colours = ScalarMappable(Normalize(0, max(levels.max(), 1e-9)), colormaps["YlOrBr"])
    for name, (x, y), level in zip(names, places, levels.reindex(names), strict=True):
        face, outline = RULE if np.isnan(level) else colours.to_rgba(level), 2.5 if name in chosen else 0.6
        axes.scatter(x, y, 1000, color=face, edgecolors=INK, linewidths=outline, zorder=2)
        label = name if np.isnan(level) else f"{name}\n{level:,.{0 if level >= 10 else 2}f}"
        ink = "white" if level > 0.6 * levels.max() else INK
        axes.text(x, y, label, ha="center", va="center", fontsize=7.5, color=ink, parse_math=False)
    axes.margins(0.06)
    axes.set_axis_off()
    caption = f"Mean forecast, and the last day's net flows (widest: {largest:,.0f} MW)"
    if np.isnan(imports).all():
        caption = "Mean forecast, and the borders"
    axes.set_title(caption, loc="left", color=INK, fontsize=10)
    scale = axes.figure.colorbar(colours, ax=axes, location="bottom", shrink=0.5, aspect=40, pad=0.01)
    scale.set_label(f"{unit or 'value'}; grey grids have no forecast", color=MUTED, fontsize=9)
    scale.ax.tick_params(colors=MUTED, labelsize=8)


def _draw_moves(axes: Axes, rows: pd.DataFrame, unit: str | None) -> None:
    moves = rows[rows["contribution"] != 0]
    moves = moves.sort_values("contribution", key=abs).tail(_MOST_BARS)
    labels = [
        f"{grid} itself" if neighbour == grid else f"{neighbour} → {grid}"
        for grid, neighbour in zip(moves["grid"], moves["neighbour"], strict=True)
    ]
    style_axes(axes, xlabel=f"Mean change of the forecast{f', {unit}' if unit else ''}")
    bars = axes.barh(
        range(len(moves)), moves["contribution"], color=np.where(moves["contribution"] > 0, AMBER, GREEN)
    )
    axes.bar_label(
        bars, fmt="%+.2g" if moves["contribution"].abs().max() < 1 else "%+.1f", padding=3, fontsize=8
    )
    axes.set_yticks(range(len(moves)), labels, parse_math=False)
    axes.grid(False)
    axes.margins(x=0.25)
    axes.axvline(0, color=MUTED, linewidth=0.8)
    axes.set_title(
        "What moved the forecasts" if len(moves) else "The head moved nothing", loc="left", fontsize=10
    )
