"""Generation and physical flows from the ENTSO-E Transparency Platform, queried through entsoe-py."""

from __future__ import annotations

from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import get_logger
from carbonx_graph.data.formats.files import File
from carbonx_graph.data.formats.market_documents import read_market_document
from carbonx_graph.data.parsing.areas import short_code
from carbonx_graph.sources.base import Fetched, FetchError, MalformedError, Request, Service
from carbonx_graph.sources.client import Client, RefusedError, require
from carbonx_graph.sources.rows import TIME_TYPE, check_spelling, tidy, windows

logger = get_logger(__name__)

# 400 calls in a minute bring a ban of ten minutes.
SERVICE = Service("ENTSO-E", "https://web-api.tp.entsoe.eu", "ENTSOE_API_KEY", key_parameter="securityToken")
_DAYS_PER_CALL = 28
_NO_DATA = "No matching data found"
_MINUTE = pd.Timedelta(minutes=1)
_GERMANY_AND_AUSTRIA_SPLIT = pd.Timestamp("2018-10-01", tz="UTC")
_TYPES = {"source": "str", "start": TIME_TYPE, "end": TIME_TYPE, "mw": float}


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
    library = require("entsoe")
    zone = check_spelling(request.zone, _find_zone(library, request.zone))
    queries = library.EntsoeRawClient("in the client", session=_Session(client), retry_count=1)
    periods = windows(request, _DAYS_PER_CALL)
    generation = _hourly([_intervals(queries.query_generation(zone, *period)) for period in periods])
    generation = tidy(generation.assign(grid=request.grid)[["time", "grid", "source", "part", "mw"]], request)
    if not request.with_flows:
        return Fetched(factors=request.factors, generation=generation)

    directions = [_hourly([]).assign(from_grid="", to_grid="")]
    for other in _neighbours(library.mappings.NEIGHBOURS, zone, request.start):
        names = {zone: request.grid, other: other}
        for sender, receiver in ((zone, other), (other, zone)):
            parts = [
                _intervals(queries.query_crossborder_flows(sender, receiver, *period)) for period in periods
            ]
            directions.append(_hourly(parts).assign(from_grid=names[sender], to_grid=names[receiver]))
    flows = pd.concat(directions, ignore_index=True)[["time", "from_grid", "to_grid", "part", "mw"]]
    return Fetched(factors=request.factors, generation=generation, flows=tidy(flows, request))


def _find_zone(library: Any, zone: str) -> str:
    for area in library.Area:
        if zone == area.code:
            return str(area.name)
    for spelling in (zone.upper().replace("-", "_"), short_code(zone.upper())):
        if library.Area.has_code(spelling):
            return str(library.Area[spelling].name)
    raise FetchError(f"ENTSO-E has no zone {zone!r}. Give a code such as FR, DE_LU or NO_2.")


def _neighbours(table: dict[str, list[str]], zone: str, start: pd.Timestamp) -> list[str]:
    found = table.get(zone) or [other for other, theirs in table.items() if zone in theirs]
    if not found:
        logger.warning("ENTSO-E: no borders of %s are known. A bidding zone such as DE_LU has them.", zone)
    # IT_NORD_FR and its like are other names for a border with IT_NORD, which would count twice.
    return [
        other
        for other in found
        if not other.startswith("IT_NORD_") and (other != "DE_AT_LU" or start < _GERMANY_AND_AUSTRIA_SPLIT)
    ]


def _intervals(text: str) -> pd.DataFrame | None:
    """Give `source, start, end, mw` of a document, without what sources consumed; None if it is empty."""
    if not text.strip() or _NO_DATA in text:
        return None
    try:
        # Unlike the library's parsers, this keeps each value's duration, which mixed steps need.
        cells = read_market_document(File("XML", PurePath(), b""), text).cells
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
