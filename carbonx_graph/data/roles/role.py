"""The roles that a column can have, and a record of those that were found."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from enum import StrEnum

from carbonx_graph.core.fuels import FUELS


class Role(StrEnum):
    """What a column holds. A column of one source's power has its fuel in place of a role."""

    TIME = "time"
    END = "end"
    PERIOD = "period"
    ISSUED = "issued"
    ZONE = "zone"
    GRID = "grid"
    FROM_GRID = "from grid"
    TO_GRID = "to grid"
    SOURCE = "source"
    VARIABLE = "variable"
    UNIT = "unit"
    VALUE = "value"
    INTENSITY = "intensity"
    LOAD = "load"
    PART = "part"
    TOTAL = "total"
    EXCHANGE = "exchange"
    EMISSIONS = "emissions"
    METADATA = "metadata"
    UNKNOWN = "unknown"


ROLES = (*map(str, Role), *FUELS)

_record: ContextVar[dict[str, str] | None] = ContextVar("roles", default=None)


@contextmanager
def recording_roles() -> Iterator[dict[str, str]]:
    """Collect the role of each column, by header, of the tables that are read in the block."""
    found: dict[str, str] = {}
    token = _record.set(found)
    try:
        yield found
    finally:
        _record.reset(token)


def record_roles(describe: Callable[[], Mapping[str, str]]) -> None:
    """Add to the record. `describe` is called only if one is being kept."""
    if (found := _record.get()) is not None:
        found.update({name: str(role) for name, role in describe().items()})
