"""The table of sources, and the one way in to them."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from carbonx_graph.sources import eia, electricity_maps, entsoe, neso, open_meteo
from carbonx_graph.sources.base import Fetched, FetchError, MalformedError, Request, Service
from carbonx_graph.sources.client import Client
from carbonx_graph.sources.keys import hide_keys

LONGEST_DAYS = 3660
_LONGEST_ZONE = 100


class Fetcher(NamedTuple):
    """A service, the function that reads it, and the kinds of `Fetched` that it fills."""

    service: Service
    fetch: Callable[[Client, Request], Fetched]
    kinds: tuple[str, ...]


FETCHERS = {
    "electricity-maps": Fetcher(electricity_maps.SERVICE, electricity_maps.fetch, ("series",)),
    "entsoe": Fetcher(entsoe.SERVICE, entsoe.fetch, ("generation", "flows")),
    "eia": Fetcher(eia.SERVICE, eia.fetch, ("generation", "flows")),
    "neso": Fetcher(neso.SERVICE, neso.fetch, ("series",)),
    "open-meteo": Fetcher(open_meteo.SERVICE, open_meteo.fetch, ("weather",)),
}


def find_fetcher(source: str) -> Fetcher:
    """Look a source up, or raise `FetchError`."""
    if source not in FETCHERS:
        raise FetchError(f"{source!r} is no source. Use one of {', '.join(FETCHERS)}.")
    return FETCHERS[source]


def fetch_from(source: str, request: Request) -> Fetched:
    """Fetch all that a source has for a request. Several threads may call this at once.

    Null values are left out, and a period without data gives empty frames.

    Raises:
        FetchError: The request or key is unusable, or the service failed. Nothing partial is returned.
    """
    fetcher = find_fetcher(source)
    if not request.start < request.end:
        raise FetchError("The period is empty. Give a start before the end.")
    if (days := (request.end - request.start).days) > LONGEST_DAYS:
        raise FetchError(
            f"A period of {days:,} days passes the limit of {LONGEST_DAYS:,}. Fetch it in parts."
        )
    for name in (request.zone, request.grid):
        if not name.strip() or len(name) > _LONGEST_ZONE or not name.isprintable():
            raise FetchError(f"{name[:40]!r} is no name. Give 1 to {_LONGEST_ZONE} printable characters.")
    with Client(fetcher.service, request.url) as client:
        try:
            return fetcher.fetch(client, request)
        except MalformedError as error:
            cause = hide_keys(str(error))
    raise FetchError(
        f"{fetcher.service.name}: its reply is malformed ({cause}). Check its address, or try again later."
    )
