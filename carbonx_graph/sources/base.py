"""What every fetcher takes and gives."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from carbonx_graph.core.errors import InputError

if TYPE_CHECKING:
    from carbonx_graph.sources.client import Client

BOTH_FACTORS = ("lifecycle", "direct")


class FetchError(InputError):
    """A service could not be reached, refused, or sent something unusable. The text never holds a key."""


class MalformedError(FetchError):
    """A reply is not shaped as the service documents. The text is the cause alone."""


class UnavailableError(FetchError):
    """A service is down or its quota is spent, so other calls to it would fail too."""


class RateLimit(NamedTuple):
    """At most `calls` in any `seconds`. With `burst`, a token bucket of that size, refilled at that rate."""

    calls: float
    seconds: float
    burst: float | None = None


@dataclass(frozen=True)
class Service:
    """How to reach a service.

    Attributes:
        address: Its scheme and host, which `Request.url` replaces.
        key_variable: The environment variable with its key, if it takes one.
        key_header: The header that carries the key.
        key_parameter: The query parameter that does, if no header can.
        key_optional: It also answers without a key.
        key_page: Where to get a key.
        limits: What all threads and processes of one user together keep to.
        limits_per_path: Each path has its own allowance.
        calls_at_once: How many calls of one kind an update may have under way.
        pauses: Seconds to wait after a 429 without `Retry-After`, by a word in the reply.
    """

    name: str
    address: str
    key_variable: str | None = None
    key_header: str | None = None
    key_parameter: str | None = None
    key_optional: bool = False
    key_page: str | None = None
    limits: tuple[RateLimit, ...] = (RateLimit(300, 60),)
    limits_per_path: bool = False
    calls_at_once: int = 4
    pauses: tuple[tuple[str, float], ...] = ()


@dataclass(frozen=True)
class Request:
    """One grid's data from `start` up to `end`, both UTC. For forecasts, these select issue times.

    Attributes:
        grid: The name that the rows get.
        zone: The service's own name for it.
        factors: "lifecycle" or "direct", where the service offers both.
        latitude: With `longitude`, the one point whose weather is wanted, in place of the whole grid's.
        url: Another address for the service, such as a proxy's.
        with_flows: False spares the calls for flows.
        day_ahead: Ask for the operators' forecasts, in place of what happened.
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
    day_ahead: bool = False

    @property
    def reaches_now(self) -> bool:
        """Whether the period ends in the last hour or later."""
        return bool(self.end > pd.Timestamp.now("UTC") - pd.Timedelta(hours=1))


class Fetched(NamedTuple):
    """Tidy rows, hourly or finer, as `convert` gives them; None for a kind that it lacks.

    A fetcher that takes hourly means itself adds a column, `part`: True where it had only some of the hour.

    Attributes:
        factors: Those of `series`.
        weather: Forecasts of covariates, from a weather service or from the grid's operators.
    """

    series: pd.DataFrame | None = None
    factors: str = "lifecycle"
    generation: pd.DataFrame | None = None
    flows: pd.DataFrame | None = None
    weather: pd.DataFrame | None = None


@dataclass(frozen=True)
class Fetcher:
    """All that the package knows about a source.

    Attributes:
        credit: The attribution to show beside its data. `{year}` stands for this year.
        sample_zone: The zone that `fetch --check` asks for.
        fetch: Reads what happened, or the weather.
        kinds: The fields of `Fetched` that `fetch` fills.
        factors: The emission factors of the intensity that it leads to, the default first. Empty if none.
        day_ahead: Reads the operators' forecasts into `Fetched.weather`.
        once_a_day: Those forecasts come once a day, by the European deadline.
        default_zone: The zone meant when none is named.
        caveat: Says of a zone what a user should know before trusting its values, if anything.
    """

    service: Service
    credit: str
    sample_zone: str
    fetch: Callable[[Client, Request], Fetched] | None = None
    kinds: tuple[str, ...] = ()
    factors: tuple[str, ...] = ()
    day_ahead: Callable[[Client, Request], Fetched] | None = None
    once_a_day: bool = False
    default_zone: str | None = None
    caveat: Callable[[str], str | None] = lambda zone: None

    @property
    def bases(self) -> tuple[str, ...]:
        """What its intensity can count, the default first. Publishers of a series include imports."""
        if "generation" not in self.kinds:
            return ("consumption",) if self.factors else ()
        return ("production", "consumption") if "flows" in self.kinds else ("production",)
