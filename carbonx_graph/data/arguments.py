"""Check what callers pass, once, before any long work."""

from __future__ import annotations

import datetime as dt
import os
import re
from collections.abc import Sequence
from typing import TypedDict

import pandas as pd

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.forecaster import MAX_HORIZON
from carbonx_graph.core.panel import HOUR, hour_of
from carbonx_graph.data.limits import FIRST_YEAR, LAST_YEAR
from carbonx_graph.data.options import LayoutSource
from carbonx_graph.data.parsing.zones import parse_zone

Time = str | dt.date
Duration = int | str | dt.timedelta

_DURATION = re.compile(r"(\d{1,9}(?:\.\d+)?)\s*(h|hrs?|hours?|d|days?|m|mins?|minutes?)?", re.IGNORECASE)
_HOURS_PER_UNIT = {"h": 1, "d": 24, "m": 1 / 60}


class Reading(TypedDict, total=False):
    """How to read the data; see `ReadOptions`."""

    column: str | None
    grid: str | Sequence[str] | None
    timezone: str | None
    unit: str | None
    date_order: str | None
    decimal: str | None
    encoding: str | None
    layout: LayoutSource | None


def _in_hours(duration: Duration, plain_unit: str) -> float:
    if isinstance(duration, dt.timedelta):
        return duration / HOUR
    match = _DURATION.fullmatch(str(duration).strip())
    return float(match[1]) * _HOURS_PER_UNIT[(match[2] or plain_unit)[0].lower()] if match else -1


def parse_minutes(duration: Duration, flag: str) -> int:
    """Read 5, "5min", "1h" or a timedelta as whole minutes from 1 to 60, or raise `InputError`."""
    minutes = round(60 * _in_hours(duration, "m"), 9)
    if minutes not in range(1, 61):
        raise InputError(f"{flag} {duration}: give whole minutes from 1 to 60, such as 5min.")
    return int(minutes)


def parse_hours(duration: Duration, flag: str) -> int:
    """Read 96, "96h", "4d" or a timedelta as whole hours from 1 to 504, or raise `InputError`."""
    hours = _in_hours(duration, "h")
    if not 1 <= hours <= MAX_HORIZON or abs(hours - round(hours)) > 1e-9:
        raise InputError(f"{flag} {duration}: give whole hours from 1 to {MAX_HORIZON}, such as 3h or 4d.")
    return round(hours)


def parse_delay(duration: Duration, flag: str) -> int:
    """Read 4, "4h", "90min" or a timedelta as minutes from 0 to a week, or raise `InputError`."""
    hours = _in_hours(duration, "h")
    if not 0 <= hours <= 168:
        raise InputError(f"{flag} {duration}: give a time from 0 to 7d, such as 4h or 90min.")
    return round(60 * hours)


def next_hour() -> int:
    """Number the next whole hour on the clock."""
    return hour_of(pd.Timestamp.now("UTC").ceil("h"))


def parse_hour(time: Time | None, flag: str, timezone: str | None) -> int | None:
    """Number the hour that starts at an ISO 8601 `time`, in `timezone` (or UTC) unless it states its own.

    "now" is the next whole hour.

    Raises:
        InputError: The time is unreadable, ambiguous, or not the start of a UTC hour.
    """
    if time is None:
        return None
    if time == "now":
        return next_hour()
    try:
        stamp = pd.Timestamp(dt.datetime.fromisoformat(str(time).strip()))
    except ValueError as error:
        raise InputError(f"{flag} {time}: write the time like 2024-07-01 or 2024-07-01T06:00Z.") from error
    if not FIRST_YEAR <= stamp.year <= LAST_YEAR:
        raise InputError(f"{flag} {time}: give a year from {FIRST_YEAR} to {LAST_YEAR}.")
    if stamp.tz is None:
        stamp = stamp.tz_localize(parse_zone(str(timezone or "UTC")), ambiguous="NaT", nonexistent="NaT")
        if stamp is pd.NaT:
            raise InputError(f"{flag} {time}: the clocks change then. Add the UTC offset, such as +01:00.")
    stamp = stamp.tz_convert("UTC")
    if stamp != stamp.floor("h"):
        raise InputError(f"{flag} {time}: give the start of a UTC hour, such as {stamp:%Y-%m-%dT%H}:00Z.")
    return hour_of(stamp)


def describe(data: object) -> str:
    """Name the caller's data in a message."""
    parts = data if isinstance(data, list | tuple) else [data]
    paths = [os.fspath(part) for part in parts if isinstance(part, str | os.PathLike)]
    if not paths:
        return "The data"
    return paths[0] if len(paths) == 1 else f"{paths[0]} and {len(paths) - 1} more"


def parse_data_delay(duration: Duration) -> int:
    """Read 3, "3h" or a timedelta as hours from 0 to a week, rounded up, or raise `InputError`."""
    return -(-parse_delay(duration, "--data-delay") // 60)


def check_data_delay(delay: int, horizon: int) -> None:
    """Raise `InputError` if data that is `delay` hours late cannot reach `horizon` hours past the origin."""
    if horizon + delay > MAX_HORIZON:
        raise InputError(f"--data-delay and --horizon add up to over {MAX_HORIZON} hours. Lower one of them.")
