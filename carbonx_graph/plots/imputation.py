"""Pictures of observed and filled values."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import EPOCH, HOUR
from carbonx_graph.plots.drawing import (
    AMBER,
    BLUE,
    INK,
    MUTED,
    add_legend,
    days_of,
    label_dates,
    new_figure,
    style_axes,
)
from carbonx_graph.plots.forecasts import save_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

logger = get_logger(__name__)

MAX_GRIDS, MAX_STEPS = 8, 500


def plot_imputation(
    rows: pd.DataFrame, path: str | os.PathLike[str], *, level: float, unit: str | None
) -> None:
    """Draw the rows of `impute` for up to 8 grids; of a long series, the 500 steps with most to see."""
    names = rows["grid"].unique()
    if len(names) > MAX_GRIDS:
        logger.warning("The plot shows the first %d of %d grids.", MAX_GRIDS, len(names))
    shown = names[:MAX_GRIDS]
    figure = new_figure(11, 2.3 * len(shown) + 1.5)
    for axes, grid in zip(figure.subplots(len(shown), squeeze=False)[:, 0], shown, strict=True):
        own = rows[rows["grid"] == grid]
        style_axes(axes, ylabel=unit or "")
        _draw(axes, _liveliest(own), level)
        label_dates(axes, most=11)
        axes.set_title(grid, loc="left", fontweight="bold", color=INK, parse_math=False)
        axes.set_title(
            f"{own['imputed'].sum():,} of {len(own):,} values filled; UTC",
            loc="right",
            color=MUTED,
            fontsize=9,
        )
    add_legend(figure, columns=4)
    save_figure(figure, path)


def _liveliest(rows: pd.DataFrame) -> pd.DataFrame:
    """Pick the latest stretch that best mixes filled and observed values."""
    if len(rows) <= MAX_STEPS:
        return rows
    filled = rows["imputed"].rolling(MAX_STEPS).sum()
    observed = rows["value"].notna().rolling(MAX_STEPS).sum() - filled
    end = len(rows) - int(np.nanargmax((np.minimum(filled, observed) + 1e-3 * filled).to_numpy()[::-1]))
    return rows.iloc[end - MAX_STEPS : end]


def _draw(axes: Axes, rows: pd.DataFrame, level: float) -> None:
    days, imputed = days_of(((rows["time"] - EPOCH) / HOUR).to_numpy()), rows["imputed"].to_numpy()
    # Each filled run is drawn from the observation before it to the one after.
    joined = np.convolve(imputed, [1, 1, 1])[1:-1] > 0
    axes.fill_between(
        days,
        rows["lower"],
        rows["upper"],
        where=joined.tolist(),
        facecolor=(BLUE, 0.18),
        linewidth=0,
        label=f"{level:g}% interval",
    )
    axes.plot(days, rows["value"].where(joined), color=BLUE, linewidth=1.5, label="Filled")
    if not imputed.all():
        axes.plot(
            days, rows["value"].mask(imputed), ".-", color=INK, linewidth=1.2, markersize=2, label="Observed"
        )
    if "original" in rows and rows["original"].notna().any():
        axes.plot(days, rows["original"], "x", color=AMBER, markersize=5, label="Faulty reading")
    axes.margins(x=0)
