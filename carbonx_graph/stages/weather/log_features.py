"""The features of the regression on log errors, for models that do not say what their point aims at.

Stored models of format 1 take these by position, so they cannot change.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from carbonx_graph.core.panel import DAY_HOURS, Floats, Integers
from carbonx_graph.stages.profiles import usual_and_latest
from carbonx_graph.stages.weather.features import Design, curves, decay, repeat_day, weekend
from carbonx_graph.stages.weather.standardised import MARGIN_HOURS, StandardisedWeather


def log_design(
    standardised: StandardisedWeather, history: Floats, origins: Integers, point: Floats
) -> Design:
    """Describe one grid's forecasts `point` (origin, lead), of whole days.

    Args:
        history: The grid's values over the hours of `standardised.past`.
    """
    horizon, hour = point.shape[1], int(origins[0] % DAY_HOURS)
    variables = standardised.past.shape[1]

    fading, every_day = partial(decay, horizon), partial(repeat_day, horizon)
    usual, latest = usual_and_latest(curves(standardised.past, 0, hour))
    departure = curves(standardised.ahead, -MARGIN_HOURS, hour)[:, MARGIN_HOURS:] - every_day(usual)
    last_hours, last_day = latest[:, -2:].mean(axis=1, keepdims=True), every_day(latest)
    innovation = departure - 0.55 * fading(12) * last_hours - 0.45 * fading(48) * last_day
    plain = slice(variables)
    known = ~np.isnan(departure[..., plain])

    own_usual, own_latest = usual_and_latest(np.log(np.where(history > 0, history, np.nan))[:, None])
    own_departure = np.log(np.where(point > 0, point, np.nan))[..., None] - every_day(own_usual)
    shape = np.nan_to_num(own_usual - np.nan_to_num(own_usual).mean(axis=1, keepdims=True)).clip(-2, 2)
    by_day = np.nan_to_num(innovation[..., plain]).reshape(len(origins), -1, DAY_HOURS, variables)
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
        innovation[..., variables:],
        innovation[..., plain] * every_day(shape),
        by_day.mean(axis=2).repeat(DAY_HOURS, axis=1),
        weekend(origins, horizon),
        np.ones((*point.shape, 1), np.float32),
    ]
    return Design.of(main, detail, np.asarray(known.any(axis=2)))
