"""The look that all plots share, and the drawing of one forecast."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from datetime import UTC, tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np
import pandas as pd

from carbonx_graph.conformal.quantiles import quantile_column
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import DAY_HOURS, EPOCH, HOUR, Floats, Integers
from carbonx_graph.data.parsing.units import INTENSITY
from carbonx_graph.eval.frames import calibrated_rows, numbers, origins_and_leads

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

logger = get_logger(__name__)

INK = "#1f2933"
MUTED = "#616e7c"
RULE = "#e4e7eb"
BLUE = "#1769aa"
AMBER = "#c2700a"
GREEN = "#2f9e62"
TICK_HOURS = (1, 2, 3, 6, 12, 24, 48, 72, 168, 336)
# The quantiles that bound a forecast's inner band.
INNER_QUANTILES = (0.25, 0.75)


def figure_options(width: float, height: float) -> dict[str, Any]:
    """Give the keywords that make a figure of this size in inches."""
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    layout = ConstrainedLayoutEngine(w_pad=0.08, h_pad=0.08)
    return {"figsize": (width, height), "layout": layout, "facecolor": "white"}


def new_figure(width: float, height: float) -> Figure:
    """Make a figure of this size in inches that is independent of pyplot and of any display."""
    from matplotlib.figure import Figure

    return Figure(**figure_options(width, height))


def render(figure: Figure, target: Path | BinaryIO, **options: Any) -> None:
    """Call `savefig`, with one notice in place of a warning for each letter that the font lacks."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph")
        figure.savefig(target, **options)
    others = [warning for warning in caught if not str(warning.message).startswith("Glyph")]
    if len(others) < len(caught):
        logger.warning("The font lacks some letters of a name in a plot. Set font.family in matplotlibrc.")
    for warning in others:
        warnings.warn(warning.message, stacklevel=2)


def style_axes(axes: Axes, *, xlabel: str = "", ylabel: str = "") -> None:
    """Give axes light rules and labels that are shown as typed."""
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(MUTED)
    axes.grid(axis="y", color=RULE, linewidth=0.8)
    axes.set_axisbelow(True)
    axes.tick_params(colors=MUTED, labelsize=9)
    axes.tick_params(axis="y", length=0)
    axes.set_xlabel(xlabel, color=MUTED, fontsize=9, parse_math=False)
    axes.set_ylabel(ylabel, color=MUTED, fontsize=9, parse_math=False)


def unit_label(unit: str | None) -> str:
    """Label a value axis. Data that states no unit is taken for carbon intensity, and the label says so."""
    return unit or f"{INTENSITY} (assumed)"


def describe_basis(attrs: Mapping[Any, Any]) -> str:
    """Say what a result's intensity counts, such as `consumption-based, lifecycle`, as far as it is known."""
    basis = attrs.get("basis") and f"{attrs['basis']}-based"
    return ", ".join(str(part) for part in (basis, attrs.get("factors")) if part)


def shortened(name: str, most: int) -> str:
    """Cut the middle out of a name of over `most` letters."""
    return name if len(name) <= most else f"{name[: most // 2]}…{name[1 - most // 2 :]}"


def days_of(hours: Integers | Floats | float) -> Any:
    """Place hour numbers on a date axis."""
    from matplotlib.dates import date2num

    return date2num(np.datetime64(0, "h")) + np.asarray(hours) / DAY_HOURS


