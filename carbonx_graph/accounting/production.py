"""Each grid's total generation and its intensity, and the hours in which they cannot be trusted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from carbonx_graph.accounting import trailing
from carbonx_graph.accounting.factors import Factors
from carbonx_graph.core.fuels import STORAGE, find_fuel
from carbonx_graph.core.generation import Generation
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import DAY_HOURS, Floats, Mask

logger = get_logger(__name__)

# A missing source is major if it would make up this much of the power, or of the emissions.
MAJOR_POWER_SHARE = 0.1
_MAJOR_EMISSION_SHARE = 0.25

_SPIKE_RATIO = 5
# A power station that starts after an idle week, or a new cable, is no spike.
_SPIKE_MARGIN_MW = 5_000
_IMPOSSIBLE_MW = 2_000_000
_COLLAPSE_RATIO = 0.5
# A smaller fall may be made up over a border that the flows do not cover.
_VANISHED_MW = 500


@dataclass(frozen=True)
class Production:
    """Arrays shaped (grid, hour).

    Attributes:
        mw: Total generation, storage discharge included. NaN where there is a fault.
        intensity: gCO2eq/kWh. NaN where there is a fault, or nothing but storage generates.
        faults: Where `mw` is NaN, by cause.
    """

    mw: Floats
    intensity: Floats
    faults: dict[str, Mask]


def find_production(generation: Generation, factors: Factors, net_imports: Floats) -> Production:
    """Total the sources of each grid. `net_imports`, in MW shaped (grid, hour), can explain a fall in output.

    Negative values count as consumption. Storage without a factor takes the mix of the other sources.
    """
    factor = factors.of(generation.series)
    rated = ~np.isnan(factor)
    factor = np.nan_to_num(factor)
    # Publishers leave storage blank while it charges.
    steady = np.array([find_fuel(source) != STORAGE for _, source in generation.series])
    owners = np.array([grid for grid, _ in generation.series])
    total, rated_total, emissions = np.zeros((3, *net_imports.shape))
    unreported, incomplete = np.zeros((2, *net_imports.shape), bool)
    vanished, surged = np.zeros((2, *net_imports.shape))
    for number, grid in enumerate(generation.grids):
        rows = np.flatnonzero(owners == grid)
        reported = generation.mw[rows].clip(0)
        mw, absent = np.nan_to_num(reported), trailing.expected(reported) * steady[rows, None]
        total[number], rated_total[number] = mw.sum(axis=0), mw[rated[rows]].sum(axis=0)
        emissions[number] = (factor[rows, None] * mw).sum(axis=0)
        unreported[number] = np.isnan(reported).all(axis=0)
        vanished[number] = _vanished(reported[steady[rows]])
        surged[number] = (mw * find_spikes(reported)).max(axis=0)
        incomplete[number] = is_major(absent.sum(axis=0), total[number], MAJOR_POWER_SHARE) | is_major(
            factor[rows] @ absent, emissions[number], _MAJOR_EMISSION_SHARE
        )
    if negatives := int((generation.mw < 0).sum()):
        logger.warning("Counted %d negative values of generation as consumption.", negatives)
    total[unreported | incomplete] = np.nan
    # One source may well multiply within a week, but not to more than its whole grid has made.
    spiked = find_spikes(total) | (surged > trailing.quantile(total, 0.9, least=3))
    total[spiked] = np.nan
    load = total + net_imports
    collapsed = (_collapses(total) & _collapses(load)) | _not_replaced(vanished, total, load)
    total[collapsed] = np.nan
    faults = {
        "no generation reported": unreported,
        "a major source missing": incomplete & ~unreported,
        "a spike in generation": spiked,
        "implausibly low generation": collapsed,
    }
    return Production(
        total, emissions / np.where((rated_total > 0) & (total > 0), rated_total, np.nan), faults
    )


def is_major(absent: Floats, present: Floats, share: float) -> Mask:
    """Tell where what is absent would be more than `share` of the whole."""
    return absent > share * (absent + present)


def find_spikes(mw: Floats) -> Mask:
    """Mark values far above the highs of the week before, shape (series, hour)."""
    spiked = mw > _IMPOSSIBLE_MW
    rows = (mw > _SPIKE_MARGIN_MW).any(axis=1)
    high = trailing.quantile(np.where(spiked, np.nan, mw)[rows], 0.9, least=3)
    spiked[rows] |= mw[rows] > _SPIKE_RATIO * high + _SPIKE_MARGIN_MW
    return spiked


def _vanished(mw: Floats) -> Floats:
    """Total the last output of the sources that nearly always run, for a day after they fall to exactly 0."""
    running, stopped = trailing.count(mw > 0), trailing.count(mw == 0)
    constant = (running >= DAY_HOURS) & (stopped < 0.15 * running)
    last = trailing.held(np.where(mw > 0, mw * constant, np.nan), DAY_HOURS)
    return np.nansum(last * (mw == 0), axis=0)


def _not_replaced(vanished: Floats, total: Floats, load: Floats) -> Mask:
    """Mark false zeros. When a large source really stops, other sources or imports take its place."""
    large = is_major(vanished, total, 2 * MAJOR_POWER_SHARE) & (vanished > _VANISHED_MW)
    before = trailing.held(np.where(large, np.nan, load), DAY_HOURS)
    return large & (load < before - vanished / 2)


def _collapses(mw: Floats) -> Mask:
    """Mark values far below the lows of the week before, unless the grid is apt to fall that far."""
    low, usual = (trailing.quantile(mw, share, least=24) for share in (0.05, 0.5))
    return (mw < _COLLAPSE_RATIO * low) & (low > _COLLAPSE_RATIO * usual)
