"""Hourly consumption intensity from Electricity Maps."""

from __future__ import annotations

from typing import Any

import pandas as pd

from carbonx_graph.core.messages import get_logger
from carbonx_graph.sources.base import (
    BOTH_FACTORS,
    Fetched,
    Fetcher,
    FetchError,
    MalformedError,
    Request,
    Service,
)
from carbonx_graph.sources.client import Client, RefusedError
from carbonx_graph.sources.rows import field, listed, numbers, tidy, times, windows

logger = get_logger(__name__)

SERVICE = Service(
    "Electricity Maps",
    "https://api.electricitymaps.com",
    "ELECTRICITY_MAPS_API_KEY",
    key_header="auth-token",
    key_page="https://portal.electricitymaps.com",
)
_ROUTE = "/v3/carbon-intensity"
_DAYS_PER_CALL = 10
_FREE_HISTORY = pd.Timedelta(hours=24)


def fetch(client: Client, request: Request) -> Fetched:
    """Give the series, estimates included, as far back as the key's plan allows; with a warning if less."""
    points = _points(client, request)
    rows = pd.DataFrame(
        {
            "time": times([field(point, "datetime") for point in points]),
            "grid": request.grid,
            "value": numbers([field(point, "carbonIntensity") for point in points]),
        }
    )
    if any(point.get("emissionFactorType") not in (None, request.factors) for point in points):
        raise MalformedError(f"its values are not the {request.factors} ones that were asked for")
    return Fetched(tidy(rows, request), request.factors)


def _points(client: Client, request: Request) -> list[Any]:
    # Otherwise a zone that the service does not know may be answered for the caller's own place.
    query = {"zone": request.zone, "emissionFactorType": request.factors, "disableCallerLookup": "true"}
    points: list[Any] = []
    # The latest period goes first, since a plan may reach only so far back.
    for calls, (start, end) in enumerate(reversed(windows(request, _DAYS_PER_CALL))):
        period = {"start": f"{start:%Y-%m-%dT%H:%M:%SZ}", "end": f"{end:%Y-%m-%dT%H:%M:%SZ}"}
        try:
            points = _real(client.json(f"{_ROUTE}/past-range", query | period), "data") + points
        except RefusedError as refusal:
            if refusal.status not in (401, 403):
                raise
            if not calls:
                return _last_day(client, request, query)
            logger.warning(
                "Electricity Maps: the key does not reach %r before %s.", request.zone, period["end"]
            )
            break
    return points


def _last_day(client: Client, request: Request, query: dict[str, str]) -> list[Any]:
    points, earliest = _real(client.json(f"{_ROUTE}/history", query), "history"), _earliest_free()
    if request.end <= earliest:
        raise FetchError(
            "Electricity Maps: this key reaches only the last 24 hours, as free keys do. "
            "Ask for those, or use a key whose plan has past ranges."
        )
    if request.start < earliest:
        logger.warning(
            "Electricity Maps: this key reaches only the last 24 hours of %r, as free keys do. History "
            "builds up in a store that is updated twice a day or more; `carbonx import` adds older files.",
            request.zone,
        )
    return points


def _real(reply: Any, name: str) -> list[Any]:
    """Give a reply's points, unless it or one of them is marked as made up."""
    points = listed(reply, name)
    marks = (
        str(part.get(key))
        for part in (reply, *points)
        if isinstance(part, dict)
        for key in ("estimationMethod", "_disclaimer")
    )
    if any("sandbox" in mark.lower() for mark in marks):
        raise FetchError(
            f"Electricity Maps: {SERVICE.key_variable} holds a sandbox key, whose values are made up. "
            "Use a key for real data."
        )
    return points


def _earliest_free() -> pd.Timestamp:
    return pd.Timestamp.now("UTC").ceil("h") - _FREE_HISTORY


FETCHER = Fetcher(SERVICE, "Electricity Maps", "DE", fetch, ("series",), BOTH_FACTORS)
