"""The table of sources, and the one way in to them."""

from __future__ import annotations

from typing import TYPE_CHECKING

from carbonx_graph.sources import eia, electricity_maps, elexon, energy_charts, entsoe, neso, open_meteo
from carbonx_graph.sources.base import Fetched, Fetcher, FetchError, MalformedError, Request
from carbonx_graph.sources.client import Client
from carbonx_graph.sources.keys import hide_keys

if TYPE_CHECKING:
    from carbonx_graph.grids.catalogue import Grid

LONGEST_DAYS = 3660
DAY_AHEAD = "day-ahead"
WEATHER_SOURCE = "open-meteo"
_LONGEST_ZONE = 100

# Where several cover a grid, `--live` takes the first that it can: keyless ones, then free keys with history.
FETCHERS = {
    "energy-charts": energy_charts.FETCHER,
    "neso": neso.FETCHER,
    "elexon": elexon.FETCHER,
    "entsoe": entsoe.FETCHER,
    "eia": eia.FETCHER,
    "electricity-maps": electricity_maps.FETCHER,
    WEATHER_SOURCE: open_meteo.FETCHER,
}


def find_fetcher(source: str) -> Fetcher:
    """Look a source up, or raise `FetchError`."""
    if source not in FETCHERS:
        raise FetchError(f"{source!r} is no source. Use one of {', '.join(sorted(FETCHERS))}.")
    return FETCHERS[source]


def sources_of(grid: Grid) -> list[str]:
    """Name the sources that lead to a grid's intensity, the preferred one first."""
    return [name for name, fetcher in FETCHERS.items() if fetcher.factors and name in grid.codes]


def fetch_from(source: str, request: Request) -> Fetched:
    """Fetch all that a source has for a request. Several threads may call this at once.

    Null values are left out, and a period without data gives empty frames.

    Raises:
        FetchError: The request or key is unusable, or the service failed. Nothing partial is returned.
    """
    fetcher = find_fetcher(source)
    read = fetcher.day_ahead if request.day_ahead else fetcher.fetch
    if read is None:
        raise FetchError(f"{fetcher.service.name} does not give that kind of data. Choose another source.")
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
            return read(client, request)
        except MalformedError as error:
            cause = hide_keys(str(error))
    raise FetchError(
        f"{fetcher.service.name}: its reply is malformed ({cause}). Check its address, or try again later."
    )
