"""What the weather stage regresses on: the part of the coming weather that the history did not show.

A forecast from history assumes the usual day, plus a fading trace of the latest departure from it. Each
feature is a function of the weather, less that same assumption about it.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from carbonx_graph.core.panel import DAY_HOURS, Floats, Integers, Mask
from carbonx_graph.stages.corrections import ErrorScale
from carbonx_graph.stages.profiles import usual_and_latest
from carbonx_graph.stages.weather.standardised import (
    MARGIN_HOURS,
    StandardisedWeather,
)

# Pairs grow with the square of the variables, so only the first few are multiplied.
_MOST_PAIRED = 6
# Days count from a Thursday.
_SATURDAY_TO_MONDAY = (2, 3, 4)
_MAIN_PENALTY_DAYS, _DETAIL_PENALTY_DAYS = 3, 30
RANDOM_FEATURES = 40


class Design(NamedTuple):
    """`features` (origin, lead, feature), each one's penalty, and the hours with weather (origin, lead)."""

    features: Floats
    penalty_days: Floats
    covered: Mask

    @classmethod
    def of(cls, main: list[Floats], detail: list[Floats], covered: Mask) -> Design:
        """Join groups of features, with 0 for the unknown. The `detail` is shrunk harder than the `main`."""
        features = np.concatenate([*main, *detail], axis=2, dtype=np.float32)
        features[np.isnan(features)] = 0
        is_main = np.arange(features.shape[2]) < sum(part.shape[2] for part in main)
        return cls(features, np.where(is_main, _MAIN_PENALTY_DAYS, _DETAIL_PENALTY_DAYS), covered)


class Anomalies(NamedTuple):
    """How series depart from their usual day. Each field broadcasts to (origin, lead, series).

    Attributes:
        ahead: The forecast departure; NaN where there is no forecast.
        last_hours: The departure just before the origin.
        last_day: The departure at the same hour of the day before the origin.
        innovation: What a forecast from history cannot know of `ahead`. It starts near 0, as the first hour
            differs little from the last one observed.
    """

    ahead: Floats
    last_hours: Floats
    last_day: Floats
    innovation: Floats

    @classmethod
    def of(cls, past: Floats, ahead: Floats) -> Anomalies:
        """Take arrays shaped like those of `StandardisedWeather`."""
        horizon = ahead.shape[1] - MARGIN_HOURS
        usual, latest = usual_and_latest(past)
        ahead = ahead[:, MARGIN_HOURS:] - repeat_day(horizon, usual)
        last_hours, last_day = latest[:, -2:].mean(axis=1, keepdims=True), repeat_day(horizon, latest)
        innovation = ahead - 0.55 * decay(horizon, 12) * last_hours - 0.45 * decay(horizon, 48) * last_day
        innovation -= 0.9 * decay(horizon, 8) * np.nan_to_num(innovation[:, :1])
        return cls(ahead, last_hours, last_day, innovation)


def design(
    weather: StandardisedWeather, history: Floats, origins: Integers, point: Floats, scale: ErrorScale
) -> Design:
    """Describe one grid's forecasts `point` (origin, lead), of whole days, for errors in their `scale`.

    Args:
        history: The grid's values over the hours of `weather.past`.
    """
    horizon, hour, variables = point.shape[1], int(origins[0] % DAY_HOURS), weather.past.shape[1]
    fading, every_day = partial(decay, horizon), partial(repeat_day, horizon)
    anomalies = Anomalies.of(_basis(weather.past, 0, hour), _basis(weather.ahead, -MARGIN_HOURS, hour))
    ahead, last_hours, last_day, innovation = (part[..., :variables] for part in anomalies)
    known, innovation = ~np.isnan(ahead), np.nan_to_num(innovation)

    own_usual, own_latest = usual_and_latest(history[:, None])
    unit, onset = scale.unit[..., None], 1 - 0.6 * fading(2)
    own_departure = ((point[..., None] - every_day(own_usual)) / unit).clip(-5, 5)
    own_last_hour, own_last_day = (
        (part / unit).clip(-5, 5) for part in (own_latest[:, -1:], every_day(own_latest))
    )
    shape = every_day(np.log(own_usual.clip(min=0) / scale.level[..., None] + 0.05).clip(-2, 2))
    angle = 2 * _clock(np.arange(horizon) + hour)
    main = [
        ahead,
        known * fading(6) * ahead[:, :1],
        known * fading(6) * last_hours,
        known * fading(24) * last_hours,
        known * fading(48) * last_day,
        # With the weather known, the model's trace of the last days is worth less.
        own_departure,
        own_departure * fading(12),
        own_last_hour * fading(6),
        own_last_hour * fading(24),
        own_last_day * fading(48),
    ]
    factors = shape, own_departure.clip(-1, 1), fading(48), np.sin(angle), np.cos(angle)
    detail = [
        *(innovation * factor for factor in factors),
        *(moving_mean(innovation, hours) * onset for hours in (13, 25)),
        weekend(origins, horizon) * onset,
        np.broadcast_to(onset, unit.shape),
        anomalies.innovation[..., variables:],
    ]
    return Design.of(main, detail, np.asarray(known.any(axis=2)))


