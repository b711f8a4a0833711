"""The command that fetches live data."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from carbonx_graph.cli import options
from carbonx_graph.cli.display import deliver


def fetch(
    source: Annotated[
        str, Argument(metavar="SOURCE", help="neso, electricity-maps, entsoe, eia or open-meteo.")
    ],
    zone: Annotated[
        str | None, Argument(metavar="ZONE", help="The service's name for the grid. NESO needs none.")
    ] = None,
    start: Annotated[
        str | None, Option(metavar="TIME", help="First hour. Default: 240 days before the end; at most 3660.")
    ] = None,
    end: Annotated[str | None, Option(metavar="TIME", help="First hour left out. Default: now.")] = None,
    kind: Annotated[
        str | None,
        Option("--kind", metavar="KIND", help="series, generation or flows; open-meteo gives weather."),
    ] = None,
    factors: Annotated[
        str | None, Option(metavar="lifecycle|direct", help="Default: lifecycle, where the source has it.")
    ] = None,
    grid: Annotated[str | None, Option(metavar="NAME", help="Name the rows. Default: the zone.")] = None,
    latitude: Annotated[float | None, Option(metavar="DEGREES", help="North, for open-meteo.")] = None,
    longitude: Annotated[float | None, Option(metavar="DEGREES", help="East, for open-meteo.")] = None,
    url: Annotated[
        str | None, Option(metavar="ADDRESS", help="Replaces the scheme and host of the service.")
    ] = None,
    db: Annotated[Path | None, Option(metavar="FILE", help="Also store all that the source gives.")] = None,
    output: options.Output = None,
) -> None:
    """Fetch live data for one grid.

    Keys come from ELECTRICITY_MAPS_API_KEY, ENTSOE_API_KEY and EIA_API_KEY. NESO and Open-Meteo need none.
    """
    from carbonx_graph.service.updates.fetching import carry_out, plan_request

    request = plan_request(source, zone, start, end, factors, grid, latitude, longitude, url)
    deliver(lambda: carry_out(source, request, kind, db), output, for_terminal=db is None)