def label_dates(axes: Axes, most: int, zone: tzinfo = UTC) -> None:
    """Label the current range of the x axis with at most about `most` times on the clocks of `zone`."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    first, last = ((np.array(axes.get_xlim()) - days_of(0)) * DAY_HOURS).round(3)
    step = next((hours for hours in TICK_HOURS if last - first < most * hours), None)
    if step is None:
        locator = AutoDateLocator(tz=zone, minticks=2, maxticks=most)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, tz=zone, show_offset=False))
        return
    # Matplotlib restarts its day ticks each month, which makes the 31st and the 1st collide.
    quarters = np.arange(np.ceil(4 * first), 4 * last + 1)
    times = pd.DatetimeIndex(EPOCH + pd.to_timedelta(15 * quarters, "min")).tz_convert(zone)
    times = times[(times.minute == 0) & (times.hour % step == 0)][:: max(1, step // DAY_HOURS)]
    labels = [time.strftime("%H:%M" if time.hour else "%d %b") for time in times]
    axes.set_xticks(days_of(((times - EPOCH) / HOUR).to_numpy()), labels)


def legend_entries(panels: Iterable[Axes]) -> dict[str, Any]:
    """Give what is drawn under each label, once."""
    entries: dict[str, Any] = {}
    for axes in panels:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    return entries


def add_legend(figure: Figure, columns: int) -> None:
    """Put one legend for all axes below the figure, with each label once."""
    if entries := legend_entries(figure.axes):
        figure.legend(
            entries.values(),
            entries.keys(),
            loc="outside lower center",
            ncols=columns,
            frameon=False,
            fontsize=9,
            labelcolor=INK,
            columnspacing=1.4,
        )


def draw_hours(axes: Axes, first: int, values: Floats, **style: Any) -> None:
    """Draw consecutive hourly values from hour number `first`. Gaps stay open; all gaps draw nothing."""
    if np.isfinite(values).any():
        axes.plot(_trace_times(first, len(values)), _trace(values), **style)


def draw_forecast(axes: Axes, rows: pd.DataFrame, level: float) -> None:
    """Draw the line and band of one grid and origin. The band is hatched where it is not calibrated.

    Rows with the quantiles `q0.25` and `q0.75` get an inner band too.
    """
    origins, leads = origins_and_leads(rows)
    origin, horizon = int(origins[0]), int(leads.max()) + 1
    hourly = np.full((6, horizon), np.nan)
    hourly[:, leads] = [
        *(
            numbers(rows, name)
            for name in ("forecast", "lower", "upper", *map(quantile_column, INNER_QUANTILES))
        ),
        calibrated_rows(rows),
    ]
    forecast, lower, upper, inner_lower, inner_upper, calibrated = hourly
    times = _trace_times(origin, horizon)

    draw_hours(axes, origin, forecast, color=BLUE, linewidth=1.9, label="Forecast", zorder=4)
    inner = level > 50 and bool(np.isfinite(inner_lower + inner_upper).any())
    if inner:
        edges = _trace(inner_lower), _trace(inner_upper)
        axes.fill_between(times, *edges, linewidth=0, facecolor=(BLUE, 0.26), label="50% interval")
    bands: dict[bool, dict[str, Any]] = {
        True: {"facecolor": (BLUE, 0.11 if inner else 0.18), "label": f"{level:g}% interval"},
        False: {
            # Opaque, because SVG fades a hatch along with its background.
            "facecolor": "#f8eee1",
            "edgecolor": "#e2bd8d",
            "zorder": 0,
            "hatch": "///",
            "label": f"{level:g}% interval, not calibrated",
        },
    }
    for state, style in bands.items():
        shown = (calibrated == state) & np.isfinite(lower) & np.isfinite(upper)
        if shown.any():
            where = shown.repeat(3).tolist()
            axes.fill_between(times, _trace(lower), _trace(upper), where=where, linewidth=0, **style)


def _trace_times(first: int, count: int) -> Floats:
    return days_of(first + np.add.outer(np.arange(count), [0, 0.5, 1]).ravel())


def _trace(values: Floats) -> Floats:
    """Give each hour a start, middle and end, so that a line joins middles and a lone hour still shows."""
    padded = np.pad(values, 1, constant_values=np.nan)
    joins = (padded[:-1] + padded[1:]) / 2
    points = np.column_stack([joins[:-1], values, joins[1:]])
    return np.where(np.isnan(points), values[:, None], points).ravel()
