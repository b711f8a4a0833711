"""The window search of `carbonx window`, on the latest forecasts of the store."""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from functools import cache

from starlette.concurrency import run_in_threadpool

from carbonx_graph.core.errors import InputError
from carbonx_graph.scheduling.clock import local_zone, parse_when, zone_name
from carbonx_graph.scheduling.request import JobRequest, parse_energy, parse_request
from carbonx_graph.scheduling.search import OutOfReachError, find_window
from carbonx_graph.service.store.database import Issued, Span
from carbonx_graph.service.store.model_resolution import NotStoredError
from carbonx_graph.service.store.queries import as_grid_forecast
from carbonx_graph.service.web import clock
from carbonx_graph.service.web.backend import WebBackend
from carbonx_graph.service.web.places import timezone_of_grid
from carbonx_graph.service.web.replies import provenance
from carbonx_graph.service.web.schemas import CleanestWindow, JobQuery, Part, Provenance

_known_zone = cache(local_zone)


async def ranked_windows(backend: WebBackend, spans: Sequence[Span], query: JobQuery) -> list[CleanestWindow]:
    """Give each series' cleanest window for a job, the cleanest first.

    Raises:
        InputError: The job is unreadable or does not fit, or a forecast ends before its deadline.
        NotStoredError: A forecast has run out, or has no room left for the job.
    """
    kwh = None if query.energy is None else parse_energy(query.energy)
    request = parse_request(
        query.duration,
        query.within,
        after=query.after,
        by=query.by,
        split=query.split,
        now=clock.now(),
        zone=_zone(backend, spans, query),
    )
    forecasts = [await backend.current_forecast(span) for span in spans]
    windows = await run_in_threadpool(lambda: [_search(backend, one, request, kwh) for one in forecasts])
    return sorted(windows, key=lambda window: (window.forecast, window.start))


def _zone(backend: WebBackend, spans: Sequence[Span], query: JobQuery) -> dt.tzinfo:
    """Give the zone of clock times: the one asked for, else the grids' own, else the machine's."""
    if query.timezone is not None:
        return local_zone(query.timezone)
    names = {timezone_of_grid(backend.config, span.grid) for span in spans}
    if len(names) == 1:
        return _known_zone(names.pop())
    for flag, when in (("--after", query.after), ("--by", query.by)):
        if when is not None and parse_when(when, flag).tzinfo is None:
            raise InputError(f"{flag} {when}: these grids have different time zones. Add --timezone.")
    return dt.UTC


def _search(backend: WebBackend, issued: Issued, request: JobRequest, kwh: float | None) -> CleanestWindow:
    try:
        window = find_window(as_grid_forecast(backend.database, issued), request)
    except OutOfReachError as error:
        message = str(error).replace("The forecast", f"The forecast of {issued.grid!r}", 1)
        raise (InputError if request.firm else NotStoredError)(message) from error
    figures = ("forecast", "lower", "upper", "now", "saving", "saving_percent")
    return CleanestWindow(
        grid=issued.grid,
        start=clock.stamp(window.start),
        end=clock.stamp(window.end),
        start_now=window.start_now,
        parts=[Part(start=clock.stamp(start), end=clock.stamp(end)) for start, end in window.parts],
        **{name: round(getattr(window, name), 4) for name in figures},
        calibrated=window.calibrated,
        kg=None if kwh is None else round(kwh * window.forecast / 1000, 6),
        saving_kg=None if kwh is None else round(kwh * window.saving / 1000, 6),
        searched_until=clock.stamp(window.searched_until),
        timezone=zone_name(request.zone),
        based_on=Provenance(**provenance(issued)),
    )
