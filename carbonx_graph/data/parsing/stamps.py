"""Parse dates and times as people and programs spell them, without guessing day and month."""

from __future__ import annotations

import calendar
import datetime as dt
import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from carbonx_graph.core.panel import Integers, Mask
from carbonx_graph.core.text import fold
from carbonx_graph.data import limits
from carbonx_graph.data.readings import DAY_US

MISSING = np.iinfo(np.int64).min
_SECOND_US = 1_000_000
_EPOCH_DAY = dt.date(1970, 1, 1).toordinal()
_SPREADSHEET_EPOCH_DAYS = 25_569
_FIRST_US, _END_US = (
    calendar.timegm((year, 1, 1, 0, 0, 0)) * _SECOND_US for year in (limits.FIRST_YEAR, limits.LAST_YEAR + 1)
)

# English, German, French and Spanish.
_MONTH_OPENINGS = (
    "jan|ene", "feb|fev", "mar|mrz", "apr|avr|abr", "may|mai", "jun|juin",
    "jul|juil", "aug|aou|ago", "sep", "oct|okt", "nov", "dec|dez|dic",
)  # fmt: skip
# CST, IST and others that name several zones are left out.
ZONE_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2,
    "eet": 2, "eest": 3, "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7,
    "jst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13,
}  # fmt: skip
_MONTH = rf"(?:{'|'.join(_MONTH_OPENINGS)})[a-z]*\.?"
_CLOCK = (
    r"(?P<hour>\d\d?)(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?|uhr|h)?"
)
_STAMP = re.compile(
    r"'?(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?(?:"
    r"(?P<iso>\d{4}[-/.]\d\d?[-/.]\d\d?)"
    r"|(?P<compact>(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d)"
    r"|(?P<numeric>\d\d?(?P<mark>[-/.]) ?\d\d?(?P=mark) ?(?:\d{4}|\d\d))(?!\d)"
    rf"|(?P<named>(?:\d\d?(?:st|nd|rd|th|\.)?[- /]?{_MONTH}|{_MONTH}[- ]\d\d?(?:st|nd|rd|th)?),?[- /]?"
    r"(?:\d{4}|\d\d))(?!\d)"
    rf")(?:(?:t|,? |_| at |:|(?<=\d{{8}})){_CLOCK}"
    r" ?\(?(?P<zone>(?:utc|gmt)? ?[+-]\d\d?(?::?\d\d)?|[a-z]{1,4}(?:/[a-z]{3,4})?)?\)?(?:\[[\w/]+\])?)?"
)
_CLOCK_ONLY = re.compile(_CLOCK)
_RANGE = re.compile(r" (?:-|–|to) |(?<=z)/")


class StampError(ValueError):
    """A cell cannot be read as a time. `row` is its position in the column."""

    def __init__(self, message: str, row: int) -> None:
        super().__init__(message)
        self.row = row


@dataclass(frozen=True)
class Stamps:
    """Parsed cells, shape (row,), in microseconds since 1970; `MISSING` where a cell holds no time.

    Attributes:
        time: UTC where `aware`, otherwise the reading of a local clock.
        end: The end of a range such as `01.01.2024 00:00 - 01.01.2024 01:00`, if any cell is one.
        zone: Text after the times that names a zone but not an offset, such as `cet/cest`.
        closes_days: Days end at 24:00 and none starts at 00:00, so the times are interval ends.
    """

    time: Integers
    aware: Mask
    end: Integers | None = None
    zone: str = ""
    closes_days: bool = False


def is_stamp(text: str) -> bool:
    """Tell whether text is shaped like a date, with or without a time of day."""
    return 6 <= len(text) <= 90 and bool(_STAMP.fullmatch(_RANGE.split(_tidy(text))[0]))


def is_clock(text: str) -> bool:
    """Tell whether text is shaped like a time of day, or a range of them."""
    parts = re.split(" ?[-–] ?", _tidy(text))
    return len(parts) <= 2 and not text.isdigit() and all(map(_CLOCK_ONLY.fullmatch, parts))


