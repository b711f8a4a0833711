"""What the bundled network sees: scale-free summaries of a history. Training and serving both use them.

Days and hours count from the origin, whatever its clock time: hour 0 of each day is the origin's hour.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from carbonx_graph.adapters.bundled.autoregression import LEADS, Autoregression, fit_autoregression
from carbonx_graph.core.panel import DAY_HOURS, WEEK_DAYS, WEEK_HOURS, Floats, Integers

CONTEXT_DAYS = 112
CONTEXT_HOURS = CONTEXT_DAYS * DAY_HOURS
HOUR_FEATURES, SERIES_FEATURES, BASELINES, HARMONICS = 63, 190, 7, 6
# A series whose spread is below this share of its mean counts as constant.
FLAT = 1e-4
_REGRESSION_DAYS = 29
_GAP_MEMORY_HOURS = 36


def interpolation_matrix(points: ArrayLike, knots: Integers) -> Floats:
    """Give the matrix (knot, point) that interpolates linearly from values at `knots` to `points`."""
    return np.stack(
        [np.interp(np.asarray(points), knots, row) for row in np.eye(len(knots))], dtype=np.float32
    )


def _decay(*half_lives: float) -> Floats:
    return np.stack([0.5 ** (_AGE / half_life) for half_life in half_lives])


def _normalised(weights: Any) -> Floats:
    return (weights / weights.sum(1, keepdims=True)).astype(np.float32)


def _waves(cycles_a_week: ArrayLike) -> Floats:
    angles = 2 * np.pi * np.outer(np.arange(WEEK_HOURS) / WEEK_HOURS, np.asarray(cycles_a_week))
    return np.concatenate([np.sin(angles), np.cos(angles)], axis=1, dtype=np.float32)


# Weights over the days of the history, and tables by hour of the week.
_AGE = np.arange(CONTEXT_DAYS - 1, -1, -1, dtype=np.float32)
_EARLIER = _AGE - _AGE[:, None]
_SCALE_WEIGHTS = np.array([0.85, 0.15], np.float32) @ _normalised(_decay(10, 60))
_PROFILE_WEIGHTS, _MOMENT_WEIGHTS = _decay(6, 1.5, 15, 45), _decay(7, 40)
_PAST_PROFILE_WEIGHTS = ((_EARLIER > 0) * 0.5 ** ((np.abs(_EARLIER) - 1) / 6))[-_REGRESSION_DAYS:]
_SAME_WEEKDAY = np.arange(CONTEXT_DAYS) % WEEK_DAYS == np.arange(WEEK_DAYS)[:, None]
_ALTERNATE_WEEKS = (np.arange(CONTEXT_DAYS) % (2 * WEEK_DAYS) == np.arange(2 * WEEK_DAYS)[:, None]) * _decay(
    45
)
_IDENTITY = np.eye(CONTEXT_DAYS, dtype=np.float32)
_WEEKDAY_EFFECTS = _ALTERNATE_WEEKS @ (_IDENTITY - _normalised(np.abs(_EARLIER) <= 3))
_WEEKDAYS_IN_PROFILES = _normalised(_PROFILE_WEIGHTS @ _SAME_WEEKDAY.T)
_REMOVE_TREND = _IDENTITY - _normalised(0.5 ** (np.abs(_EARLIER) / 7))
_RAMP = (np.arange(DAY_HOURS, dtype=np.float32) - 11.5) / DAY_HOURS
_TO_EVERY_HOUR = interpolation_matrix(np.arange(DAY_HOURS), LEADS)
_WEEKLY_WAVES, _DAILY_WAVES = _waves([1, 2, 3]), _waves([WEEK_DAYS])


class Summary(NamedTuple):
    """The network's input, as numpy arrays or as tensors. Values are standard scores but for the last two.

    Attributes:
        hours: Shape (series, feature, hour).
        series: Shape (series, feature).
        profile: The recent mean day, shape (series, hour).
        baselines: Simple forecasts less the profile, which the network weighs; (series, baseline, hour).
        weekly: The usual effect of each of the next seven days, shape (series, day, hour).
        harmonics: Weekly sine waves over the next seven days, shape (series, day, hour, harmonic).
        error: The error to expect on the first day and on later ones, shape (series, 2, hour).
        centre: The recent mean in the history's unit, shape (series, 1, 1).
        spread: The recent standard deviation, likewise.
    """

    hours: Any
    series: Any
    profile: Any
    baselines: Any
    weekly: Any
    harmonics: Any
    error: Any
    centre: Any
    spread: Any


class _Anomalies(NamedTuple):
    """How far days stray from the trend and the week, and how long that lasts. Shapes (series, any, hour)."""

    latest: Floats
    variance: Floats
    skew: Floats
    after_last_hour: Floats
    after_day_mean: Floats
    carried_over: Floats


def summarise(history: Floats, origins: Integers) -> Summary:
    """Summarise `history` (series, CONTEXT_HOURS), NaN where missing, that ends at hour numbers `origins`."""
    count = len(history)
    days = np.ascontiguousarray(history, np.float32).reshape(count, CONTEXT_DAYS, DAY_HOURS)
    seen = (days == days).astype(np.float32)
    values, centre, spread = _standardise(days, seen)
    profiles = _PROFILE_WEIGHTS @ values / (_PROFILE_WEIGHTS @ seen + 1e-3)

    usual = _PAST_PROFILE_WEIGHTS @ values / (_PAST_PROFILE_WEIGHTS @ seen + 1e-3)
    recently_seen = seen[:, -_REGRESSION_DAYS:].reshape(count, -1)
    recent = _carry_into_gaps((values[:, -_REGRESSION_DAYS:] - usual).reshape(count, -1), recently_seen)
    values += (1 - seen) * profiles[:, 2:3]
    values[:, -_REGRESSION_DAYS:] = usual + recent.reshape(usual.shape)
    fit = fit_autoregression(recent, np.hstack([usual.reshape(count, -1), profiles[:, 0]]), recently_seen)
    regression, error = (
        profiles[:, 0] + recent[:, -1:] + fit.change @ _TO_EVERY_HOUR,
        fit.error @ _TO_EVERY_HOUR,
    )

    # A trend tilts a mean day, which would then jump each time that it is repeated.
    daily_drift = np.diff(values[:, :, -1], prepend=values[:, :1, 0])
    profiles -= (daily_drift @ _normalised(_PROFILE_WEIGHTS).T)[..., None] * _RAMP
    weekly, reliability = _weekly_effects(values, seen)
    profiles -= _WEEKDAYS_IN_PROFILES @ weekly
    profile, last = profiles[:, 0], values[:, -1, -1:]
    ranks = np.sort(values[:, -21:].swapaxes(1, 2))[..., [0, 2, 5, 10, 15, 18, 20]].swapaxes(1, 2)
    shifted = profile + last - profile[:, -1:] - weekly[:, -1, -1:]
    simple = regression, last, shifted, values[:, -1], profiles[:, 1], profiles[:, 3], ranks[:, 3]
    baselines = np.stack([forecast - profile for forecast in simple], axis=1)

    anomalies = _describe_anomalies(values, weekly, seen)
    clock = (origins[:, None] + np.arange(WEEK_HOURS)) % WEEK_HOURS
    harmonics = _WEEKLY_WAVES[clock].reshape(count, WEEK_DAYS, DAY_HOURS, HARMONICS)
    calendar = np.concatenate([_DAILY_WAVES[clock[:, :DAY_HOURS]], harmonics[:, 0, :, ::3]], axis=2)
    hours = [
        values[:, [*range(-8, 0), -14]],
        ranks,
        seen[:, -2:],
        _normalised(_MOMENT_WEIGHTS[1:]) @ seen,
        profiles,
        weekly,
        0.5 * np.einsum("sdhw,sdh->swh", harmonics, weekly),
        *anomalies._replace(variance=np.sqrt(anomalies.variance)),
        baselines[:, :3] / (error[:, None] + 0.2),
        calendar.swapaxes(1, 2),
        3 * np.diff(profile, prepend=profile[:, -1:])[:, None],
    ]
    variance = anomalies.variance.mean(2)
    series = [
        *_levels(values, spread[:, 0] / (centre[:, 0] + 1e-20)),
        *_last_changes(values, recent, fit),
        profile,
        2 * reliability,
        np.sqrt((weekly * weekly).mean((1, 2))[:, None] / (variance[:, 1:] + 0.02)),
        seen[:, -7:].mean(2),
        recently_seen[:, -3:],
        np.sqrt(variance),
        np.log(np.sqrt(variance) + 0.05),
        anomalies.after_last_hour.mean(2),
        anomalies.after_day_mean.mean(2),
        harmonics[:, 0, 0],
        calendar[:, 0, :2],
    ]
    # A calm spell may end, so the error to expect leans toward that of the longer past.
    calm = np.sqrt(0.6 + 0.4 * np.minimum((variance[:, 1:] + 0.02) / (variance[:, :1] + 0.02), 9))
    errors = (np.stack(np.broadcast_arrays(error, error[:, -1:]), axis=1) + 0.03) * calm[..., None]
    return Summary(
        _compress(hours), _compress(series), profile, baselines, weekly, harmonics, errors, centre, spread
    )


def _compress(features: list[Floats]) -> Floats:
    """Join features, and draw in the extreme ones."""
    return 2 * np.arcsinh(0.5 * np.concatenate(features, axis=1))


def _standardise(days: Floats, seen: Floats) -> tuple[Floats, Floats, Floats]:
    """Give standard scores, 0 where missing, and the recent mean and standard deviation behind them."""
    weights = (_SCALE_WEIGHTS / np.maximum((_SCALE_WEIGHTS @ seen).sum(1, keepdims=True), 1e-20))[:, None]
    values = np.fmax(days, 0)
    centre = (weights @ values).sum(2, keepdims=True)
    values -= centre
    values *= seen
    spread = np.sqrt((weights @ (values * values)).sum(2, keepdims=True))
    values /= spread + FLAT * centre + 1e-20
    return np.clip(values, -12, 12, out=values), centre, spread


def _carry_into_gaps(anomalies: Floats, seen: Floats) -> Floats:
    """Fill each gap of `anomalies` (series, hour), in place, with the last one observed, fading."""
    gappy, hours = np.flatnonzero(seen.min(1) == 0), np.arange(seen.shape[1])
    last_seen = np.maximum.accumulate(hours * (seen[gappy] > 0), axis=1)
    fading = np.exp((last_seen - hours).astype(np.float32) / _GAP_MEMORY_HOURS)
    anomalies[gappy] = np.take_along_axis(anomalies[gappy] * seen[gappy], last_seen, axis=1) * fading
    return anomalies


def _weekly_effects(values: Floats, seen: Floats) -> tuple[Floats, Floats]:
    """Give the effects (series, day, hour) of the next seven days, and their reliability (series, 1).

    The effects are shrunk by their split-half reliability: how well the odd weeks agree with the even ones.
    """
    halves = _WEEKDAY_EFFECTS @ values / (_ALTERNATE_WEEKS @ seen + 0.1)
    odd, even = halves[:, :WEEK_DAYS], halves[:, WEEK_DAYS:]
    effects = (odd + even) / 2
    agreement = (odd * even).mean((1, 2)) / ((effects * effects).mean((1, 2)) + 1e-4)
    reliability = np.clip(agreement, 0, 1)[:, None]
    return effects * (0.15 + 0.85 * reliability[..., None]), reliability


def _describe_anomalies(values: Floats, weekly: Floats, seen: Floats) -> _Anomalies:
    by_week = (_REMOVE_TREND @ values).reshape(len(values), -1, WEEK_DAYS, DAY_HOURS)
    by_week -= weekly[:, None]
    anomalies = by_week.reshape(values.shape)
    anomalies *= seen
    support, squares = _MOMENT_WEIGHTS @ seen + 0.5, anomalies * anomalies
    variance = _MOMENT_WEIGHTS @ squares / support
    skew = _MOMENT_WEIGHTS[1:] @ (squares * anomalies) / support[:, 1:] / (variance[:, 1:] + 0.01) ** 1.5
    last_hour, day_mean = anomalies[..., -1], anomalies @ np.full(DAY_HOURS, 1 / DAY_HOURS, np.float32)
    after_hour, after_day = (
        _slopes(anomalies, last_hour, (1, 2, 3)),
        _slopes(anomalies, day_mean, (0, 1, 2, 3)),
    )
    carried = [after_hour * last_hour[:, -1, None, None], after_day[:, 1:] * day_mean[:, -1, None, None]]
    return _Anomalies(
        anomalies[:, -3:], variance, np.clip(skew, -3, 3) / 2, after_hour, after_day, np.hstack(carried)
    )


def _slopes(anomalies: Floats, cause: Floats, lags: tuple[int, ...]) -> Floats:
    """Regress each hour's anomaly on a daily `cause` some days before; shape (series, lag, hour)."""
    weighted = cause * _MOMENT_WEIGHTS[1]
    lagged = np.zeros((len(cause), len(lags), CONTEXT_DAYS), np.float32)
    for row, lag in enumerate(lags):
        lagged[:, row, lag:] = weighted[:, : CONTEXT_DAYS - lag]
    return lagged @ anomalies / ((weighted * cause).sum(1) + 0.3)[:, None, None]


