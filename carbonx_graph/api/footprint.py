"""The emissions of metered electricity."""

from __future__ import annotations

import datetime as dt
import re
from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd

from carbonx_graph.adapters.registry import Model, load_imputer
from carbonx_graph.conformal.calibration import check_level
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import get_logger, public
from carbonx_graph.core.text import format_names
from carbonx_graph.data.arguments import Duration, Reading, describe, parse_hours
from carbonx_graph.data.formats.tables import Source
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.parsing.units import INTENSITY
from carbonx_graph.data.readers.series import read_regular, read_series_readings
from carbonx_graph.data.readings import drop_duplicates
from carbonx_graph.data.regular import Regular
from carbonx_graph.imputation.faults import FAULTS, find_faults
from carbonx_graph.imputation.filling import Filler
from carbonx_graph.scheduling.clock import DAY, MINUTE, format_moment, local_zone
from carbonx_graph.scheduling.footprint import PERIODS, Intensity, add_up, period_edges
from carbonx_graph.scheduling.meters import Meter, to_meter

logger = get_logger(__name__)

# The intensity on either side of the readings gives the imputer its context and its calibration.
_MARGIN = 60 * DAY


@public
def footprint(
    meter: Source,
    intensity: Source,
    *,
    per: str | None = None,
    cumulative: bool | None = None,
    intensity_column: str | None = None,
    intensity_timezone: str | None = None,
    clean: bool = False,
    level: float = 95,
    model: Model = "bundled",
    max_gap: Duration = "7d",
    **reading: Unpack[Reading],
) -> pd.DataFrame:
    """Add up the emissions of a meter's readings, with the gaps in the carbon intensity filled.

    Args:
        meter: Files, a Series or a frame of one meter's energy or power, at any step. Each reading is
            spread evenly over its interval, and negative ones (exports) are left out.
        intensity: Files, a Series or a frame of carbon intensity, hourly or finer.
        per: "day", "month" or "year", for a row for each. By default one total.
        cumulative: Whether the readings are a running total of energy. By default they are not, and
            readings that look like one are refused.
        intensity_column: The column that holds the intensity.
        intensity_timezone: The zone of the intensity's times that state none, if it is not `timezone`.
        clean: Treat false zeros, spikes and stuck runs in the intensity as gaps.
        level: Coverage of the bounds, in percent.
        model: A model that `models()` lists as imputing, or a folder from `finetune(task="impute")`.
        max_gap: Longer gaps in the intensity are not filled. Whole hours, up to 504.
        column: The column that holds the meter's readings.
        grid: The grid whose intensity to use, if there are several.
        timezone: The zone of times that state none, in both inputs. Periods begin at midnight in this
            zone, or else in the machine's.
        unit: The unit of the meter's readings, such as "kWh" or "W".
        date_order: "dmy" or "mdy", for dates such as 01/02/2024.
        decimal: The decimal mark of the meter's readings, "." or ",".
        encoding: The encoding of the meter's files, such as "cp1250".
        layout: A TOML file that declares the roles of the meter's columns, a mapping of the same, or a list.

    Returns:
        A row for each period that has readings.

        - `start, end`: in UTC, cut to the first and last reading.
        - `kwh, kg`: the energy whose intensity is known or imputed, and its emissions in kg CO2eq.
        - `lower, upper`: bounds on `kg` for the error of the imputed intensity, and for no other.
        - `imputed_kwh`: the part of `kwh` whose intensity was imputed.
        - `uncounted_kwh`: energy without an intensity, which is in neither `kwh` nor `kg`.
        - `unmetered_hours`: time without readings.

    Raises:
        InputError: The data or an option cannot be used, or the two inputs have no time in common.

    Example:
        >>> import pandas as pd
        >>> hours = pd.date_range("2024-01-01", periods=48, freq="h", tz="UTC")
        >>> used, grid = pd.Series(0.5, hours, name="kWh"), pd.Series(200.0, hours, name="gCO2eq/kWh")
        >>> footprint(used, grid, per="day", timezone="UTC")[["kwh", "kg"]].to_numpy().tolist()
        [[12.0, 2.4], [12.0, 2.4]]
    """
    if per is not None and per not in PERIODS:
        raise InputError(f"--per {per}: no such period. Use day, month or year.")
    level, hours = check_level(level), parse_hours(max_gap, "--max-gap")
    options = ReadOptions(**reading)
    zone, filler = local_zone(options.timezone), Filler(load_imputer(model), level, hours, clean, None)
    readings = drop_duplicates(read_series_readings(meter, replace(options, grid=None)))
    used = to_meter(readings, local_zone(options.timezone or "UTC"), cumulative=cumulative)
    series = _read_intensity(intensity, options, intensity_column, intensity_timezone)
    edges = period_edges(used.start[0], used.end[-1], per, zone)
    rows = add_up(used, _filled(series, used, filler, zone), edges)
    _report(rows, hours)
    rows.attrs = {"level": level, "timezone": options.timezone, "grid": series.grid, "unit": "kg of CO2eq"}
    return rows


