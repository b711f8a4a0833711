"""Pictures of observed and filled values."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from carbonx_graph.core.gaps import runs
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import EPOCH, HOUR, Floats
from carbonx_graph.imputation.units import in_file_unit
from carbonx_graph.plots.canvas import open_canvas
from carbonx_graph.plots.drawing import AMBER, BLUE, INK, MUTED, days_of, label_dates, style_axes, unit_label
from carbonx_graph.plots.files import Plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes

logger = get_logger(__name__)

MAX_GRIDS, MAX_CLOSE_UPS = 8, 3
# A series this short shows its gaps without close-ups.
_LEGIBLE_STEPS = 300
_LEAST_CONTEXT_STEPS = 24


def plot_imputation(rows: pd.DataFrame, plot: Plot) -> None:
    """Draw the rows of `impute`: each grid's whole series, and under it its longest filled gaps close up.

    Of more than 8 grids, those with the most filled or empty steps are shown.
    """
    rows = in_file_unit(rows)
    touched = (rows["imputed"] | rows["value"].isna()).groupby(rows["grid"], sort=False).sum()
    if len(touched) > MAX_GRIDS:
        logger.warning("The plot shows the %d of %d grids with the most gaps.", MAX_GRIDS, len(touched))
    grids = [rows[rows["grid"] == grid] for grid in sorted(touched.nlargest(MAX_GRIDS).index)]
    gaps = [_longest_gaps(own) for own in grids]
    lines = len(grids) + sum(map(bool, gaps))
    label, level = unit_label(rows.attrs.get("unit")), rows.attrs["level"]
    with open_canvas(plot, 11, 2.2 * lines + 1) as canvas:
        cells, line = canvas.grid(lines, 6), 0
        for own, longest in zip(grids, gaps, strict=True):
            axes = canvas.add(cells[line, :])
            style_axes(axes, ylabel=label)
            _draw_overview(axes, own, longest, level)
            for number, (first, steps) in enumerate(longest):
                width = 6 // len(longest)
                axes = canvas.add(cells[line + 1, number * width : (number + 1) * width])
                style_axes(axes, ylabel="" if number else label)
                _draw_close_up(axes, own, number + 1, first, steps, level)
            line += 1 + bool(longest)
        canvas.legend(columns=5)


def _longest_gaps(rows: pd.DataFrame) -> list[tuple[int, int]]:
    """Give the first row and the length of the longest filled runs, in order of time."""
    if len(rows) <= _LEGIBLE_STEPS:
        return []
    filled = rows["imputed"].to_numpy()
    if (filled | rows["value"].isna()).all():  # At a finer step nothing is observed, so show any stretch.
        return [(int(filled.argmax()), _LEGIBLE_STEPS // 2)]
    firsts, lengths = runs(filled)
    return sorted(
        (int(firsts[n]), int(lengths[n])) for n in np.argsort(-lengths, kind="stable")[:MAX_CLOSE_UPS]
    )


def _days(rows: pd.DataFrame) -> Floats:
    return np.asarray(days_of(((rows["time"] - EPOCH) / HOUR).to_numpy()))


def _draw_overview(axes: Axes, rows: pd.DataFrame, longest: list[tuple[int, int]], level: float) -> None:
    days, empty = _days(rows), int(rows["value"].isna().sum())
    _draw(axes, rows, level, thin=len(rows) > _LEGIBLE_STEPS)
    if longest and not rows["imputed"].all():
        # A short gap is narrower than the line, so each also gets a tick.
        ticks = days[runs(rows["imputed"].to_numpy())[0]]
        axes.plot(ticks, np.zeros(len(ticks)), "|", color=BLUE, transform=axes.get_xaxis_transform(), ms=10)
    for number, (first, steps) in enumerate(longest, 1):
        place: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "ha": "center", "va": "top"}
        axes.text(days[first + steps // 2], 1, str(number), color=BLUE, fontweight="bold", **place)
    label_dates(axes, most=11)
    axes.set_title(rows["grid"].iloc[0], loc="left", fontweight="bold", color=INK, parse_math=False)
    summary = f"{rows['imputed'].sum():,} of {len(rows):,} values filled" + f", {empty:,} left empty" * bool(
        empty
    )
    axes.set_title(f"{summary}; UTC", loc="right", color=MUTED, fontsize=9)


def _draw_close_up(axes: Axes, rows: pd.DataFrame, number: int, first: int, steps: int, level: float) -> None:
    context = max(steps // 2, _LEAST_CONTEXT_STEPS)
    _draw(axes, rows.iloc[max(first - context, 0) : first + steps + context], level, thin=False)
    label_dates(axes, most=5)
    hours = steps * (rows["time"].iloc[1] - rows["time"].iloc[0]) / HOUR
    title = f"{number}: {round(hours, 2):g} h from {rows['time'].iloc[first]:%Y-%m-%d %H:%M}"
    axes.set_title(title, loc="left", color=MUTED, fontsize=9)


def _draw(axes: Axes, rows: pd.DataFrame, level: float, *, thin: bool) -> None:
    days, imputed = _days(rows), rows["imputed"].to_numpy()
    # Each filled run is drawn from the observation before it to the one after.
    joined = np.convolve(imputed, [1, 1, 1])[1:-1] > 0
    band: dict[str, Any] = {"facecolor": (BLUE, 0.18), "linewidth": 0, "label": f"{level:g}% interval"}
    axes.fill_between(days, rows["lower"], rows["upper"], where=joined.tolist(), **band)
    if not imputed.all():
        style: dict[str, Any] = (
            {"linewidth": 0.5} if thin else {"linewidth": 1.2, "marker": ".", "markersize": 2}
        )
        axes.plot(days, rows["value"].mask(imputed), color=INK, label="Observed", **style)
    axes.plot(days, rows["value"].where(joined), color=BLUE, linewidth=1 if thin else 1.5, label="Filled")
    for first, steps in zip(*runs(rows["value"].isna().to_numpy()), strict=True):
        edges = days[max(first - 1, 0)], days[min(first + steps, len(days) - 1)]
        axes.axvspan(*edges, facecolor=(AMBER, 0.15), linewidth=0, label="Left empty")
    if "original" in rows and rows["original"].notna().any():
        axes.plot(days, rows["original"], "x", color=AMBER, markersize=5, label="Faulty reading")
    axes.margins(x=0)
