"""Generation, flows and day-ahead forecasts from the ENTSO-E Transparency Platform, through entsoe-py."""

from __future__ import annotations

from importlib import import_module
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import get_logger
from carbonx_graph.data.formats.files import File
from carbonx_graph.data.formats.market_documents import read_market_document
from carbonx_graph.data.parsing.areas import short_code
from carbonx_graph.sources import day_ahead
from carbonx_graph.sources.base import (
    BOTH_FACTORS,
    Fetched,
    Fetcher,
    FetchError,
    MalformedError,
    Request,
    Service,
)
from carbonx_graph.sources.caveats import european_caveat
from carbonx_graph.sources.client import Client, RefusedError
from carbonx_graph.sources.rows import TIME_TYPE, check_spelling, tidy, windows

logger = get_logger(__name__)

# 400 calls in a minute bring a ban of ten minutes.
SERVICE = Service(
    "ENTSO-E",
    "https://web-api.tp.entsoe.eu",
    "ENTSOE_API_KEY",
    key_parameter="securityToken",
    key_page="https://transparency.entsoe.eu",
)
_DAYS_PER_CALL = 28
_NO_DATA = "No matching data found"
_MINUTE = pd.Timedelta(minutes=1)
_GERMANY_AND_AUSTRIA_SPLIT = pd.Timestamp("2018-10-01", tz="UTC")
_TYPES = {"source": "str", "start": TIME_TYPE, "end": TIME_TYPE, "mw": float}
_VARIABLES = {
    "Load": "load",
    "Solar": "solar",
    "Wind Offshore": "wind_offshore",
    "Wind Onshore": "wind_onshore",
}
# Borders that entsoe-py does not list, and the names under which the platform has today's flows.
_MORE_BORDERS = (
    ("GR", "IT_SUD"),
    ("IT_CSUD", "ME"),
    ("MD", "RO"),
    ("MD", "UA_IPS"),
    *(("XK", other) for other in ("AL", "ME", "MK", "RS")),
)
_FLOWS_UNDER = {"UA": "UA_IPS"}
# Other names for a border that is listed already, which would count twice.
_DOUBLES = ("IT_NORD_", "IT_GR")


class _Session:
    """What entsoe-py takes for its session. Our client has the address and the key; the library logs both."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self.headers: dict[str, str] = {}

    def get(self, *, params: dict[str, str], **_: object) -> Any:
        try:
            return _Response(self._client.text("/api", params))
        except RefusedError as refusal:
            if _NO_DATA not in refusal.text:
                raise
            return _Response("")


class _Response:
    def __init__(self, text: str) -> None:
        self.text = text
        self.headers: dict[str, str] = {}

    def raise_for_status(self) -> None:
        """The client has raised already, if there was cause."""


def fetch(client: Client, request: Request) -> Fetched:
    """Give hourly means of generation by source, and of the flows both ways over each border."""
    zone, queries = _open(client, request)
    periods = windows(request, _DAYS_PER_CALL)
    generation = _hourly([_intervals(queries.query_generation(zone, *period)) for period in periods])
    generation = tidy(generation.assign(grid=request.grid)[["time", "grid", "source", "part", "mw"]], request)
    if not request.with_flows:
        return Fetched(factors=request.factors, generation=generation)

    directions = [_hourly([]).assign(from_grid="", to_grid="")]
    for other in _neighbours(own := _FLOWS_UNDER.get(zone, zone), request.start):
        names = {own: request.grid, other: other}
        for sender, receiver in ((own, other), (other, own)):
            parts = [
                _intervals(queries.query_crossborder_flows(sender, receiver, *period)) for period in periods
            ]
            directions.append(_hourly(parts).assign(from_grid=names[sender], to_grid=names[receiver]))
    flows = pd.concat(directions, ignore_index=True)[["time", "from_grid", "to_grid", "part", "mw"]]
    return Fetched(factors=request.factors, generation=generation, flows=tidy(flows, request))


def fetch_day_ahead(client: Client, request: Request) -> Fetched:
    """Give the operators' day-ahead forecasts of load, solar and wind."""
    zone, queries = _open(client, request)
    hours = _hourly(
        [
            _intervals(query(zone, *period))
            for query in (queries.query_load_forecast, queries.query_wind_and_solar_forecast)
            for period in windows(day_ahead.delivery_period(request), _DAYS_PER_CALL)
        ]
    ).set_index("time")
    variables = {name: hours.loc[hours["source"] == source, "mw"] for source, name in _VARIABLES.items()}
    return day_ahead.as_runs(variables, request)