def decay(horizon: int, hours: float) -> Floats:
    """Give exp(−lead / `hours`), shape (lead, 1)."""
    return np.exp(-np.arange(horizon, dtype=np.float32) / hours)[:, None]


def repeat_day(horizon: int, day: Floats) -> Floats:
    """Repeat (origin, hour of the day, series) up to a horizon of whole days."""
    return np.tile(day, (1, horizon // DAY_HOURS, 1))


def moving_mean(values: Floats, hours: int) -> Floats:
    """Average (origin, lead, series) over a centred window of leads, with zeros beyond both ends."""
    leads = np.arange(values.shape[1])
    return (np.abs(leads[:, None] - leads) <= hours // 2) / np.float32(hours) @ values


def weekend(origins: Integers, horizon: int) -> Floats:
    """Mark Saturday, Sunday and Monday in UTC, shape (origin, lead, 3)."""
    weekdays = (origins[:, None] + np.arange(horizon)) // DAY_HOURS % 7
    return (weekdays[..., None] == np.array(_SATURDAY_TO_MONDAY)).astype(np.float32)


def curves(weather: Floats, first_lead: int, origin_hour: int) -> Floats:
    """Expand (..., hour, variable): as it is, bent, earlier and later, by time of day, and in pairs."""
    hours = np.arange(weather.shape[-2])
    angle = _clock(hours + first_lead + origin_hour)
    # A shift stays within its day, so that no hour of the past reads one after an origin.
    day_start = hours - (hours + first_lead) % DAY_HOURS
    later = weather.take(np.minimum(hours + 2, day_start + DAY_HOURS - 1), -2, mode="clip")
    earlier = weather.take(hours - MARGIN_HOURS, -2, mode="clip")
    left, right = np.triu_indices(min(weather.shape[-1], _MOST_PAIRED), 1)
    parts = [
        weather,
        np.sqrt(1 + weather**2),
        np.maximum(weather - 0.8, 0),
        later - weather,
        earlier - weather,
        weather * np.sin(angle),
        weather * np.cos(angle),
        weather[..., left] * weather[..., right],
    ]
    return np.concatenate(parts, axis=-1)


def _basis(weather: Floats, first_lead: int, origin_hour: int) -> Floats:
    """Add to the `curves` the outputs of a fixed random layer, which finds joint and saturating effects."""
    variables = weather.shape[-1]
    # Stored networks read these features, and NumPy keeps the stream of this generator fixed.
    layer = np.random.RandomState(0).standard_normal((variables + 3, RANDOM_FEATURES)).astype(np.float32)
    layer[:-1] *= 1.5 / (variables + 2) ** 0.5
    angle = _clock(np.arange(weather.shape[-2]) + first_lead + origin_hour)
    offsets = np.sin(angle) * layer[-3] + np.cos(angle) * layer[-2] + 0.7 * layer[-1]
    hidden = np.tanh(np.nan_to_num(weather) @ layer[:-3] + offsets)
    hidden[np.isnan(weather).all(axis=-1)] = np.nan
    return np.concatenate([curves(weather, first_lead, origin_hour), hidden], axis=-1)


def _clock(hours: Integers) -> Floats:
    """Give the time of day as an angle, shape (hour, 1)."""
    return (hours % DAY_HOURS * (2 * np.pi / DAY_HOURS)).astype(np.float32)[:, None]
