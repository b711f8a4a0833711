"""Place each row of a table in UTC: the start of its interval and, where stated, its length."""

from __future__ import annotations

import datetime as dt
import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import Integers, Mask
from carbonx_graph.core.text import words
from carbonx_graph.data.formats.table import Table
from carbonx_graph.data.layouts.declaration import Layout
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.parsing import zones
from carbonx_graph.data.parsing.periods import Periods
from carbonx_graph.data.parsing.stamps import MISSING, Stamps, parse_clocks
from carbonx_graph.data.parsing.stated_zones import zone_beside, zones_by_row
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
    layout: Layout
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
        periods = self._periods
        if periods is None:
            return self._by_clock(series, observed)
        if self.columns.clock is None:
            return self._by_period(periods, observed)
        hour, _ = self._by_clock(series * np.int64(60) + periods.before, observed)
        return np.where(hour == MISSING, MISSING, hour + periods.elapsed), np.full(len(hour), periods.length)

    def _by_period(self, periods: Periods, observed: Mask) -> tuple[Integers, Integers]:
        # A date is a day on the calendar, even if it is written as midnight in UTC.
        unplaced = self.stamps.aware.all() and not (self.options.timezone or self.layout.timezone)
        zone = dt.UTC if unplaced else self._zone(self.stamps.time[:0], numbered=False)
        start, beyond = periods.starts(self.stamps.time, zone)
        if (beyond & observed).any():
            row = int((beyond & observed).argmax())
            raise self.table.error(f"this period lies past the end of its day in {zone}. {_ASK_ZONE}", row)
        return np.where(beyond, MISSING, start), np.full(len(start), periods.length)

    def _by_clock(self, series: Integers, observed: Mask) -> tuple[Integers, Integers]:
        clock, numbered = self._clock
        local = self.stamps.time + clock
        naive = ~self.stamps.aware
        if self.columns.clock is not None and not naive.any():
            return local - HOUR_US * numbered, np.full(len(local), HOUR_US * numbered)
        zone = (
            self._zone(local[naive & observed], numbered) if naive.any() and not self._row_zones else dt.UTC
        )
        header = self.table.keys[self.columns.stamp if self.columns.clock is None else self.columns.clock]
        hourly = numbered or self.layout.times == "hour ending"
        ending = hourly or self._marks_ends(clock)
        hourly = hourly or (self.columns.marks_end and bool(re.search(r"hour|\bhe\b", header)))
        if numbered and not self._row_zones and _counts_elapsed_hours(self.stamps.time, clock, zone):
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
        # Rows that state their own zones are measured on their own clocks.
        measured = local if self._row_zones else time
        if not ending:
            duration = self._stated_durations(local, measured, zone)
            if not (duration.any() or self.layout.times or self.stamps.aware.any()):
                self._suspect_ends(local)
            return time, duration
        duration = np.full(len(time), HOUR_US)
        if not hourly:
            stated = self._stated_durations(local, measured, zone)[placed]
            duration[placed] = np.where(stated > 0, stated, durations_before(series[placed], time[placed]))
            if not duration.all():
                raise self.table.error("one interval end does not tell when it starts. Give start times.")
        logger.info("%s: the times mark interval ends, and were moved to the starts.", self.table.name)
        return np.where(placed, time - duration, MISSING), duration

    @property
    def needs_series(self) -> bool:
        """Whether `intervals` may depend on which series each row belongs to."""
        ending = self.columns.marks_end or self.layout.times or self.stamps.closes_days
        return bool(ending) or not self.stamps.aware.all()

    def _marks_ends(self, clock: Integers | int) -> bool:
        if self.layout.times:
            return self.layout.times == "end" and self.columns.end is None
        closes_days = self.stamps.closes_days or (np.min(clock) > 0 and np.max(clock) == DAY_US)
        return self.columns.marks_end or (bool(closes_days) and self.columns.end is None)

    def _suspect_ends(self, local: Integers) -> None:
        first, last = int(local.min()), int(local.max())
        step = first % DAY_US
        if 0 < step <= HOUR_US and last % DAY_US == 0 and not (local % step).any() and first + step in local:
            logger.warning(
                "%s: the times run from %s after midnight to midnight, as interval ends would, but were "
                'read as starts. If they are ends, set times = "end" in a --layout.',
                self.table.name,
                f"{step // MINUTE_US} minutes",
            )

    def shown(self) -> Integers:
        """Give each row's date and time of day as the table shows them, in microseconds, shape (row,)."""
        return self.stamps.time + self._clock[0] + (self._periods.elapsed if self._periods else 0)

    @cached_property
    def _periods(self) -> Periods | None:
        if self.columns.period is None:
            return None
        within_hour = self.columns.clock is not None
        return Periods.of(
            self.table, self.columns.period, self.layout.period_minutes, within_hour=within_hour
        )

    @cached_property
    def _row_zones(self) -> tuple[Integers, list[dt.tzinfo]] | None:
        """A code for each row and the zone of each code, if the rows state several and the header none."""
        found = (
            None if self.stamps.aware.all() or zones.stated_zone(self._labels()) else zones_by_row(self.table)
        )
        if found is None:
            return None
        codes, stated = found
        # A zone's name may only say where a place is, so the option outranks it.
        if all(isinstance(zone, dt.timezone) if self.options.timezone else zone for zone in stated):
            return codes, list(filter(None, stated))
        if self.options.timezone or self.layout.timezone:
            return None
        row = int((codes == stated.index(None)).argmax())
        raise self.table.error(
            f"the rows name several time zones, and this one's is not clear. {_ASK_ZONE}", row
        )

    @cached_property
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
        return zones.stated_zone(self._labels()) or zone_beside(self.table, self.shown())

    def _labels(self) -> str:
        headers = [self.table.headers[c] for c in (self.columns.stamp, self.columns.clock) if c is not None]
        return " ".join([*headers, self.stamps.zone])

    def _zone(self, local: Integers, numbered: bool) -> dt.tzinfo:
        table, text, stated = self.table, self._labels(), self.stated_zone()
        named = self.options.timezone or (self.layout.timezone if "timezone" in self.layout.own else None)
        given = zones.parse_zone(str(named)) if named else None
        # Labels such as CET and EST are used loosely, so only a stated offset outranks the option.
        if isinstance(stated, dt.timezone) and str(stated).startswith("UTC") and given and given != stated:
            logger.warning("%s: the file states %s, so --timezone was not used.", table.name, stated)
            return stated
        if zone := given or stated:
            return zone
        if self.layout.timezone and (zone := zones.parse_zone(self.layout.timezone)):
            logger.info("%s: read times in %s, as %s writes them.", table.name, zone, self.layout.name)
            return zone
        if self.stamps.zone or _VAGUE_ZONE.search(words(text)):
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

    def _to_utc(self, local: Integers, zone: dt.tzinfo, series: Integers) -> tuple[Integers, Mask]:
        if self._row_zones:
            codes, stated = self._row_zones
            time, skipped = local.copy(), np.zeros(len(local), bool)
            for code, own in enumerate(stated):
                rows = (codes == code) & ~self.stamps.aware
                time[rows], skipped[rows] = zones.localize(local[rows], own, series[rows])
            return time, skipped
        if zone is dt.UTC:
            return local, np.zeros(len(local), bool)
        time, skipped = zones.localize(local, zone, series)
        return np.where(self.stamps.aware, local, time), skipped & ~self.stamps.aware

    def _report_unplaced(self, unplaced: Mask, skipped: Mask, zone: dt.tzinfo) -> None:
        if not unplaced.any():
            return
        # Some publishers pad every day to 24 hours. Elsewhere a skipped time means the zone is wrong.
        if (unplaced & skipped).any() and not self.layout.timezone:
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
            order = self.options.date_order or self.layout.date_order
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