def _open(client: Client, request: Request) -> tuple[str, Any]:
    """Give the library's name for the zone, and its queries."""
    library = import_module("entsoe")
    zone = check_spelling(request.zone, _find_zone(library, request.zone))
    return zone, library.EntsoeRawClient("in the client", session=_Session(client), retry_count=1)


def _find_zone(library: Any, zone: str) -> str:
    for area in library.Area:
        if zone == area.code:
            return str(area.name)
    for spelling in (zone.upper().replace("-", "_"), short_code(zone.upper())):
        if library.Area.has_code(spelling):
            return str(library.Area[spelling].name)
    raise FetchError(f"ENTSO-E has no zone {zone!r}. Give a code such as FR, DE_LU or NO_2.")


def _neighbours(zone: str, start: pd.Timestamp) -> list[str]:
    listed = import_module("entsoe.mappings").NEIGHBOURS
    table = {name: [_FLOWS_UNDER.get(other, other) for other in others] for name, others in listed.items()}
    found = table.get(zone) or [other for other, theirs in table.items() if zone in theirs]
    found += [other for border in _MORE_BORDERS if zone in border for other in border if other != zone]
    if not found:
        logger.warning("ENTSO-E: no borders of %s are known. A bidding zone such as DE_LU has them.", zone)
    return [
        other
        for other in dict.fromkeys(found)
        if not other.startswith(_DOUBLES) and (other != "DE_AT_LU" or start < _GERMANY_AND_AUSTRIA_SPLIT)
    ]


def _intervals(text: str) -> pd.DataFrame | None:
    """Give `source, start, end, mw` of a document, without what sources consumed; None if it is empty."""
    if not text.strip() or _NO_DATA in text:
        return None
    try:
        # Unlike the library's parsers, this keeps each value's duration, which mixed steps need.
        cells = read_market_document(File("XML", PurePath(), b""), text, ("A11", "A65", "A69", "A75")).cells
    except InputError as error:
        if "holds no values" in str(error):
            return None
        raise MalformedError(str(error).rpartition(". ")[0]) from None
    if np.isinf(cells.iloc[:, -1]).any():
        raise MalformedError("a quantity is infinite")
    return cells.iloc[:, 1:].set_axis(list(_TYPES), axis=1).astype(_TYPES)


def _hourly(parts: list[pd.DataFrame | None]) -> pd.DataFrame:
    """Give `source, time, part, mw`: means weighted by duration. Of overlapping steps, the finer counts."""
    rows = pd.concat([pd.DataFrame(columns=list(_TYPES)).astype(_TYPES), *parts], ignore_index=True).dropna()
    rows = rows.assign(minutes=(rows["end"] - rows["start"]) // _MINUTE)
    rows = rows.sort_values("minutes", ascending=False, kind="stable")
    step = int(np.gcd.reduce([60, *rows["minutes"].unique()]))
    slots = rows.loc[rows.index.repeat(rows["minutes"] // step)]
    offsets = pd.to_timedelta(slots.groupby(level=0).cumcount().to_numpy() * step, unit="min")
    slots = slots.assign(time=slots["start"] + offsets).drop_duplicates(["source", "time"], keep="last")
    slots = slots.assign(time=slots["time"].dt.floor("h").astype(TIME_TYPE))
    hours = slots.groupby(["source", "time"], as_index=False).agg(mw=("mw", "mean"), slots=("mw", "size"))
    return hours.assign(part=hours.pop("slots") * step < 60)


FETCHER = Fetcher(
    SERVICE,
    "ENTSO-E Transparency Platform",
    "PT",
    fetch,
    ("generation", "flows"),
    BOTH_FACTORS,
    fetch_day_ahead,
    once_a_day=True,
    caveat=european_caveat,
)
