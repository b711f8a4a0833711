"""Local time: which zone a person means, and when their clock next shows a time.

A moment is a whole number of seconds since 1970-01-01 00:00 UTC.
"""

from __future__ import annotations

import datetime as dt
import re
import time
import warnings
from bisect import bisect_left

from carbonx_graph.core.errors import InputError
from carbonx_graph.data.limits import FIRST_YEAR, LAST_YEAR
from carbonx_graph.data.parsing.zones import parse_zone

MINUTE, HOUR, DAY = 60, 3600, 86400

When = str | dt.date | dt.time

_CLOCK_TIME = re.compile(r"(\d\d?)(?:[:.]([0-5]\d)(?::([0-5]\d))?)? ?([ap]m)?", re.IGNORECASE)


class Clock:
    """The wall clock, which goes on while the machine sleeps."""

    def time(self) -> float:
        """Give the seconds since 1970."""
        return time.time()

    def sleep(self, seconds: float) -> None:
        """Let this many seconds pass."""
        time.sleep(seconds)


def local_zone(name: str | None = None) -> dt.tzinfo:
    """Give the zone called `name`, or else the machine's.

    Raises:
        InputError: There is no such zone.
    """
    if name is not None:
        if (zone := parse_zone(str(name))) is None:
            raise InputError(f"--timezone {name}: unknown zone. Use Europe/Berlin, +05:30 or the like.")
        return zone
    import tzlocal

    try:
        with warnings.catch_warnings(action="ignore"):
            return tzlocal.reload_localzone()
    except (LookupError, ValueError, OSError):  # TZ holds a rule, such as CET-1CEST, and not a name.
        from dateutil import tz  # type: ignore[import-untyped]

        return tz.tzlocal()


def zone_name(zone: dt.tzinfo) -> str:
    """Name a zone for people: `Europe/Berlin` where that is known, or else `CET/CEST` or `UTC+05:30`."""
    key = getattr(zone, "key", None)
    if key and key != "local":
        return "UTC" if key == "Etc/UTC" else str(key)
    year = dt.date.today().year
    return "/".join(dict.fromkeys(f"{dt.datetime(year, month, 1, tzinfo=zone):%Z}" for month in (1, 7)))


def format_moment(moment: float, zone: dt.tzinfo) -> str:
    """Write a moment for people, such as `2024-07-01 07:00 CEST`."""
    return f"{dt.datetime.fromtimestamp(moment, zone):%Y-%m-%d %H:%M %Z}"


def parse_when(when: When, flag: str) -> dt.time | dt.datetime:
    """Read a clock time such as "07:00" or "7am", or an ISO 8601 date and time, or raise `InputError`."""
    if isinstance(when, dt.time):
        return when
    text = str(when).strip()
    if (found := _CLOCK_TIME.fullmatch(text)) and (found[2] or found[4]):
        hour, minute, second = (int(part or 0) for part in found.groups()[:3])
        if found[4] and 1 <= hour <= 12:
            return dt.time(hour % 12 + 12 * (found[4].lower() == "pm"), minute, second)
        if not found[4] and (hour < 24 or (hour, minute, second) == (24, 0, 0)):
            return dt.time(hour % 24, minute, second)
    try:
        parsed = dt.time.fromisoformat(text) if text[2:3] == ":" else dt.datetime.fromisoformat(text)
    except ValueError as error:
        raise InputError(
            f"{flag} {when}: write a clock time like 07:00, or a date and time like 2024-07-01T07:00."
        ) from error
    if isinstance(parsed, dt.datetime) and not FIRST_YEAR <= parsed.year <= LAST_YEAR:
        raise InputError(f"{flag} {when}: give a year from {FIRST_YEAR} to {LAST_YEAR}.")
    return parsed


def moments_of(reading: dt.datetime, zone: dt.tzinfo) -> list[int]:
    """List when the clocks of `zone`, or of the reading's own zone, show `reading`.

    That is twice in an hour that repeats. A reading that the clocks skip gives the moment of the jump.
    """
    zone, wall = reading.tzinfo or zone, reading.replace(tzinfo=None, microsecond=0)

    def shown(moment: int) -> dt.datetime:
        return dt.datetime.fromtimestamp(moment, zone).replace(tzinfo=None)

    folds = sorted({int(wall.replace(tzinfo=zone, fold=fold).timestamp()) for fold in (0, 1)})
    if real := [moment for moment in folds if shown(moment) == wall]:
        return real
    around = range(folds[0] - DAY, folds[-1] + DAY)
    return [around[bisect_left(around, wall, key=shown)]]


def daily_moments(daily: dt.time, zone: dt.tzinfo, around: int) -> list[list[int]]:
    """Give `moments_of` a clock time on each day from two before the moment `around` to two after."""
    today = dt.datetime.fromtimestamp(around, daily.tzinfo or zone).date()
    return [moments_of(dt.datetime.combine(today + dt.timedelta(days), daily), zone) for days in range(-2, 3)]
