"""Forecast and fill stored series, with whatever else the store knows about their grids."""

from __future__ import annotations

import time
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import pandas as pd

from carbonx_graph.adapters.base import Adapter
from carbonx_graph.api.forecasting import forecast
from carbonx_graph.api.imputation import impute
from carbonx_graph.conformal.calibration import find_method
from carbonx_graph.core.messages import keep_flags
from carbonx_graph.core.panel import DAY_HOURS, WEEK_HOURS, format_hour, hour_of
from carbonx_graph.service.store.database import ARRAYS, Database, Issued, Span
from carbonx_graph.service.store.model_resolution import NotStoredError, ResolvedModel

INTERVALS = "scaled"
OLDEST_DATA_HOURS = WEEK_HOURS
# Enough for every stage's replay, one behind the other.
_LONGEST_HISTORY_DAYS = 1500
_FILLED_DAYS, _LONGEST_FILLED_GAP_HOURS, _UNSETTLED_HOURS = 60, 168, 24


@keep_flags()
def make_forecasts(
    database: Database,
    spans: Sequence[Span],
    choice: ResolvedModel,
    horizon: int,
    level: float,
    origin: int | None = None,
) -> list[Issued]:
    """Forecast series of one kind of factors together: from `origin`, or else after their last values.

    A grid with too little history, or none in the last week, is left out. Nothing is stored.

    Raises:
        InputError: The model cannot be loaded or lacks an input, or no grid can be forecast.
    """
    model, grids, factors = choice.load(), [span.grid for span in spans], spans[0].factors
    end = max(span.last for span in spans) + 1 if origin is None else origin
    start = end - _LONGEST_HISTORY_DAYS * DAY_HOURS
    given: dict[str, Any] = {
        "weather": database.weather(grids, start, end + 1),
        "flows": database.flows(grids, start, end),
    }
    if "generation" in model.reads:
        given["generation"] = database.generation(grids, start, end)
    inputs = {name: rows for name, rows in given.items() if not rows.empty}

    days = _LONGEST_HISTORY_DAYS
    if isinstance(model, Adapter) and not inputs:
        days = find_method(INTERVALS).replayed_days(level, horizon) + model.context_hours // DAY_HOURS + 1
    ends = [span.last + 1 if origin is None and "flows" not in inputs else end for span in spans]
    history = pd.concat(
        database.series(grid, factors, own_end - days * DAY_HOURS, own_end)
        for grid, own_end in zip(grids, ends, strict=True)
    )
    if history.empty:
        raise NotStoredError(
            f"The store has no values of {grids[0]!r} in the months before {format_hour(end)}."
        )
    at = None if origin is None else format_hour(origin)
    rows = forecast(history, horizon, level=level, model=model, origin=at, intervals=INTERVALS, **inputs)
    made = [
        as_issued(own, str(grid), factors, choice, level) for grid, own in rows.groupby("grid", observed=True)
    ]
    return [one for one in made if one.origin <= spans[grids.index(one.grid)].last + 1 + OLDEST_DATA_HOURS]


def as_issued(rows: pd.DataFrame, grid: str, factors: str, choice: ResolvedModel, level: float) -> Issued:
    """Take one grid's rows of `forecast` as issued at this moment."""
    origin, stages = hour_of(rows["origin"].iloc[0]), rows["stages"].iloc[0]
    arrays = (rows[column].to_numpy("f4") for column in ARRAYS)
    return Issued(grid, factors, origin, int(time.time()), choice.name, stages, level, INTERVALS, *arrays)


def fill_recent_gaps(database: Database, span: Span, level: float) -> None:
    """Store filled values for the last 60 days' gaps, if one is new or may still be revised."""
    start = max(span.first, span.last - _FILLED_DAYS * DAY_HOURS)
    known = database.history(span.grid, span.factors, start, span.last + 1)
    new = any(
        1 < later[0] - earlier[0] <= _LONGEST_FILLED_GAP_HOURS + 1 for earlier, later in pairwise(known)
    )
    if new or any(filled for _, _, filled, _, _ in known[-_UNSETTLED_HOURS:]):
        # The days before give the imputer its context, and reach back over a gap at the edge.
        history = database.series(span.grid, span.factors, start - 28 * DAY_HOURS, span.last + 1)
        rows = impute(history, level=level, max_gap=_LONGEST_FILLED_GAP_HOURS)
        database.put_imputed(rows[rows["imputed"]], span.factors)
