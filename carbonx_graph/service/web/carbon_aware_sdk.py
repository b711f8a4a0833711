"""The routes of the Carbon Aware SDK in exactly its schema, as its generated clients refuse other fields."""

import math
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Body, Query, Request, Response
from pydantic import BaseModel, Field
from starlette.concurrency import run_in_threadpool

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.forecaster import MAX_HORIZON
from carbonx_graph.core.panel import Floats
from carbonx_graph.scheduling.search import TIE_TOLERANCE, window_means
from carbonx_graph.service.store.database import HOUR_SECONDS, Issued, Span
from carbonx_graph.service.store.queries import forecast_values
from carbonx_graph.service.web import clock
from carbonx_graph.service.web.backend import WebBackend, backend_of
from carbonx_graph.service.web.limits import (
    MAX_AVERAGED_HOURS,
    MAX_AVERAGED_PERIODS,
    MAX_GRIDS,
    MAX_REPLY_HOURS,
)
from carbonx_graph.service.web.places import catalogued
from carbonx_graph.service.web.schemas import Name, Names, Strict, Time

OFFSET = "+00:00"


class Period(Strict):
    time: Time | None = None
    toTime: Time | None = None
    startTime: Time | None = Field(None, description="Another name for time.")
    endTime: Time | None = Field(None, description="Another name for toTime.")


class LocationQuery(Period):
    location: Name


class LocationsQuery(Period):
    location: Names


class SlotOptions(Strict):
    dataStartAt: Time | None = None
    dataEndAt: Time | None = None
    windowSize: int | None = Field(
        None, ge=0, le=60 * MAX_HORIZON, description="The job's length in minutes."
    )


class CurrentForecastQuery(SlotOptions):
    location: Names


class PastForecastQuery(SlotOptions):
    location: Name
    requestedAt: Time


class AverageQuery(Strict):
    location: Name
    startTime: Time
    endTime: Time


class ProblemDetails(BaseModel):
    title: str
    status: int
    detail: str
    errors: dict[str, list[str]]
    traceId: str


class Location(BaseModel):
    name: str
    latitude: float | None
    longitude: float | None


class EmissionsData(BaseModel):
    location: str
    time: str
    rating: float
    duration: str = "01:00:00"


class Slot(BaseModel):
    location: str
    timestamp: str
    duration: int
    value: float


class EmissionsForecast(BaseModel):
    generatedAt: str
    requestedAt: str
    location: str
    dataStartAt: str
    dataEndAt: str
    windowSize: int
    optimalDataPoints: list[Slot]
    forecastData: list[Slot]


class AverageIntensity(BaseModel):
    location: str
    startTime: str
    endTime: str
    carbonIntensity: float


router = APIRouter(
    prefix="/carbon-aware",
    tags=["Carbon Aware SDK"],
    responses={"4XX": {"model": ProblemDetails, "description": "Refused"}},
)
_HOURS: dict[str, Any] = {
    "response_model": list[EmissionsData],
    "responses": {204: {"description": "No values"}},
}


@router.get("/locations")
def get_all_locations(request: Request) -> dict[str, Location]:
    """The stored grids, with their coordinates from the settings or else the catalogue."""
    backend, places = backend_of(request), {}
    for grid, *_ in backend.offered.spans():
        table = backend.config.grid(grid)
        place = table if table and table.latitude is not None else catalogued(backend.config, grid)
        latitude, longitude = (place.latitude, place.longitude) if place else (None, None)
        places[grid] = Location(name=grid, latitude=latitude, longitude=longitude)
    return places


@router.get("/emissions/bylocation", **_HOURS)
def get_emissions_for_location(request: Request, query: Annotated[LocationQuery, Query()]) -> Any:
    """The hours that overlap the time from `time` up to `toTime`. By default the newest stored hour."""
    return _emissions(backend_of(request), [query.location], query) or Response(status_code=204)


@router.get("/emissions/bylocations", **_HOURS)
def get_emissions_for_locations(request: Request, query: Annotated[LocationsQuery, Query()]) -> Any:
    """The same for several. By default the newest hour that all of them have reached."""
    return _emissions(backend_of(request), query.location, query) or Response(status_code=204)


