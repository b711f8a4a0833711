"""Split a request into calls, and turn their replies into tidy rows."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from carbonx_graph.core.messages import get_logger
from carbonx_graph.sources.base import FetchError, MalformedError, Request

logger = get_logger(__name__)

Window = tuple[pd.Timestamp, pd.Timestamp]
TIME_TYPE = "datetime64[us, UTC]"


def windows(request: Request, days: int, breaks: Iterable[pd.Timestamp] = ()) -> list[Window]:
    """Cover the request with periods of whole hours, each at most `days` long and across no break."""
    start, end = request.start.floor("h"), request.end.ceil("h")
    edges = {*pd.date_range(start, end, freq=f"{days}D"), end, *breaks}
    return list(pairwise(sorted(edge for edge in edges if start <= edge <= end)))


def check_spelling(zone: str, code: str) -> str:
    """Insist on the code that neighbours use for a zone, or its borders would be stored under two names."""
    if zone != code:
        raise FetchError(f"The zone {zone!r} goes by another spelling. Write it as {code}.")
    return code


def field(document: Any, *path: str) -> Any:
    """Follow names into JSON objects. Null and `{}` hold None; what else lacks the name is malformed."""
    for name in path:
        if document is None or document == {}:
            return None
        if not isinstance(document, dict) or name not in document:
            raise MalformedError(f"{name!r} is missing from {str(document)[:150]}")
        document = document[name]
    return document


def listed(document: Any, *path: str) -> list[Any]:
    """Do as `field` for a list, which null stands for when it is empty."""
    found = field(document, *path)
    if not isinstance(found, list | None):
        raise MalformedError(f"{path[-1]!r} is no list")
    return found or []


def names(values: Sequence[Any]) -> pd.Series:
    """Read codes of zones or fuels, or raise `MalformedError`."""
    if not all(isinstance(value, str) and value.strip() for value in values):
        raise MalformedError("a row has no zone or fuel")
    return pd.Series(values, dtype="str")


def times(values: Sequence[Any]) -> pd.Series:
    """Read ISO 8601 times, in UTC unless they say, or raise `MalformedError`."""
    texts = pd.Series([value if isinstance(value, str) else None for value in values], dtype=object)
    parsed = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
    if parsed.isna().any():
        raise MalformedError(f"{str(values[parsed.isna().argmax()])[:40]!r} is no time")
    return parsed.astype(TIME_TYPE)


def numbers(values: Sequence[Any]) -> pd.Series:
    """Read finite numbers, also from text, with NaN for null; or raise `MalformedError`."""
    if set(map(type, values)) <= {float, int, type(None)}:
        with suppress(OverflowError):
            if not np.isinf(plain := np.array(values, float)).any():
                return pd.Series(plain)
    texts = pd.Series([None if value in (None, "") else str(value) for value in values], dtype=object)
    parsed = pd.to_numeric(texts, errors="coerce").astype(float)
    if (wrong := texts.notna() & ~np.isfinite(parsed)).any():
        raise MalformedError(f"{texts[wrong].iloc[0][:40]!r} is no number")
    return parsed


def tidy(rows: pd.DataFrame, request: Request) -> pd.DataFrame:
    """Keep the known values within the request, sorted, once each; of two that differ, the later one.

    Args:
        rows: `time`, then the columns that name a series, then its value.
    """
    keys = [*rows.columns[1:-1], "time"]
    rows = rows[rows["time"].between(request.start, request.end, inclusive="left")].dropna()
    if conflicts := int(rows.drop_duplicates().duplicated(keys).sum()):
        logger.warning("%r: %d times came with two values. The later one is kept.", request.grid, conflicts)
    return rows.drop_duplicates(keys, keep="last").sort_values(keys, ignore_index=True)


def both_directions(net: pd.DataFrame, request: Request) -> pd.DataFrame:
    """Turn `time, other, mw`, the grid's net exports to each neighbour, into tidy flows each way."""
    # The idle direction is written as 0, so that a revised sign replaces what is stored.
    directions = [
        pd.DataFrame({"time": net["time"], "from_grid": sender, "to_grid": receiver, "mw": mw.clip(0) + 0.0})
        for sender, receiver, mw in (
            (request.grid, net["other"], net["mw"]),
            (net["other"], request.grid, -net["mw"]),
        )
    ]
    return tidy(pd.concat(directions, ignore_index=True), request)
