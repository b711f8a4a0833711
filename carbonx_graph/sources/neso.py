"""Great Britain's half-hourly direct intensity, from the National Energy System Operator."""

from __future__ import annotations

import pandas as pd

from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import HOUR
from carbonx_graph.sources.base import Fetched, Request, Service
from carbonx_graph.sources.client import Client
from carbonx_graph.sources.rows import field, listed, numbers, tidy, times, windows

logger = get_logger(__name__)

SERVICE = Service("NESO", "https://api.carbonintensity.org.uk")
# The limit is 14, and a reply also holds the half-hour before its range.
_DAYS_PER_CALL = 13


def fetch(client: Client, request: Request) -> Fetched:
    """Give the actual values, never NESO's forecasts. There is one zone, so the request's is not sent."""
    new_years = pd.date_range(request.start, request.end, freq="YS", normalize=True)
    points = []
    # Replies stop at New Year. Its first hour goes alone, in case the extra half-hour decides the year.
    for start, end in windows(request, _DAYS_PER_CALL, [*new_years, *(new_years + HOUR)]):
        points += listed(client.json(f"/intensity/{start:%Y-%m-%dT%H:%MZ}/{end:%Y-%m-%dT%H:%MZ}"), "data")
    rows = pd.DataFrame(
        {
            "time": times([field(point, "from") for point in points]),
            "grid": request.grid,
            "value": numbers([field(point, "intensity", "actual") for point in points]),
        }
    )
    rows = tidy(rows, request)
    if len(rows) and (missing := (rows["time"].max() - request.start) // (HOUR / 2) + 1 - len(rows)):
        logger.info("NESO has no actual value for %s of the half-hours.", f"{missing:,}")
    return Fetched(rows, "direct")
