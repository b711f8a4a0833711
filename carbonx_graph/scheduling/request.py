"""A job as people state it, turned into seconds."""

from __future__ import annotations

import datetime as dt
import math
import re
from dataclasses import dataclass

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.forecaster import MAX_HORIZON
from carbonx_graph.scheduling.clock import (
    DAY,
    HOUR,
    MINUTE,
    When,
    daily_moments,
    format_moment,
    moments_of,
    parse_when,
)

Length = float | str | dt.timedelta

DEFAULT_WITHIN = 48 * HOUR
_LONGEST_NIGHT = 16 * HOUR

_NUMBER = r"(\d{1,9}(?:\.\d+)?|\.\d+)"
_DURATION = re.compile(
    rf"p?(?:{_NUMBER} *d(?:ays?)? *)?t?(?:{_NUMBER} *h(?:(?:ou)?rs?)? *)?"
    rf"(?:{_NUMBER} *m(?:in(?:ute)?s?)? *)?(?:{_NUMBER} *s(?:ec(?:ond)?s?)?)?"
)
_ENERGY = re.compile(rf"{_NUMBER} *(wh|kwh|mwh|gwh)?")
_KWH = {"wh": 1e-3, "kwh": 1, "mwh": 1e3, "gwh": 1e6}


@dataclass(frozen=True)
class JobRequest:
    """What to schedule. Moments are seconds since 1970.

    Attributes:
        duration: The seconds that the job runs.
        now: When the question is asked.
        earliest: The first moment at which the job may start, `now` or later.
        deadline: The moment by which it must be over.
        split: Whether it can pause.
        firm: Whether the deadline was named, so that a forecast which ends before it is an error.
        zone: The zone in which messages give times.
    """

    duration: int
    now: int
    earliest: int
    deadline: int
    split: bool = False
    firm: bool = False
    zone: dt.tzinfo = dt.UTC

    @property
    def latest(self) -> int:
        """The last start that meets the deadline."""
        return self.deadline - self.duration


def parse_duration(duration: Length, flag: str) -> int:
    """Read "90min", "1h30m", "PT2H", a timedelta or a number of hours as seconds, or raise `InputError`."""
    text, seconds = str(duration).strip().lower(), 0.0
    if isinstance(duration, dt.timedelta):
        seconds = duration.total_seconds()
    elif re.fullmatch(_NUMBER, text):
        seconds = float(text) * HOUR
    # In ISO 8601, an M before the T means months.
    elif (found := _DURATION.fullmatch(text)) and not re.fullmatch("p[^t]*m.*", text):
        parts = zip(found.groups(), (DAY, HOUR, MINUTE, 1), strict=True)
        seconds = sum(float(part or 0) * unit for part, unit in parts)
    if not 1 <= seconds <= MAX_HORIZON * HOUR:
        raise InputError(
            f"{flag} {duration}: give a length of time up to {MAX_HORIZON} hours, such as 90min, 3h or 2d."
        )
    return round(seconds)


def format_duration(seconds: float) -> str:
    """Write seconds as `parse_duration` reads them, such as `1h30min`."""
    minutes, rest = divmod(round(seconds), MINUTE)
    parts = zip((*divmod(minutes, 60), rest), ("h", "min", "s"), strict=True)
    return "".join(f"{count}{unit}" for count, unit in parts if count) or "0min"


def parse_energy(energy: float | str, flag: str = "--energy") -> float:
    """Read "20kWh", "1.5 MWh" or a number of kWh as kWh, or raise `InputError`."""
    kwh = float(energy) if isinstance(energy, float) else 0.0
    if found := _ENERGY.fullmatch(str(energy).strip().lower()):
        kwh = float(found[1]) * _KWH[found[2] or "kwh"]
    if not 0 < kwh < math.inf:
        raise InputError(
            f"{flag} {energy}: give the energy that the whole job uses, such as 20kWh or 1.5MWh."
        )
    return kwh


def parse_request(
    duration: Length,
    within: Length | None = None,
    *,
    after: When | None = None,
    by: When | None = None,
    split: bool = False,
    now: float,
    zone: dt.tzinfo,
) -> JobRequest:
    """Work out when a job may run.

    A clock time means its next occurrence. `after` and `by` together name a daily period, which may have
    begun already. Where the clocks repeat an hour, `after` takes the later reading and `by` the earlier.

    Args:
        duration: How long the job runs.
        within: How soon after `now` it must be over. By default 48 hours, unless `by` is given.
        after: A clock time, or a date and time, before which it must not start.
        by: A clock time, or a date and time, by which it must be over.
        split: Whether it can pause.
        now: Seconds since 1970.
        zone: The zone of times that state none.

    Raises:
        InputError: An option is unreadable, the deadline has passed, or the job does not fit before it.
    """
    now, seconds = math.floor(now), parse_duration(duration, "--duration")
    limit = DEFAULT_WITHIN if within is None else parse_duration(within, "--within")
    opens = None if after is None else parse_when(after, "--after")
    earliest = max(now, moments_of(opens, zone)[-1]) if isinstance(opens, dt.datetime) else now
    closes = None if by is None else parse_when(by, "--by")
    named = None if closes is None else _deadline(closes, earliest, zone)
    if isinstance(opens, dt.time):
        earliest = max(now, _opening(opens, now, named, zone, dated=isinstance(closes, dt.datetime)))

    if named is not None and (within is None or named <= now + limit):
        if named <= now:
            raise InputError(f"--by {by}: {format_moment(named, zone)} has passed. Give a later deadline.")
        if earliest + seconds > named:
            raise InputError(
                f"--by {by}: a job of {format_duration(seconds)} does not fit between "
                f"{format_moment(earliest, zone)} and {format_moment(named, zone)}. "
                "Shorten it, or give a later deadline, with its date if need be."
            )
        return JobRequest(seconds, now, earliest, named, bool(split), True, zone)
    if earliest + seconds > now + limit:
        wait = f" from {format_moment(earliest, zone)}" if earliest > now else ""
        raise InputError(
            f"--duration {duration}{wait} does not fit in --within {within or format_duration(limit)}. "
            "Raise --within."
        )
    return JobRequest(seconds, now, earliest, now + limit, bool(split), False, zone)


def _deadline(by: dt.time | dt.datetime, earliest: int, zone: dt.tzinfo) -> int:
    days = [moments_of(by, zone)] if isinstance(by, dt.datetime) else daily_moments(by, zone, earliest)
    return next((moment for day in days for moment in day if moment > earliest), days[-1][-1])


def _opening(after: dt.time, now: int, deadline: int | None, zone: dt.tzinfo, *, dated: bool) -> int:
    openings = [day[-1] for day in daily_moments(after, zone, now)]
    # A timer set for 22:00 asks a few seconds later, and does not mean tomorrow.
    coming = next(moment for moment in openings if moment > now - MINUTE)
    if deadline is None or coming < deadline:
        return coming
    # "After 22:00, by 20:00 today" is a mistake, and does not mean since last night.
    return coming if dated and deadline - openings[openings.index(coming) - 1] > _LONGEST_NIGHT else now
