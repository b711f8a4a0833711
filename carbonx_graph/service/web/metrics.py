"""Prometheus metrics. No label takes its value from a request, so their number is bounded."""

import time
from collections.abc import Collection, Iterator
from functools import cache

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from carbonx_graph.service.store.connection import StoreError
from carbonx_graph.service.store.database import HOUR_SECONDS
from carbonx_graph.service.web import clock
from carbonx_graph.service.web.backend import WebBackend
from carbonx_graph.service.web.health import assess
from carbonx_graph.service.web.updater import Updater

_BUCKET_SECONDS = (0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10)

router = APIRouter(tags=["monitoring"])


@router.get("/metrics", response_class=PlainTextResponse)
def metrics(request: Request) -> Response:
    """Requests, updates and the age of forecasts, in Prometheus' text format."""
    return Response(generate_latest(request.app.state.registry), media_type="text/plain; version=0.0.4")


class Timing:
    """Times each request under its route, or under "other" for a path that is none of `routes`."""

    def __init__(self, app: ASGIApp, registry: CollectorRegistry, routes: Collection[str]) -> None:
        seconds = Histogram(
            "carbonx_request_seconds",
            "Time taken to answer.",
            ("route", "status"),
            registry=registry,
            buckets=_BUCKET_SECONDS,
        )
        self._app, self._routes, self._labelled = app, routes, cache(seconds.labels)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        start, status = time.perf_counter(), None

        async def send_and_note(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        try:
            await self._app(scope, receive, send_and_note)
        except Exception:
            status = 500
            raise
        finally:
            if status is not None:
                route = scope["path"] if scope["path"] in self._routes else "other"
                self._labelled(route, status).observe(time.perf_counter() - start)


class _State(Collector):
    def __init__(self, backend: WebBackend, updater: Updater | None) -> None:
        self._backend, self._updater = backend, updater

    def collect(self) -> Iterator[GaugeMetricFamily]:
        try:
            health = assess(self._backend, self._updater)
            spans, statuses = self._backend.offered.spans(), self._backend.database.statuses()
        except StoreError:
            health = None
        healthy = health is not None and health.status == "ok"
        yield GaugeMetricFamily("carbonx_healthy", "1 if the health route says ok.", healthy)
        if health is None:
            return
        series, now = ("grid", "factors"), clock.now()
        data = GaugeMetricFamily("carbonx_data_age_seconds", "Since the last hour began.", labels=series)
        for span in spans:
            data.add_metric(span[:2], now - span.last * HOUR_SECONDS)
        ages = GaugeMetricFamily("carbonx_forecast_age_seconds", "Since it was issued.", labels=series)
        for forecast in health.forecasts:
            if forecast.age_seconds is not None:
                ages.add_metric((forecast.grid, forecast.factors), forecast.age_seconds)
        steps = GaugeMetricFamily("carbonx_step_failed", "1 if its last try failed.", labels=("grid", "step"))
        for status in statuses:
            steps.add_metric(status[:2], status.error is not None)
        yield from (data, ages, steps)
        if health.updates is not None:
            failed = health.updates.error is not None
            yield GaugeMetricFamily("carbonx_update_failed", "1 if the last update crashed or hung.", failed)


def build_registry(backend: WebBackend, updater: Updater | None) -> CollectorRegistry:
    """Gather the state of the service and of its process, which are read at each scrape."""
    registry = CollectorRegistry()
    registry.register(_State(backend, updater))
    ProcessCollector(registry=registry)
    return registry
