"""Routes like the Carbon Aware SDK's, at the root, whose replies also state their factors and their age."""

from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field
from starlette.concurrency import run_in_threadpool

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.forecaster import MAX_HORIZON
from carbonx_graph.core.panel import to_float64
from carbonx_graph.scheduling.search import window_means
from carbonx_graph.service.config import GridConfig
from carbonx_graph.service.store.database import HOUR_SECONDS, Issued
from carbonx_graph.service.store.model_resolution import NotStoredError
from carbonx_graph.service.web import clock
from carbonx_graph.service.web.backend import backend_of
from carbonx_graph.service.web.carbon_aware_sdk import (
    OFFSET,
    EmissionsData,
    EmissionsForecast,
    Location,
    LocationQuery,
    LocationsQuery,
    Period,
    as_slots,
    hours_asked_for,
)
from carbonx_graph.service.web.schemas import Names, Strict, Time


class FutureWindowsQuery(Strict):
    location: Names
    dataStartAt: Time | None = None
    dataEndAt: Time | None = None
    windowSize: int = Field(60, ge=1, le=60 * MAX_HORIZON, description="The job's length in minutes.")


class Problem(BaseModel):
    title: str
    status: int
    detail: str


class Emissions(EmissionsData):
    factors: str
    imputed: bool


class FutureWindows(EmissionsForecast):
    factors: str
    origin: str
    ageSeconds: int


router = APIRouter(
    tags=["Carbon Aware SDK, with more fields"],
    responses={"4XX": {"model": Problem, "description": "Refused"}},
)
_EMISSIONS: dict[str, Any] = {
    "response_model": list[Emissions],
    "responses": {204: {"description": "No values"}},
}


@router.get("/locations")
def locations(request: Request) -> dict[str, Location]:
    """The stored grids."""
    backend = backend_of(request)
    tables = {grid: backend.config.grid(grid) or GridConfig(grid) for grid, *_ in backend.offered.spans()}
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
    start, end = hours_asked_for(backend, spans, period)
    return [
        Emissions(
            location=grid,
            time=clock.hour_stamp(hour, OFFSET),
            rating=value,
            factors=factors,
            imputed=filled > 0,
        )
        for grid, factors, *_ in spans
        for hour, value, filled, _, _ in backend.database.history(grid, factors, start, end)
    ]


@router.get("/emissions/forecasts/current")
async def current_forecasts(
    request: Request, query: Annotated[FutureWindowsQuery, Query()]
) -> list[FutureWindows]:
    """The mean forecast of each complete window that starts on a future hour, and the lowest."""
    backend = backend_of(request)
    forecasts = [await backend.current_forecast(span) for span in backend.comparable(query.location)]
    return await run_in_threadpool(lambda: [_future_windows(issued, query) for issued in forecasts])


def _future_windows(issued: Issued, query: FutureWindowsQuery) -> FutureWindows:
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
    starts = HOUR_SECONDS * np.arange(first, last + 1)
    means = window_means(
        to_float64(issued.forecast), starts - issued.origin * HOUR_SECONDS, 60 * query.windowSize
    )
    slots, lowest = as_slots(issued.grid, starts.astype(float), query.windowSize, means)
    return FutureWindows(
        location=issued.grid,
        factors=issued.factors,
        generatedAt=clock.stamp(issued.issued, OFFSET),
        requestedAt=clock.stamp(now, OFFSET),
        origin=clock.hour_stamp(issued.origin, OFFSET),
        ageSeconds=clock.age(issued.issued),
        dataStartAt=clock.hour_stamp(first, OFFSET),
        dataEndAt=clock.stamp(end, OFFSET),
        windowSize=query.windowSize,
        optimalDataPoints=lowest,
        forecastData=slots,
    )


def _bounds(issued: Issued, query: FutureWindowsQuery, now: float) -> tuple[float, float]:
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
