"""Scores of a backtest: point errors, interval quality and the value of the forecast for scheduling."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from carbonx_graph.conformal.calibration import check_level
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import public
from carbonx_graph.core.panel import DAY_HOURS, Floats, Integers, Mask, times_of
from carbonx_graph.eval.frames import (
    BACKTEST_COLUMNS,
    grid_numbers,
    numbers,
    origins_and_leads,
    require_columns,
)

KEYS = ("grid", "lead_day")
FIGURES = (
    "mae",
    "rmse",
    "first_hour_mae",
    "bias",
    "saving_captured",
    "mape",
    "tail",
    "mase",
    "coverage",
    "coverage_with_zeros",
    "width",
    "interval_score",
    "calibrated",
)
COUNTS = ("hours", "zero_actuals", "hours_without_forecast", "hours_without_actual")
TAIL_QUANTILE = 0.9
# The job that `saving_captured` schedules: this many hours in a row, within so many from the origin.
JOB_HOURS, DEADLINE_HOURS = 3, 48
# Below this mean, in the unit of the values, a bias in percent says little.
LOWEST_MEAN_FOR_BIAS = 20
# Small enough that the temporary arrays of a block stay in the processor's cache.
BLOCK_ROWS = 1 << 16


@public
def score(
    backtest: pd.DataFrame, *, by: str | Sequence[str] | None = None, level: float | None = None
) -> pd.DataFrame:
    """Score a backtest. Each figure but `saving_captured` is worked out per grid, then averaged over grids.

    Args:
        backtest: Rows of `grid, origin, time, forecast, lower, upper, actual`. Times may be ISO 8601 text.
            Without `naive_error` MASE is NaN, and without `calibrated` so is that share.
        by: None for one row, "grid", "lead_day" (1 is the first 24 hours) or both.
        level: The coverage that the intervals aim at, in percent. Only the interval score uses it.
            By default the level that `backtest` recorded in the frame's `attrs`, or else 95.

    Returns:
        The `by` keys, sorted, and these columns. A figure with no hours to stand on is NaN.

        - `mae`, `rmse`, `first_hour_mae`, `interval_score`: in the unit of the values, on all known actuals.
        - `bias`: the error of a grid's total, in percent; NaN if its mean is below 20. By grid it is signed,
          and positive if the forecast is too high. Over grids it is the mean size, and `worst_bias` the
          largest.
        - `saving_captured`: of what hindsight saves by running a 3-hour job in the cleanest of the first 48
          hours, the percentage that following the forecast saves. Pooled over grids; NaN by lead day.
        - `mape`, `tail`, `coverage`, `lowest_coverage`, `width`: percent, on positive actuals.
        - `coverage_with_zeros`: percent, on all known actuals.
        - `mase`: a ratio, on known actuals whose `naive_error` is positive.
        - `calibrated`: percent of the forecast hours whose interval is calibrated.
        - `grids`: how many grids have a MAPE.
        - `hours` (a positive actual and a forecast), `hours_without_forecast` (a positive actual only),
          `zero_actuals` (zero or below) and `hours_without_actual`, which together count every row once.

    Raises:
        InputError: The backtest is empty or repeats a row, a column is missing or unreadable, or `by` or
            `level` is invalid.

    Example:
        >>> times = pd.date_range("2024-03-01", periods=4, freq="h", tz="UTC")
        >>> rows = pd.DataFrame({"grid": "DE", "origin": times[0], "time": times, "forecast": 110.0})
        >>> rows = rows.assign(lower=90.0, upper=130.0, actual=[100.0, 120.0, 100.0, 80.0])
        >>> score(rows)[["mae", "bias", "coverage"]]
            mae  bias  coverage
        0  15.0  10.0      75.0
    """
    keys = _keys(by)
    require_columns(backtest, BACKTEST_COLUMNS, "backtest")
    level = check_level(backtest.attrs.get("level", 95) if level is None else level)
    return summarise(tally(backtest, level), keys)


def score_with_mean(backtest: pd.DataFrame, level: float) -> pd.DataFrame:
    """Give the scores of each grid and, under them if there are several, their mean."""
    totals = tally(backtest, level)
    grids = summarise(totals, "grid")
    if len(grids) == 1:
        return grids
    return pd.concat([grids, summarise(totals).assign(grid="mean")], ignore_index=True)


def tally(backtest: pd.DataFrame, level: float) -> pd.DataFrame:
    """Reduce a backtest to sums and counts indexed by grid, origin and lead day.

    This is the costly half of `score`. Call it once, then `summarise` it in as many ways as needed.
    """
    require_columns(backtest, BACKTEST_COLUMNS, "backtest")
    grids, names = grid_numbers(backtest)
    origins, leads = origins_and_leads(backtest)
    first = int(origins.min())
    shape = (len(names), int(origins.max()) - first + 1, int(leads.max()) // DAY_HOURS + 1)
    cells, occupied = pd.factorize(np.ravel_multi_index((grids, origins - first, leads // DAY_HOURS), shape))

    taken = np.zeros((len(occupied), DAY_HOURS), bool)
    taken[cells, leads % DAY_HOURS] = True
    if np.count_nonzero(taken) < len(backtest):
        raise InputError("The backtest repeats a grid, origin and time. Score each backtest by itself.")
    totals: dict[str, Floats] = {}
    for start in range(0, len(backtest), BLOCK_ROWS):
        block = slice(start, start + BLOCK_ROWS)
        lowest = cells[block].min()
        offsets = cells[block] - lowest
        for name, terms in _terms(backtest.iloc[block], leads[block], level):
            if name not in totals:
                totals[name] = np.zeros(len(occupied))
            sums = np.bincount(offsets, terms)
            totals[name][lowest : lowest + len(sums)] += sums

    grid, origin, day = np.unravel_index(occupied, shape)
    # A forecast's saving is booked to its first lead day.
    forecasts = pd.factorize(occupied // shape[2])[0]
    savings = np.where(day == 0, _savings(backtest, forecasts[cells], leads)[:, forecasts], 0)
    totals["saving_achieved"], totals["saving_possible"] = savings
    index = pd.MultiIndex.from_arrays(
        [names.take(grid), times_of(origin + first), day + 1], names=["grid", "origin", "lead_day"]
    )
    return pd.DataFrame(totals, index=index)


def summarise(totals: pd.DataFrame, by: str | Sequence[str] | None = None) -> pd.DataFrame:
    """Turn the result of `tally` into the table that `score` describes."""
    keys = _keys(by)
    per_grid = list(dict.fromkeys(["grid", *keys]))
    sums = totals.groupby(per_grid).sum()
    table = pd.DataFrame({name: _mean(sums, name) for name in FIGURES if f"{name}_sum" in sums})
    table["rmse"] **= 0.5
    table["tail"] = forecast_errors(totals, "mape", per_grid).groupby(per_grid).quantile(TAIL_QUANTILE)
    bias = 100 * sums["error_total"] / sums["actual_total"]
    bias = bias.where(sums["actual_total"] >= LOWEST_MEAN_FOR_BIAS * sums["mae_count"])
    table["bias"], table["worst_bias"] = bias if "grid" in keys else bias.abs(), bias.abs()
    table[list(COUNTS)] = sums[list(COUNTS)].astype(np.int64)

    groups = keys or np.zeros(len(table), int)
    summary = table.groupby(groups).agg(
        **{name: (name, "mean") for name in FIGURES if name in table},
        worst_bias=("worst_bias", "max"),
        lowest_coverage=("coverage", "min"),
        grids=("mape", "count"),
        **{name: (name, "sum") for name in COUNTS},
    )
    achieved, possible = sums[["saving_achieved", "saving_possible"]].groupby(groups).sum().to_numpy().T
    captured = np.nan if "lead_day" in keys else _percent_of(achieved, possible)
    summary.insert(FIGURES.index("saving_captured"), "saving_captured", captured)
    return summary.reset_index(drop=not keys)


def summarise_with_skill(
    totals: pd.DataFrame, baseline: pd.DataFrame, by: str | Sequence[str] | None = None
) -> pd.DataFrame:
    """Summarise a `tally` with its `skill`: the percentage by which MAE is below that of another tally."""
    table = summarise(totals, by)
    skill = 100 - _percent_of(table["mae"].to_numpy(), summarise(baseline, by)["mae"].to_numpy())
    table.insert(list(table.columns).index("mae") + 1, "skill", skill)
    return table


def forecast_errors(totals: pd.DataFrame, figure: str = "mae", keys: Sequence[str] = ("grid",)) -> pd.Series:
    """Give the "mae" or "mape" of each single forecast in a `tally`, indexed by `keys` and origin."""
    return _mean(totals[[f"{figure}_sum", f"{figure}_count"]].groupby([*keys, "origin"]).sum(), figure)


def mae_by_lead(backtest: pd.DataFrame) -> pd.DataFrame:
    """Give MAE with a row for each lead hour (0 is the origin) and a column for each grid."""
    require_columns(backtest, BACKTEST_COLUMNS, "backtest")
    grids, names = grid_numbers(backtest)
    _, leads = origins_and_leads(backtest)
    size = (int(leads.max()) + 1) * len(names)
    sums, counts = np.zeros(size), np.zeros(size)
    for start in range(0, len(backtest), BLOCK_ROWS):
        block = slice(start, start + BLOCK_ROWS)
        actual, forecast = (numbers(backtest.iloc[block], name) for name in ("actual", "forecast"))
        errors = np.abs(forecast - actual)
        known = ~np.isnan(errors)
        cells = (leads[block] * len(names) + grids[block])[known]
        sums += np.bincount(cells, errors[known], size)
        counts += np.bincount(cells, minlength=size)
    return pd.DataFrame(_ratio(sums, counts).reshape(-1, len(names)), columns=names).rename_axis("lead")


def _keys(by: str | Sequence[str] | None) -> list[str]:
    keys = [] if by is None else list(by) if isinstance(by, Sequence) and not isinstance(by, str) else [by]
    if any(key not in KEYS for key in keys):
        raise InputError(f"Cannot score by {by!r}. Choose grid, lead_day or both.")
    return list(dict.fromkeys(keys))


def _terms(rows: pd.DataFrame, leads: Integers, level: float) -> Iterator[tuple[str, Floats | Mask]]:
    """Yield what each row adds to each total."""
    actual, forecast, lower, upper = (
        numbers(rows, name) for name in ("actual", "forecast", "lower", "upper")
    )
    served, positive = ~np.isnan(forecast), actual > 0
    yield "hours", positive & served
    yield "zero_actuals", actual <= 0
    yield "hours_without_forecast", positive & ~served
    yield "hours_without_actual", np.isnan(actual)

    error = np.abs(forecast - actual)
    width = upper - lower
    miss = np.maximum(lower - actual, 0) + np.maximum(actual - upper, 0)
    covered = 100.0 * ((lower <= actual) & (actual <= upper))
    yield "error_total", np.where(np.isnan(error), 0, forecast - actual)
    yield "actual_total", np.where(np.isnan(error), 0, actual)
    hourly = {
        "mape": _percent_of(error, actual),
        "mae": error,
        "rmse": error**2,
        "first_hour_mae": np.where(leads == 0, error, np.nan),
        "mase": _ratio(error, numbers(rows, "naive_error")),
        "coverage": np.where(positive, covered, np.nan),
        "coverage_with_zeros": np.where(np.isnan(actual), np.nan, covered),
        "width": _percent_of(width, actual),
        "interval_score": width + miss * 200 / (100 - level),
        "calibrated": 100 * numbers(rows, "calibrated"),
    }
    for name, values in hourly.items():
        counted = served & ~np.isnan(values)
        yield f"{name}_sum", np.where(counted, values, 0)
        yield f"{name}_count", counted


def _savings(backtest: pd.DataFrame, forecasts: Integers, leads: Integers) -> Floats:
    """Give what following each forecast saves against an average start, and what hindsight saves.

    Args:
        forecasts: Numbers each row's grid and origin, from 0.

    Returns:
        Shape (2, forecast). Both are 0 for a forecast that lacks an hour before the deadline.
    """
    hours, early = min(DEADLINE_HOURS, int(leads.max()) + 1), leads < DEADLINE_HOURS
    savings = np.zeros((2, int(forecasts.max()) + 1))
    if hours < JOB_HOURS:
        return savings
    table = np.full((2, savings.shape[1], hours), np.nan)
    for values, name in zip(table, ("forecast", "actual"), strict=True):
        values[forecasts[early], leads[early]] = numbers(backtest, name)[early]
    complete = ~np.isnan(table).any(axis=(0, 2))
    forecast, actual = sliding_window_view(table[:, complete], JOB_HOURS, axis=2).mean(axis=3)
    chosen = actual[np.arange(len(actual)), forecast.argmin(axis=1)]
    # Measured from the cleanest start, a flat series saves exactly nothing.
    best = actual.min(axis=1)
    possible = (actual - best[:, None]).mean(axis=1)
    savings[:, complete] = possible - (chosen - best), possible
    return savings


def _ratio(values: Floats, base: Floats) -> Floats:
    """Divide, with NaN where `base` is not positive."""
    return values / np.where(base > 0, base, np.nan)


def _percent_of(values: Floats, base: Floats) -> Floats:
    return 100 * _ratio(values, base)


def _mean(sums: pd.DataFrame, name: str) -> pd.Series:
    return sums[f"{name}_sum"] / sums[f"{name}_count"]