def _read_intensity(source: Source, options: ReadOptions, column: str | None, zone: str | None) -> Regular:
    try:
        own = ReadOptions(column, options.grid, zone or options.timezone, date_order=options.date_order)
        series, unit = read_regular(source, own)
    except InputError as error:
        raise InputError(re.sub(r"--(column|timezone)\b", r"--intensity-\1", str(error))) from error
    if unit not in (None, INTENSITY):
        raise InputError(f"--intensity: {describe(source)} holds {unit}. Give a file of carbon intensity.")
    if len(series) > 1:
        names = format_names(one.grid for one in series)
        raise InputError(f"{describe(source)} holds the intensity of {names}. Choose one with --grid.")
    return series[0]


def _filled(series: Regular, meter: Meter, filler: Filler, zone: dt.tzinfo) -> Intensity:
    step, starts = MINUTE * series.step_minutes, MINUTE * series.minutes
    first, end = meter.start[0], meter.end[-1]
    near = (first - _MARGIN < starts) & (starts < end + _MARGIN)
    during = (first - step < starts) & (starts < end)
    if not during.any() or np.isnan(series.values[near]).all():
        times = [format_moment(moment, zone) for moment in (first, end, starts[0], starts[-1] + step)]
        raise InputError(
            "The meter runs from {} to {}, and the intensity, from {} to {}, has no values then. "
            "Give intensity for the meter's time.".format(*times)
        )
    faults = find_faults(series.values[near], series.step_minutes)[during[near]]
    if not filler.clean and (suspect := (faults > 0) & (faults != FAULTS.index("stuck"))).any():
        logger.warning(
            "%d values of the intensity look like false zeros or spikes, from %s on. They count as they are, "
            "unless you give --clean.",
            suspect.sum(),
            format_moment(starts[during][suspect][0], zone),
        )
    if not np.isnan(values := series.values[during]).any() and not (filler.clean and faults.any()):
        return Intensity(int(starts[during][0]), step, values, values, values, np.zeros(len(values), bool))
    start = int(starts[near][0])
    rows = filler.fill(replace(series, start=start // MINUTE, values=series.values[near]))
    return Intensity(start, step, *(rows[name].to_numpy() for name in ("value", "lower", "upper", "imputed")))


def _report(rows: pd.DataFrame, max_gap_hours: int) -> None:
    counted, imputed, uncounted, unmetered = (
        rows[name].sum() for name in ("kwh", "imputed_kwh", "uncounted_kwh", "unmetered_hours")
    )

    def share(kwh: float) -> str:
        return f"{kwh:,.{1 if kwh >= 1 else 3}f} kWh ({kwh / (counted + uncounted):.1%})"

    if imputed:
        logger.info("The intensity was imputed for %s.", share(imputed))
    if uncounted:
        logger.warning(
            "%s could not be counted: they lie outside the intensity's dates, or in gaps of over %d hours. "
            "--max-gap sets that.",
            share(uncounted),
            max_gap_hours,
        )
    span = (rows["end"].iloc[-1] - rows["start"].iloc[0]) - (rows["end"] - rows["start"]).sum()
    if (hours := unmetered + span / pd.Timedelta(hours=1)) >= 0.1:
        logger.warning(
            "The meter has no readings for %s hours. Their energy is not estimated.", f"{hours:,.1f}"
        )
    if (rows["kg"].notna() & rows["upper"].isna()).any():
        logger.warning("The intensity has too few values to calibrate on, so some totals have no bounds.")
