"""Put the routes, the guard and the metrics together."""

from __future__ import annotations

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

from anyio.to_thread import current_default_thread_limiter
from fastapi import FastAPI
from fastapi.responses import JSONResponse
from fastapi.routing import APIRoute

from carbonx_graph.service.config import Config
from carbonx_graph.service.web import (
    carbon_aware,
    carbon_aware_sdk,
    electricity_maps,
    health,
    metrics,
    page,
    routes,
)
from carbonx_graph.service.web.backend import WebBackend
from carbonx_graph.service.web.errors import handle_errors
from carbonx_graph.service.web.guard import Guard
from carbonx_graph.service.web.specification import describe
from carbonx_graph.service.web.updater import Updater

_DOCUMENT_PATH = "/openapi.json"
# They share the interpreter with the event loop, so more of them would only slow the stored forecasts.
_REPLY_THREADS = 2


def build_app(
    config: Config, token: str | None = None, updater: Updater | None = None, *, only_listed: bool = False
) -> FastAPI:
    """Make the ASGI app over the store of `config`. The `updater` runs for as long as the app does.

    With `only_listed`, it serves only the series of the grids in `config`.

    Raises:
        InputError: The store cannot be used.
    """
    backend = WebBackend(config, only_listed=only_listed)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        current_default_thread_limiter().total_tokens = _REPLY_THREADS
        if updater is not None:
            updater.start()
        try:
            yield
        finally:
            if updater is not None:
                updater.stop()
            backend.close()

    app = FastAPI(
        title="carbonx-graph",
        version=version("carbonx-graph"),
        description="Carbon intensity in gCO2eq/kWh, by the hour. A time is the start of its hour, in UTC.",
        openapi_url=None,
        redirect_slashes=False,
        lifespan=lifespan,
        generate_unique_id_function=_operation_id,
    )
    app.state.backend, app.state.updater = backend, updater
    app.state.registry = metrics.build_registry(backend, updater)
    app.include_router(routes.router)
    for prefix in ("/v3", "/v4"):
        app.include_router(electricity_maps.router, prefix=prefix)
    for router in (carbon_aware_sdk.router, carbon_aware.router, health.router, metrics.router, page.router):
        app.include_router(router)
    document = describe(app, needs_token=token is not None)

    @app.get(_DOCUMENT_PATH, include_in_schema=False)
    def specification() -> JSONResponse:
        return JSONResponse(document)

    handle_errors(app, config)
    app.add_middleware(Guard, token=token, public={*page.FILES, _DOCUMENT_PATH})
    app.add_middleware(metrics.Timing, registry=app.state.registry, routes=set(document["paths"]))
    return app


def _operation_id(route: APIRoute) -> str:
    return f"{route.name}_{route.path[1:3]}" if route.path.startswith(("/v3/", "/v4/")) else route.name
