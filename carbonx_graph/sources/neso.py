"""Half-hourly direct intensity of Great Britain and its regions, from the National Energy System Operator."""

from __future__ import annotations

import re
from typing import Any

import pandas as pd

from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import HOUR
from carbonx_graph.grids.catalogue import lookup
from carbonx_graph.sources.base import Fetched, Fetcher, FetchError, Request, Service
from carbonx_graph.sources.client import Client
from carbonx_graph.sources.rows import field, listed, numbers, tidy, times, windows

logger = get_logger(__name__)

SERVICE = Service("NESO", "https://api.carbonintensity.org.uk")
NATION = "GB"
REGIONAL_CAVEAT = "NESO does not measure regions, so these values are its own estimates"
# The limit is 14, and a reply also holds the half-hour before its range.
_DAYS_PER_CALL = 13
_REGION = re.compile(r"(?:GB-)?([1-9]|1[0-7])")
# The postcode areas of Great Britain. Northern Ireland, Man and the Channel Islands are on other grids.
_AREAS = (
    "AB|AL|B|BA|BB|BD|BH|BL|BN|BR|BS|CA|CB|CF|CH|CM|CO|CR|CT|CV|CW|DA|DD|DE|DG|DH|DL|DN|DT|DY|E|EC|EH|EN|EX|"
    "FK|FY|G|GL|GU|HA|HD|HG|HP|HR|HS|HU|HX|IG|IP|IV|KA|KT|KW|KY|L|LA|LD|LE|LL|LN|LS|LU|M|ME|MK|ML|N|NE|NG|NN|"
    "NP|NR|NW|OL|OX|PA|PE|PH|PL|PO|PR|RG|RH|RM|S|SA|SE|SG|SK|SL|SM|SN|SO|SP|SR|SS|ST|SW|SY|TA|TD|TF|TN|TQ|TR|"
    "TS|TW|UB|W|WA|WC|WD|WF|WN|WR|WS|WV|YO|ZE"
)
_POSTCODE = re.compile(rf"(?:GB-)?((?:{_AREAS})[0-9][A-Z0-9]?)(?:\s*[0-9][A-Z]{{2}})?")


def outward_code(text: str) -> str | None:
    """Give the first half of a British postcode, which is all that NESO is sent; None for other text.

    Example:
        >>> [outward_code(text) for text in ("sw1a 1aa", "M11AE", "GB-SE1", "NO2")]
        ['SW1A', 'M1', 'SE1', None]
    """
    return found[1] if (found := _POSTCODE.fullmatch(text.strip().upper())) else None


def fetch(client: Client, request: Request) -> Fetched:
    """Give the nation's actual values, or NESO's estimates for a region, of past half-hours."""
    region = _region(request.zone)
    new_years = pd.date_range(request.start, request.end, freq="YS", normalize=True)
    points = []
    # Regional replies stop at New Year. Its first hour goes alone, in case the extra half-hour sets the year.
    for start, end in windows(request, _DAYS_PER_CALL, [*new_years, *(new_years + HOUR)]):
        path = f"/intensity/{start:%Y-%m-%dT%H:%MZ}/{end:%Y-%m-%dT%H:%MZ}"
        if region is None:
            points += listed(client.json(path), "data")
        else:
            points += _regional_points(client.json(f"/regional{path}/{region}"))
    values = numbers([field(point, "intensity", "forecast" if region else "actual") for point in points])
    starts = times([field(point, "from") for point in points])
    # A region may run on wind alone, but the nation's 0 stands for a missing value.
    known = starts + HOUR / 2 <= pd.Timestamp.now("UTC") if region else values > 0
    rows = tidy(pd.DataFrame({"time": starts, "grid": request.grid, "value": values.where(known)}), request)
    if len(rows) and (missing := (rows["time"].max() - request.start) // (HOUR / 2) + 1 - len(rows)):
        logger.info("NESO has no value for %s of the half-hours.", f"{missing:,}")
    return Fetched(rows, "direct")


def _is_nation(zone: str) -> bool:
    return (grid := lookup(zone)) is not None and grid.id == NATION


def _region(zone: str) -> str | None:
    """Give the end of the path that names a region, or None for the nation."""
    if _is_nation(zone):
        return None
    if number := _REGION.fullmatch(zone.upper()):
        return f"regionid/{number[1]}"
    if code := outward_code(zone):
        return f"postcode/{code}"
    raise FetchError(
        f"NESO covers GB alone, not {zone!r}. Leave out the zone, or give a postcode such as RG10 or a "
        "region from GB-1 to GB-17; --grid names the rows."
    )


def _regional_points(reply: Any) -> list[Any]:
    regions = field(reply, "data")
    # The one region comes as an object, or in a list.
    return [
        point
        for one in (regions if isinstance(regions, list) else [regions])
        for point in listed(one, "data")
    ]


def _caveat(zone: str) -> str | None:
    return None if _is_nation(zone) else REGIONAL_CAVEAT


FETCHER = Fetcher(
    SERVICE,
    "National Energy System Operator (CC BY 4.0)",
    NATION,
    fetch,
    ("series",),
    ("direct",),
    default_zone=NATION,
    caveat=_caveat,
)
