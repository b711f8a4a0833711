"""Join generation and flows into one network, with stated assumptions where they are silent."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from carbonx_graph.accounting import trailing
from carbonx_graph.accounting.factors import Factors
from carbonx_graph.accounting.production import MAJOR_POWER_SHARE, find_production, find_spikes, is_major
from carbonx_graph.accounting.tracing import PowerNetwork, trace_intensity, trace_origins
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.generation import Generation
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import Floats, Flows, Mask, Panel, format_hour, times_of
from carbonx_graph.core.text import format_names
from carbonx_graph.data import limits
from carbonx_graph.data.parsing.units import INTENSITY

logger = get_logger(__name__)

EVERY_GRID = "*"
_HELD_HOURS = 3
_MAX_GRIDS = 2_000
_SMALLEST_MW = 1e-6


@dataclass(frozen=True)
class Ledger:
    """The intensity of consumption, and the network behind it.

    Attributes:
        names: The network's grids: those of `intensity`, then the neighbours without generation.
        intensity: gCO2eq/kWh of the grids that have generation; NaN where it cannot be known.
        unknown: How many grid-hours are NaN, by cause.
    """

    names: tuple[str, ...]
    scheme: str
    network: PowerNetwork
    intensity: Panel
    unknown: dict[str, int]

    def origins(self) -> pd.DataFrame:
        """Give `time, grid, origin_grid, mw`: what each grid consumed of each one's generation.

        Zeros and unknown hours have no rows. Raises `InputError` if the rows pass the limit.
        """
        known = ~np.isnan(self.intensity.values.T)
        grids, count, parts = known.shape[1], 0, []
        for hours in self.network.batches():
            network = self.network.during(hours)
            load = network.generation if self.scheme == "production" else network.load
            mw = trace_origins(network, self.scheme)[:, :grids] * (load[:, :grids] * known[hours])[..., None]
            hour, grid, origin = np.nonzero(mw > _SMALLEST_MW)
            count += len(hour)
            limits.check_cells("Consumption by origin", 4 * count, limits.MAX_TABLE_CELLS)
            parts.append((hour + hours.start, grid, origin, mw[hour, grid, origin]))
        hour, grid, origin, power = map(np.concatenate, zip(*parts, strict=True))
        names = pd.array(self.names, dtype="str")
        time = times_of(hour + self.intensity.start)
        return pd.DataFrame(
            {"time": time, "grid": names.take(grid), "origin_grid": names.take(origin), "mw": power}
        )


def settle(
    generation: Generation, flows: Flows | None, scheme: str, factors: Factors, assumed: Mapping[str, float]
) -> Ledger:
    """Account for every hour of `generation`, each from that hour and earlier ones only.

    Args:
        assumed: gCO2eq/kWh of exports from grids whose generation is unknown, by name; under `EVERY_GRID`,
            for the others that have not reported yet.

    Raises:
        InputError: A source has no factor, or the network is too large.
    """
    grids = generation.grids
    names, network, flow = _connect(generation, flows)
    own = slice(len(grids))
    production = find_production(generation, factors, (network.imports - network.exports).T[own])
    mw, intensity = np.full((2, len(names), flow.shape[1]), np.nan)
    mw[own], intensity[own] = production.mw, production.intensity
    # A grid that exports with nothing coming in has generation that it does not report.
    silent = np.isnan(mw) | ((mw == 0) & (network.imports.T == 0))
    network = replace(network, generation=np.nan_to_num(mw.T), silent=silent.T.copy())
    filled = _with_assumptions(intensity, mw, names, assumed)
    values = trace_intensity(network, np.nan_to_num(filled.T), scheme).T[own].copy()
    faults = dict(production.faults)
    if flows is not None:
        faults["a major border missing"] = _lacks_border(network, flow)[own]
        _report_late_flows(generation, flows)
        _report_assumptions(names, len(grids), network, assumed)
    faults["no supply"] = np.isnan(values) | silent[own]
    if np.isnan(filled).any():  # Until some grid has generated, there is nothing to base an assumption on.
        unrated = trace_intensity(network, np.isnan(filled.T).astype(float), scheme)
        faults["supply of unknown intensity"] = unrated.T[own] > 0
    return Ledger(names, scheme, network, *_blank(Panel(grids, generation.start, values), faults))


def _connect(generation: Generation, flows: Flows | None) -> tuple[tuple[str, ...], PowerNetwork, Floats]:
    """Give the names, a network with flows only, and those flows shaped (link, hour) with gaps as NaN."""
    grids, hours = generation.grids, generation.mw.shape[1]
    flows = flows or Flows((), generation.start, np.empty((2, 0, hours)))
    names = (*grids, *sorted({name for border in flows.borders for name in border} - set(grids)))
    if len(names) > _MAX_GRIDS or max(len(names), 2 * len(flows.borders)) * hours > limits.MAX_PANEL_CELLS:
        raise InputError(
            f"{len(names):,} grids and {len(flows.borders):,} borders over {hours:,} hours pass the limit of "
            f"{_MAX_GRIDS:,} grids or {limits.MAX_PANEL_CELLS:,} values. Give fewer, or a shorter period."
        )
    position = {name: number for number, name in enumerate(names)}
    first, second = np.array([[position[a], position[b]] for a, b in flows.borders], int).reshape(-1, 2).T
    links = Panel(flows.net().grids * 2, flows.start, np.concatenate(list(flows.mw)))
    flow = links.between(generation.start, generation.start + hours)
    if len(flow):
        if (spiked := find_spikes(flow)).any():
            logger.warning("Read %d spikes in the flows as missing.", spiked.sum())
            flow[spiked] = np.nan
        if gaps := int(np.isnan(flow).sum()) // 2:
            logger.warning(
                "Flows are missing for %d of %d border-hours. Minor borders are left out then.",
                gaps,
                flow.size // 2,
            )
    blank = np.zeros((hours, len(names)))
    known = np.ascontiguousarray(np.nan_to_num(flow).T)
    return names, PowerNetwork(blank, blank > 0, np.r_[first, second], np.r_[second, first], known), flow


def _with_assumptions(
    intensity: Floats, mw: Floats, names: tuple[str, ...], assumed: Mapping[str, float]
) -> Floats:
    """Fill in the production intensity, shape (grid, hour), that unknown generation is taken to have."""
    weight = np.where(np.isnan(intensity), 0, mw)
    total = weight.sum(axis=0)
    average = np.nansum(intensity * weight, axis=0) / np.where(total > 0, total, np.nan)
    stated = np.array([assumed.get(name, np.nan) for name in names])[:, None]
    filled = intensity
    for fallback in (
        stated,
        trailing.held(intensity, _HELD_HOURS),
        trailing.last_week_known(intensity),
        assumed.get(EVERY_GRID, np.nan),
        average,
        trailing.last_week_known(average[None]),
    ):
        filled = np.where(np.isnan(filled), fallback, filled)
    return filled


def _lacks_border(network: PowerNetwork, flow: Floats) -> Mask:
    """Mark the grid-hours that lack major imports, or all the borders that have been reported before."""
    absent = network.sum_at(network.importer, trailing.expected(flow).T)
    reported = ~np.isnan(flow.T)
    borders = network.sum_at(network.importer, reported.astype(float))
    cut_off = (borders == 0) & np.logical_or.accumulate(borders > 0)
    return (cut_off | is_major(absent, network.generation + network.imports, MAJOR_POWER_SHARE)).T


def _report_late_flows(generation: Generation, flows: Flows) -> None:
    if flows.start > generation.start:
        logger.warning(
            "The flows start at %s. Until then each grid keeps its own mix.", format_hour(flows.start)
        )


def _report_assumptions(
    names: tuple[str, ...], own: int, network: PowerNetwork, assumed: Mapping[str, float]
) -> None:
    hours = (network.silent & (network.exports > 0)).sum(axis=0)
    unstated = [row for row in np.flatnonzero(hours) if names[row] not in assumed]
    if outside := [names[row] for row in unstated if row >= own]:
        logger.warning(
            "There is no generation for %s, whose exports are taken to have %s. "
            "Set that with --assume, such as %s=450.",
            format_names(outside, 20),
            f"{assumed[EVERY_GRID]:g} gCO2eq/kWh"
            if EVERY_GRID in assumed
            else "the hour's mean intensity of the other grids",
            outside[0],
        )
    if lapsed := sorted((row for row in unstated if row < own), key=lambda row: -hours[row]):
        logger.warning(
            "%s exported in %d grid-hours of unknown generation. That power is taken to have the exporter's "
            "last known production intensity. Set it with --assume.",
            format_names(names[row] for row in lapsed),
            hours[lapsed].sum(),
        )


def _blank(panel: Panel, faults: dict[str, Mask]) -> tuple[Panel, dict[str, int]]:
    """Make faulty hours NaN, and count each under its first cause."""
    blank, counts = np.zeros(panel.values.shape, bool), {}
    for cause, mask in faults.items():
        hours = (mask & ~blank).sum(axis=1)
        blank |= mask
        if hours.any():
            counts[cause] = int(hours.sum())
            worst = format_names(
                (panel.grids[row] for row in np.argsort(-hours, kind="stable") if hours[row]), 5
            )
            logger.warning(
                "%d of %d grid-hours are unknown for %s: %s.", hours.sum(), blank.size, cause, worst
            )
    return replace(panel, values=np.where(blank, np.nan, panel.values), unit=INTENSITY), counts
