"""Turn a forecast into a reply: whole, or as its cleanest window."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from fastapi import Response
from pydantic_core import to_json

from carbonx_graph.errors import InputError
from carbonx_graph.eval.windows import cleanest_windows
from carbonx_graph.panel import times_of
from carbonx_graph.pipeline import widen
from carbonx_graph.service.choosing import NotStoredError
from carbonx_graph.service.database import Issued
from carbonx_graph.service.web import clock
from carbonx_graph.service.web.backend import end_of
from carbonx_graph.service.web.errors import public_name
from carbonx_graph.service.web.schemas import Window

_ARRAYS = ("forecast", "lower", "upper", "calibrated")
_cached_name = lru_cache(maxsize=64)(public_name)


def provenance(issued: Issued) -> dict[str, Any]:
    """Give the fields of `schemas.Provenance`."""
    model = _cached_name(issued.model)
    return {
        "grid": issued.grid or None,
        "factors": issued.factors or None,
        "model": model,
        "stages": issued.stages.replace(issued.model, model),
        "level": issued.level,
        "origin": clock.hour_stamp(issued.origin),
        "issued": clock.stamp(issued.issued),
        "age_seconds": clock.age(issued.issued),
        "end": clock.hour_stamp(end_of(issued)),
    }


def forecast_reply(issued: Issued) -> Response:
    """Give a `schemas.Forecast`. Writing its hours costs more than all the rest, so that is done once."""
    arrays = np.array([getattr(issued, name) for name in _ARRAYS], np.float32)
    head = to_json(provenance(issued))
    body = b'%s,"hours":%s}' % (head[:-1], _hours_json(issued.origin, arrays.tobytes()))
    return Response(body, media_type="application/json")


@lru_cache(maxsize=2048)
def _hours_json(origin: int, arrays: bytes) -> bytes:
    leads = widen(np.frombuffer(arrays, np.float32).reshape(len(_ARRAYS), -1)).T.tolist()
    hours = [
        {"time": clock.hour_stamp(hour), "forecast": point, "lower": low, "upper": high, "calibrated": ok > 0}
        for hour, (point, low, high, ok) in enumerate(leads, origin)
    ]
    return to_json(hours)


def ranked_windows(forecasts: Sequence[Issued], duration: int, within: int) -> list[Window]:
    """Find each grid's cleanest `duration` hours among the next `within` whole hours; the cleanest first.

    Raises:
        InputError: The duration exceeds `within`.
        NotStoredError: Too few of those hours are forecast for one of the grids.
    """
    if duration > within:
        raise InputError(f"A duration of {duration} hours does not fit within {within}. Raise within.")
    soonest = clock.hour_from(clock.now())
    ahead = [_ahead(issued, soonest, duration, within) for issued in forecasts]
    lengths = [len(part.forecast) for part in ahead]
    numbers = {name: widen(np.concatenate([getattr(part, name) for part in ahead])) for name in _ARRAYS}
    frame = pd.DataFrame(
        {
            "grid": pd.Index([part.grid for part in ahead]).repeat(lengths),
            "origin": times_of(np.repeat([part.origin for part in ahead], lengths)),
            "time": times_of(np.concatenate([np.arange(part.origin, end_of(part)) for part in ahead])),
            **numbers,
            "calibrated": numbers["calibrated"] > 0,
        }
    )
    best = {
        row["grid"]: row
        for row in cleanest_windows(frame, duration=duration, within=within).to_dict("records")
    }
    windows = [
        _window(best[issued.grid], issued, end_of(part))
        for issued, part in zip(forecasts, ahead, strict=True)
    ]
    return sorted(windows, key=lambda window: (window.forecast, window.start))


def _ahead(issued: Issued, soonest: int, duration: int, within: int) -> Issued:
    first, end = max(soonest, issued.origin), min(soonest + within, end_of(issued))
    if end - first < duration:
        raise NotStoredError(
            f"The forecast of {issued.grid!r} runs from {clock.hour_stamp(issued.origin)} to "
            f"{clock.hour_stamp(end_of(issued))}, so it has no {duration} whole hours in the next {within}. "
            "Shorten the duration, or update the store."
        )
    leads = slice(first - issued.origin, end - issued.origin)
    return issued._replace(origin=first, **{name: getattr(issued, name)[leads] for name in _ARRAYS})


def _window(row: dict[str, Any], issued: Issued, searched_until: int) -> Window:
    fields = {name: round(cell, 4) if isinstance(cell, float) else cell for name, cell in row.items()}
    fields |= {name: clock.stamp(row[name].timestamp()) for name in ("start", "end")}
    fields |= {"searched_until": clock.hour_stamp(searched_until), "based_on": provenance(issued)}
    return Window.model_validate(fields)
