"""What the routes share: the store, the settings, and one worker for whatever runs a model."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from fastapi import Request

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.forecaster import Forecaster
from carbonx_graph.core.text import format_names
from carbonx_graph.service.config import Config
from carbonx_graph.service.store import queries
from carbonx_graph.service.store.database import FACTORS, Database, Issued, Span
from carbonx_graph.service.store.model_resolution import (
    NotStoredError,
    ResolvedModel,
    choose_model,
    find_series,
)
from carbonx_graph.service.web import clock
from carbonx_graph.service.web.errors import BusyError, public_name
from carbonx_graph.service.web.limits import MAX_COMPUTATIONS

Result = TypeVar("Result")
_REMEMBERED_FORECASTS = 1024


class Backend:
    """Its coroutines run on the event loop. They read the store there, since readers never wait.

    Attributes:
        models: The models that a request may choose, by their public names.
    """

    def __init__(self, config: Config) -> None:
        self.models = {public_name(name): ResolvedModel(name, model) for name, model in config.models.items()}
        if len(self.models) < len(config.models):
            raise InputError("Two models' folders have the same name. Give each its own under [models].")
        self.config, self.database = config, Database(config.db)
        self._worker, self._computations = ThreadPoolExecutor(1, "carbonx-models"), 0
        self._made: dict[tuple[object, ...], Issued] = {}

    def close(self) -> None:
        """Drop the computations that have not started."""
        self._worker.shutdown(wait=False, cancel_futures=True)
        self.database.close()

    async def compute(self, work: Callable[[], Result]) -> Result:
        """Do slow work on the worker, in turn. Raises `BusyError` at once if the queue is full."""
        if self._computations >= MAX_COMPUTATIONS:
            raise BusyError(f"{MAX_COMPUTATIONS} computations are under way. Try again in a moment.")
        self._computations += 1
        try:
            return await asyncio.wrap_future(self._worker.submit(work))
        finally:
            self._computations -= 1

    def configured(self, name: str) -> ResolvedModel:
        """Give a model of the settings. Raises `InputError` for any other name."""
        if name not in self.models:
            raise InputError(f"That model is not configured. Use {format_names(self.models, 50)}.")
        return self.models[name]

    def comparable(self, grids: Sequence[str], factors: str | None = None) -> list[Span]:
        """Find each grid once, all with the same factors.

        Raises:
            InputError: A grid is unknown, or they have no factors in common.
        """
        spans = {span.grid: span for span in (find_series(self.database, grid, factors) for grid in grids)}
        if len({span.factors for span in spans.values()}) == 1:
            return list(spans.values())
        try:
            return [find_series(self.database, grid, FACTORS[-1]) for grid in spans]
        except NotStoredError as error:
            raise InputError(
                "Some of these grids have only lifecycle values and some only direct ones, which cannot be "
                "compared. Ask for each kind apart."
            ) from error

    async def current_forecast(self, span: Span, horizon: int | None = None) -> Issued:
        """Give the current model's latest forecast, or else make one from the last value.

        Raises:
            NotStoredError: Its last hour is over.
            InputError: It cannot be made.
        """
        present = clock.hour_holding(clock.now())
        if (issued := self._stored(span, None, horizon)) is not None and issued.end > present:
            return issued
        end = span.last + 1 + (horizon or self.config.horizon)
        if end <= present:
            raise NotStoredError(
                f"The forecast of {span.grid!r} ran out at {clock.hour_stamp(end)}: its last value is from "
                f"{clock.hour_stamp(span.last)}. Update the store, or ask for a longer horizon."
            )
        return await self.forecast_from(span, span.last + 1, horizon)

    async def forecast_from(self, span: Span, origin: int, horizon: int | None) -> Issued:
        """Give the current model's forecast from an origin: as issued, or else made now and not stored."""
        if (issued := self._stored(span, origin, horizon)) is not None:
            return issued
        choice, hours = choose_model(self.database, self.config, span.grid), horizon or self.config.horizon
        # It is made again after any write to the store, and each hour in case the model was rewritten.
        (version,) = self.database.query("PRAGMA data_version")
        key = span, choice, origin, hours, version, clock.hour_holding(clock.now())

        def make() -> Issued:
            if key not in self._made:
                load_ready(choice)
                if len(self._made) >= _REMEMBERED_FORECASTS:
                    del self._made[next(iter(self._made))]
                self._made[key] = queries.forecast_at(self.database, self.config, span, origin, hours)
            return self._made[key]

        return self._made.get(key) or await self.compute(make)

    def _stored(self, span: Span, origin: int | None, horizon: int | None) -> Issued | None:
        model = choose_model(self.database, self.config, span.grid).name
        origins = () if origin is None else (origin, origin + 1)
        for issued in self.database.forecasts(span.grid, span.factors, *origins):
            if issued.model == model and len(issued.forecast) >= (horizon or 0):
                return issued if horizon is None else issued.between(issued.origin, issued.origin + horizon)
        return None


def backend_of(request: Request) -> Backend:
    """Give the backend of the app that took a request."""
    return request.app.state.backend


def load_ready(choice: ResolvedModel) -> Forecaster:
    """Load a model. Raises `InputError` if it would train before it forecasts, which no request may start."""
    model = choice.load()
    if model.trains_as_it_goes:
        raise InputError(
            f"The model {public_name(choice.name)!r} trains before it forecasts, so only an update can "
            "run it. Ask for a forecast that an update issued, or choose another model."
        )
    return model
