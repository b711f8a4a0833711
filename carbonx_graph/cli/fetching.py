"""The command that fetches live data."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from carbonx_graph.cli import options
from carbonx_graph.cli.display import deliver
from carbonx_graph.core.errors import InputError


def fetch(
    source: Annotated[
        str | None,
        Argument(
            metavar="SOURCE",
            help="Such as energy-charts, neso or open-meteo. `carbonx grids` names each grid's.",
        ),
    ] = None,
    zone: Annotated[
        str | None,
        Argument(
            metavar="ZONE", help="The service's name for the grid. NESO needs none, or takes a postcode."
        ),
    ] = None,
    start: Annotated[
        str | None, Option(metavar="TIME", help="First hour. Default: 240 days before the end; at most 3660.")
    ] = None,
    end: Annotated[str | None, Option(metavar="TIME", help="First hour left out. Default: now.")] = None,
    kind: Annotated[
        str | None,
        Option("--kind", metavar="KIND", help="series, generation, flows, day-ahead or weather."),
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
    check: Annotated[
        bool, Option("--check", help="Try the source, or all of them. Exits with 1 if one fails.")
    ] = False,
    output: options.Output = None,
) -> None:
    """Fetch live data for one grid, or test the sources.

    Keys come from ELECTRICITY_MAPS_API_KEY, ENTSOE_API_KEY and EIA_API_KEY. The other sources need none.
    """
    from carbonx_graph.api import fetching
    from carbonx_graph.service.updates.fetching import carry_out, plan_request

    if not check:
        request = plan_request(source, zone, start, end, factors, grid, latitude, longitude, url)
        deliver(lambda: carry_out(str(source), request, kind, db), output, for_terminal=db is None)
        return
    if db is not None:
        raise InputError("--check stores nothing. Leave out --db.")
    chosen: dict[str, Any] = {
        "kind": kind,
        "factors": factors,
        "grid": grid,
        "latitude": latitude,
        "longitude": longitude,
    }
    rows = deliver(lambda: fetching.fetch(source, zone, start, end, url=url, check=True, **chosen), output)
    if (rows["status"] == "failed").any():
        raise Exit(1)
