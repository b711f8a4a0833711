"""One grid's generation by fuel, and the intensity of a mix of those fuels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from carbonx_graph.accounting import trailing
from carbonx_graph.accounting.factors import Factors
from carbonx_graph.accounting.production import find_spikes
from carbonx_graph.core.fuels import STORAGE, find_fuel
from carbonx_graph.core.generation import Generation
from carbonx_graph.core.panel import WEEK_HOURS, Floats, Integers, Mask, Panel

# Keeps a weighted mean of factors defined in an hour when nothing generates.
_EPSILON_MW = 1e-6


def fuel_of(source: str) -> str:
    """Give the fuel under which a source is forecast."""
    return find_fuel(source) or "other"


def mix_intensity(mw: Floats, factors: Floats) -> Floats:
    """Average `factors` by `mw` over the first axis, leaving out rows where either is NaN."""
    weights = np.where(np.isnan(mw + factors), 0, mw + _EPSILON_MW)
    total = weights.sum(axis=0)
    return (weights * np.nan_to_num(factors)).sum(axis=0) / np.where(total > 0, total, np.nan)


@dataclass(frozen=True)
class SourceHistory:
    """Arrays shaped (fuel, hour). No hour depends on a later one.

    Attributes:
        start: Hour number of the first column, a week before the grid's first report.
        reported: MW, never negative. NaN in gaps and at spikes.
        filled: The same with gaps estimated from the week before; NaN after a week of silence.
        factors: gCO2eq/kWh of each fuel's sources, by their output in its last week. NaN for storage that
            has no factor.
    """

    grid: str
    fuels: tuple[str, ...]
    start: int
    reported: Floats
    filled: Floats
    factors: Floats

    @classmethod
    def of(cls, generation: Generation, grid: str, factors: Factors, end: int) -> SourceHistory | None:
        """Gather the hours before the hour number `end`. None if the grid reported nothing by then.

        Raises:
            InputError: `factors` lacks one of the grid's sources.
        """
        rows = [row for row, (owner, _) in enumerate(generation.series) if owner == grid]
        names = tuple(generation.series[row][1] for row in rows)
        sources = Panel(names, generation.start, generation.mw[rows]).before(end)
        present = ~np.isnan(sources.values)
        if not present.any():
            return None
        start = sources.start + int(present.any(axis=0).argmax()) - WEEK_HOURS
        sources = sources.select(np.flatnonzero(present.any(axis=1)))
        mw = sources.between(start, end).astype(np.float64).clip(0)
        mw[find_spikes(mw)] = np.nan
        source_fuels = np.array([fuel_of(name) for name in sources.grids])
        # Publishers leave storage blank while it charges.
        estimates = trailing.expected(mw) * (source_fuels != STORAGE)[:, None]
        missing = np.isnan(mw)
        filled = np.where(missing & (trailing.count(~missing) > 0), estimates, mw)
        rates = factors.of([(grid, name) for name in sources.grids])[:, None]
        weekly = trailing.last_week_known(filled)

        fuels = tuple(sorted(set(source_fuels.tolist())))
        members = [source_fuels == fuel for fuel in fuels]
        totals = np.array([np.nansum(filled[member], axis=0) for member in members])
        return cls(
            grid,
            fuels,
            start,
            np.where([missing[member].all(axis=0) for member in members], np.nan, totals),
            np.where([np.isnan(filled[member]).all(axis=0) for member in members], np.nan, totals),
            np.array([mix_intensity(weekly[member], rates[member]) for member in members]),
        )

    def reported_hours(self, first: int, end: int) -> Integers:
        """List the hour numbers from `first` up to `end` in which any fuel is reported."""
        hours = self.start + np.flatnonzero(~np.isnan(self.reported).all(axis=0))
        return hours[(hours >= first) & (hours < end)]

    def has_recent(self, origins: Integers, least: int) -> Mask:
        """Tell which origins have `least` reported hours in the week before them."""
        hours = self.reported_hours(self.start, self.start + self.reported.shape[1])
        return np.searchsorted(hours, origins) - np.searchsorted(hours, origins - WEEK_HOURS) >= least

    def actual_intensity(self, hours: Integers) -> Floats:
        """Give the gCO2eq/kWh of the mix that was generated in these hours."""
        return mix_intensity(self.filled[:, hours - self.start], self.factors[:, hours - self.start])

    def intensity(self, mix: Floats, origins: Integers) -> Floats:
        """Give the gCO2eq/kWh of a `mix` in MW (fuel, ...), by the factors known at `origins` (...)."""
        return mix_intensity(mix, self.factors[:, origins - 1 - self.start])
