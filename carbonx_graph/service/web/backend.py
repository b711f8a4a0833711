"""What the routes share: the store, the settings, and one worker for whatever runs a model."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import TypeVar

from fastapi import Request

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.forecaster import PanelForecaster
from carbonx_graph.core.text import format_names
from carbonx_graph.service.config import Config
from carbonx_graph.service.store import queries
from carbonx_graph.service.store.database import FACTORS, HOUR_SECONDS, Database, Issued, Span
from carbonx_graph.service.store.model_resolution import (
    NotStoredError,
    ResolvedModel,
    choose_model,
)
from carbonx_graph.service.web import clock
from carbonx_graph.service.web.errors import BusyError, public_name
from carbonx_graph.service.web.limits import MAX_COMPUTATIONS
from carbonx_graph.service.web.places import find_named

Result = TypeVar("Result")
# One that was made for the window search holds about 200 kB.
_REMEMBERED_FORECASTS = 512


class _ListedSeries(Database):
    """The store, as if it held only the series of the settings' grids."""

    def __init__(self, config: Config) -> None:
        super().__init__(config.db)
        self._listed = {(grid.name, grid.factors) for grid in config.grids}

    def spans(self, grid: str | None = None) -> list[Span]:
        return [span for span in super().spans(grid) if span[:2] in self._listed]


class WebBackend:
    """Its coroutines run on the event loop. They read the store there, since readers never wait.

    Attributes:
        models: The models that a request may choose, by their public names.
        offered: The store in which requests find series. With `only_listed` it lacks those that the settings
            do not list, which no update keeps current.
    """

    def __init__(self, config: Config, *, only_listed: bool = False) -> None:
        self.models = {public_name(name): ResolvedModel(name, model) for name, model in config.models.items()}
        if len(self.models) < len(config.models):
            raise InputError("Two models' folders have the same name. Give each its own under [models].")
        self.config, self.database = config, Database(config.db)
        self.offered = _ListedSeries(config) if only_listed else self.database
        self._worker, self._computations = ThreadPoolExecutor(1, "carbonx-models"), 0
        self._remembered: dict[tuple[object, ...], Issued] = {}
        self._making: dict[tuple[object, ...], asyncio.Task[Issued]] = {}
        self._stored = lru_cache(4 * _REMEMBERED_FORECASTS)(
            lambda _version, *asked: queries.stored_forecast(self.database, config, *asked)
        )

    def close(self) -> None:
        """Drop the computations that have not started."""
        self._worker.shutdown(wait=False, cancel_futures=True)
        self.database.close()
        self.offered.close()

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

    def find(self, grid: str, factors: str | None = None) -> Span:
        """Find a series by any of its grid's names. Raises `NotStoredError`."""
        return find_named(self.offered, self.config, grid, factors)

    def check_alive(self, span: Span) -> Span:
        """Give a series back, or raise `NotStoredError` if its last value is older than `max_data_age`."""
        limit = self.config.max_data_age
        if limit is not None and clock.now() > (span.last + 1 + limit) * HOUR_SECONDS:
            raise NotStoredError(
                f"The last value of {span.grid!r} is from {clock.hour_stamp(span.last)}, over {limit} hours "
                "ago. Update the store, or check its source."
            )
        return span

    def comparable(self, grids: Sequence[str], factors: str | None = None) -> list[Span]:
        """Find each grid once, all with the same factors.

        Raises:
            InputError: A grid is unknown, or they have no factors in common.
        """
        spans = {span.grid: span for span in (self.find(grid, factors) for grid in grids)}
        if len({span.factors for span in spans.values()}) == 1:
            return list(spans.values())
        try:
            return [self.find(grid, FACTORS[-1]) for grid in spans]
        except NotStoredError as error:
            raise InputError(
                "Some of these grids have only lifecycle values and some only direct ones, which cannot be "
                "compared. Ask for each kind apart."
            ) from error

    async def current_forecast(self, span: Span, horizon: int | None = None) -> Issued:
        """Give the latest forecast.

        Raises:
            NotStoredError: Its last hour is over.
            InputError: It cannot be made.
        """
        present = clock.hour_holding(clock.now())
        issued = self._at_hand(span, None, horizon)
        # Nothing is computed for a feed that died long ago.
        end = max(span.last + 1 + (horizon or self.config.horizon), 0 if issued is None else issued.end)
        if end > present and (issued is None or issued.outdated):
            issued = await self._made(span, None, horizon, issued)
        if issued is None or issued.end <= present:
            ended = clock.hour_stamp(end if issued is None else issued.end)
            raise NotStoredError(
                f"The forecast of {span.grid!r} ran out at {ended}: its last value is from "
                f"{clock.hour_stamp(span.last)}. Update the store, or ask for a longer horizon."
            )
        return issued

    async def forecast_from(self, span: Span, origin: int, horizon: int | None) -> Issued:
        """Give the forecast from an origin: as issued, or else made now."""
        return self._at_hand(span, origin, horizon) or await self._made(span, origin, horizon, None)

    def _at_hand(self, span: Span, origin: int | None, horizon: int | None) -> Issued | None:
        # The version changes whenever another connection commits, and the event loop's own never writes.
        stored = self._stored(self.database.query("PRAGMA data_version")[0], span, origin, horizon)
        if stored is not None and not stored.outdated:
            return stored
        return self._remembered.get(self._key(span, origin, horizon), stored)

    def _key(self, span: Span, origin: int | None, horizon: int | None) -> tuple[object, ...]:
        # One is made again after any change to the data, and each hour in case the model was rewritten.
        state = self.database.revision(), clock.hour_holding(clock.now())
        return span, choose_model(self.database, self.config, span.grid), origin, horizon, *state

    async def _made(
        self, span: Span, origin: int | None, horizon: int | None, outdated: Issued | None
    ) -> Issued:
        """Make a forecast. The `outdated` one stands in if the worker is taken, or the model must train."""
        key, choice = self._key(span, origin, horizon), choose_model(self.database, self.config, span.grid)

        def make() -> Issued:
            if outdated is not None and choice.load().trains_as_it_goes:
                return outdated
            load_ready(choice)
            return queries.forecast_at(self.database, self.config, span, origin, horizon)

        async def make_and_remember() -> Issued:
            try:
                issued = self._remembered[key] = await self.compute(make)
            finally:
                del self._making[key]
            if len(self._remembered) > _REMEMBERED_FORECASTS:
                del self._remembered[next(iter(self._remembered))]
            return issued

        if key in self._remembered:
            return self._remembered[key]
        if key not in self._making:
            if outdated is not None and (self._making or self._computations):
                return outdated
            self._making[key] = asyncio.create_task(make_and_remember())
        # Several requests may wait for it, so none may cancel it.
        return await asyncio.shield(self._making[key])


def backend_of(request: Request) -> WebBackend:
    """Give the backend of the app that took a request."""
    return request.app.state.backend


def load_ready(choice: ResolvedModel) -> PanelForecaster:
    """Load a model. Raises `InputError` if it would train before it forecasts, which no request may start."""
    model = choice.load()
    if model.trains_as_it_goes:
        raise InputError(
            f"The model {public_name(choice.name)!r} trains before it forecasts, so only an update can "
            "run it. Ask for a forecast that an update issued, or choose another model."
        )
    return model
