"""The charts of the backtest report. Each is small enough to read at the width of a phone."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from carbonx_graph.core.panel import DAY_HOURS, Floats
from carbonx_graph.eval.frames import hour_numbers, numbers, origins_and_leads
from carbonx_graph.plots.drawing import (
    AMBER,
    BLUE,
    GREEN,
    INK,
    MUTED,
    RULE,
    add_legend,
    days_of,
    draw_forecast,
    draw_hours,
    label_dates,
    new_figure,
    shortened,
    style_axes,
    unit_label,
)

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_NAMED_GRIDS = 16
MAX_MARKED_POINTS = 31
MODEL_COLOURS = (BLUE, AMBER, GREEN, "#8e5bb5", "#c8475a", "#4fb3c4", "#c9b22e", MUTED)


def error_by_lead(maes: pd.DataFrame, naive: pd.DataFrame, unit: str | None) -> Figure:
    """Chart a model's MAE and seasonal naive's, each with a row per lead hour and a column per grid."""
    figure, axes = new_chart("Hours from the origin", mae_label(unit))
    axes.plot(naive.mean(axis=1), color=MUTED, linewidth=1, linestyle="--", label="Seasonal naive")
    _draw_mean_and_spread(axes, maes.index.to_numpy(float), maes)
    label_leads(axes, len(maes))
    add_legend(figure, columns=2)
    return figure


def error_over_time(maes: pd.Series, unit: str | None) -> Figure:
    """Chart the MAE of single forecasts, given a series indexed by grid and origin."""
    figure, axes = new_chart("Origin, UTC", mae_label(unit))
    table = maes.unstack("grid")
    days = days_of(hour_numbers(table.index.to_frame(), "origin"))
    _draw_mean_and_spread(axes, days, table)
    axes.set_xlim(days.min() - 1, days.max() + 1)
    label_dates(axes, most=6)
    add_legend(figure, columns=2)
    return figure


def coverage_by_lead_day(scores: pd.DataFrame, level: float) -> Figure:
    """Chart the `coverage` and `lowest_coverage` of scores by lead day against the level in percent."""
    figure, axes = new_chart("Lead day", "Coverage, %")
    several = scores["grids"].max() > 1
    label = "Mean of grids" if several else "Coverage"
    axes.plot(scores["lead_day"], scores["coverage"], "o-", color=BLUE, markersize=4, label=label)
    if several:
        lowest = scores["lowest_coverage"]
        axes.plot(scores["lead_day"], lowest, "s-", color=AMBER, markersize=3.5, lw=1, label="Lowest grid")
    axes.axhline(level, color=INK, linewidth=1, linestyle="--", label=f"Level, {level:g}%")
    axes.set_xlim(0.5, scores["lead_day"].max() + 0.5)
    axes.set_ylim(_coverage_range(scores["lowest_coverage"], level))
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    add_legend(figure, columns=3)
    return figure


def coverage_by_grid(scores: pd.DataFrame, level: float) -> Figure:
    """Chart the `coverage` of scores by grid, lowest at the top, with names while they fit."""
    ranked = scores.dropna(subset="coverage").sort_values("coverage", kind="stable")
    named = len(ranked) <= MAX_NAMED_GRIDS
    figure, axes = new_chart("Coverage, %", "" if named else "Grids, lowest coverage first")
    ranks, coverage = np.arange(len(ranked)) + 1, ranked["coverage"].to_numpy()
    colours = np.where(coverage < level, AMBER, BLUE).tolist()
    axes.hlines(ranks, level, coverage, colors=colours, linewidth=1, alpha=0.45)
    axes.scatter(coverage, ranks, c=colours, s=24 if named else 7, zorder=3)
    axes.axvline(level, color=INK, linewidth=1, linestyle="--", label=f"Level, {level:g}%")
    if named:
        names = [shortened(name, 18) for name in ranked["grid"]]
        axes.set_yticks(ranks, names, parse_math=False, fontsize=8, color=MUTED)
    axes.grid(axis="y", visible=False)
    axes.grid(axis="x", color=RULE, linewidth=0.8)
    axes.set_xlim(_coverage_range(ranked["coverage"], level))
    margin = max(0.7, 0.03 * len(ranked))
    axes.set_ylim(len(ranked) + margin, 1 - margin)
    add_legend(figure, columns=1)
    return figure


def example_forecast(rows: pd.DataFrame, level: float, unit: str | None) -> Figure:
    """Chart the backtest rows of one grid and origin against what happened."""
    figure, axes = new_chart("", unit_label(unit))
    origins, leads = origins_and_leads(rows)
    actual = np.full(leads.max() + 1, np.nan)
    actual[leads] = numbers(rows, "actual")
    draw_hours(axes, int(origins[0]), actual, color=INK, linewidth=1.2, label="Actual", zorder=5)
    draw_forecast(axes, rows, level)
    axes.margins(x=0)
    axes.ticklabel_format(axis="y", useOffset=False)
    label_dates(axes, most=6)
    add_legend(figure, columns=3 if len(axes.collections) < 2 else 2)
    return figure


def weights_over_time(weights: pd.DataFrame) -> Figure:
    """Stack a mixture's weights, 0 to 1, given a row for each origin's hour number and a column per model."""
    figure, axes = new_chart("Origin, UTC", "Weight, %")
    origins = weights.index.to_numpy()
    # Each origin's weights hold for a day, which also gives a lone origin some width.
    edges, top = days_of(np.append(origins, origins[-1] + DAY_HOURS)), np.zeros(len(origins))
    bands = []
    for place, shares in enumerate(100 * weights.to_numpy().T):
        lap, colour = divmod(place, len(MODEL_COLOURS))
        shade = (MODEL_COLOURS[colour], 0.4 if lap else 0.85)
        bands.append(axes.stairs(top + shares, edges, baseline=top, fill=True, facecolor=shade, lw=0))
        top = top + shares
    axes.set(xlim=(edges[0], edges[-1]), ylim=(0, 100))
    label_dates(axes, most=6)
    add_model_legend(figure, bands, weights.columns)
    return figure


def add_model_legend(figure: Figure, handles: Sequence[Artist], models: Iterable[str]) -> None:
    """Name the models below the figure, as typed, and make the figure taller to fit them."""
    names = [shortened(name, 22) for name in models]
    columns = 3 if max(map(len, names)) <= 14 else 2
    figure.set_figheight(figure.get_figheight() + 0.2 * ((len(names) - 1) // columns))
    legend = figure.legend(
        handles, ["model"] * len(names), loc="outside lower center", ncols=columns, frameon=False, fontsize=9
    )
    # As labels, names would be read as mathtext, or hidden for a leading underscore.
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False, color=INK)


def label_leads(axes: Axes, horizon: int) -> None:
    """Tick an axis of lead hours at whole days, or at whole hours if it is short."""
    days = horizon / DAY_HOURS
    if days >= 2:
        axes.set_xticks(np.arange(0, horizon + 1, DAY_HOURS * np.ceil(days / 7)))
    else:
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)


def mae_label(unit: str | None) -> str:
    """Label an axis of MAE, with its unit."""
    return f"MAE, {unit_label(unit)}"


def new_chart(xlabel: str, ylabel: str) -> tuple[Figure, Axes]:
    """Make an empty chart of the size that the reports use."""
    figure = new_figure(4.7, 3.3)
    axes = figure.add_subplot()
    style_axes(axes, xlabel=xlabel, ylabel=ylabel)
    return figure, axes


def _draw_mean_and_spread(axes: Axes, positions: Floats, by_grid: pd.DataFrame) -> None:
    several = by_grid.shape[1] > 1
    axes.plot(
        positions,
        by_grid.mean(axis=1),
        color=BLUE,
        linewidth=1.5,
        marker="o" if len(positions) <= MAX_MARKED_POINTS else "",
        markersize=3.5,
        label="Mean of grids" if several else "Model",
    )
    if several:
        low, high = by_grid.quantile([0.25, 0.75], axis=1).to_numpy()
        axes.fill_between(positions, low, high, color=BLUE, alpha=0.16, lw=0, label="Middle half of grids")
    axes.set_ylim(0, max(1.08 * axes.dataLim.ymax, 0.1))


def _coverage_range(coverage: pd.Series, level: float) -> tuple[float, float]:
    """Leave room around the level, so that a small shortfall looks small."""
    return float(np.fmin(coverage.min() - 2, level - 5)), 100.5
