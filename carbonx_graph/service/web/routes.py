"""The routes under /v1. The operations of the CarbonX paper keep its names as their ids."""

from functools import lru_cache
from typing import Annotated

import numpy as np
import pandas as pd
from fastapi import APIRouter, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError
from starlette.datastructures import QueryParams

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.panel import DAY_HOURS
from carbonx_graph.pipeline.inputs import InputFiles
from carbonx_graph.pipeline.job import Job, Setup
from carbonx_graph.service.store import model_resolution, queries
from carbonx_graph.service.store.database import HOUR_SECONDS, Issued
from carbonx_graph.service.store.forecast_job import INTERVALS, as_issued
from carbonx_graph.service.store.model_resolution import ResolvedModel
from carbonx_graph.service.web import clock, schemas
from carbonx_graph.service.web.backend import backend_of, load_ready
from carbonx_graph.service.web.errors import public_name
from carbonx_graph.service.web.limits import MAX_POSTED_SPAN_HOURS
from carbonx_graph.service.web.replies import forecast_reply
from carbonx_graph.service.web.specification import query_parameters
from carbonx_graph.service.web.windows import ranked_windows

router = APIRouter(
    prefix="/v1", tags=["carbonx"], responses={"4XX": {"model": schemas.Error, "description": "Refused"}}
)


def _refuse_query(request: Request) -> None:
    """Routes with a query model refuse what it lacks. This does so for those without one."""
    if request.scope["query_string"] and (names := list(request.query_params)):
        place = "Leave it out" if request.method == "GET" else "Its parameters go in the JSON body"
        raise InputError(f"This route takes no query, and got {names[0][:80]!a}. {place}.")


@router.get("/models")
async def get_models(request: Request) -> schemas.Models:
    """The models that a request may choose."""
    _refuse_query(request)
    return schemas.Models(models=list(backend_of(request).models))


@lru_cache(maxsize=1024)
def _forecast_query(text: bytes) -> schemas.ForecastQuery:
    """Read each query once: FastAPI's own reading takes as long as the rest of a stored forecast's reply."""
    try:
        return schemas.ForecastQuery.model_validate(dict(QueryParams(text)))
    except ValidationError as error:
        problems = [{**problem, "loc": ("query", *problem["loc"])} for problem in error.errors()]
        raise RequestValidationError(problems) from error


@router.get(
    "/forecast", response_model=schemas.Forecast, openapi_extra=query_parameters(schemas.ForecastQuery)
)
async def get_ci_forecasts(request: Request) -> Response:
    """The latest forecast, which is a 404 once it has run out; or the one from an `origin`."""
    backend, query = backend_of(request), _forecast_query(request.scope["query_string"])
    span = backend.find(query.grid, query.factors)
    if query.origin is None:
        return forecast_reply(await backend.current_forecast(span, query.horizon))
    origin = clock.read_hour(query.origin, "origin")
    return forecast_reply(await backend.forecast_from(span, origin, query.horizon))


@router.post("/forecast", response_model=schemas.Forecast)
async def forecast_from_history(request: Request, body: schemas.PostedHistory) -> Response:
    """Forecast the hours after a posted series. Nothing is stored."""
    _refuse_query(request)
    backend = backend_of(request)
    choice = backend.configured(body.model or public_name(backend.config.model))
    seconds = np.array([clock.read_moment(reading.time, "time") for reading in body.history])
    if np.ptp(seconds) > MAX_POSTED_SPAN_HOURS * HOUR_SECONDS:
        raise InputError(f"The history spans over {MAX_POSTED_SPAN_HOURS // DAY_HOURS} days. Send its end.")
    values = np.array([reading.value for reading in body.history], float)
    history = pd.DataFrame({"time": pd.to_datetime(seconds.astype(np.int64), unit="s", utc=True)})
    return forecast_reply(await backend.compute(lambda: _issue(history.assign(value=values), body, choice)))


def _issue(history: pd.DataFrame, body: schemas.PostedHistory, choice: ResolvedModel) -> Issued:
    job = Job(history, Setup(body.horizon, body.level, load_ready(choice), INTERVALS, None, InputFiles()), {})
    return as_issued(job.forecast(job.origins(None)), choice.name, body.level)[0]._replace(grid="")


