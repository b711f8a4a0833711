"""Whether the service is doing its job: the updates, their steps, and the age of each forecast."""

from typing import Literal

from fastapi import APIRouter, Request
from pydantic import BaseModel, Field

from carbonx_graph.core.panel import DAY_HOURS
from carbonx_graph.service.store.database import HOUR_SECONDS, Span
from carbonx_graph.service.web import clock
from carbonx_graph.service.web.backend import WebBackend, backend_of
from carbonx_graph.service.web.errors import for_clients
from carbonx_graph.service.web.schemas import Error
from carbonx_graph.service.web.updater import Updater

_STALE_SECONDS = DAY_HOURS * HOUR_SECONDS


class Updates(BaseModel):
    every_seconds: float
    running: bool
    finished: str | None
    error: str | None


class Failure(BaseModel):
    grid: str
    step: str
    error: str
    checked: str
    succeeded: str | None


class Freshness(BaseModel):
    grid: str
    factors: str
    state: Literal["fresh", "stale", "ended", "missing"]
    origin: str | None = None
    end: str | None = None
    age_seconds: int | None = None


class Health(BaseModel):
    status: Literal["ok", "degraded"]
    updates: Updates | None = Field(description="Null if the server runs no updates.")
    failures: list[Failure]
    forecasts: list[Freshness]


router = APIRouter(tags=["monitoring"], responses={"4XX": {"model": Error, "description": "Refused"}})


@router.get("/health", responses={503: {"model": Error, "description": "The store cannot be used"}})
def health(request: Request) -> Health:
    """`ok` if the last update went well, and there is a fresh forecast of every series that it covers."""
    return assess(backend_of(request), request.app.state.updater)


def assess(backend: WebBackend, updater: Updater | None) -> Health:
    """Judge the service. Raises `StoreError` if the store cannot be read."""
    failures = [
        Failure(
            grid=grid,
            step=step,
            error=for_clients(error, backend.config),
            checked=clock.stamp(checked),
            succeeded=None if succeeded is None else clock.stamp(succeeded),
        )
        for grid, step, checked, succeeded, error in backend.database.statuses()
        if error is not None
    ]
    forecasts = [_freshness(backend, span) for span in _updated_series(backend)]
    updates = None
    if updater is not None:
        finished = None if updater.finished is None else clock.stamp(updater.finished)
        updates = Updates(
            every_seconds=updater.every, running=updater.running, finished=finished, error=updater.error
        )
    well = {one.state for one in forecasts} == {"fresh"} and not failures and not (updates and updates.error)
    return Health(
        status="ok" if well else "degraded", updates=updates, failures=failures, forecasts=forecasts
    )


def _updated_series(backend: WebBackend) -> list[Span]:
    spans = backend.database.spans()
    if not backend.config.grids:
        return spans
    found: dict[str, Span] = {}
    for span in spans:
        if (grid := backend.config.grid(span.grid)) and grid.factors in (None, span.factors):
            found.setdefault(span.grid, span)
    return list(found.values())


def _freshness(backend: WebBackend, span: Span) -> Freshness:
    latest = backend.database.forecasts(span.grid, span.factors)
    if not latest:
        return Freshness(grid=span.grid, factors=span.factors, state="missing")
    age, end = clock.age(latest[0].issued), latest[0].end
    return Freshness(
        grid=span.grid,
        factors=span.factors,
        state="ended" if end * HOUR_SECONDS <= clock.now() else "stale" if age > _STALE_SECONDS else "fresh",
        origin=clock.hour_stamp(latest[0].origin),
        end=clock.hour_stamp(end),
        age_seconds=age,
    )
