"""Windows as rows, and as sentences."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping

import numpy as np
import pandas as pd

from carbonx_graph.scheduling.clock import format_moment
from carbonx_graph.scheduling.search import Window

_FIGURES = ("forecast", "lower", "upper", "calibrated", "now", "saving", "saving_percent", "start_now")
# The forecasts are single precision.
_DIGITS = ".7g"


def window_rows(windows: Mapping[str, Window], kwh: float | None = None) -> pd.DataFrame:
    """Give a row for each stretch of running, with the columns that `window` describes.

    Args:
        windows: By grid.
        kwh: The energy of the whole job, which adds each stretch's share of `kg` and `saving_kg`.
    """
    rows = []
    for grid, window in windows.items():
        figures = {name: _rounded(getattr(window, name)) for name in _FIGURES}
        duration = sum(end - start for start, end in window.parts)
        for start, end in window.parts:
            row = {"grid": grid, "start": start, "end": end, **figures}
            row["start_now"] = window.start_now and start == window.start
            if kwh is not None:
                share = kwh * (end - start) / duration / 1000
                row |= {"kg": _rounded(share * window.forecast), "saving_kg": _rounded(share * window.saving)}
            rows.append(row)
    frame = pd.DataFrame(rows)
    return frame.assign(**{name: as_times(frame[name]) for name in ("start", "end")})


def as_times(moments: pd.Series) -> pd.Series:
    """Turn seconds since 1970 into UTC times."""
    return pd.to_datetime(moments.astype(np.int64), unit="s", utc=True).dt.as_unit("us")


def advice(rows: pd.DataFrame, zone: dt.tzinfo) -> str:
    """Say in a sentence or two what one grid's rows of `window_rows` advise."""
    job = rows.iloc[0]
    text = "Start now" if job["start_now"] else f"Start at {format_moment(job['start'].timestamp(), zone)}"
    if len(rows) > 1:
        text += f", in {len(rows)} parts"
    if not job["saving"] > 0:
        return f"{text}. Waiting{'' if job['start_now'] else ' longer'} would save next to nothing."
    amount = f"{job['saving_percent']:.0f}%"
    if "saving_kg" in rows:
        amount = f"{format_kg(rows['saving_kg'].sum())} ({amount})"
    return f"{text}. That should save {amount}."


def format_kg(kg: float) -> str:
    """Write a mass of CO2eq for people."""
    return f"{kg:,.0f} kg" if kg >= 100 else f"{kg:.3g} kg" if kg >= 0.1 else f"{1000 * kg:.2g} g"


def _rounded(figure: float) -> float:
    return figure if isinstance(figure, bool) else float(format(figure, _DIGITS))
