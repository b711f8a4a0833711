"""Hourly generation by source."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from carbonx_graph.core.fuels import FUELS, find_fuel
from carbonx_graph.core.panel import Floats


@dataclass(frozen=True)
class Generation:
    """Hourly generation by source.

    Attributes:
        series: The grid and the source, as its publisher names it, of each row of `mw`.
        start: Hour number of the first column.
        mw: Shape (series, hour). NaN where not reported, and negative where a source drew power.
    """

    series: tuple[tuple[str, str], ...]
    start: int
    mw: Floats

    @property
    def grids(self) -> tuple[str, ...]:
        """The names of the grids, sorted."""
        return tuple(sorted({grid for grid, _ in self.series}))

    def by_fuel(self) -> Floats:
        """Sum the sources into MW shaped (grid, fuel, hour), in the order of `grids` and `FUELS`.

        Unknown sources count as `other`. A fuel is NaN where none of its sources is reported.
        """
        position = {grid: number for number, grid in enumerate(self.grids)}
        summed = np.full((len(position), len(FUELS), self.mw.shape[1]), np.nan)
        for (grid, source), mw in zip(self.series, self.mw, strict=True):
            total = summed[position[grid], FUELS.index(find_fuel(source) or "other")]
            total[:] = np.where(np.isnan(total), mw, total + np.nan_to_num(mw))
        return summed
