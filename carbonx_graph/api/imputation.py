"""Fill the gaps of series."""

from __future__ import annotations

from typing import Unpack

import pandas as pd

from carbonx_graph.adapters.registry import Model, load_imputer
from carbonx_graph.conformal.calibration import check_level
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import public
from carbonx_graph.core.progress import track
from carbonx_graph.data.arguments import Duration, Reading, describe, parse_hours, parse_minutes
from carbonx_graph.data.formats.tables import Source
from carbonx_graph.data.limits import MAX_PANEL_CELLS, check_cells
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.readers.series import read_regular
from carbonx_graph.imputation.filling import Filler
from carbonx_graph.imputation.reporting import gaps_left, report
from carbonx_graph.imputation.units import with_file_unit
from carbonx_graph.plots.files import Plot, check_plot
from carbonx_graph.plots.imputation import plot_imputation


@public
def impute(
    data: Source,
    *,
    model: Model = "bundled",
    step: Duration | None = None,
    level: float = 95,
    max_gap: Duration = "7d",
    clean: bool = False,
    plot: Plot | None = None,
    **reading: Unpack[Reading],
) -> pd.DataFrame:
    """Fill each series' gaps from both sides, at its own step, from its first row to its last.

    Args:
        data: Files, folders, a Series, or a pandas, polars or Arrow table.
        model: A model that `models()` lists as imputing, or a folder from `finetune(task="impute")`.
        step: A finer step to give, such as "5min" (a number is minutes). Each original step keeps its mean.
        level: Coverage of the intervals, in percent.
        max_gap: Longer gaps stay NaN. Whole hours, up to 504.
        clean: Treat false zeros, spikes, recurring glitches and stuck runs as gaps, and list them.
        plot: A PNG, SVG or PDF file or a matplotlib axes to draw the series and its longest gaps in, or True
            to show them.
        column: The column that holds the values.
        grid: The grids to keep, or the name of a file's only one.
        timezone: The zone of times that state none, such as "Europe/Berlin".
        unit: The unit of the values in the data, such as "lb/MWh" or "kWh".
        date_order: "dmy" or "mdy", for dates such as 01/02/2024.
        decimal: The decimal mark, "." or ",".
        encoding: The encoding of text files, such as "cp1250".
        layout: A TOML file that declares the roles of a file's columns, a mapping of the same, or a list.

    Returns:
        `grid, time, value, imputed, lower, upper, calibrated`, in gCO2eq/kWh or MW. Observed values are their
        own bounds. With `clean`, also the `fault` found and the `original` value. If the data was in another
        unit, also `unit`, and the value in the data's own as `file_value` and `file_unit`. `attrs["gaps"]`
        lists the `grid`, `start`, `end` and `steps` of each gap that was left empty.

    Raises:
        InputError: The data or an option cannot be used.

    Example:
        >>> import pandas as pd
        >>> hours = pd.date_range("2024-01-01", periods=4, freq="h", tz="UTC")
        >>> impute(pd.Series([100, None, None, 130], hours), model="linear")["value"].tolist()
        [100.0, 110.0, 120.0, 130.0]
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
    parts, gaps = [], []
    for one in track(series, "Filling gaps"):
        filled, own_step = filler.fill(one), minutes or one.step_minutes
        gaps += gaps_left(filled, own_step)
        parts.append(with_file_unit(filled, one.file_unit, own_step) if one.file_unit else filled)
    report(parts, gaps, hours)
    frame = pd.concat(parts, ignore_index=True)
    frame.attrs = {"level": level, "unit": unit, "gaps": gaps}
    if plot:
        plot_imputation(frame, plot)
    return frame
