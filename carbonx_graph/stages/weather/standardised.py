"""One grid's weather as each origin knew it, and how that departs from the days before."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from carbonx_graph.core.panel import DAY_HOURS, Floats, Integers, Mask, Weather
from carbonx_graph.stages.profiles import PROFILE_DAYS

MARGIN_HOURS = 3
_CLIMATE_DAYS = 365


class StandardisedWeather(NamedTuple):
    """Weather in standard deviations of the year before, NaN where unknown.

    Attributes:
        past: Each hour's latest forecast, from `PROFILE_DAYS` before the first origin to the last origin;
            shape (hour, variable).
        ahead: Shape (origin, hour, variable), from `MARGIN_HOURS` before the origin.
        spread: The standard deviations, in each variable's own unit; (origin, variable). 0 for a constant.
    """

    past: Floats
    ahead: Floats
    spread: Floats

    @classmethod
    def of(cls, weather: Weather, row: int, origins: Integers, horizon: int) -> StandardisedWeather:
        """Look up the grid at `row` for daily `origins`."""
        hours = np.arange(origins[0] - (PROFILE_DAYS + _CLIMATE_DAYS) * DAY_HOURS, origins[-1])
        days = weather.known(np.array(row), hours, hours).reshape(-1, DAY_HOURS, len(weather.variables))
        centre, unit = _climate(days.astype(np.float64))
        leads = np.arange(-MARGIN_HOURS, horizon)
        ahead = weather.known(np.array(row), origins[:, None] + leads, origins[:, None])
        latest = slice(PROFILE_DAYS - 1, None)
        past = ((days[_CLIMATE_DAYS:] - centre) * unit).reshape(-1, days.shape[2])
        spread = 1 / np.where(unit[latest, 0] > 0, unit[latest, 0], np.inf)
        return cls(past.clip(-5, 5), ((ahead - centre[latest]) * unit[latest]).clip(-5, 5), spread)

    @property
    def known(self) -> Mask:
        """Where there is a forecast, shape (origin, lead, variable)."""
        return ~np.isnan(self.ahead[:, MARGIN_HOURS:])

    @property
    def covered(self) -> Mask:
        """Where any variable is known, shape (origin, lead)."""
        return np.asarray(self.known.any(axis=2))

    def select(self, variables: Integers, horizon: int) -> StandardisedWeather:
        """Keep these columns, and the leads before `horizon`."""
        ahead = self.ahead[:, : MARGIN_HOURS + horizon, variables]
        return StandardisedWeather(self.past[:, variables], ahead, self.spread[:, variables])


def _climate(days: Floats) -> tuple[Floats, Floats]:
    """Give the mean and one over the spread of the year that ends with each later day; 0 for a constant."""
    known = np.nan_to_num(days)
    totals = np.cumsum([(~np.isnan(days)).sum(1), known.sum(1), (known**2).sum(1)], axis=1)
    count, total, squares = (totals[:, _CLIMATE_DAYS:] - totals[:, :-_CLIMATE_DAYS])[:, :, None]
    centre = total / np.where(count > 0, count, np.nan)
    variance = squares / np.maximum(count, 1) - centre**2
    unit = np.where(variance > 1e-10 * centre**2, variance, np.inf) ** -0.5
    return centre.astype(np.float32), unit.astype(np.float32)
