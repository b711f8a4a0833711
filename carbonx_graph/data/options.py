"""What a user can say about a file that the file does not say itself."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from carbonx_graph.core.errors import InputError
from carbonx_graph.data.layouts.declaration import Layout, LayoutSource, load_layouts
from carbonx_graph.data.parsing.units import find_unit
from carbonx_graph.data.parsing.zones import parse_zone


@dataclass(frozen=True)
class ReadOptions:
    """Each field is also a command-line flag.

    Attributes:
        column: The column that holds the values.
        grid: The grids to keep from a file that names its grids; the name for one that does not.
        timezone: The zone of times that state none, such as `Europe/Berlin` or `+05:30`.
        unit: The unit of the values in the file, such as `lb/MWh` or `GW`.
        date_order: `dmy` or `mdy`, for dates such as 01/02/2024.
        decimal: The decimal mark, `.` or `,`.
        encoding: The encoding of text files, such as `cp1250`.
        layout: One or more declarations of a file's columns, for the files that have those columns.
        layouts: Those declarations, read and checked.

    Raises:
        InputError: A time zone, unit, date order or decimal mark is not known, or a layout is faulty.
    """

    column: str | None = None
    grid: str | Sequence[str] | None = None
    timezone: str | None = None
    unit: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    layout: LayoutSource | None = None
    layouts: tuple[Layout, ...] = field(init=False, default=(), compare=False, repr=False)

    def __post_init__(self) -> None:
        if self.timezone is not None and not parse_zone(str(self.timezone)):
            raise InputError(
                f"--timezone {self.timezone}: unknown zone. Use Europe/Berlin, +05:30 or the like."
            )
        object.__setattr__(self, "layouts", load_layouts(self.layout))
        if self.unit in ("W", "Wh", "TW"):
            object.__setattr__(self, "unit", f"[{self.unit}]")
        if self.unit is not None and not find_unit(self.unit):
            raise InputError(
                f"--unit {self.unit}: unknown unit. Use g/kWh, kg/MWh, kg/kWh, t/MWh, lb/MWh, W, kW, MW, GW, "
                "or kWh, MWh or GWh for energy in each interval."
            )
        if odd := [name for name in self.grids if any("\ud800" <= letter <= "\udfff" for letter in name)]:
            raise InputError(f"--grid {odd[0]!r}: the name is not valid text. Type it in UTF-8.")
        if self.date_order not in (None, "dmy", "mdy"):
            raise InputError(f"--date-order {self.date_order}: unknown order. Use dmy or mdy.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal {self.decimal}: unknown decimal mark. Use . or , instead.")

    @property
    def grids(self) -> tuple[str, ...]:
        """The names in `grid`, however it was given."""
        if self.grid is None:
            return ()
        return (self.grid,) if isinstance(self.grid, str) else tuple(dict.fromkeys(map(str, self.grid)))