def is_count(text: str) -> bool:
    """Tell whether text is shaped like a Unix time or a spreadsheet's day number."""
    return bool(re.fullmatch(r"(\d{5}|\d{9,19})([.,]\d+)?", text))


def parse_stamps(cells: pd.Series, date_order: str | None = None) -> Stamps:
    """Parse typed times, text, Unix times or spreadsheet day numbers.

    Raises:
        StampError: A date does not exist, is centuries away, or could be day-first or month-first.
    """
    if isinstance(cells.dtype, pd.PeriodDtype):
        cells = cells.dt.start_time
    if cells.dtype.kind == "M":
        index = pd.DatetimeIndex(cells)
        if index.unit in ("s", "ms"):  # These units reach further than microseconds do.
            _check_years(cells, np.where(index.isna(), MISSING, index.asi8 * _tick_us(index.unit)))
        time = index.asi8 if index.unit == "us" else index.as_unit("us").asi8
        stamps = Stamps(time, np.full(len(cells), index.tz is not None))
    else:
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        texts = pd.Series(distinct).astype("str").fillna("").str.strip()
        try:
            parsed = _parse_iso(texts) or _parse_counts(texts) or _parse_texts(texts.tolist(), date_order)
        except StampError as error:
            raise StampError(str(error), int((codes == error.row).argmax())) from None
        end = None if parsed.end is None else parsed.end[codes]
        stamps = Stamps(parsed.time[codes], parsed.aware[codes], end, parsed.zone, parsed.closes_days)
    _check_years(cells, stamps.time)
    return stamps


def parse_clocks(cells: pd.Series) -> Integers:
    """Give microseconds since midnight for times of day or whole hours, and `MISSING` for other cells."""
    if cells.dtype.kind == "m":
        return pd.TimedeltaIndex(cells).as_unit("us").asi8
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    clocks = np.full(len(distinct), MISSING)
    for number, cell in enumerate(distinct):
        text = re.split(" ?[-–] ?", _tidy(str(cell)).removesuffix(".0"))[0]
        with suppress(ValueError):
            if match := _CLOCK_ONLY.fullmatch(text):
                clocks[number] = _clock_us(match, last_hour=25)
    return clocks[codes]


def _tick_us(unit: str) -> float:
    return 1e6 if unit == "s" else 1e3


def _tidy(text: str) -> str:
    return " ".join((text.lower() if text.isascii() else fold(text)).split())


def _check_years(cells: pd.Series, time: Integers) -> None:
    stray = ((time < _FIRST_US) | (time >= _END_US)) & (time != MISSING)
    if stray.any():
        row = int(stray.argmax())
        raise StampError(
            f"the time {cells.iloc[row : row + 1].to_numpy().astype(str)[0]} lies outside the years "
            f"{limits.FIRST_YEAR} to {limits.LAST_YEAR}. Correct or remove it.",
            row,
        )


def _parse_iso(texts: pd.Series) -> Stamps | None:
    array = pa.array(texts)
    for zone in (None, "UTC"):
        with suppress(pa.ArrowInvalid):
            array[:1].cast(pa.timestamp("us", zone))  # Failing on every cell is slow.
            time = np.asarray(array.cast(pa.timestamp("us", zone)).cast(pa.int64()))
            return Stamps(time, np.full(len(time), zone is not None))
    return None