@router.get("/emissions/bylocations/best", **_HOURS)
def get_best_emissions(request: Request, query: Annotated[LocationsQuery, Query()]) -> Any:
    """The lowest of those hours, and any that tie with it."""
    hours = _emissions(backend_of(request), query.location, query)
    lowest = min((hour.rating for hour in hours), default=None)
    return [hour for hour in hours if hour.rating == lowest] or Response(status_code=204)


def _emissions(backend: WebBackend, locations: list[str], period: Period) -> list[EmissionsData]:
    spans = _comparable(backend, locations)
    start, end = hours_asked_for(backend, list(spans.values()), period)
    return [
        EmissionsData(location=location, time=clock.hour_stamp(hour, OFFSET), rating=value)
        for location, span in spans.items()
        for hour, value, *_ in backend.database.history(span.grid, span.factors, start, end)
    ]


def _comparable(backend: WebBackend, locations: list[str]) -> dict[str, Span]:
    """Key the series by the client's own spellings, by which it reads the reply."""
    factors = backend.comparable(locations)[0].factors
    return {location: backend.find(location, factors) for location in locations}


def hours_asked_for(backend: WebBackend, spans: list[Span], period: Period) -> tuple[int, int]:
    """Number the first hour of a period and the hour after its last. Raises `InputError`."""
    if (period.time and period.startTime) or (period.toTime and period.endTime):
        raise InputError("startTime and endTime are other names for time and toTime. Give only one of each.")
    first, last = period.time or period.startTime, period.toTime or period.endTime
    if not first:
        if last:
            raise InputError("The range has an end and no start. Add time.")
        shared = min(backend.check_alive(span).last for span in spans)
        return shared, shared + 1
    start = clock.read_moment(first, "time")
    end = clock.read_moment(last, "toTime") if last else start
    if end == start:
        return clock.hour_holding(start), clock.hour_holding(start) + 1
    clock.check_range(start, end)
    if (clock.hour_from(end) - clock.hour_holding(start)) * len(spans) > MAX_REPLY_HOURS:
        raise InputError(f"The reply would pass the limit of {MAX_REPLY_HOURS:,} hours. Ask for it in parts.")
    return clock.hour_holding(start), clock.hour_from(end)


@router.get("/emissions/forecasts/current")
async def get_current_forecasts(
    request: Request, query: Annotated[CurrentForecastQuery, Query()]
) -> list[EmissionsForecast]:
    """The mean of each complete window, hourly from `dataStartAt` or the present hour, and the lowest."""
    backend, now = backend_of(request), clock.now()
    spans = _comparable(backend, query.location)
    issued = {location: await backend.current_forecast(span) for location, span in spans.items()}
    return await run_in_threadpool(
        lambda: [_forecast(backend, one, location, query, now) for location, one in issued.items()]
    )


@router.post("/emissions/forecasts/batch")
async def get_past_forecasts(
    request: Request, batch: Annotated[list[PastForecastQuery], Body(max_length=MAX_GRIDS)]
) -> list[EmissionsForecast]:
    """The same for earlier moments, each from the values before the hour that holds its `requestedAt`."""
    backend, replies = backend_of(request), []
    for query in batch:
        span, asked = backend.find(query.location), clock.read_moment(query.requestedAt, "requestedAt")
        # A client's clock may run a little ahead.
        if asked > clock.now() + 300:
            raise InputError(f"requestedAt {query.requestedAt!r} is in the future. Give an earlier time.")
        origin = clock.hour_holding(asked)
        issued = (await backend.forecast_from(span, origin, None))._replace(issued=origin * HOUR_SECONDS)
        replies.append(await run_in_threadpool(_forecast, backend, issued, query.location, query, asked))
    return replies


