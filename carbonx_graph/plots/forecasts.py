"""Pictures of forecasts, written to a file."""

from __future__ import annotations

import math
import os
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import DAY_HOURS, WEEK_HOURS, Panel, times_of
from carbonx_graph.data.output import atomic_path, check_output
from carbonx_graph.eval.frames import grid_numbers, hour_numbers, origins_and_leads, require_one_origin
from carbonx_graph.plots.drawing import (
    GREEN,
    INK,
    MUTED,
    add_legend,
    days_of,
    draw_forecast,
    draw_hours,
    label_dates,
    new_figure,
    render,
    shortened,
    style_axes,
)
from carbonx_graph.plots.files import PLOT_EXTENSIONS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

logger = get_logger(__name__)

MAX_GRIDS = 18
MIN_HISTORY_HOURS = DAY_HOURS
MAX_HISTORY_HOURS = WEEK_HOURS


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Write a figure in the format of the extension of `path`, or raise `InputError`."""
    check_output(path, PLOT_EXTENSIONS)
    with atomic_path(path) as temporary:
        render(figure, temporary, format=Path(path).suffix.lower()[1:], dpi=150)


def plot_forecast(
    forecast: pd.DataFrame,
    history: Panel,
    path: str | os.PathLike[str],
    *,
    level: float,
    unit: str | None,
    title: str | None = None,
    windows: pd.DataFrame | None = None,
) -> None:
    """Plot recent history, the forecast and its interval, one panel for each of the first 18 grids.

    Further grids are named in a warning and counted on the plot.

    Args:
        forecast: Rows of `grid, origin, time, forecast, lower, upper, calibrated`, one origin per grid.
        history: The observed series. Hours from the origin on are drawn as actuals.
        path: Where to write; PNG, SVG or PDF by extension.
        level: The coverage of the intervals in percent, for the legend.
        unit: The label of the value axis.
        title: A heading above all panels.
        windows: Rows of `grid, start, end` to shade, as from `cleanest_windows`.

    Raises:
        InputError: The extension is unknown, or the frame is not a forecast.
    """
    figure = forecast_figure(forecast, history, level=level, unit=unit, title=title, windows=windows)
    save_figure(figure, path)


def forecast_figure(
    forecast: pd.DataFrame,
    history: Panel,
    *,
    level: float,
    unit: str | None,
    title: str | None = None,
    windows: pd.DataFrame | None = None,
) -> Figure:
    """Build the matplotlib figure that `plot_forecast` writes."""
    require_one_origin(forecast)
    grids, names = grid_numbers(forecast)
    shown, left_out = names[:MAX_GRIDS], names[MAX_GRIDS:]
    headings = [title] if title else []
    if len(left_out):
        listed = ", ".join(left_out[:5]) + (f" and {len(left_out) - 5} more" if len(left_out) > 5 else "")
        logger.warning("A plot holds at most %d grids, so it leaves out %s.", MAX_GRIDS, listed)
        headings.append(f"First {MAX_GRIDS} of {len(names)} grids")

    columns = 1 if len(shown) <= 3 else 2 if len(shown) <= 8 else 3
    rows = math.ceil(len(shown) / columns)
    figure = new_figure(max(10, 5 * columns), 4.6 if len(shown) == 1 else 2.4 * rows + 0.8)
    for number, grid in enumerate(shown):
        axes = figure.add_subplot(rows, columns, number + 1)
        style_axes(axes, ylabel=(unit or "") if number % columns == 0 else "")
        _draw_grid(axes, grid, forecast[grids == number], history, level)
        if windows is not None:
            _shade_windows(axes, windows[windows["grid"].astype(str) == grid])
        label_dates(axes, most=11 if columns == 1 else 6)
    if headings:
        figure.suptitle(" · ".join(headings), color=INK, fontsize=13, parse_math=False)
    add_legend(figure, columns=6)
    return figure


def _draw_grid(axes: Axes, grid: str, rows: pd.DataFrame, history: Panel, level: float) -> None:
    origins, leads = origins_and_leads(rows)
    origin, horizon = int(origins[0]), int(leads.max()) + 1
    past = min(max(horizon, MIN_HISTORY_HOURS), MAX_HISTORY_HOURS)
    observed = np.full(past + horizon, np.nan)
    if grid in history.grids:
        own = history.select(np.array([history.grids.index(grid)]))
        observed[:] = own.between(origin - past, origin + horizon)[0]

    draw_hours(axes, origin - past, observed[:past], color=INK, linewidth=1.3, label="History")
    draw_forecast(axes, rows, level)
    draw_hours(
        axes, origin, observed[past:], color=INK, linewidth=1.1, linestyle=(0, (3, 1.5)), label="Actual"
    )
    axes.axvline(days_of(origin), color=MUTED, linewidth=0.8)
    axes.set_xlim(days_of(origin - past), days_of(origin + horizon))
    if axes.get_ylim()[0] < 0 <= axes.dataLim.ymin:
        axes.set_ylim(bottom=-0.02 * axes.get_ylim()[1])  # No negative ticks, yet zeros clear the axis.
    axes.ticklabel_format(axis="y", useOffset=False)
    name = shortened(grid, 24)
    axes.set_title(name, loc="left", color=INK, fontsize=11, fontweight="bold", parse_math=False)
    start = times_of(origins[:1])[0]
    axes.set_title(f"from {start:%Y-%m-%d %H:%M} UTC", loc="right", color=MUTED, fontsize=9)


def _shade_windows(axes: Axes, windows: pd.DataFrame) -> None:
    if windows.empty:
        return
    for start, end in zip(hour_numbers(windows, "start"), hour_numbers(windows, "end"), strict=True):
        axes.axvspan(
            days_of(start), days_of(end), color=GREEN, alpha=0.28, linewidth=0, label="Cleanest window"
        )
