"""What a user can say about a file that the file does not say itself."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass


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
    """

    column: str | None = None
    grid: str | Sequence[str] | None = None
    timezone: str | None = None
    unit: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    @property
    def grids(self) -> tuple[str, ...]:
        """The names in `grid`, however it was given."""
        if self.grid is None:
            return ()
        return (self.grid,) if isinstance(self.grid, str) else tuple(dict.fromkeys(map(str, self.grid)))
