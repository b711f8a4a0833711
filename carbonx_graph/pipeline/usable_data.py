"""How far each grid's data can be used at each origin."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from carbonx_graph.core.panel import Integers, Mask, Panel
from carbonx_graph.pipeline.screening import Fault, find_recent_faults


@dataclass(frozen=True)
class UsableData:
    """How far each grid's data can be used at each of the daily `origins`.

    Attributes:
        ends: The hour number after the last usable value, (origin, grid).
        known: Whether there is such a value, shaped alike.
        faults: The values set aside, by the position of the origin and the grid.
    """

    origins: Integers
    ends: Integers
    known: Mask
    faults: dict[tuple[int, int], list[Fault]]

    @classmethod
    def at(cls, panel: Panel, origins: Integers, delay: int = 0) -> UsableData:
        """Screen the values that lie at least `delay` hours before each origin."""
        ends, faults = np.empty((len(origins), len(panel.grids)), np.int64), {}
        for row, values in enumerate(panel.values):
            after_values = np.append(panel.start, panel.start + 1 + np.flatnonzero(~np.isnan(values)))
            ends[:, row] = _latest(after_values, origins - delay)
            for day, found in find_recent_faults(panel, row, ends[:, row]).items():
                faults[day, row] = found
                for fault in reversed(found):
                    if fault.end >= ends[day, row]:
                        ends[day, row] = (
                            max(fault.repaired, default=_latest(after_values, np.array(fault.start)) - 1) + 1
                        )
        return cls(origins, ends, ends > panel.start, faults)

    @property
    def ages(self) -> Integers:
        """The hours from each end to its origin."""
        return self.origins[:, None] - self.ends

    def without_faults(self, panel: Panel, rows: Integers, day: int | None) -> Panel:
        """Keep the grids in `rows`, without the values that the origin at position `day` set aside."""
        part = panel.select(rows)
        if day is not None:
            for values, row in zip(part.values, rows.tolist(), strict=True):
                for fault in self.faults.get((day, row), ()):
                    values[fault.start - panel.start : fault.end - panel.start] = np.nan
                    values[[hour - panel.start for hour in fault.repaired]] = list(fault.repaired.values())
        return part


def _latest(ascending: Integers, by: Integers) -> Integers:
    return ascending[np.maximum(np.searchsorted(ascending, by, "right") - 1, 0)]
