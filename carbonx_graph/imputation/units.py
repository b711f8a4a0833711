"""Keep the unit of the user's file in sight, beside values that were converted to MW or gCO2eq/kWh."""

from __future__ import annotations

import numpy as np
import pandas as pd

from carbonx_graph.core.panel import Floats
from carbonx_graph.data.parsing.units import Unit, parse_unit

_DIGITS = 12


def with_file_unit(rows: pd.DataFrame, unit: Unit, step_minutes: int) -> pd.DataFrame:
    """Add `unit`, and each value as the file would give it: `file_value` in `file_unit`."""
    scale = (step_minutes / 60 if unit.is_energy else 1) / unit.factor
    # Converting there and back leaves noise in the last digits.
    converted = [name for name in ("value", "lower", "upper", "original") if name in rows]
    restored = _rounded(rows["value"].to_numpy() * scale)
    rows = rows.assign(**{name: _rounded(rows[name].to_numpy()) for name in converted})
    return rows.assign(unit=unit.standard, file_value=restored, file_unit=unit.name)


def in_file_unit(rows: pd.DataFrame) -> pd.DataFrame:
    """Give the values and bounds of `impute` in the file's unit, which `attrs` then names."""
    if "file_unit" not in rows or not (unit := parse_unit(rows["file_unit"].iloc[0])):
        return rows
    steps = rows.groupby("grid")["time"].diff().groupby(rows["grid"]).transform("min")
    scale = (steps / pd.Timedelta(hours=1) if unit.is_energy else 1) / unit.factor
    scaled = {name: rows[name] * scale for name in ("lower", "upper", "original") if name in rows}
    shown = rows.assign(value=rows["file_value"], **scaled).drop(columns=["unit", "file_value", "file_unit"])
    shown.attrs = {**rows.attrs, "unit": unit.name}
    return shown


def _rounded(values: Floats) -> Floats:
    largest = np.abs(np.nan_to_num(values)).max(initial=0)
    return values.round(_DIGITS - 1 - int(np.floor(np.log10(largest)))) if largest else values
