"""The local calendar around an origin, as the MLP reads it: the hour, the weekday, and the days off."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from carbonx_graph.core.errors import missing_extra
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import DAY_HOURS, EPOCH_WEEKDAY, WEEK_HOURS, Floats, Integers, times_of
from carbonx_graph.data.clocks import country_of, local_hours

logger = get_logger(__name__)

# Hours from the origin at which days off are read: sparsely over the past week, then every hour forecast.
_DAY_OFF_OFFSETS = np.r_[-WEEK_HOURS:0:8, -1:DAY_HOURS]
FEATURES = DAY_HOURS + 7 + len(_DAY_OFF_OFFSETS)
_BLOCK_HOURS = 2**13


class Calendar:
    """Describes origins from hour number `first` to `last` in each of `zones`.

    Raises:
        InputError: A zone lies in a country, and the extra that knows its holidays is missing.
    """

    def __init__(self, zones: Sequence[str], first: int, last: int) -> None:
        blocks = range(
            (first + _DAY_OFF_OFFSETS[0]) // _BLOCK_HOURS, (last + _DAY_OFF_OFFSETS[-1]) // _BLOCK_HOURS + 1
        )
        self.start = blocks[0] * _BLOCK_HOURS
        self.hour_of_week, self.day_off = (
            np.array([np.concatenate([_block(zone, block)[part] for block in blocks]) for zone in zones])
            for part in (0, 1)
        )

    def features(self, rows: Integers, origins: Integers) -> Floats:
        """Give (origin, FEATURES), each origin in the zone at its place in `rows`."""
        columns, each = origins - self.start, np.arange(len(origins))
        weekday, hour = np.divmod(self.hour_of_week[rows, columns], DAY_HOURS)
        features = np.zeros((len(origins), FEATURES), np.float32)
        features[each, hour] = features[each, DAY_HOURS + weekday] = 1
        features[:, DAY_HOURS + 7 :] = self.day_off[rows[:, None], columns[:, None] + _DAY_OFF_OFFSETS]
        return features


@lru_cache(maxsize=1024)
def _block(zone: str, number: int) -> tuple[Integers, Floats]:
    """Give each hour's place in the local week, and how far it is off work: 1 on Sundays and holidays."""
    local = local_hours(number * _BLOCK_HOURS + np.arange(_BLOCK_HOURS), zone)
    clock = times_of(local)
    holiday = np.isin(
        local // DAY_HOURS, _holidays(country_of(zone), range(clock[0].year, clock[-1].year + 1))
    )
    half = (clock.day_of_week == 5) | ((clock.month == 12) & (clock.day >= 24))
    day_off = np.where(holiday | (clock.day_of_week == 6), 1, 0.6 * half).astype(np.float32)
    return ((local + EPOCH_WEEKDAY * DAY_HOURS) % WEEK_HOURS).astype(np.int16), day_off


def _holidays(country: str | None, years: range) -> Integers:
    """Give national holidays as days since 1970-01-01."""
    if country is None or not _has_holidays(country):
        return np.zeros(0, np.int64)
    from holidays import country_holidays

    return np.array(list(country_holidays(country, years=years)), "M8[D]").astype(np.int64)


@lru_cache
def _has_holidays(country: str) -> bool:
    try:
        from holidays import country_holidays

        country_holidays(country)
    except ImportError as error:
        raise missing_extra("The MLP, which reads public holidays,", "research") from error
    except NotImplementedError:
        logger.warning("The public holidays of %s are unknown, so they count as working days.", country)
        return False
    return True
