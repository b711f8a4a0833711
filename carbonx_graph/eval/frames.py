"""Checked access to the columns of forecast and backtest frames, fresh or read back from a file."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.panel import EPOCH, HOUR, Floats, Integers, Mask

FORECAST_COLUMNS = ("grid", "origin", "time", "forecast", "lower", "upper")
BACKTEST_COLUMNS = (*FORECAST_COLUMNS, "actual")


def require_columns(frame: pd.DataFrame, columns: Sequence[str], kind: str) -> None:
    """Raise `InputError` unless `frame`, which the message calls a `kind`, has rows and these columns."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"Give the {kind} as a frame. Read a file of it with pandas first.")
    missing = [column for column in columns if column not in frame.columns]
    if missing:
        raise InputError(f"The {kind} lacks {', '.join(missing)}. It needs the columns {', '.join(columns)}.")
    if frame.empty:
        raise InputError(f"The {kind} has no rows. Give one that holds at least one forecast hour.")


def grid_numbers(frame: pd.DataFrame) -> tuple[Integers, pd.Index]:
    """Give each row's grid number and the names that the numbers stand for, in order of appearance."""
    codes, names = _distinct(frame, "grid")
    return codes, pd.Index([str(name) for name in names])


def hour_numbers(frame: pd.DataFrame, column: str) -> Integers:
    """Give a column of times, or of ISO 8601 text, as hours since 1970. No stated zone means UTC."""
    # Times repeat across grids and origins, so parsing the distinct ones is far quicker.
    codes, distinct = _distinct(frame, column)
    times = pd.to_datetime(np.asarray(distinct, object), utc=True, format="ISO8601", errors="coerce")
    if times.hasnans:
        stray = str(distinct[times.isna()][0])
        raise InputError(f"Column {column} holds {stray!r}. Write times as in 2024-01-31T00:00Z.")
    return np.asarray((times - EPOCH) // HOUR, np.int32)[codes]


def origins_and_leads(frame: pd.DataFrame) -> tuple[Integers, Integers]:
    """Give each row's origin as an hour number, and its lead in hours, 0 for the origin itself."""
    origins = hour_numbers(frame, "origin")
    leads = hour_numbers(frame, "time") - origins
    if leads.min() < 0:
        raise InputError("A row's time lies before its origin. The origin must be the first hour forecast.")
    return origins, leads


def numbers(frame: pd.DataFrame, column: str) -> Floats:
    """Give a column as float64, with NaN where a value, or the whole column, is absent."""
    if column not in frame.columns:
        return np.full(len(frame), np.nan)
    try:
        return frame[column].to_numpy(np.float64, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"Column {column} must hold numbers or be left empty ({error}).") from error


def calibrated_rows(frame: pd.DataFrame) -> Mask:
    """Tell which rows state that their interval is calibrated."""
    return numbers(frame, "calibrated") == 1


def require_one_origin(forecast: pd.DataFrame) -> None:
    """Raise `InputError` unless `forecast` has the forecast columns and a single origin for each grid."""
    require_columns(forecast, FORECAST_COLUMNS, "forecast")
    origins = forecast.groupby("grid", observed=True)["origin"].nunique()
    if origins.max() > 1:
        raise InputError(f"Grid {origins.idxmax()} has {origins.max()} origins. Keep the rows of one origin.")


def _distinct(frame: pd.DataFrame, column: str) -> tuple[Integers, pd.Index]:
    codes, distinct = pd.factorize(frame[column])
    if codes.min() < 0:
        raise InputError(f"Column {column} has empty cells. Fill them in or drop their rows.")
    return codes, distinct
