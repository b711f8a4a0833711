"""Decide what a store lacks, from a record of what was fetched into it and when."""

from __future__ import annotations

import json
import time
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import pandas as pd

from carbonx_graph.core.panel import DAY_HOURS, EPOCH, HOUR, hour_of
from carbonx_graph.data.arguments import next_hour
from carbonx_graph.grids.catalogue import Grid, lookup
from carbonx_graph.service.config import Config, GridConfig
from carbonx_graph.service.store.database import EARLIEST, FACTORS, HOUR_SECONDS, Database
from carbonx_graph.sources.base import Fetched, Request
from carbonx_graph.sources.day_ahead import latest_deadline
from carbonx_graph.sources.keys import is_open
from carbonx_graph.sources.neso import outward_code
from carbonx_graph.sources.open_meteo import ARCHIVE_START
from carbonx_graph.sources.registry import DAY_AHEAD, FETCHERS, WEATHER_SOURCE

# Publishers revise their values for a day or two, and flows often come as late.
REFETCHED_DAYS = 3


class Coverage(NamedTuple):
    """What the store holds of one kind of data.

    Attributes:
        fetched: When the present was last asked for, in seconds since 1970.
        first: The number of the first hour asked for.
        last: The hour of the newest value, or of the newest issue of forecasts.
    """

    fetched: float
    first: int
    last: int


@dataclass(frozen=True)
class Download:
    """One request of an update.

    Attributes:
        subject: "values", "weather" or "day-ahead".
        key: The name under which the store keeps its `Coverage`.
        held: That coverage, if the request extends it.
        due: False if what is stored is recent enough.
    """

    source: str
    subject: str
    request: Request
    key: str
    held: Coverage | None
    due: bool

    @property
    def step(self) -> str:
        """Its name among the steps of an update."""
        return f"fetch {self.source}" + (f" {DAY_AHEAD}" if self.subject == DAY_AHEAD else "")

    def record(self, database: Database, fetched: Fetched) -> None:
        """Note that the answer is stored."""
        first, last = hour_of(self.request.start), _newest_hour(fetched)
        held = self.held or Coverage(0, first, first)
        if last is None:
            # An empty reply may be a fault of the moment, so the same period is asked for next time.
            first, last = held.first, held.last
        elif not self.request.reaches_now:
            last = hour_of(self.request.end)
        now = time.time() if self.request.reaches_now else held.fetched
        database.put_setting(self.key, json.dumps([now, min(first, held.first), max(last, held.last)]))


def is_traced(grid: GridConfig) -> bool:
    """Tell whether a grid's series is worked out here from its own and its neighbours' generation."""
    return grid.basis == "consumption" and grid.source is not None and "flows" in FETCHERS[grid.source].kinds


def catalogued_zone(grid: GridConfig) -> Grid | None:
    """Find a grid's zone in the catalogue. A postcode is none, even if spelled like a grid, as `SE1` is."""
    zone = grid.zone or grid.name
    return None if grid.source == "neso" and outward_code(zone) else lookup(zone)


def place_of(grid: GridConfig) -> Grid | None:
    """Find the catalogue's grid whose weather and operators' forecasts bear on `grid`.

    For the regions of a source that covers one country, that is the country, which is dispatched as a whole.
    """
    country = FETCHERS[grid.source].default_zone if grid.source else None
    return lookup(country or grid.zone or grid.name)


def day_ahead_source(grid: GridConfig) -> tuple[str, str] | None:
    """Give the source and the zone of a grid's day-ahead forecasts, if one is within the user's reach."""
    if grid.source and FETCHERS[grid.source].day_ahead:
        return grid.source, grid.zone or grid.name
    codes = place.codes if (place := place_of(grid)) else {}
    for source, fetcher in FETCHERS.items():
        if fetcher.day_ahead and source in codes and is_open(fetcher.service):
            return source, codes[source]
    return None


