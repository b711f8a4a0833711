"""What publishers' layouts imply without stating it: time zone, date order, unit and grid."""

from __future__ import annotations

from dataclasses import dataclass, replace

from carbonx_graph.data.formats.table import Table
from carbonx_graph.data.parsing.units import INTENSITY, POWER


@dataclass(frozen=True)
class Publisher:
    """A layout, recognised when each pattern of `signature` matches the key of some column.

    Attributes:
        hour_ending: Times mark the end of their hour.
        units: For columns of intensity or load whose headers state none.
        grid: The name of the one grid that the layout is used for.
    """

    name: str = ""
    signature: tuple[str, ...] = ()
    timezone: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    hour_ending: bool = False
    units: tuple[str, ...] = ()
    grid: str | None = None


_BOTH = (INTENSITY, POWER)
_EIRGRID_HEADERS = ("Effective time", "Field name", "Region", "Value")
_PUBLISHERS = (
    # The accents of RTE's headers are often garbled.
    Publisher(
        "RTE", (r"p.{1,4}rim.{1,4}tre", "nature", "date", "heures?"), "Europe/Paris", "dmy", units=_BOTH
    ),
    Publisher("EirGrid", ("effective ?time", "field ?name", "region"), "Europe/Dublin", "dmy", units=_BOTH),
    Publisher("SMARD", ("datum von", "datum bis"), "Europe/Berlin", "dmy"),
    Publisher("SMARD", ("datum", "anfang", "ende"), "Europe/Berlin", "dmy"),
    Publisher("ENTSO-E", ("date ?time( utc)?", "resolution ?code"), "UTC", units=(POWER,)),
    Publisher("ENTSO-E", ("(time|mtu)( cet cest| utc)?", ".*total load.* mw.*"), date_order="dmy"),
    Publisher("EIA-930", ("balancing authority", ".*time at end of hour"), date_order="mdy", decimal="."),
    Publisher("EIA", ("period", "respondent|fromba", "value"), "UTC", hour_ending=True),
    Publisher("CAISO", ("renewables", "large hydro", "imports"), "America/Los_Angeles", "mdy", grid="CISO"),
    Publisher(
        "CAISO emissions", ("time", "imports", "natural gas", "biogas", "biomass", "geothermal", "coal")
    ),
    Publisher("NESO", ("datetime utc", "actual carbon intensity.*", "index"), grid="GB"),
    Publisher("NESO", ("from", "to", "intensity actual", "intensity index"), units=_BOTH, grid="GB"),
    Publisher("Electricity Maps", ("zone", "carbon ?intensity", "updated ?at"), units=_BOTH),
)


def recognize(table: Table) -> tuple[Table, Publisher]:
    """Give the table, with headers if its layout has none, and its publisher; a blank one if unknown."""
    filled = [column for column in table.cells if table.sample(column)] if not any(table.headers) else []
    if len(filled) == len(_EIRGRID_HEADERS):
        field, region = (table.sample(column)[0].upper() for column in filled[1:3])
        if field in ("CO2_INTENSITY", "SYSTEM_DEMAND") or ("_" in field and region in ("ROI", "NI", "ALL")):
            named = dict(zip(filled, _EIRGRID_HEADERS, strict=True))
            table = replace(table, headers=tuple(named.get(column, "") for column in table.cells))
    return table, next((p for p in _PUBLISHERS if all(map(table.find, p.signature))), Publisher())
