"""Read IEC 62325 market documents in XML, such as generation (A75) and physical flows (A11), as tables."""

from __future__ import annotations

import re
from collections.abc import Collection
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.panel import Floats, Integers
from carbonx_graph.data import limits
from carbonx_graph.data.formats.files import File
from carbonx_graph.data.formats.table import Table
from carbonx_graph.data.parsing.areas import short_code
from carbonx_graph.data.readings import HOUR_US, MINUTE_US

_FLOWS, _LOAD = "A11", "A65"
_SOURCES = {
    "B01": "Biomass",
    "B02": "Fossil Brown coal/Lignite",
    "B03": "Fossil Coal-derived gas",
    "B04": "Fossil Gas",
    "B05": "Fossil Hard coal",
    "B06": "Fossil Oil",
    "B07": "Fossil Oil shale",
    "B08": "Fossil Peat",
    "B09": "Geothermal",
    "B10": "Hydro Pumped Storage",
    "B11": "Hydro Run-of-river and poundage",
    "B12": "Hydro Water Reservoir",
    "B13": "Marine",
    "B14": "Nuclear",
    "B15": "Other renewable",
    "B16": "Solar",
    "B17": "Waste",
    "B18": "Wind Offshore",
    "B19": "Wind Onshore",
    "B20": "Other",
    "B25": "Energy storage",
}
_COLUMNS = 5


def read_market_document(file: File, text: str, kinds: Collection[str] = ("A11", "A75")) -> Table:
    """Give a row for each interval: its start and end, the two names of its series, and MW.

    Args:
        kinds: The types of document to accept. Load (A65) and forecasts of generation (A69) can be read too.

    Raises:
        InputError: The text is another kind of document, is damaged, or expands past the limits.
    """
    root = _parse(file, text)
    kind = _text(root, "type")
    if root.tag.endswith("Acknowledgement_MarketDocument"):
        reason = _text(root, "Reason/{*}text")[:200]
        raise InputError(f"{file.name}: this is an error reply ({reason!r}). Download it again.")
    if kind not in kinds:
        raise InputError(
            f"{file.name}: this XML document is of type {kind[:20]!r}. "
            "Give generation (A75) or physical flows (A11), or export the data as CSV."
        )
    names, periods, rows = [], [], 0
    for number, series in enumerate(root.iterfind("{*}TimeSeries"), 1):
        if kind != _LOAD and series.find("{*}outBiddingZone_Domain.mRID") is not None:
            continue  # What the source consumed.
        try:
            for period in series.iterfind("{*}Period"):
                start, step, count = _clock(period)
                repeats = _text(series, "curveType") == "A03"
                limits.check_cells(file.name, _COLUMNS * (rows + count * repeats), limits.MAX_RAGGED_CELLS)
                position, mw = _points(period, count, repeats=repeats)
                rows += len(mw)
                names.append(_names(series, kind))
                periods.append((start + position * step, start + (position + 1) * step, mw))
        except InputError:
            raise
        except (ValueError, OverflowError) as error:
            raise InputError(
                f"{file.name}: time series {number} is malformed ({str(error)[:100]}). Download it again."
            ) from error
    if not rows:
        raise InputError(f"{file.name}: the document holds no values. Download it again for another period.")
    starts, ends, values = map(np.concatenate, zip(*periods, strict=True))
    headers = ("from_grid", "to_grid") if kind == _FLOWS else ("grid", "source")
    frame = pd.DataFrame(names, columns=headers, dtype="category")
    frame = frame.take(np.repeat(np.arange(len(periods)), [len(mw) for *_, mw in periods]))
    frame["start"], frame["end"] = (pd.to_datetime(time, unit="us", utc=True) for time in (starts, ends))
    return Table.from_frame(file.name, frame.assign(mw=values), file.stems)


def _parse(file: File, text: str) -> Element:
    if "MarketDocument" not in text[:4096]:
        raise InputError(f"{file.name}: this is XML or HTML, not a table. Export it as CSV, xlsx or JSON.")
    limits.check_bytes(file.name, len(text), limits.MAX_XML_BYTES)
    # Entities can expand without bound or name other files, and only a DOCTYPE can declare them.
    if "<!DOCTYPE" in text:
        raise InputError(f"{file.name}: XML with a DOCTYPE or entities is not read. Remove the declaration.")
    try:
        return ElementTree.fromstring(text.strip())
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(
            f"{file.name}: the XML is damaged or cut short ({error}). Download it again."
        ) from error


def _text(element: Element, path: str) -> str:
    return element.findtext("{*}" + path, "").strip()


def _names(series: Element, kind: str) -> tuple[str, str]:
    if kind == _LOAD:
        return short_code(_text(series, "outBiddingZone_Domain.mRID")), "Load"
    if kind == _FLOWS:
        return short_code(_text(series, "out_Domain.mRID")), short_code(_text(series, "in_Domain.mRID"))
    source = _text(series, "MktPSRType/{*}psrType")
    return short_code(_text(series, "inBiddingZone_Domain.mRID")), _SOURCES.get(source, source)


def _clock(period: Element) -> tuple[int, int, int]:
    """Give a period's start and step in microseconds, and its number of steps."""
    start, end = (pd.Timestamp(_text(period, "timeInterval/{*}" + edge)) for edge in ("start", "end"))
    step = re.fullmatch(r"PT([1-9]\d{0,3})([MH])", _text(period, "resolution"))
    if not step or not start < end:
        raise ValueError("a period needs a start, a later end, and a resolution in minutes or hours")
    length = int(step[1]) * (MINUTE_US if step[2] == "M" else HOUR_US)
    return start.value // 1000, length, -((start.value - end.value) // 1000 // length)


def _points(period: Element, count: int, *, repeats: bool) -> tuple[Integers, Floats]:
    """Give positions from 0 and their values. With `repeats`, each lasts to the next or the period's end."""
    points = period.findall("{*}Point")
    position = np.array([int(_text(point, "position")) - 1 for point in points], np.int64)
    mw = np.array([float(_text(point, "quantity") or "nan") for point in points])
    if ((position < 0) | (position >= count)).any():
        raise ValueError("a position lies outside its period")
    if not repeats or not points:
        return position, mw
    order = np.argsort(position, kind="stable")
    every = np.arange(position.min(), count)
    return every, mw[order][np.searchsorted(position[order], every, "right") - 1]
