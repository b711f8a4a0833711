"""What every fetcher takes and gives."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from carbonx_graph.errors import InputError


class FetchError(InputError):
    """A service could not be reached, refused, or sent something unusable. The text never holds a key."""


@dataclass(frozen=True)
class Request:
    """One grid's data from `start` up to `end`, both UTC.

    Attributes:
        grid: The name that the rows get.
        zone: The service's own name for it.
        factors: "lifecycle" or "direct", where the service offers both.
        url: Another address for the service, such as a proxy's.
    """

    grid: str
    zone: str
    start: pd.Timestamp
    end: pd.Timestamp
    factors: str = "lifecycle"
    latitude: float | None = None
    longitude: float | None = None
    url: str | None = None


class Fetched(NamedTuple):
    """Tidy rows at the service's own step, as `convert` gives them; None for a kind that it lacks.

    Attributes:
        factors: Those of `series`.
    """

    series: pd.DataFrame | None = None
    factors: str = "lifecycle"
    generation: pd.DataFrame | None = None
    flows: pd.DataFrame | None = None
    weather: pd.DataFrame | None = None