@router.get("/grids")
def get_supported_grids(request: Request) -> schemas.Grids:
    """Each stored series, with the start of its first hour and the end of its last."""
    _refuse_query(request)
    return schemas.Grids(
        grids=[
            schemas.Series(
                grid=grid, factors=factors, start=clock.hour_stamp(first), end=clock.hour_stamp(last + 1)
            )
            for grid, factors, first, last, _ in backend_of(request).offered.spans()
        ]
    )


@router.get("/history")
def get_ci_historical(request: Request, query: Annotated[schemas.HistoryQuery, Query()]) -> schemas.History:
    """Observed and imputed hours from `start` up to `end`. By default a day: the last, if neither is set."""
    database = backend_of(request).database
    span = backend_of(request).find(query.grid, query.factors)
    end = span.last + 1 if query.end is None else clock.read_hour(query.end, "end")
    start = end - DAY_HOURS if query.start is None else clock.read_hour(query.start, "start")
    if query.end is None:
        end = start + DAY_HOURS
    clock.check_range(start * HOUR_SECONDS, end * HOUR_SECONDS)
    hours = [
        schemas.PastHour(time=clock.hour_stamp(hour), value=value, imputed=filled > 0, lower=low, upper=high)
        for hour, value, filled, low, high in queries.known_hours(database, span, start, end)
    ]
    return schemas.History(grid=span.grid, factors=span.factors, hours=hours)


@router.get("/accuracy")
async def get_forecast_accuracy(
    request: Request, query: Annotated[schemas.AccuracyQuery, Query()]
) -> schemas.Accuracy:
    """How the forecast from `origin` did. It is a 404 until its last hour is observed."""
    backend = backend_of(request)
    span = backend.find(query.grid, query.factors)
    origin = clock.read_hour(query.origin, "origin")
    queries.check_observed(span, origin, query.horizon)
    issued = await backend.forecast_from(span, origin, query.horizon)
    record = queries.accuracy_of(backend.database, span, issued)
    return schemas.Accuracy(
        grid=span.grid,
        factors=span.factors,
        model=public_name(issued.model),
        origin=clock.hour_stamp(origin),
        horizon=query.horizon,
        mae=record.mae,
        mape=record.mape,
        coverage=record.coverage,
        scored_hours=record.hours,
    )


@router.post("/impute")
async def get_missing_ci_data(request: Request, body: schemas.SeriesWithGaps) -> schemas.Filled:
    """Fill evenly spaced values where they are null or the mask is 0. The rest is unchanged."""
    _refuse_query(request)
    filled = await backend_of(request).compute(lambda: queries.fill_masked(body.values, body.mask, body.step))
    return schemas.Filled(values=filled.tolist())


@router.put("/model")
async def set_model(request: Request, body: schemas.ModelChoice) -> schemas.ModelChoice:
    """Choose the model of later forecasts and updates, for every grid without its own. Nothing is trained."""
    _refuse_query(request)
    backend = backend_of(request)
    choice = backend.configured(body.model)

    def choose() -> None:
        model = model_resolution.load_usable(backend.database, choice)
        if body.mode == "FT" and model.trained_until is None:
            raise InputError(
                f"The model {body.model!r} is not fine-tuned, and a request never starts training. "
                "Run `carbonx finetune`, and list its folder under [models]."
            )
        model_resolution.set_model(backend.database, choice)

    await backend.compute(choose)
    return body


@router.get("/window")
async def get_cleanest_window(
    request: Request, query: Annotated[schemas.WindowQuery, Query()]
) -> schemas.CleanestWindow:
    """The cleanest time to run a job, as `carbonx window` finds it."""
    backend = backend_of(request)
    return (await ranked_windows(backend, [backend.find(query.grid, query.factors)], query))[0]


@router.get("/cleanest-grid")
async def get_cleanest_grid(
    request: Request, query: Annotated[schemas.GridsQuery, Query()]
) -> schemas.GridRanking:
    """Rank grids by their cleanest windows. A grid that has none fails the request."""
    backend = backend_of(request)
    windows = await ranked_windows(backend, backend.comparable(query.grid, query.factors), query)
    return schemas.GridRanking(grid=windows[0].grid, windows=windows)
