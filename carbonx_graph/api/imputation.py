"""Fill the gaps of series."""

from __future__ import annotations

from typing import Unpack

import pandas as pd

from carbonx_graph.adapters.registry import Model, load_imputer
from carbonx_graph.conformal.calibration import check_level
from carbonx_graph.core.arguments import FilePath
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.gaps import runs
from carbonx_graph.core.messages import get_logger, public
from carbonx_graph.core.progress import track
from carbonx_graph.core.text import format_names
from carbonx_graph.data.arguments import Duration, Reading, describe, parse_hours, parse_minutes
from carbonx_graph.data.formats.tables import Source
from carbonx_graph.data.limits import MAX_PANEL_CELLS, check_cells
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.readers.series import read_regular
from carbonx_graph.imputation.filling import Filler
from carbonx_graph.plots.files import check_plot
from carbonx_graph.plots.imputation import plot_imputation

logger = get_logger(__name__)

_MOST_LISTED = 10


@public
def impute(
    data: Source,
    *,
    model: Model = "bundled",
    step: Duration | None = None,
    level: float = 95,
    max_gap: Duration = "7d",
    clean: bool = False,
    plot: FilePath | None = None,
    **reading: Unpack[Reading],
) -> pd.DataFrame:
    """Fill each series' gaps from both sides, at its own step, from its first row to its last.

    Args:
        model: A model that `models()` lists as imputing, or a folder from `finetune(task="impute")`.
        step: A finer step to give, such as "5min" (a number is minutes). Each original step keeps its mean.
        level: Coverage of the intervals, in percent.
        max_gap: Longer gaps stay NaN. Whole hours, up to 504.
        clean: Treat false zeros, spikes and stuck runs as gaps, and list them.
        plot: A PNG, SVG or PDF file to draw observed and filled values in.

    Returns:
        `grid, time, value, imputed, lower, upper, calibrated`. Observed values are unchanged, and are their
        own bounds. With `clean`, also the `fault` found and the `original` value.

    Raises:
        InputError: The data or an option cannot be used.
    """
    check_plot(plot)
    level, hours = check_level(level), parse_hours(max_gap, "--max-gap")
    minutes = None if step is None else parse_minutes(step, "--step")
    series, unit = read_regular(data, ReadOptions(**reading))
    if minutes is not None:
        if odd := [one for one in series if one.step_minutes % minutes]:
            raise InputError(
                f"--step {step}: {odd[0].grid!r} has a step of {odd[0].step_minutes} minutes. "
                "Give a step that divides it."
            )
        rows = sum(len(one.values) * one.step_minutes // minutes for one in series)
        check_cells(describe(data), rows, MAX_PANEL_CELLS)
    filler = Filler(load_imputer(model), level, hours, clean, minutes)
    parts = [filler.fill(one) for one in track(series, "Filling gaps")]
    _report(parts, hours)
    frame = pd.concat(parts, ignore_index=True)
    frame.attrs = {"level": level, "unit": unit}
    if plot is not None:
        plot_imputation(frame, plot, level=level, unit=unit)
    return frame


def _report(parts: list[pd.DataFrame], max_gap_hours: int) -> None:
    def grids(rows: list[bool]) -> str:
        return format_names(part["grid"].iloc[0] for part, chosen in zip(parts, rows, strict=True) if chosen)

    filled, total = sum(part["imputed"].sum() for part in parts), sum(map(len, parts))
    logger.info("Filled %s of %s values.", f"{filled:,}", f"{total:,}")
    if any(left := [part["value"].isna().any() for part in parts]):
        logger.warning(
            "%s: gaps of over %d hours are left empty. --max-gap sets that.", grids(left), max_gap_hours
        )
    if any(unbounded := [(part["imputed"] & part["upper"].isna()).any() for part in parts]):
        logger.warning("%s: too few values to calibrate on, so filled ones have no bounds.", grids(unbounded))
    faults = [
        (part.iloc[start], length)
        for part in parts
        if "fault" in part
        for start, length in zip(*runs((part["fault"] != "").to_numpy()), strict=True)
    ]
    for row, length in faults[:_MOST_LISTED]:
        when = f"{row['time']:%Y-%m-%dT%H:%MZ}"
        logger.warning(
            "%r: %s of %g at %s, steps: %d.", row["grid"], row["fault"], row["original"], when, length
        )
    if len(faults) > _MOST_LISTED:
        logger.warning("The fault column lists these and %d more.", len(faults) - _MOST_LISTED)
