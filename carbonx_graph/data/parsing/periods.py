"""Place numbered settlement periods, which count the time that has passed since local midnight."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd

from carbonx_graph.core.panel import Integers, Mask
from carbonx_graph.data.formats.table import Table
from carbonx_graph.data.parsing import zones
from carbonx_graph.data.parsing.stamps import MISSING
from carbonx_graph.data.readings import DAY_US, HOUR_US, MINUTE_US

_MINUTES = (60, 30, 15, 10, 5)


@dataclass(frozen=True)
class Periods:
    """How many periods lie before each row's, shape (row,), and their `length` in microseconds."""

    before: Integers
    length: int

    @classmethod
    def of(cls, table: Table, column: int, minutes: int | None, *, within_hour: bool) -> Periods:
        """Read periods of the day, or of the hour. Without `minutes`, their count tells their length.

        Raises:
            InputError: A cell is not a period's number, or the length is not clear.
        """
        numbers = pd.to_numeric(table.cells[column].astype("str").str.strip(), errors="coerce").to_numpy(
            float
        )
        if (odd := ~((numbers >= 0) & (numbers <= 1500)) | (numbers != np.floor(numbers))).any():
            row = int(odd.argmax())
            raise table.error(
                f"{str(table.cells[column].iloc[row])!r} is no period. Number them from 1.", row
            )
        before = (numbers - min(numbers.min(), 1)).astype(np.int64)
        count, spans = int(before.max()) + 1, (60,) if within_hour else (23 * 60, 24 * 60, 25 * 60)
        minutes = minutes or next((length for length in _MINUTES if count * length in spans), None)
        if minutes is None:
            raise table.unclear(
                f"{table.headers[column]!r} counts to {count}, which does not tell how long a period is. "
                "Give a whole day, or set period_minutes in a --layout."
            )
        return cls(before, minutes * MINUTE_US)

    @property
    def elapsed(self) -> Integers:
        """Microseconds from midnight, or from the start of the hour, to the start of each period."""
        return self.before * self.length

    def starts(self, days: Integers, zone: dt.tzinfo) -> tuple[Integers, Mask]:
        """Give each period's start in UTC, and mark those that lie past the end of their day."""
        midnight, following = _first_moment(days, zone), _first_moment(days + DAY_US, zone)
        start = midnight + self.elapsed
        return start, start >= following


def _first_moment(days: Integers, zone: dt.tzinfo) -> Integers:
    midnight = zones.candidates(days, zone)[0]
    # Some clocks go forward at midnight itself.
    return np.where(midnight == MISSING, zones.candidates(days + HOUR_US, zone)[0], midnight)