@dataclass(frozen=True)
class Planner:
    """Makes the downloads that bring a store up to date. Each takes the age at which data is refetched."""

    database: Database
    config: Config

    def values(self, grid: GridConfig, hours: float, *, with_flows: bool = True) -> Download:
        """Ask a grid's source for what is new, and for the last days again."""
        source, factors = str(grid.source), grid.factors or FACTORS[0]
        zone = grid.zone or FETCHERS[source].default_zone or grid.name
        with_flows = with_flows and grid.basis != "production"
        # Generation serves both kinds of factors.
        kind = factors if "series" in FETCHERS[source].kinds else "flows" if with_flows else "generation"
        request = self._request(grid, source, zone, factors=factors, with_flows=with_flows)
        # A series that was imported says nothing of the flows and the neighbours that tracing needs.
        spans = self.database.spans(grid.name) if self.config.grid(grid.name) and not is_traced(grid) else []
        stored = next((span.last for span in spans if span.factors == factors), None)
        return self._plan(source, "values", kind, request, hours, REFETCHED_DAYS * DAY_HOURS, stored)

    def weather(self, grid: GridConfig, hours: float, end: int | None = None) -> Download:
        """Ask for the runs that the store lacks, up to the hour number `end` or the present."""
        if grid.latitude is None:
            zone, kind, stored = place.id if (place := place_of(grid)) else grid.name, "grid", None
        else:
            issued = self.database.last_run(grid.name)
            zone, kind, stored = grid.name, "point", None if issued is None else issued // HOUR_SECONDS
        request = self._request(
            grid, WEATHER_SOURCE, zone, end, latitude=grid.latitude, longitude=grid.longitude
        )
        if request.end > ARCHIVE_START:
            request = replace(request, start=max(request.start, ARCHIVE_START))
        return self._plan(WEATHER_SOURCE, "weather", kind, request, hours, 0, stored)

    def day_ahead(self, grid: GridConfig, hours: float) -> Download | None:
        """Ask for the operators' forecasts, if any source has them."""
        if (found := day_ahead_source(grid)) is None:
            return None
        request = self._request(grid, *found, day_ahead=True)
        download = self._plan(found[0], DAY_AHEAD, DAY_AHEAD, request, hours, DAY_HOURS, None)
        held, deadline = download.held, latest_deadline(pd.Timestamp.now("UTC"))
        if held and FETCHERS[download.source].once_a_day and hour_of(download.request.start) >= held.first:
            complete = held.fetched >= deadline.timestamp() and held.last >= hour_of(deadline)
            return replace(download, due=download.due and not complete)
        return download

    def _request(
        self, grid: GridConfig, source: str, zone: str, end: int | None = None, **more: Any
    ) -> Request:
        until = EPOCH + (next_hour() if end is None else end) * HOUR
        start = until - self.config.history_days * DAY_HOURS * HOUR
        return Request(grid.name, zone, start, until, url=self.config.urls.get(source), **more)

    def _plan(
        self,
        source: str,
        subject: str,
        kind: str,
        whole: Request,
        hours: float,
        overlap: int,
        stored: int | None,
    ) -> Download:
        """Cut the request for the `whole` period down to what the store lacks.

        Args:
            overlap: The hours before the newest stored one to ask for again.
            stored: The last hour of data that was imported, or stored before any coverage was recorded.
        """
        key = f"fetched {json.dumps([source, kind, whole.zone, whole.grid])}"
        start, end = hour_of(whole.start), hour_of(whole.end)
        if (text := self.database.setting(key)) is not None:
            held = Coverage(*json.loads(text))
        elif stored is not None:
            held = Coverage(0, EARLIEST, stored)
        else:
            return Download(source, subject, whole, key, None, True)
        if held.last < start - DAY_HOURS or end < held.first:
            return Download(source, subject, whole, key, None, True)
        if start < held.first:
            if not whole.reaches_now and end <= held.last:
                whole = replace(whole, end=EPOCH + (held.first + 1) * HOUR)
            return Download(source, subject, whole, key, held, True)
        recent = 0 <= time.time() - held.fetched < hours * HOUR_SECONDS
        request = replace(whole, start=EPOCH + max(start, min(held.last, end - 1) - overlap) * HOUR)
        return Download(
            source, subject, request, key, held, not recent if whole.reaches_now else end > held.last
        )


def _newest_hour(fetched: Fetched) -> int | None:
    """Give the hour of the last value, or of the last issue of the variable that is furthest behind."""
    if (runs := fetched.weather) is not None:
        issues = (
            runs["issued"][runs[name].notna()] for name in runs.columns.difference(["issued", "time", "grid"])
        )
        lasts = [issued.max() for issued in issues if len(issued)]
        # One that is days behind has been given up, and is not worth asking for every hour.
        lasts = [last for last in lasts if last >= max(lasts) - 2 * DAY_HOURS * HOUR]
    else:
        lasts = [
            rows["time"].max()
            for rows in (fetched.series, fetched.generation)
            if rows is not None and len(rows)
        ]
    return hour_of(min(lasts).floor("h")) if lasts else None
