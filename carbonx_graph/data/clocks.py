"""Each grid's local time: stated by the caller, or told from the catalogue or a country code in its name."""

from __future__ import annotations

import re
import zoneinfo
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import Integers, times_of
from carbonx_graph.core.text import format_names
from carbonx_graph.data.parsing.zones import parse_zone
from carbonx_graph.data.readings import HOUR_US
from carbonx_graph.grids.catalogue import lookup

logger = get_logger(__name__)

# Zones by grid, where "*" stands for the rest; or one or more of `GRID=ZONE` and `ZONE`.
LocalTime = str | Sequence[str] | Mapping[str, str]

_COUNTRY_CODE = re.compile(r"([A-Z]{2})(?:[-_].*)?")
# Countries with several zones, of which one covers nearly everybody.
_MAIN_ZONES = {
    "AR": "America/Argentina/Buenos_Aires",
    "CL": "America/Santiago",
    "CN": "Asia/Shanghai",
    "CY": "Asia/Nicosia",
    "DE": "Europe/Berlin",
    "ES": "Europe/Madrid",
    "MY": "Asia/Kuala_Lumpur",
    "NZ": "Pacific/Auckland",
    "PT": "Europe/Lisbon",
    "UA": "Europe/Kyiv",
}


def stated_zones(stated: LocalTime | None) -> dict[str, str]:
    """Give zones by grid, however they were written, with "*" for the rest."""
    if isinstance(stated, Mapping):
        return dict(stated)
    texts = [] if stated is None else stated if isinstance(stated, list | tuple) else [stated]
    return {grid.strip() or "*": zone for grid, _, zone in (str(text).rpartition("=") for text in texts)}


def zones_of(grids: Sequence[str], stated: LocalTime | None) -> dict[str, str]:
    """Name the zone of each grid. One that cannot be placed gets UTC, with a warning.

    Raises:
        InputError: A stated zone or grid is unknown.
    """
    given = stated_zones(stated)
    if strangers := sorted(map(str, given.keys() - {*grids, "*"})):
        raise InputError(
            f"--local-time: there is no grid {format_names(strangers)}. Use {format_names(grids)}."
        )
    for zone in given.values():
        if parse_zone(str(zone)) is None:
            raise InputError(f"--local-time {zone}: unknown zone. Use Europe/Berlin, +05:30 or the like.")
    zones = {grid: given.get(grid) or given.get("*") or _zone_in_name(grid) for grid in grids}
    if unplaced := [grid for grid, zone in zones.items() if zone is None]:
        logger.warning(
            "The local time of %s is unknown, so UTC is used. Give --local-time GRID=ZONE.",
            format_names(unplaced),
        )
    return {grid: str(zone or "UTC") for grid, zone in zones.items()}


def local_hours(hours: Integers, zone: str) -> Integers:
    """Give what the clocks of `zone` show at these hour numbers, as hour numbers, rounded down."""
    return times_of(hours).tz_convert(parse_zone(zone)).tz_localize(None).asi8 // HOUR_US


def country_of(zone: str) -> str | None:
    """Give the two-letter code of the country of a zone; None for UTC or an offset."""
    return _countries().get(str(parse_zone(zone)))


def _zone_in_name(grid: str) -> str | None:
    if known := lookup(grid):
        return known.timezone
    if not (match := _COUNTRY_CODE.fullmatch(grid)):
        return None
    zones = [zone for zone, country in _countries().items() if country == match[1]]
    return zones[0] if len(zones) == 1 else _MAIN_ZONES.get(match[1])


@cache
def _countries() -> dict[str, str]:
    """Read each zone's country from the time zone database, wherever `zoneinfo` would find that."""
    package = find_spec("tzdata")
    packaged = [Path(package.origin).with_name("zoneinfo")] if package and package.origin else []
    for folder in [*map(Path, zoneinfo.TZPATH), *packaged]:
        if (table := folder / "zone.tab").is_file():
            lines = table.read_text(encoding="utf-8").splitlines()
            rows = [line.split("\t") for line in lines if line and not line.startswith("#")]
            return {row[2]: row[0] for row in rows}
    raise InputError("This system has no table of time zones. Run: pip install tzdata")
