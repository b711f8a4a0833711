"""Times as requests and replies write them. Inside they are seconds, or hour numbers, since 1970 UTC."""

from __future__ import annotations

import datetime as dt
import math
import time
from functools import lru_cache

from carbonx_graph.core.errors import InputError
from carbonx_graph.data.limits import FIRST_YEAR, LAST_YEAR
from carbonx_graph.service.store.database import HOUR_SECONDS
from carbonx_graph.service.web.limits import MAX_RANGE_HOURS

_EPOCH = dt.datetime(1970, 1, 1)


def now() -> float:
    """Give the present, in seconds."""
    return time.time()


def hour_holding(seconds: float) -> int:
    """Number the hour that a moment lies in."""
    return math.floor(seconds / HOUR_SECONDS)


def hour_from(seconds: float) -> int:
    """Number the first hour that starts at or after a moment."""
    return math.ceil(seconds / HOUR_SECONDS)


def age(seconds: int) -> int:
    """Give the whole seconds since a moment."""
    return max(0, int(now()) - seconds)


def stamp(seconds: float, suffix: str = "Z") -> str:
    """Write a moment in ISO 8601, to the second."""
    return (_EPOCH + dt.timedelta(seconds=int(seconds))).isoformat() + suffix


@lru_cache(maxsize=4096)
def exact_stamp(seconds: float, suffix: str = "Z") -> str:
    """Write a moment in ISO 8601, with its microseconds if it has any."""
    return (_EPOCH + dt.timedelta(seconds=seconds)).isoformat() + suffix


@lru_cache(maxsize=4096)
def hour_stamp(hour: int, suffix: str = "Z") -> str:
    """Write the start of an hour in ISO 8601."""
    return stamp(hour * HOUR_SECONDS, suffix)


def read_moment(text: str, field: str) -> float:
    """Read any ISO 8601 time as seconds, in UTC unless it says. Raises `InputError`."""
    try:
        moment = dt.datetime.fromisoformat(text)
    except ValueError as error:
        raise InputError(
            f"{field} {text!r}: write the time like 2024-07-01T06:00Z, and a + in a URL as %2B."
        ) from error
    if not FIRST_YEAR <= moment.year <= LAST_YEAR:
        raise InputError(f"{field} {text!r}: give a year from {FIRST_YEAR} to {LAST_YEAR}.")
    return (moment if moment.tzinfo else moment.replace(tzinfo=dt.UTC)).timestamp()


def read_hour(text: str, field: str) -> int:
    """Read a time that starts a UTC hour as its number; "now" is the next one. Raises `InputError`."""
    if text == "now":
        return hour_from(now())
    seconds = read_moment(text, field)
    if seconds % HOUR_SECONDS:
        example = hour_stamp(hour_holding(seconds))
        raise InputError(f"{field} {text!r}: give the start of a UTC hour, such as {example}.")
    return hour_holding(seconds)


def check_range(start: float, end: float) -> None:
    """Raise `InputError` unless a range, in seconds, runs forwards and keeps to the limit."""
    if end <= start:
        raise InputError("The range does not end after it starts. Correct its times.")
    if end - start > MAX_RANGE_HOURS * HOUR_SECONDS:
        raise InputError(f"The range passes the limit of {MAX_RANGE_HOURS // 24} days. Ask for it in parts.")
