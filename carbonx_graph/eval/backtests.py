"""Choose a backtest's origins, and put what happened beside its forecasts."""

from __future__ import annotations

import numpy as np
import pandas as pd

from carbonx_graph.adapters.baselines.profiles import SeasonalNaive
from carbonx_graph.adapters.replay import replay
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.panel import DAY_HOURS, Floats, Integers, Panel, format_hour, to_float64
from carbonx_graph.eval.frames import grid_numbers, numbers, origins_and_leads
from carbonx_graph.pipeline.result import Result
from carbonx_graph.pipeline.usable_data import UsableData

MAX_ROWS = 50_000_000
_DEFAULT_DAYS = 180
_WARM_UP_DAYS = 28


def choose_origins(panel: Panel, horizon: int, start: int | None, end: int | None) -> tuple[int, int]:
    """Give the first origin's hour number and the count of daily origins, filling in what was not asked.

    Raises:
        InputError: No origin has data on both sides, or the result would pass `MAX_ROWS`.
    """
    span = f"the data runs from {format_hour(panel.start)} to {format_hour(panel.end)}"
    if start is not None and end is not None and start > end:
        raise InputError(f"--start {format_hour(start)} is after --end {format_hour(end)}. Swap them.")
    if (start is not None and start >= panel.end) or (end is not None and end <= panel.start):
        raise InputError(f"The origins miss the data: {span}. Change --start or --end.")
    hour_of_day = next((hour for hour in (start, end) if hour is not None), 0) % DAY_HOURS

    def at_or_before(hour: int) -> int:
        return hour - (hour - hour_of_day) % DAY_HOURS

    if end is None:
        end = panel.end - horizon if start is None else max(start, panel.end - horizon)
    # Origins outside the data have no history or nothing to be scored on.
    last, first = at_or_before(min(end, panel.end - 1)), at_or_before(panel.start + DAY_HOURS)
    if start is None:
        warm_up = min(_WARM_UP_DAYS, max(0, (last - first) // DAY_HOURS // 2))
        start = max(first + warm_up * DAY_HOURS, last - (_DEFAULT_DAYS - 1) * DAY_HOURS)
    first = max(first, start)
    days = (last - first) // DAY_HOURS + 1
    if days < 1:
        raise InputError(
            f"Too little data to backtest {horizon} hours: {span}. Lower --horizon or give more."
        )
    if days * len(panel.grids) * horizon > MAX_ROWS:
        raise InputError(
            f"{days:,} origins of {len(panel.grids):,} grids pass the limit of {MAX_ROWS:,} rows. "
            "Narrow --start and --end, or give fewer grids."
        )
    return first, days


def naive_errors(panel: Panel, origins: Integers) -> Floats:
    """Give the mean absolute 24-hour change of the history before each origin, shape (origin, grid)."""
    changes = np.abs(panel.values - panel.between(panel.start - DAY_HOURS, panel.end - DAY_HOURS))
    last = np.clip(origins - panel.start - 1, 0, changes.shape[1] - 1)
    with np.errstate(invalid="ignore"):
        return (np.nancumsum(changes, axis=1)[:, last] / np.cumsum(~np.isnan(changes), axis=1)[:, last]).T


def naive_backtest(backtest: pd.DataFrame, panel: Panel, delay_hours: int = 0) -> pd.DataFrame:
    """Give the rows of `backtest` as seasonal naive forecasts them, with no bounds.

    Each origin repeats the latest day of `panel` that was known `delay_hours` before it, less the faulty
    values that models are spared too. A row without a forecast gets none, so that both are scored on
    the same hours.
    """
    grids, names = grid_numbers(backtest)
    origins, leads = origins_and_leads(backtest)
    rows, distinct = pd.factorize(origins, sort=True)
    series = panel.select(pd.Index(panel.grids).get_indexer(names))
    usable = UsableData.at(series, distinct, delay_hours)
    day = replay(SeasonalNaive(), series, distinct - delay_hours, DAY_HOURS, 95).point
    for row, grid in usable.faults:
        own = usable.without_faults(series, np.array([grid]), row)
        day[row, grid] = replay(SeasonalNaive(), own, distinct[[row]] - delay_hours, DAY_HOURS, 95).point[
            0, 0
        ]
    forecast = to_float64(day)[rows, grids, (leads + delay_hours) % DAY_HOURS]
    forecast = np.where(np.isnan(numbers(backtest, "forecast")), np.nan, forecast)
    return backtest.assign(forecast=forecast, lower=np.nan, upper=np.nan)


def backtest_frame(result: Result, panel: Panel) -> pd.DataFrame:
    """Give the rows of `result` with `actual` and `naive_error`."""
    origins = result.forecasts.origins
    actual = panel.windows(origins, result.forecasts.horizon)
    return result.to_frame(actual=actual, naive_error=naive_errors(panel, origins)[..., None])
