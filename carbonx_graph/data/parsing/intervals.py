"""Place each row of a table in UTC: the start of its interval and, where stated, its length."""

from __future__ import annotations

import datetime as dt
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import Integers, Mask
from carbonx_graph.data.formats.table import Table
from carbonx_graph.data.layouts.publishers import Publisher
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.parsing import zones
from carbonx_graph.data.parsing.stamps import MISSING, Stamps, parse_clocks
from carbonx_graph.data.parsing.time_columns import TimeColumns, read_stamps
from carbonx_graph.data.readings import DAY_US, HOUR_US, MINUTE_US, durations_before

logger = get_logger(__name__)

_ASK_ZONE = "Name the zone with --timezone, such as Europe/Berlin, UTC or +01:00."
_VAGUE_ZONE = re.compile(r"\b(local\w*|ortszeit|[ecmp][sd]t|ist)\b")


@dataclass(frozen=True)
class Timeline:
    """A table whose rows all have a time, and what is needed to interpret those times."""

    table: Table
    columns: TimeColumns
    stamps: Stamps
    publisher: Publisher
    options: ReadOptions

    def intervals(self, series: Integers, observed: Mask) -> tuple[Integers, Integers]:
        """Give each row's start in UTC and its duration, in microseconds, both of shape (row,).

        A start is `MISSING` where a clock change leaves it unknown; a duration is 0 where not stated.

        Args:
            series: A number for the series of each row, within which the repeated hour is settled.
            observed: The rows that hold a value. Publishers leave empty rows in the skipped hour.

        Raises:
            InputError: The zone is needed and not known, or does not fit the times.
        """
        clock, numbered = self._clock()
        local = self.stamps.time + clock
        naive = ~self.stamps.aware
        if self.columns.clock is not None and not naive.any():
            return local - HOUR_US * numbered, np.full(len(local), HOUR_US * numbered)
        zone = self._zone(local[naive & observed], numbered) if naive.any() else dt.UTC
        header = self.table.keys[self.columns.stamp if self.columns.clock is None else self.columns.clock]
        ending = self.columns.marks_end or self.publisher.hour_ending or numbered
        hourly = (
            numbered or self.publisher.hour_ending or (ending and bool(re.search(r"hour|\bhe\b", header)))
        )
        if numbered and _counts_elapsed_hours(self.stamps.time, clock, zone):
            start = zones.candidates(self.stamps.time, zone)[0]
            return np.where(start == MISSING, MISSING, start + clock - HOUR_US), np.full(len(local), HOUR_US)
        time, skipped = self._to_utc(local, zone, series)
        if hourly and zone is not dt.UTC:
            # At a clock change, some label an hour by the clock at its end, others by its start plus one.
            start, start_skipped = self._to_utc(local - HOUR_US, zone, series)
            if (start == MISSING).sum() < (time == MISSING).sum():
                time, skipped = np.where(start == MISSING, MISSING, start + HOUR_US), start_skipped
        placed = time != MISSING
        self._report_unplaced(~placed & observed, skipped, zone)
        if not ending:
            return time, self._stated_durations(local, time, zone)
        duration = np.full(len(time), HOUR_US)
        if not hourly:
            stated = self._stated_durations(local, time, zone)[placed]
            duration[placed] = np.where(stated > 0, stated, durations_before(series[placed], time[placed]))
            if not duration.all():
                raise self.table.error("one interval end does not tell when it starts. Give start times.")
        logger.info("%s: the times mark interval ends, and were moved to the starts.", self.table.name)
        return np.where(placed, time - duration, MISSING), duration

    def shown(self) -> Integers:
        """Give each row's date and time of day as the table shows them, in microseconds, shape (row,)."""
        return self.stamps.time + self._clock()[0]

    def _clock(self) -> tuple[Integers | int, bool]:
        """Give the times of day to add to the dates, and whether they number the hours from 1."""
        if self.columns.clock is None:
            return 0, False
        cells = self.table.cells[self.columns.clock]
        clock = parse_clocks(cells)
        if (clock == MISSING).any():
            row = int((clock == MISSING).argmax())
            raise self.table.error(
                f"{str(cells.iloc[row])!r} is not a time of day. Write it like 13:00.", row
            )
        whole_hours = not (clock % HOUR_US).any()
        return clock, bool(
            whole_hours and clock.min() > 0 and (clock.max() >= DAY_US or self.columns.marks_end)
        )

    def stated_zone(self) -> dt.tzinfo | None:
        """Find the zone that the table itself names for its times."""
        return zones.stated_zone(self._labels()) or self._zone_beside()

    def _labels(self) -> str:
        headers = [self.table.headers[c] for c in (self.columns.stamp, self.columns.clock) if c is not None]
        return " ".join([*headers, self.stamps.zone])

    def _zone(self, local: Integers, numbered: bool) -> dt.tzinfo:
        table, text, stated = self.table, self._labels(), self.stated_zone()
        given = zones.parse_zone(str(self.options.timezone)) if self.options.timezone else None
        # Labels such as CET are used loosely, so only a stated offset outranks the option.
        if isinstance(stated, dt.timezone) and given and given != stated:
            logger.warning("%s: the file states %s, so --timezone was not used.", table.name, stated)
            return stated
        if zone := given or stated:
            return zone
        if self.publisher.timezone and (zone := zones.parse_zone(self.publisher.timezone)):
            logger.info("%s: read times in %s, as %s writes them.", table.name, zone, self.publisher.name)
            return zone
        if self.stamps.zone or _VAGUE_ZONE.search(text.lower().replace("_", " ")):
            raise table.error(
                f"the times are local ({text.strip()}), in a zone that is not clear. {_ASK_ZONE}"
            )
        if self.stamps.aware.any():
            row = int(self.stamps.aware.argmin())
            raise table.error(f"this time has no UTC offset, while others have one. {_ASK_ZONE}", row)
        change = zones.find_clock_change(local)
        if numbered and change is None:
            change = zones.find_clock_change(local - HOUR_US)
        if change is not None:
            raise table.error(
                f"the times state no zone, and the hour at {change:%Y-%m-%d %H:%M} is repeated or skipped "
                f"as local clocks change. {_ASK_ZONE}"
            )
        logger.warning("%s: the times state no zone and were read as UTC. Use --timezone if not.", table.name)
        return dt.UTC

    def _zone_beside(self) -> dt.tzinfo | None:
        """Find a zone in a column of its own, or in the title."""
        for column in self.table.find("time ?zone|tz"):
            names = set(self.table.cells[column].dropna().astype("str")) - {""}
            if len(names) > 1 and not self.options.timezone:
                raise self.table.error("the rows name several time zones. Write UTC offsets in the times.")
            if len(names) == 1:
                return zones.stated_zone(names.pop())
        match = re.search(r"(?i)\b(time ?zone|times?|timestamps?)\b[^\d.]{0,40}[\d:]*", self.table.title)
        return zones.stated_zone(match[0]) if match else None

    def _to_utc(self, local: Integers, zone: dt.tzinfo, series: Integers) -> tuple[Integers, Mask]:
        if zone is dt.UTC:
            return local, np.zeros(len(local), bool)
        time, skipped = zones.localize(local, zone, series)
        return np.where(self.stamps.aware, local, time), skipped & ~self.stamps.aware

    def _report_unplaced(self, unplaced: Mask, skipped: Mask, zone: dt.tzinfo) -> None:
        if not unplaced.any():
            return
        # Some publishers pad every day to 24 hours. Elsewhere a skipped time means the zone is wrong.
        if (unplaced & skipped).any() and not self.publisher.timezone:
            raise self.table.error(
                f"this time does not exist in {zone}, where the clocks went forward. {_ASK_ZONE}",
                int((unplaced & skipped).argmax()),
            )
        logger.warning(
            "%s: left out %d rows, from row %d, whose local time is ambiguous or skipped at a clock change "
            "in %s. Times with UTC offsets avoid this.",
            self.table.name,
            unplaced.sum(),
            self.table.cells.index[unplaced.argmax()],
            zone,
        )

    def _stated_durations(self, local: Integers, time: Integers, zone: dt.tzinfo) -> Integers:
        end = self.stamps.end
        if self.columns.end is not None:
            order = self.options.date_order or self.publisher.date_order
            end = read_stamps(self.table, self.columns.end, order).time
        if end is None:
            return self._resolutions()
        known = (end != MISSING) & (time != MISSING)
        end, time = np.where(known, end, local), np.where(known, time, local)
        on_the_clock = end - local
        early, late = (
            np.where(self.stamps.aware | (utc == MISSING), on_the_clock, utc - time)
            for utc in zones.candidates(end, zone)
        )
        # Around a clock change, publishers write a short interval's end by either clock.
        lengths = np.stack([on_the_clock, early, late])
        shortest = np.where(lengths > 0, lengths, lengths.max(axis=0)).min(axis=0)
        duration = np.where(known, np.where(on_the_clock >= DAY_US, late, shortest), 0).clip(0)
        for tick in (MINUTE_US // 60, MINUTE_US):  # An end such as 00:59 includes its last minute.
            duration += tick * ((duration + tick) % (5 * MINUTE_US) == 0) * (duration > 4 * MINUTE_US)
        return duration

    def _resolutions(self) -> Integers:
        for column in self.table.find("resolution( ?code)?"):
            codes, distinct = pd.factorize(self.table.cells[column], use_na_sentinel=False)
            found = (re.fullmatch(r"PT(\d{1,4})([MH])", str(text).strip().upper()) for text in distinct)
            lengths = [int(m[1]) * (MINUTE_US if m[2] == "M" else HOUR_US) if m else 0 for m in found]
            return np.array(lengths, np.int64)[codes]
        return np.zeros(len(self.table.cells), np.int64)


def _counts_elapsed_hours(days: Integers, clock: Integers | int, zone: dt.tzinfo) -> bool:
    """Tell whether hours are numbered 1 to 23 or 25 on the days when clocks change."""
    last = pd.Series(clock).groupby(days).max()
    midnights = last.index.to_numpy()
    lengths = zones.candidates(midnights + DAY_US, zone)[0] - zones.candidates(midnights, zone)[0]
    changed = lengths != DAY_US
    return bool((last.to_numpy() == lengths)[changed].any() and (last.to_numpy() <= lengths).all())
