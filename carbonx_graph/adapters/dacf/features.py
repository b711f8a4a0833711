"""The features of one grid's networks, for pairs of an origin and a lead."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from carbonx_graph.adapters.dacf.history import SourceHistory
from carbonx_graph.core.panel import DAY_HOURS, WEEK_DAYS, WEEK_HOURS, Floats, Integers, Weather

NETWORK_HOURS = 96
YEAR_HOURS = 8766
# The hour itself comes first. Its neighbours cover values that are means over a step.
WEATHER_OFFSETS = (0, -3, 2)


class Pairs(NamedTuple):
    """Hour numbers of origins, and the hours from each to its target; both shaped (pair,)."""

    origins: Integers
    leads: Integers

    @property
    def targets(self) -> Integers:
        """The hour numbers that are forecast."""
        return self.origins + self.leads


class WeeklySummaries:
    """Summaries of the week before an origin, for `values` (series, hour) from the hour number `start`."""

    def __init__(self, values: Floats, start: int) -> None:
        frame = pd.DataFrame(values.T)
        day, week = (frame.rolling(hours, min_periods=1).mean() for hours in (DAY_HOURS, WEEK_HOURS))
        same_hour = frame.groupby(frame.index % DAY_HOURS).rolling(WEEK_DAYS, min_periods=1).mean()
        self._start = start
        self._values, self._day, self._week, self._same_hour_mean = (
            part.to_numpy(np.float32).T for part in (frame, day, week, same_hour.droplevel(0).sort_index())
        )

    def describe(self, pairs: Pairs) -> Floats:
        """Give shape (series, pair, summary), the week's mean at the target's hour of the day first.

        A summary with no values takes the week's mean, and all are NaN for a series without that.
        """
        last = pairs.origins - 1 - self._start
        same_hour = last + 1 - DAY_HOURS + pairs.leads % DAY_HOURS
        same_weekday = last + 1 - WEEK_HOURS + pairs.leads % WEEK_HOURS
        week = self._week[:, last, None]
        summaries = np.stack(
            [
                self._same_hour_mean[:, same_hour],
                self._same_hour_mean[:, last],
                self._day[:, last],
                week[..., 0],
                *(self._values[:, hours] for hours in (same_hour, same_weekday, last, last - 1)),
            ],
            axis=-1,
        )
        return np.where(np.isnan(summaries + week), week, summaries)


class SourceFeatures:
    """Looks up a grid's generation and weather as they were known at each origin."""

    def __init__(self, history: SourceHistory, weather: Weather | None) -> None:
        self.history = history
        self.generation = WeeklySummaries(history.filled, history.start)
        self._weather: tuple[Weather, Integers, WeeklySummaries] | None = None
        if weather is not None and (row := weather.rows_of((history.grid,)))[0] >= 0:
            hours = history.start + np.arange(history.filled.shape[1])
            self._weather = weather, row, WeeklySummaries(weather.known(row, hours, hours).T, history.start)

    def weather(self, pairs: Pairs) -> Floats:
        """Give shape (pair, variable, summary): the forecasts at `WEATHER_OFFSETS`, then the recent past.

        NaN where unknown. A grid without weather has no variables.
        """
        if self._weather is None:
            return np.zeros((len(pairs.leads), 0, len(WEATHER_OFFSETS) + 1), np.float32)
        weather, row, recent = self._weather
        ahead = weather.known(row, pairs.targets[:, None] + WEATHER_OFFSETS, pairs.origins[:, None])
        ahead = np.where(np.isnan(ahead), ahead[:, :1], ahead)
        return np.concatenate([ahead.swapaxes(1, 2), recent.describe(pairs).swapaxes(0, 1)], axis=2)


def calendar(pairs: Pairs, seasons: bool) -> Floats:
    """Encode the lead, and the target's hour, weekday and, with `seasons`, time of year: (pair, feature)."""
    periods = [DAY_HOURS, DAY_HOURS / 2, WEEK_HOURS, WEEK_HOURS / 2, WEEK_HOURS / 3]
    angles = 2 * np.pi * pairs.targets[:, None] / np.array(periods + [YEAR_HOURS] * seasons)
    decay = np.exp(-pairs.leads[:, None] / np.array([3, 12, 48]))
    lead_day = pairs.leads[:, None] // DAY_HOURS == np.arange(NETWORK_HOURS // DAY_HOURS)
    return np.concatenate([np.sin(angles), np.cos(angles), 2 * decay, lead_day], axis=1, dtype=np.float32)
