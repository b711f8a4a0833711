"""Pictures of forecasts, and of the windows chosen from them."""

from __future__ import annotations

import datetime as dt
import math
import textwrap
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import DAY_HOURS, EPOCH, HOUR, WEEK_HOURS, Panel
from carbonx_graph.data.parsing.units import INTENSITY
from carbonx_graph.eval.frames import grid_numbers, origins_and_leads, require_one_origin
from carbonx_graph.plots.canvas import open_canvas
from carbonx_graph.plots.drawing import (
    GREEN,
    INK,
    MUTED,
    days_of,
    describe_basis,
    draw_forecast,
    draw_hours,
    label_dates,
    shortened,
    style_axes,
    unit_label,
)
from carbonx_graph.plots.files import Plot
from carbonx_graph.scheduling.clock import format_moment, local_zone, zone_name
from carbonx_graph.scheduling.frames import format_kg

if TYPE_CHECKING:
    from matplotlib.axes import Axes

logger = get_logger(__name__)

MAX_GRIDS = 18
MIN_HISTORY_HOURS = DAY_HOURS
MAX_HISTORY_HOURS = WEEK_HOURS


def plot_forecast(
    forecast: pd.DataFrame,
    history: Panel,
    plot: Plot,
    *,
    level: float,
    unit: str | None,
    title: str | None = None,
    windows: pd.DataFrame | None = None,
) -> None:
    """Plot recent history, the forecast and its intervals, one panel for each of the first 18 grids.

    Further grids are named in a warning and counted on the plot. Times are in the zone that
    `forecast.attrs["timezone"]` names, or else the machine's.

    Args:
        forecast: Rows of `grid, origin, time, forecast, lower, upper, calibrated`, one origin per grid.
            The quantiles `q0.25` and `q0.75` add an inner band.
        history: The observed series. Hours from the origin on are drawn as actuals.
        plot: A PNG, SVG or PDF file; True, to show the figure; or matplotlib axes to draw in.
        level: The coverage of the intervals in percent, for the legend.
        unit: The unit of the values, if it is known.
        title: A heading above all panels.
        windows: The rows of `window`, to shade and to describe above each panel. The times in the
            optional columns `earliest` and `deadline` are marked.

    Raises:
        InputError: The extension is unknown, or the frame is not a forecast.
    """
    require_one_origin(forecast)
    zone = local_zone(forecast.attrs.get("timezone"))
    grids, names = grid_numbers(forecast)
    shown, left_out = names[:MAX_GRIDS], names[MAX_GRIDS:]
    headings = [title] if title else []
    if len(left_out):
        listed = ", ".join(left_out[:5]) + (f" and {len(left_out) - 5} more" if len(left_out) > 5 else "")
        logger.warning("A plot holds at most %d grids, so it leaves out %s.", MAX_GRIDS, listed)
        headings.append(f"First {MAX_GRIDS} of {len(names)} grids")

    columns = 1 if len(shown) <= 3 else 2 if len(shown) <= 8 else 3
    height = 4.6 if len(shown) == 1 else 2.5 * math.ceil(len(shown) / columns) + 0.8
    with open_canvas(plot, max(10, 5.5 * columns), height) as canvas:
        for number, (grid, axes) in enumerate(zip(shown, canvas.panels(len(shown), columns), strict=True)):
            style_axes(
                axes,
                xlabel=f"Time in {zone_name(zone)}" if number >= len(shown) - columns else "",
                ylabel=unit_label(unit) if number % columns == 0 else "",
            )
            origin = _draw_grid(axes, grid, forecast[grids == number], history, level, windows is None)
            note = f"from {format_moment(3600 * origin, zone)}"
            if windows is not None and len(parts := windows[windows["grid"].astype(str) == grid]):
                _draw_window(axes, parts)
                note = _describe_window(parts, zone, unit or INTENSITY)
            axes.set_title(note, loc="right", color=MUTED, fontsize=9, parse_math=False)
            inches = axes.get_position().width * canvas.figure.bbox.width / canvas.figure.dpi
            label_dates(axes, most=int(np.clip(1.5 * inches, 4, 11)), zone=zone)
        source = "; ".join(filter(None, [describe_basis(forecast.attrs), forecast.attrs.get("credit")]))
        lines = [axes.get_xlabel(), *textwrap.wrap(source, int(14 * inches))]
        axes.xaxis.label.set_text("\n".join(lines))
        if headings:
            canvas.title(" · ".join(headings))
        canvas.legend(columns=7)


def _draw_grid(axes: Axes, grid: str, rows: pd.DataFrame, history: Panel, level: float, long: bool) -> int:
    """Draw a forecast after as many hours of history if `long`, or else a day of it. Give its origin."""
    origins, leads = origins_and_leads(rows)
    origin, horizon = int(origins[0]), int(leads.max()) + 1
    past = min(max(horizon * long, MIN_HISTORY_HOURS), MAX_HISTORY_HOURS)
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
    low, high = axes.get_ylim()
    if high - low < 0.02 * abs(high):  # A constant's rounding margin must not fill the plot.
        axes.set_ylim(low - 0.01 * abs(high), high + 0.01 * abs(high))
    if axes.get_ylim()[0] < 0 <= axes.dataLim.ymin:
        axes.set_ylim(bottom=-0.02 * axes.get_ylim()[1])  # No negative ticks, yet zeros clear the axis.
    axes.ticklabel_format(axis="y", useOffset=False)
    name = shortened(grid, 24)
    axes.set_title(name, loc="left", color=INK, fontsize=11, fontweight="bold", parse_math=False)
    return origin


def _draw_window(axes: Axes, parts: pd.DataFrame) -> None:
    def place(time: pd.Timestamp) -> float:
        return float(days_of((time - EPOCH) / HOUR))

    for start, end in zip(parts["start"], parts["end"], strict=True):
        axes.axvspan(place(start), place(end), color=GREEN, alpha=0.28, linewidth=0, label="Cleanest window")
    for name in {"earliest", "deadline"}.intersection(parts.columns):
        limit = place(parts[name].iloc[0])
        axes.axvline(limit, color=GREEN, linewidth=1.2, linestyle=":", label="Time allowed", clip_on=False)


def _describe_window(parts: pd.DataFrame, zone: dt.tzinfo, unit: str) -> str:
    job = parts.iloc[0]
    start, end = job["start"].tz_convert(zone), parts["end"].iloc[-1].tz_convert(zone)
    until = f"{end:%H:%M}" if end.date() == start.date() else f"{end:%d %b %H:%M}"
    when = f"{start:%d %b %H:%M} to {until} {end:%Z}" + (f", in {len(parts)} parts" if len(parts) > 1 else "")
    if not job["saving"] > 0:
        advice = "Start now: waiting" if job["start_now"] else "Waiting longer"
        return f"{when}\n{advice} saves next to nothing"
    grams = format(job["saving"], ",.0f" if job["saving"] >= 10 else ".2g")
    mass = f", or {format_kg(parts['saving_kg'].sum())}" if "saving_kg" in parts else ""
    return f"{when}\nSaves {grams} {unit} ({job['saving_percent']:.0f}%){mass}"
