"""The routes of the Carbon Aware SDK, whose field names are theirs. A location is a grid."""

import math
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field
from starlette.concurrency import run_in_threadpool

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.forecaster import MAX_HORIZON
from carbonx_graph.core.panel import to_float64
from carbonx_graph.scheduling.windows import TIE_TOLERANCE
from carbonx_graph.service.config import GridConfig
from carbonx_graph.service.store.database import HOUR_SECONDS, Issued
from carbonx_graph.service.store.model_resolution import NotStoredError
from carbonx_graph.service.web import clock
from carbonx_graph.service.web.backend import backend_of
from carbonx_graph.service.web.limits import MAX_REPLY_HOURS
from carbonx_graph.service.web.schemas import Name, Names, Strict, Time

_SUFFIX = "+00:00"


class Period(Strict):
    time: Time | None = None
    toTime: Time | None = None
    startTime: Time | None = Field(None, description="Another name for time.")
    endTime: Time | None = Field(None, description="Another name for toTime.")


class LocationQuery(Period):
    location: Name


class LocationsQuery(Period):
    location: Names


class OutlookQuery(Strict):
    location: Names
    dataStartAt: Time | None = None
    dataEndAt: Time | None = None
    windowSize: int = Field(60, ge=1, le=60 * MAX_HORIZON, description="The job's length in minutes.")


class Problem(BaseModel):
    title: str
    status: int
    detail: str


class Location(BaseModel):
    name: str
    latitude: float | None
    longitude: float | None


class Emissions(BaseModel):
    location: str
    time: str
    rating: float
    duration: str = "01:00:00"
    factors: str
    imputed: bool


class Slot(BaseModel):
    location: str
    timestamp: str
    duration: int
    value: float


class Outlook(BaseModel):
    location: str
    factors: str
    generatedAt: str
    requestedAt: str
    origin: str
    ageSeconds: int
    dataStartAt: str
    dataEndAt: str
    windowSize: int
    optimalDataPoints: list[Slot]
    forecastData: list[Slot]


router = APIRouter(tags=["Carbon Aware SDK"], responses={"4XX": {"model": Problem, "description": "Refused"}})
_EMISSIONS: dict[str, Any] = {
    "response_model": list[Emissions],
    "responses": {204: {"description": "No values"}},
}


@router.get("/locations")
def locations(request: Request) -> dict[str, Location]:
    """The stored grids."""
    backend = backend_of(request)
    tables = {grid: backend.config.grid(grid) or GridConfig(grid) for grid, *_ in backend.database.spans()}
    return {
        grid: Location(name=grid, latitude=table.latitude, longitude=table.longitude)
        for grid, table in tables.items()
    }


@router.get("/emissions/bylocation", **_EMISSIONS)
def by_location(request: Request, query: Annotated[LocationQuery, Query()]) -> Response | list[Emissions]:
    """The hours that overlap the time from `time` up to `toTime`. By default the newest stored hour."""
    return _emissions(request, [query.location], query) or Response(status_code=204)


@router.get("/emissions/bylocations", **_EMISSIONS)
def by_locations(request: Request, query: Annotated[LocationsQuery, Query()]) -> Response | list[Emissions]:
    """The same for several. By default the newest hour that all of them have reached."""
    return _emissions(request, query.location, query) or Response(status_code=204)


@router.get("/emissions/bylocations/best", **_EMISSIONS)
def best(request: Request, query: Annotated[LocationsQuery, Query()]) -> Response | list[Emissions]:
    """The lowest of those hours, and any that tie with it."""
    hours = _emissions(request, query.location, query)
    lowest = min((hour.rating for hour in hours), default=None)
    return [hour for hour in hours if hour.rating == lowest] or Response(status_code=204)


def _emissions(request: Request, grids: list[str], period: Period) -> list[Emissions]:
    backend = backend_of(request)
    spans = backend.comparable(grids)
    shared = min(span.last for span in spans)
    start, end = _hours_of(period) or (shared, shared + 1)
    if (end - start) * len(spans) > MAX_REPLY_HOURS:
        raise InputError(f"The reply would pass the limit of {MAX_REPLY_HOURS:,} hours. Ask for it in parts.")
    return [
        Emissions(
            location=grid,
            time=clock.hour_stamp(hour, _SUFFIX),
            rating=value,
            factors=factors,
            imputed=filled > 0,
        )
        for grid, factors, *_ in spans
        for hour, value, filled, _, _ in backend.database.history(grid, factors, start, end)
    ]


