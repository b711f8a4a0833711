"""What every fetcher takes and gives."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from carbonx_graph.core.errors import InputError


class FetchError(InputError):
    """A service could not be reached, refused, or sent something unusable. The text never holds a key."""


class MalformedError(FetchError):
    """A reply is not shaped as the service documents. The text is the cause alone."""


@dataclass(frozen=True)
class Service:
    """How to reach a service.

    Attributes:
        address: Its scheme and host, which `Request.url` replaces.
        key_variable: The environment variable with its key, if it needs one.
        key_header: The header that carries the key.
        key_parameter: The query parameter that does, if no header can.
        calls_per_minute: The most that all threads together may make.
    """

    name: str
    address: str
    key_variable: str | None = None
    key_header: str | None = None
    key_parameter: str | None = None
    calls_per_minute: int = 300


@dataclass(frozen=True)
class Request:
    """One grid's data from `start` up to `end`, both UTC.

    Attributes:
        grid: The name that the rows get.
        zone: The service's own name for it.
        factors: "lifecycle" or "direct", where the service offers both.
        url: Another address for the service, such as a proxy's.
        with_flows: False spares the calls for flows.
    """

    grid: str
    zone: str
    start: pd.Timestamp
    end: pd.Timestamp
    factors: str = "lifecycle"
    latitude: float | None = None
    longitude: float | None = None
    url: str | None = None
    with_flows: bool = True


class Fetched(NamedTuple):
    """Tidy rows, hourly or finer, as `convert` gives them; None for a kind that it lacks.

    A fetcher that takes hourly means itself adds a column, `part`: True where it had only some of the hour.

    Attributes:
        factors: Those of `series`.
    """

    series: pd.DataFrame | None = None
    factors: str = "lifecycle"
    generation: pd.DataFrame | None = None
    flows: pd.DataFrame | None = None
    weather: pd.DataFrame | None = None
