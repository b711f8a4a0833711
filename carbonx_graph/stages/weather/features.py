"""What the weather stage regresses on: the part of the coming weather that the history did not show.

A forecast from history assumes the usual day, plus a fading trace of the latest departure from it. Each
feature is a function of the weather, less that same assumption about it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from carbonx_graph.core.panel import DAY_HOURS, Floats, Integers, Mask
from carbonx_graph.stages.weather.standardised import (
    MARGIN_HOURS,
    PROFILE_DAYS,
    StandardisedWeather,
    usual_and_latest,
)

# Pairs grow with the square of the variables, so only the first few are multiplied.
_MOST_PAIRED = 6
# Days count from a Thursday.
_SATURDAY_TO_MONDAY = (2, 3, 4)
_MAIN_PENALTY_DAYS, _DETAIL_PENALTY_DAYS = 3, 30


class Design(NamedTuple):
    """`features` (origin, lead, feature), each one's penalty, and the hours with weather (origin, lead)."""

    features: Floats
    penalty_days: Floats
    covered: Mask


def design(standardised: StandardisedWeather, history: Floats, origins: Integers, point: Floats) -> Design:
    """Describe one grid's forecasts `point` (origin, lead), of whole days.

    Args:
        history: The grid's values over the hours of `standardised.past`.
    """
    horizon, hour = point.shape[1], int(origins[0] % DAY_HOURS)
    variables = standardised.past.shape[1]

    def fading(hours: float) -> Floats:
        return np.exp(-np.arange(horizon, dtype=np.float32) / hours)[:, None]

    def every_day(day: Floats) -> Floats:
        return np.tile(day, (1, horizon // DAY_HOURS, 1))

    usual, latest = usual_and_latest(_curves(standardised.past, 0, hour))
    departure = _curves(standardised.ahead, -MARGIN_HOURS, hour)[:, MARGIN_HOURS:] - every_day(usual)
    last_hours, last_day = latest[:, -2:].mean(axis=1, keepdims=True), every_day(latest)
    weather_log_correction = departure - 0.55 * fading(12) * last_hours - 0.45 * fading(48) * last_day
    plain = slice(variables)
    known = ~np.isnan(departure[..., plain])

    own_usual, own_latest = usual_and_latest(np.log(np.where(history > 0, history, np.nan))[:, None])
    own_departure = np.log(np.where(point > 0, point, np.nan))[..., None] - every_day(own_usual)
    shape = np.nan_to_num(own_usual - np.nan_to_num(own_usual).mean(axis=1, keepdims=True)).clip(-2, 2)
    by_day = np.nan_to_num(weather_log_correction[..., plain]).reshape(len(origins), -1, DAY_HOURS, variables)
    weekdays = (origins[:, None] + np.arange(horizon)) // DAY_HOURS % 7
    main = [
        departure[..., plain],
        known * fading(6) * last_hours[..., plain],
        known * fading(24) * last_hours[..., plain],
        known * fading(48) * last_day[..., plain],
        # With the weather known, the model's trace of the last days is worth less.
        own_departure,
        own_departure * fading(12),
        own_latest[:, -1:] * fading(6),
        own_latest[:, -1:] * fading(24),
        every_day(own_latest) * fading(48),
    ]
    detail = [
        weather_log_correction[..., variables:],
        weather_log_correction[..., plain] * every_day(shape),
        by_day.mean(axis=2).repeat(DAY_HOURS, axis=1),
        weekdays[..., None] == np.array(_SATURDAY_TO_MONDAY),
        np.ones((*point.shape, 1), np.float32),
    ]
    features = np.concatenate([*main, *detail], axis=2, dtype=np.float32)
    features[np.isnan(features)] = 0
    is_main = np.arange(features.shape[2]) < sum(part.shape[2] for part in main)
    return Design(
        features, np.where(is_main, _MAIN_PENALTY_DAYS, _DETAIL_PENALTY_DAYS), np.asarray(known.any(axis=2))
    )


def history_hours(origins: Integers) -> tuple[int, int]:
    """Give the first and the end hour of `StandardisedWeather.past`."""
    return int(origins[0]) - PROFILE_DAYS * DAY_HOURS, int(origins[-1])


def _curves(weather: Floats, first_lead: int, origin_hour: int) -> Floats:
    """Expand (..., hour, variable): as it is, bent, earlier and later, by time of day, and in pairs."""
    hours = np.arange(weather.shape[-2])
    angle = ((hours + first_lead + origin_hour) % DAY_HOURS * (2 * np.pi / DAY_HOURS)).astype(np.float32)[
        :, None
    ]
    # A shift stays within its day, so that no hour of the past reads one after an origin.
    day_start = hours - (hours + first_lead) % DAY_HOURS
    later = weather.take(np.minimum(hours + 2, day_start + DAY_HOURS - 1), -2, mode="clip")
    earlier = weather.take(hours - MARGIN_HOURS, -2, mode="clip")
    left, right = np.triu_indices(min(weather.shape[-1], _MOST_PAIRED), 1)
    curves = [
        weather,
        np.sqrt(1 + weather**2),
        np.maximum(weather - 0.8, 0),
        later - weather,
        earlier - weather,
        weather * np.sin(angle),
        weather * np.cos(angle),
        weather[..., left] * weather[..., right],
    ]
    return np.concatenate(curves, axis=-1)