def _parse_counts(texts: pd.Series) -> Stamps | None:
    """Read Unix times, or a spreadsheet's days, telling the unit by the size."""
    numeric = texts.str.fullmatch(r"\d{5,19}([.,]\d+)?|\d\.\d+e\+\d\d").to_numpy(bool)
    if numeric.sum() * 2 < (texts != "").sum() or all(is_stamp(text) for text in texts[numeric]):
        return None
    counts = texts.where(numeric).str.replace(",", ".").astype(float).to_numpy()
    typical = np.nanmedian(counts)
    days = typical < 1e5
    if days:
        time = np.round((counts - _SPREADSHEET_EPOCH_DAYS) * 86_400) * _SECOND_US
    elif typical >= 1e8:
        time = counts * 1000.0 ** (2 - (np.log10(typical) - 8) // 3)
    else:
        return None
    time = np.where(numeric, np.round(time).clip(-(2.0**62), 2.0**62), MISSING)
    return Stamps(time.astype(np.int64), np.full(len(time), not days))


def _parse_texts(texts: list[str], date_order: str | None) -> Stamps:
    ranges = [_RANGE.split(_tidy(text), 1) for text in texts]
    matches = [_STAMP.fullmatch(parts[0]) for parts in ranges]
    order = date_order or _date_order(matches)
    time, end = np.full(len(texts), MISSING), np.full(len(texts), MISSING)
    aware, zone = np.zeros(len(texts), bool), ""
    for row, (match, parts) in enumerate(zip(matches, ranges, strict=True)):
        if not match:
            continue
        try:
            local = _local_us(match, order)
            closing = _STAMP.fullmatch(parts[1]) if len(parts) > 1 else None
            label = match["zone"] or (closing and closing["zone"]) or ""
            offset = _offset_us(label)
            aware[row], time[row] = offset is not None, local - (offset or 0)
            zone = zone if aware[row] else zone or label
            if closing:
                end_offset = _offset_us(closing["zone"] or label) if aware[row] else 0
                end[row] = _local_us(closing, order) - (end_offset or 0)
        except ValueError as error:
            reading = f" in the order {order}" if match["numeric"] else ""
            remedy = "Correct it, or set --date-order." if reading else "Correct it."
            raise StampError(f"{texts[row]!r} is not a real date and time{reading}. {remedy}", row) from error
    midnights = {int(m["hour"]) for m in matches if m and m["hour"] and not int(m["minute"] or 0)} & {0, 24}
    ranged = (end != MISSING).any()
    return Stamps(
        time, aware, end if ranged else None, zone, midnights == {24} and not ranged and len(texts) > 2
    )


def _date_order(matches: list[re.Match[str] | None]) -> str:
    undecided = None
    for row, match in enumerate(matches):
        if match and match["numeric"]:
            first, second, _ = map(int, match["numeric"].split(match["mark"]))
            if max(first, second) > 12:
                return "dmy" if first > 12 else "mdy"
            # Dates with dots are written day first everywhere.
            if first != second and match["mark"] != "." and not undecided:
                undecided = StampError(
                    f"the date {match['numeric']} could be day-first or month-first, and no other date "
                    "settles it. Add --date-order dmy or --date-order mdy.",
                    row,
                )
    if undecided:
        raise undecided
    return "dmy"


def _local_us(match: re.Match[str], order: str) -> int:
    if text := match["compact"]:
        year, month, day = int(text[:4]), int(text[4:6]), int(text[6:])
    elif text := match["iso"]:
        year, month, day = map(int, re.findall(r"\d+", text))
    else:
        if text := match["named"]:
            day, year = map(int, re.findall(r"\d+", text))
            month = next(n for n, opening in enumerate(_MONTH_OPENINGS, 1) if re.search(opening, text))
        else:
            text = match["numeric"]
            day, month, year = map(int, text.split(match["mark"]))
            if order == "mdy":
                day, month = month, day
        if not text[-4:].isdigit():
            year += 2000 if year < 69 else 1900
    days = dt.date(year, month, day).toordinal() - _EPOCH_DAY
    return days * DAY_US + (_clock_us(match) if match["hour"] else 0)


def _clock_us(match: re.Match[str], last_hour: int = 24) -> int:
    hour, minute = int(match["hour"]), int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    if match["half"] and hour <= 12:
        hour = hour % 12 + 12 * (match["half"] == "p")
    if minute > 59 or second >= 61 or hour * 60 + minute > last_hour * 60:
        raise ValueError(match[0])
    return round((hour * 3600 + minute * 60 + second) * _SECOND_US)


def _offset_us(zone: str) -> int | None:
    if match := re.search(r"([+-])(\d\d?):?(\d\d)?$", zone):
        minutes = int(match[2]) * 60 + int(match[3] or 0)
        if minutes > 14 * 60:
            raise ValueError(zone)
        return (-1 if match[1] == "-" else 1) * minutes * 60 * _SECOND_US
    return ZONE_HOURS[zone] * 3600 * _SECOND_US if zone in ZONE_HOURS else None
