"""The carbon intensity routes of Electricity Maps, whose field names are theirs."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request
from pydantic import BaseModel, Field

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.panel import DAY_HOURS
from carbonx_graph.grids.catalogue import Grid, all_grids, ancestors
from carbonx_graph.service.store.database import Span
from carbonx_graph.service.store.model_resolution import NotStoredError
from carbonx_graph.service.store.queries import forecast_values, known_hours
from carbonx_graph.service.web import clock
from carbonx_graph.service.web.backend import backend_of
from carbonx_graph.service.web.guard import is_anonymous
from carbonx_graph.service.web.places import catalogued, find_located
from carbonx_graph.service.web.schemas import Factors, Hours, Name, Time

_SUFFIX = ".000Z"


class ZoneQuery(BaseModel):
    zone: Name | None = Field(None, description="The grid. zoneKey and countryCode are other names for it.")
    zoneKey: Name | None = None
    countryCode: Name | None = None
    lat: float | None = Field(None, ge=-90, le=90, description="With lon, a place in place of a zone.")
    lon: float | None = Field(None, ge=-180, le=180)
    emissionFactorType: Factors | None = None
    disableEstimations: bool = Field(False, description="Leave out imputed hours.")
    temporalGranularity: Literal["hourly"] = "hourly"


class MomentQuery(ZoneQuery):
    datetime: Time


class RangeQuery(ZoneQuery):
    start: Time
    end: Time


class HorizonQuery(ZoneQuery):
    horizonHours: Hours = DAY_HOURS


class ZoneError(BaseModel):
    """A 401 has only `error`, and the others only `status` and `message`."""

    status: str | None = None
    message: str | None = None
    error: str | None = None


class ZoneReply(BaseModel):
    zone: str
    emissionFactorType: str
    temporalGranularity: str = "hourly"


class ZoneHour(BaseModel):
    carbonIntensity: int = Field(description="Rounded, as some clients read only whole numbers.")
    datetime: str


class ZonePoint(ZoneReply, ZoneHour):
    updatedAt: str
    createdAt: str
    isEstimated: bool
    estimationMethod: str | None


class ZonePast(ZonePoint):
    data: ZonePoint = Field(description="The same point, where the official client looks for it.")


class ZoneHistory(ZoneReply):
    history: list[ZonePoint]


class ZoneRange(ZoneReply):
    data: list[ZonePoint]


class ZoneForecast(ZoneReply):
    updatedAt: str
    origin: str
    ageSeconds: int
    end: str = Field(description="The end of the last hour given.")
    forecast: list[ZoneHour]


class Zone(BaseModel):
    zoneName: str
    countryName: str | None = None
    access: list[str] | None = None


router = APIRouter(
    tags=["Electricity Maps"], responses={"4XX": {"model": ZoneError, "description": "Refused"}}
)
_ROUTES = [f"carbon-intensity/{name}" for name in ("latest", "history", "past", "past-range", "forecast")]


@router.get("/zones", response_model_exclude_none=True)
def zones(request: Request) -> dict[str, Zone]:
    """The stored grids. Some clients send no token here, and they get the catalogue instead."""
    if is_anonymous(request):
        return {grid.id: _zone(grid.id, grid, None) for grid in all_grids()}
    backend = backend_of(request)
    stored = (span.grid for span in backend.offered.spans())
    return {grid: _zone(grid, catalogued(backend.config, grid), _ROUTES) for grid in stored}


def _zone(name: str, known: Grid | None, access: list[str] | None) -> Zone:
    around = ancestors(known) if known else []
    return Zone(
        zoneName=known.name if known else name, countryName=around[-1].name if around else None, access=access
    )


def _find(request: Request, query: ZoneQuery) -> Span:
    backend, zone = backend_of(request), query.zone or query.zoneKey or query.countryCode
    config = backend.config
    if zone is None:
        if query.lat is None or query.lon is None:
            raise InputError("Give a zone, or lat and lon. Data centres and addresses are not looked up.")
        return find_located(backend.offered, config, query.lat, query.lon, query.emissionFactorType)
    # A grid that is fetched from Electricity Maps under another name also answers to theirs.
    renamed = {
        grid.zone: grid.name for grid in config.grids if grid.zone and grid.source == "electricity-maps"
    }
    if all(grid.name != zone for grid in config.grids):
        zone = renamed.get(zone, zone)
    return backend.find(zone, query.emissionFactorType)


def _points(request: Request, query: ZoneQuery, span: Span, start: int, end: int) -> list[ZonePoint]:
    rows = known_hours(backend_of(request).database, span, start, end, imputed=not query.disableEstimations)
    updated = clock.stamp(span.updated, _SUFFIX)
    return [
        ZonePoint(
            zone=span.grid,
            emissionFactorType=span.factors,
            carbonIntensity=round(value),
            datetime=clock.hour_stamp(hour, _SUFFIX),
            updatedAt=updated,
            createdAt=updated,
            isEstimated=filled > 0,
            estimationMethod="IMPUTED" if filled else None,
        )
        for hour, value, filled, _, _ in rows
    ]


@router.get("/carbon-intensity/latest")
def latest(request: Request, query: Annotated[ZoneQuery, Query()]) -> ZonePoint:
    """The newest stored value. Its `datetime` says how old it is."""
    span = backend_of(request).check_alive(_find(request, query))
    return _points(request, query, span, span.last, span.last + 1)[0]


@router.get("/carbon-intensity/history")
def history(request: Request, query: Annotated[ZoneQuery, Query()]) -> ZoneHistory:
    """The 24 hours that end with the newest stored value."""
    span = backend_of(request).check_alive(_find(request, query))
    points = _points(request, query, span, span.last + 1 - DAY_HOURS, span.last + 1)
    return ZoneHistory(zone=span.grid, emissionFactorType=span.factors, history=points)


@router.get("/carbon-intensity/past")
def past(request: Request, query: Annotated[MomentQuery, Query()]) -> ZonePast:
    """The hour that holds `datetime`."""
    hour = clock.hour_holding(clock.read_moment(query.datetime, "datetime"))
    point = _points(request, query, _find(request, query), hour, hour + 1)[0]
    return ZonePast(**point.model_dump(), data=point)


@router.get("/carbon-intensity/past-range")
def past_range(request: Request, query: Annotated[RangeQuery, Query()]) -> ZoneRange:
    """The hours that overlap the time from `start` up to `end`."""
    start, end = clock.read_moment(query.start, "start"), clock.read_moment(query.end, "end")
    clock.check_range(start, end)
    span = _find(request, query)
    points = _points(request, query, span, clock.hour_holding(start), clock.hour_from(end))
    return ZoneRange(zone=span.grid, emissionFactorType=span.factors, data=points)


@router.get("/carbon-intensity/forecast")
async def forecast(request: Request, query: Annotated[HorizonQuery, Query()]) -> ZoneForecast:
    """The next `horizonHours` forecast hours from the present one, or as many as are left."""
    backend = backend_of(request)
    issued, present = await backend.current_forecast(_find(request, query)), clock.hour_holding(clock.now())
    start, values = forecast_values(backend.database, issued, present)
    first = max(start, present)
    end = min(first + query.horizonHours, issued.end)
    if end <= first:
        raise NotStoredError(f"The forecast of {issued.grid!r} has just run out. Update the store.")
    return ZoneForecast(
        zone=issued.grid,
        emissionFactorType=issued.factors,
        updatedAt=clock.stamp(issued.issued, _SUFFIX),
        origin=clock.hour_stamp(issued.origin, _SUFFIX),
        ageSeconds=clock.age(issued.issued),
        end=clock.hour_stamp(end, _SUFFIX),
        forecast=[
            ZoneHour(carbonIntensity=round(value), datetime=clock.hour_stamp(hour, _SUFFIX))
            for hour, value in enumerate(values[first - start : end - start].tolist(), first)
        ],
    )
