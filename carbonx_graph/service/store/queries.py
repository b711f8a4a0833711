"""The answers that both `Store` and the HTTP API give."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from carbonx_graph.adapters.registry import load_imputer
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import keep_flags
from carbonx_graph.core.panel import DAY_HOURS, Floats, format_hour, times_of, to_float64
from carbonx_graph.data.arguments import Time, parse_hour
from carbonx_graph.scheduling.search import GridForecast
from carbonx_graph.service.config import Config
from carbonx_graph.service.store.database import HOUR_SECONDS, Database, Issued, Span
from carbonx_graph.service.store.forecast_job import OLDEST_DATA_HOURS, grids_read, make_forecasts
from carbonx_graph.service.store.model_resolution import NotStoredError, choose_model


class Record(NamedTuple):
    """How issued forecasts have done over this many observed `hours`.

    Attributes:
        mae: In gCO2eq/kWh.
        mape: In percent, over the hours above zero; None if there are none.
        coverage: In percent.
    """

    mae: float
    mape: float | None
    coverage: float
    hours: int


def hour_at(date: Time) -> int:
    """Number the hour that an ISO 8601 date or time starts, in UTC unless it says. Raises `InputError`."""
    hour = parse_hour(date, "date", None)
    if hour is None:
        raise InputError("A date is needed. Write it like 2024-07-01.")
    return hour


def known_hours(
    database: Database, span: Span, start: int, end: int, *, imputed: bool = True
) -> list[tuple[int, float, int, float | None, float | None]]:
    """Give the rows of `Database.history`, `imputed` ones or not. Raises `NotStoredError` if none exist."""
    rows = [row for row in database.history(span.grid, span.factors, start, end) if imputed or not row[2]]
    if not rows:
        raise NotStoredError(
            f"{span.grid!r} has no {'' if imputed else 'observed '}values from {format_hour(start)} to "
            f"{format_hour(end)}. {_extent(span)}"
        )
    return rows


def day_of_history(database: Database, span: Span, start: int) -> pd.DataFrame:
    """Give `time, value, imputed` for the known hours of a day. Raises `NotStoredError` if none are."""
    rows = known_hours(database, span, start, start + DAY_HOURS)
    hours, values, filled, _, _ = map(np.array, zip(*rows, strict=True))
    return pd.DataFrame({"time": times_of(hours), "value": values, "imputed": filled.astype(bool)})


def stored_forecast(
    database: Database, config: Config, span: Span, origin: int | None, horizon: int | None
) -> Issued | None:
    """Find what the current model issued from `origin`, which stands, or else its latest forecast.

    The latest is marked `outdated` if the level has changed since, or any data of a grid that it read.
    """
    model = choose_model(database, config, span.grid).name
    origins = () if origin is None else (origin, origin + 1)
    for issued in database.forecasts(span.grid, span.factors, *origins, model=model, hours=horizon or 1):
        if origin is None:
            if revised := database.revised_since(issued.revision or 0):
                revised &= grids_read(database, [span.grid], joint=issued.joint)
            outdated = bool(revised) or issued.origin <= span.last or issued.level != config.level
            issued = issued._replace(outdated=outdated)
        return issued if horizon is None else issued.between(issued.origin, issued.origin + horizon)
    return None


def forecast_at(
    database: Database, config: Config, span: Span, origin: int | None = None, horizon: int | None = None
) -> Issued:
    """Give the `stored_forecast` unless it is outdated. Or else make one as an update would, and store none.

    Raises:
        InputError: There is too little history before the origin, or the model fails.
    """
    issued = stored_forecast(database, config, span, origin, horizon)
    if issued is not None and not issued.outdated:
        return issued
    if origin is not None and not span.first < origin <= span.last + 1 + OLDEST_DATA_HOURS:
        raise NotStoredError(f"{span.grid!r} cannot be forecast from {format_hour(origin)}. {_extent(span)}")
    choice, hours = choose_model(database, config, span.grid), horizon or config.horizon
    # A grid that lags its neighbours by over a week cannot share their origin.
    for start in (None, span.last + 1) if origin is None else (origin,):
        for issued in make_forecasts(
            database, [span], choice, hours, config.level, start, for_windows=not horizon
        ):
            return issued
    raise NotStoredError(f"{span.grid!r} has too few values to forecast from. {_extent(span)}")


def forecast_values(database: Database, issued: Issued, first: int) -> tuple[int, Floats]:
    """Give the number of a first hour, and the values from there to a forecast's end.

    Stored values lead the forecast's own, back to the hour number `first` or to a gap.
    """
    stored = {row[0]: row[1] for row in database.history(issued.grid, issued.factors, first, issued.origin)}
    start = issued.origin
    while start - 1 in stored:
        start -= 1
    return start, np.r_[[stored[hour] for hour in range(start, issued.origin)], to_float64(issued.forecast)]


def as_grid_forecast(database: Database, issued: Issued) -> GridForecast:
    """Give what the window search reads of a latest forecast that was not cut to a horizon."""
    hour_before = database.history(issued.grid, issued.factors, issued.origin - 1, issued.origin)
    previous = hour_before[0][1] if hour_before and not issued.data_age else np.nan
    bands = issued.forecast, issued.lower, issued.upper
    return GridForecast(issued.origin, *bands, issued.level, database.past(issued), previous)


def as_frame(issued: Issued) -> pd.DataFrame:
    """Give the columns of `forecast`, but for `stages`, which is in `attrs` with the other details."""
    hours = issued.origin + np.arange(len(issued.forecast))
    numbers = {name: to_float64(getattr(issued, name)) for name in ("forecast", "lower", "upper")}
    origins = times_of(np.full(len(hours), issued.origin))
    frame = pd.DataFrame(
        {
            "grid": issued.grid,
            "origin": origins,
            "time": times_of(hours),
            **numbers,
            "calibrated": issued.calibrated > 0,
            "data_age": np.int32(issued.data_age),
        }
    )
    details = {name: getattr(issued, name) for name in ("model", "stages", "level", "factors")}
    moments = {"issued": issued.issued, "data_end": (issued.origin - issued.data_age) * HOUR_SECONDS}
    frame.attrs = details | {
        name: pd.Timestamp(moment, unit="s", tz="UTC") for name, moment in moments.items()
    }
    return frame


def check_observed(span: Span, origin: int, horizon: int) -> None:
    """Raise `NotStoredError` unless a series has reached the last of `horizon` hours from `origin`."""
    if origin + horizon > span.last + 1:
        raise _unobserved(span, origin, horizon)


def accuracy_of(database: Database, span: Span, issued: Issued) -> Record:
    """Score one forecast. Raises `NotStoredError` if none of its hours has an observed value."""
    if (record := record_of(database, [issued])) is None:
        raise _unobserved(span, issued.origin, len(issued.forecast))
    return record


def _unobserved(span: Span, origin: int, horizon: int) -> NotStoredError:
    return NotStoredError(
        f"The {horizon} hours from {format_hour(origin)} have not been observed. {_extent(span)}"
    )


def record_of(database: Database, forecasts: Sequence[Issued]) -> Record | None:
    """Score one series' forecasts against observed values, never filled ones; None if there are none."""
    if not forecasts:
        return None
    hours = np.concatenate([one.origin + np.arange(len(one.forecast)) for one in forecasts])
    start, end = int(hours.min()), int(hours.max()) + 1
    observed = np.full(end - start, np.nan)
    for hour, value, filled, _, _ in database.history(*forecasts[0][:2], start, end):
        observed[hour - start] = np.nan if filled else value
    scored = ~np.isnan(observed[hours - start])
    if not scored.any():
        return None
    actual = observed[hours - start][scored]
    point, lower, upper = (
        np.concatenate([getattr(one, name) for one in forecasts])[scored]
        for name in ("forecast", "lower", "upper")
    )
    errors, positive = np.abs(point - actual), actual > 0
    mape = 100 * float((errors[positive] / actual[positive]).mean()) if positive.any() else None
    inside = (lower <= actual) & (actual <= upper)
    return Record(float(errors.mean()), mape, 100 * float(inside.mean()), len(actual))


@keep_flags()
def fill_masked(series: Sequence[float | None], mask: Sequence[int] | None, step_minutes: int) -> Floats:
    """Fill `series` where `mask` is 0 or a value is missing, with the bundled imputer.

    Raises:
        InputError: They are not lists of one length, the mask is not 0 and 1, or nothing is observed.
    """
    try:
        values = np.array(series, float)
        shown = np.ones_like(values) if mask is None else np.array(mask, float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError("The series and its mask are lists of numbers. Correct them.") from error
    if values.ndim != 1 or shown.shape != values.shape or not np.isin(shown, (0, 1)).all():
        raise InputError("Give a list of values, and a mask of the same length: 1 if observed, 0 if missing.")
    values[shown == 0] = np.nan
    if np.isnan(values).all() or (values < 0).any() or (values > 1e12).any():
        raise InputError("Give at least one observed value, and none that is negative or over 1e12.")
    return np.maximum(load_imputer("bundled").fill(values[None], step_minutes)[0], 0)


def _extent(span: Span) -> str:
    return f"Its values run from {format_hour(span.first)} to {format_hour(span.last + 1)}."
