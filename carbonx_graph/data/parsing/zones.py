"""Time zones: naming them, turning local clocks into UTC, and noticing clock changes."""

from __future__ import annotations

import datetime as dt
import re
import zoneinfo
from contextlib import suppress

import numpy as np
import pandas as pd

from carbonx_graph.core.panel import Integers, Mask
from carbonx_graph.data.parsing.stamps import MISSING
from carbonx_graph.data.readings import HOUR_US

_ZONES_BY_WORD = {
    "cet|cest|mez|mesz": "Europe/Brussels",
    "eet|eest": "Europe/Athens",
    "wet": "Europe/Lisbon",
    "bst": "Europe/London",
    "ept|(?<=\\()et|est ?/ ?edt|eastern time": "America/New_York",
    "cpt|cst ?/ ?cdt|central time": "America/Chicago",
    "mpt|mst ?/ ?mdt|mountain time": "America/Denver",
    "ppt|(?<=\\()pt|pst ?/ ?pdt|pacific time": "America/Los_Angeles",
    "jst": "Asia/Tokyo",
    "aest": "Australia/Brisbane",
}
# One zone for each common rule of when the clocks change.
_CHANGING_ZONES = (
    "Europe/London",
    "Europe/Brussels",
    "Europe/Athens",
    "America/New_York",
    "America/Santiago",
    "Australia/Sydney",
    "Pacific/Auckland",
)
_OFFSET = r"([+-])(\d\d?)(?::?([0-5]\d))?"


def parse_zone(name: str) -> dt.tzinfo | None:
    """Give the zone of a name such as `Europe/Berlin`, `UTC` or `+05:30`, or None if there is none."""
    name = name.strip().lower()
    if name in ("utc", "gmt", "z"):
        return dt.UTC
    if match := re.fullmatch(rf"(?:utc|gmt)? ?{_OFFSET}", name):
        offset = dt.timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return dt.timezone(-offset if match[1] == "-" else offset) if int(match[2]) <= 14 else None
    with suppress(zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        return zoneinfo.ZoneInfo(name.title())
    return next((zoneinfo.ZoneInfo(k) for k in zoneinfo.available_timezones() if k.lower() == name), None)


def stated_zone(text: str) -> dt.tzinfo | None:
    """Find the zone that a header or title names."""
    if match := re.search(
        r"(?i)\b(?:africa|america|asia|atlantic|australia|europe|pacific|us)/[\w/-]+", text
    ):
        return parse_zone(match[0])
    text = re.sub(r"(?<=[a-z\d])(?=[A-Z]{3}|Utc|Gmt)|(?<=UTC)(?=[A-Z])|_", " ", text).lower()
    text = re.sub(r"(?<=time|date|hour|tamp)(?=utc|gmt)|(?<=\butc)(?=time|date)", " ", text)
    for spellings, zone in _ZONES_BY_WORD.items():
        if re.search(rf"\b(?:{spellings})\b", text):
            return zoneinfo.ZoneInfo(zone)
    match = re.search(rf"\b(?:utc|gmt)(?: ?{_OFFSET})?\b", text)
    return parse_zone(match[0]) if match else None


def candidates(local: Integers, zone: dt.tzinfo) -> tuple[Integers, Integers]:
    """Give the earlier and later UTC time of each clock reading, in microseconds.

    They differ only in the hour that repeats, and are `MISSING` in the hour that is skipped.
    """
    codes, distinct = pd.factorize(local)
    index = pd.DatetimeIndex(distinct.view("M8[us]"))
    one, other = (
        index.tz_localize(zone, ambiguous=np.full(len(index), summer), nonexistent="NaT").asi8
        for summer in (True, False)
    )
    return np.minimum(one, other)[codes], np.maximum(one, other)[codes]


def localize(local: Integers, zone: dt.tzinfo, series: Integers) -> tuple[Integers, Mask]:
    """Turn clock readings into UTC, and mark those that the clocks skipped.

    In the repeated hour, a time that a series gives twice is settled by the order of its rows, forwards or
    backwards. Other times in that hour, and skipped ones, are `MISSING`.
    """
    early, late = candidates(local, zone)
    twofold = early != late
    time = np.where(twofold, MISSING, early)
    if twofold.any():
        rows = pd.DataFrame({"series": series, "local": local})
        steps = np.sign(rows[~twofold].groupby("series")["local"].diff())
        trend = steps.where(steps != 0).groupby(rows["series"]).mean().reindex(series[twofold]).fillna(1)
        repeats = rows[twofold].groupby(["series", "local"])["local"]
        settled = (repeats.transform("size") == 2).to_numpy() & (trend.abs() > 0.8).to_numpy()
        first = (repeats.cumcount() == 0).to_numpy() == (trend > 0).to_numpy()
        time[twofold] = np.where(settled, np.where(first, early[twofold], late[twofold]), MISSING)
    return time, early == MISSING


def find_clock_change(local: Integers) -> pd.Timestamp | None:
    """Find an hour that is doubled or absent just when clocks change, among otherwise even readings."""
    if not len(local):
        return None
    hours = local // HOUR_US
    counts = np.bincount(hours - hours.min())
    before, count, after = counts[:-2], counts[1:-1], counts[2:]
    even = (before == after) & (before > 0)
    for odd, doubled in ((even & (count == 2 * before), True), (even & (count == 0), False)):
        suspects = (np.flatnonzero(odd) + hours.min() + 1) * HOUR_US
        # Among many gaps, one falls on a clock change by chance.
        if not len(suspects) or (not doubled and len(suspects) > 2 + len(counts) / 500):
            continue
        for zone in _CHANGING_ZONES:
            early, late = candidates(suspects, zoneinfo.ZoneInfo(zone))
            if (changes := early != late if doubled else early == MISSING).any():
                return pd.Timestamp(suspects[changes][0], unit="us")
    return None