def _levels(values: Floats, variation: Floats) -> list[Floats]:
    """Describe the level by hour, day and week, and how far the last value is from zero and the extremes."""
    last, fortnight = values[:, -1, -1:], values[:, -14:].reshape(len(values), -1)
    return [
        values[:, -1],
        values[:, -21:].mean(2),
        values[:, -7:].std(2),
        values.reshape(len(values), -1, WEEK_HOURS).mean(2),
        np.log(variation + 1e-3) / 2 + 1,
        2 * np.minimum(variation, 2),
        np.log(np.maximum(last * variation + 1, 0) + 0.05),
        last - fortnight.min(1, keepdims=True),
        fortnight.max(1, keepdims=True) - last,
    ]


def _last_changes(values: Floats, anomalies: Floats, fit: Autoregression) -> list[Floats]:
    """Describe the latest movement, what the autoregression makes of it, and whether values repeat."""
    error = fit.error + 0.02
    changes = np.diff(values.reshape(len(values), -1)[:, -WEEK_HOURS - 1 :])
    innovations = np.diff(anomalies[:, -WEEK_HOURS - 1 :]) / error[:, :1]
    sizes, unchanged = np.abs(innovations), np.maximum(1 - 500 * np.abs(changes), 0)
    return [
        anomalies[:, -DAY_HOURS:],
        2 * fit.change / error,
        np.log(error) + 1,
        2 * fit.coefficients[:, [0, 1, 3, 5, 7], 0],
        2 * fit.coefficients[:, 3, 3:],
        innovations[:, -4:],
        changes[:, -3:] / error[:, :1],
        *(sizes[:, -hours:].mean(1, keepdims=True) for hours in (6, DAY_HOURS, WEEK_HOURS)),
        *(unchanged[:, -hours:].mean(1, keepdims=True) for hours in (1, 4, DAY_HOURS, WEEK_HOURS)),
        np.maximum(1 - 500 * np.abs(values[:, -1] - values[:, -2]), 0).mean(1, keepdims=True),
    ]
