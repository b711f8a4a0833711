"""Turn a forecast into a reply."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from fastapi import Response
from pydantic_core import to_json

from carbonx_graph.core.panel import to_float64
from carbonx_graph.service.store.database import ARRAYS, HOUR_SECONDS, Issued
from carbonx_graph.service.web import clock
from carbonx_graph.service.web.errors import public_name

_cached_name = lru_cache(maxsize=64)(public_name)


def provenance(issued: Issued) -> dict[str, Any]:
    """Give the fields of `schemas.Provenance`."""
    model, data_end = _cached_name(issued.model), issued.origin - issued.data_age
    return {
        "grid": issued.grid or None,
        "factors": issued.factors or None,
        "model": model,
        "stages": issued.stages.replace(issued.model, model),
        "level": issued.level,
        "origin": clock.hour_stamp(issued.origin),
        "issued": clock.stamp(issued.issued),
        "age_seconds": clock.age(issued.issued),
        "end": clock.hour_stamp(issued.end),
        "data_end": clock.hour_stamp(data_end),
        "data_age": issued.data_age,
        "data_age_seconds": clock.age(data_end * HOUR_SECONDS),
        "outdated": issued.outdated,
    }


def forecast_reply(issued: Issued) -> Response:
    """Give a `schemas.Forecast`. Writing its hours costs more than all the rest, so that is done once."""
    arrays = np.array([getattr(issued, name) for name in ARRAYS], np.float32)
    head = to_json(provenance(issued))
    body = b'%s,"hours":%s}' % (head[:-1], _hours_json(issued.origin, arrays.tobytes()))
    return Response(body, media_type="application/json")


@lru_cache(maxsize=2048)
def _hours_json(origin: int, arrays: bytes) -> bytes:
    leads = to_float64(np.frombuffer(arrays, np.float32).reshape(len(ARRAYS), -1)).T.tolist()
    hours = [
        {"time": clock.hour_stamp(hour), "forecast": point, "lower": low, "upper": high, "calibrated": ok > 0}
        for hour, (point, low, high, ok) in enumerate(leads, origin)
    ]
    return to_json(hours)