def _hours_of(period: Period) -> tuple[int, int] | None:
    if (period.time and period.startTime) or (period.toTime and period.endTime):
        raise InputError("startTime and endTime are other names for time and toTime. Give only one of each.")
    first, last = period.time or period.startTime, period.toTime or period.endTime
    if not first:
        if last:
            raise InputError("The range has an end and no start. Add time.")
        return None
    start = clock.read_moment(first, "time")
    end = clock.read_moment(last, "toTime") if last else start
    if end == start:
        return clock.hour_holding(start), clock.hour_holding(start) + 1
    clock.check_range(start, end)
    return clock.hour_holding(start), clock.hour_from(end)


@router.get("/emissions/forecasts/current")
async def current_forecasts(request: Request, query: Annotated[OutlookQuery, Query()]) -> list[Outlook]:
    """The mean forecast of each complete window that starts on a future hour, and the lowest."""
    backend = backend_of(request)
    forecasts = [await backend.current_forecast(span) for span in backend.comparable(query.location)]
    return await run_in_threadpool(lambda: [_outlook(issued, query) for issued in forecasts])


def _outlook(issued: Issued, query: OutlookQuery) -> Outlook:
    now = clock.now()
    start, end = _bounds(issued, query, now)
    first = max(clock.hour_from(start), clock.hour_from(now), issued.origin)
    last = clock.hour_holding(end - 60 * query.windowSize)
    if last < first:
        kind = InputError if query.dataStartAt or query.dataEndAt else NotStoredError
        raise kind(
            f"{issued.grid!r} has no window of {query.windowSize} minutes that starts on a future hour and "
            f"ends by {clock.stamp(end)}. Shorten windowSize, or widen the range."
        )
    # The last hour of a window counts for the minutes that the job spends in it.
    minutes = np.minimum(60, query.windowSize - 60 * np.arange(math.ceil(query.windowSize / 60)))
    values = to_float64(issued.forecast[first - issued.origin : last - issued.origin + len(minutes)])
    means = np.correlate(values, minutes / query.windowSize).round(4).tolist()
    slots = [
        Slot(
            location=issued.grid,
            timestamp=clock.hour_stamp(hour, _SUFFIX),
            duration=query.windowSize,
            value=mean,
        )
        for hour, mean in enumerate(means, first)
    ]
    tied = min(means) * (1 + TIE_TOLERANCE)
    return Outlook(
        location=issued.grid,
        factors=issued.factors,
        generatedAt=clock.stamp(issued.issued, _SUFFIX),
        requestedAt=clock.stamp(now, _SUFFIX),
        origin=clock.hour_stamp(issued.origin, _SUFFIX),
        ageSeconds=clock.age(issued.issued),
        dataStartAt=clock.hour_stamp(first, _SUFFIX),
        dataEndAt=clock.stamp(end, _SUFFIX),
        windowSize=query.windowSize,
        optimalDataPoints=[slot for slot in slots if slot.value <= tied],
        forecastData=slots,
    )


def _bounds(issued: Issued, query: OutlookQuery, now: float) -> tuple[float, float]:
    """Give the seconds asked for, which the forecast must cover."""
    # A client that asks from "now" is not at fault when the present hour has been observed already.
    earliest = min(issued.origin * HOUR_SECONDS, now - HOUR_SECONDS)
    latest = issued.end * HOUR_SECONDS
    start = clock.read_moment(query.dataStartAt, "dataStartAt") if query.dataStartAt else earliest
    end = clock.read_moment(query.dataEndAt, "dataEndAt") if query.dataEndAt else latest
    if not earliest <= start < end <= latest:
        raise InputError(
            f"The forecast of {issued.grid!r} runs from {clock.hour_stamp(issued.origin)} to "
            f"{clock.stamp(latest)}. Give a dataStartAt and a later dataEndAt inside that."
        )
    return start, end