def _forecast(
    backend: WebBackend, issued: Issued, location: str, query: SlotOptions, asked: float
) -> EmissionsForecast:
    present = clock.hour_holding(asked)
    # A client's "now" may lie in the hour that has just ended.
    first, values = forecast_values(backend.database, issued, clock.hour_holding(asked - 300))
    earliest, latest = first * HOUR_SECONDS, issued.end * HOUR_SECONDS
    start: float = max(first, present) * HOUR_SECONDS
    start = clock.read_moment(query.dataStartAt, "dataStartAt") if query.dataStartAt else start
    end = clock.read_moment(query.dataEndAt, "dataEndAt") if query.dataEndAt else latest
    if not earliest <= start < end <= latest:
        raise InputError(
            f"The forecast of {issued.grid!r} runs from {clock.stamp(earliest)} to {clock.stamp(latest)}. "
            "Give a dataStartAt and a later dataEndAt inside that."
        )
    # Clients read their clock once for each end, so fractions of a second must not cost a window.
    offset, room = math.floor(start) - earliest, math.ceil(end) - math.floor(start)
    minutes = query.windowSize or max(1, min(60, room // 60))
    steps = np.arange(0, room - 60 * minutes + 1, HOUR_SECONDS)
    if not len(steps):
        raise InputError(
            f"{issued.grid!r} has no window of {minutes} minutes from {clock.stamp(start)} to "
            f"{clock.stamp(end)}. Shorten windowSize, or widen the range."
        )
    means = window_means(values, offset + steps, 60 * minutes)
    slots, lowest = as_slots(location, start + steps, minutes, means)
    return EmissionsForecast(
        generatedAt=clock.stamp(issued.issued, OFFSET),
        requestedAt=clock.exact_stamp(asked, OFFSET),
        location=location,
        dataStartAt=clock.exact_stamp(start, OFFSET),
        dataEndAt=clock.exact_stamp(end, OFFSET),
        windowSize=minutes,
        optimalDataPoints=lowest,
        forecastData=slots,
    )


def as_slots(location: str, starts: Floats, minutes: int, means: Floats) -> tuple[list[Slot], list[Slot]]:
    """Give a slot for each window, which starts at these seconds since 1970; and those that are lowest."""
    slots = [
        Slot(location=location, timestamp=clock.exact_stamp(start, OFFSET), duration=minutes, value=mean)
        for start, mean in zip(starts.tolist(), means.round(4).tolist(), strict=True)
    ]
    tied = min(slot.value for slot in slots) * (1 + TIE_TOLERANCE)
    return slots, [slot for slot in slots if slot.value <= tied]


@router.get("/emissions/average-carbon-intensity")
def get_average_intensity(request: Request, query: Annotated[AverageQuery, Query()]) -> AverageIntensity:
    """The mean of the stored values over a period, each hour weighted by the time spent in it."""
    return get_average_intensities(request, [query])[0]


@router.post("/emissions/average-carbon-intensity/batch")
def get_average_intensities(
    request: Request, batch: Annotated[list[AverageQuery], Body(max_length=MAX_AVERAGED_PERIODS)]
) -> list[AverageIntensity]:
    """The same for several periods."""
    periods = [
        (clock.read_moment(query.startTime, "startTime"), clock.read_moment(query.endTime, "endTime"))
        for query in batch
    ]
    for period in periods:
        clock.check_range(*period)
    if sum(end - start for start, end in periods) > MAX_AVERAGED_HOURS * HOUR_SECONDS:
        raise InputError(
            f"The periods pass the limit of {MAX_AVERAGED_HOURS:,} hours. Ask for them in parts."
        )
    return [
        AverageIntensity(
            location=query.location,
            startTime=clock.exact_stamp(start, OFFSET),
            endTime=clock.exact_stamp(end, OFFSET),
            carbonIntensity=_average(backend_of(request), query.location, start, end),
        )
        for query, (start, end) in zip(batch, periods, strict=True)
    ]


def _average(backend: WebBackend, location: str, start: float, end: float) -> float:
    span, hours = backend.find(location), range(clock.hour_holding(start), clock.hour_from(end))
    rows = backend.database.history(span.grid, span.factors, hours.start, hours.stop)
    if lacking := set(hours).difference(row[0] for row in rows):
        raise InputError(
            f"{span.grid!r} has no value for {len(lacking):,} of those hours, the first at "
            f"{clock.hour_stamp(min(lacking))}. Shorten the period, or ask again after an update."
        )
    edges: Floats = HOUR_SECONDS * np.arange(hours.start, hours.stop + 1, dtype=np.float64)
    seconds: Floats = np.diff(edges.clip(start, end))
    return round(float(np.average([row[1] for row in rows], weights=seconds)), 4)
