"""What the hourly attention sees of each grid and border. Nothing here names a grid or depends on a unit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from carbonx_graph.core.gaps import observed_mean
from carbonx_graph.core.panel import DAY_HOURS, Floats, Forecasts, Integers, Mask, Panel, Weather
from carbonx_graph.core.progress import track
from carbonx_graph.graph.network import Network
from carbonx_graph.stages.corrections import ErrorScale, daily_changes
from carbonx_graph.stages.graph_head.messages import Kind, Neighbourhood, NodeSignals, memory
from carbonx_graph.stages.profiles import PROFILE_DAYS
from carbonx_graph.stages.weather.features import decay, moving_mean

NODE_INPUTS, EDGE_INPUTS = 18, 13
# An edge's first inputs are what it may pass on: a message of each `Kind`, then the sender's weather
# correction, scaled by how alike the two grids are and by how much the receiver imports from it.
EDGE_SIGNALS = len(Kind) + 2
# A grid's first inputs are the history network's correction, its own message and its weather correction.
NODE_SIGNALS = 3
# Then come the sum of all its messages, and that sum smoothed.
TOTALS = slice(NODE_SIGNALS, NODE_SIGNALS + 2)
_EVIDENCE_DAYS, _USUAL_ERROR = 364, 0.2
_EDGE_HOURS_AT_ONCE = 2**18


class Replay(NamedTuple):
    """Forecasts from daily origins, with their errors and what each node can tell about them.

    Attributes:
        scale: For all leads of the forecasts.
        errors: In its unit, shape (origin, grid, lead), for the leads of the `signals`.
        weights: Shaped alike; they aim least squares at the forecasts' target.
    """

    panel: Panel
    weather: Weather | None
    forecasts: Forecasts
    scale: ErrorScale
    signals: NodeSignals
    errors: Floats
    weights: Floats

    @classmethod
    def of(
        cls, panel: Panel, nodes: tuple[str, ...], weather: Weather | None, forecasts: Forecasts
    ) -> Replay:
        """Describe `forecasts` of whole days for a network with these `nodes`."""
        scale = ErrorScale.of(panel, forecasts.origins, forecasts.point)
        signals = NodeSignals.of(panel, nodes, weather, forecasts, scale)
        leads = signals.informed.shape[2]
        actual, near = panel.windows(forecasts.origins, leads).astype(np.float32), scale.first_hours(leads)
        errors = near.errors(forecasts.point[..., :leads], actual)
        return cls(
            panel,
            weather,
            forecasts,
            scale,
            signals,
            errors,
            near.weights(actual, forecasts.target or "median"),
        )


@dataclass(frozen=True)
class Messages:
    """The regressions of one network's grids, for the origins in `rows` of a `replay`.

    Attributes:
        edges: The network's edges into a grid with a series. No others are described.
        coefficients: Those of each grid that has a border, shape (origin, feature).
        covered: The hours that the regression speaks of, shape (grid, origin, lead).
        evidence: The days of errors that it had, shape (grid, origin).
    """

    replay: Replay
    network: Network
    rows: slice
    edges: Integers
    neighbourhoods: list[Neighbourhood]
    coefficients: dict[int, Floats]
    covered: Mask
    evidence: Floats

    @classmethod
    def fit(cls, replay: Replay, network: Network, rows: slice, since: int = 0) -> Messages:
        """Fit each origin in `rows` on the errors known by then, of the origins from row `since` on."""
        known, grids, first = slice(since, rows.stop), len(replay.panel.grids), rows.start - since
        signals, origins = replay.signals.during(known), replay.forecasts.origins[known]
        errors, weights, kept = replay.errors[known], replay.weights[known], memory(replay.weather)
        neighbourhoods = Neighbourhood.all_of(network, grids)
        coefficients = {
            grid: around.fit(signals, errors[:, grid], weights[:, grid], origins, first, kept)
            for grid, around in track(list(enumerate(neighbourhoods)), "Learning from the neighbours")
            if len(around.edges)
        }
        covered = np.stack([around.covered(replay.signals.during(rows)) for around in neighbourhoods])
        seen = np.pad((~np.isnan(errors[..., :DAY_HOURS])).mean(axis=2).T, ((0, 0), (_EVIDENCE_DAYS, 0)))
        evidence = sliding_window_view(seen[:, :-1], _EVIDENCE_DAYS, axis=1)[:, first:].sum(axis=2)
        edges = np.flatnonzero(network.receivers < grids)
        return cls(replay, network, rows, edges, neighbourhoods, coefficients, covered, evidence)

    @property
    def receivers(self) -> Integers:
        """The grid that each of `edges` leads to."""
        return self.network.receivers[self.edges]

    def during(self, rows: slice) -> Messages:
        """Keep the origins in these rows of its own."""
        kept = range(self.rows.start, self.rows.stop)[rows]
        return replace(
            self,
            rows=slice(kept.start, kept.stop),
            coefficients={grid: values[rows] for grid, values in self.coefficients.items()},
            covered=self.covered[:, rows],
            evidence=self.evidence[:, rows],
        )

    def batches(self) -> list[Messages]:
        """Split the origins so that the inputs of a batch take little memory."""
        grids, days, leads = self.covered.shape
        size = max(1, _EDGE_HOURS_AT_ONCE // (max(len(self.edges), grids) * leads))
        return [self.during(slice(start, start + size)) for start in range(0, days, size)]

    def hears_covariates(self) -> Mask:
        """Mark the grids that have a neighbour with covariates, shape (grid, origin)."""
        informed = np.asarray(self.replay.signals.informed[:, self.rows].any(axis=2))
        return np.stack([informed[around.nodes[1:]].any(axis=0) for around in self.neighbourhoods])

    def signals(self, told: NodeSignals) -> tuple[Floats, Floats]:
        """Give the grids' own messages (grid, origin, lead), and (edge, origin, lead, `EDGE_SIGNALS`).

        Both are linear in what the nodes `told` at the origins in `rows`.
        """
        _, days, leads = told.correction.shape
        own, edges = (
            np.zeros_like(told.correction),
            np.zeros((len(self.edges), days, leads, EDGE_SIGNALS), np.float32),
        )
        for grid, coefficients in self.coefficients.items():
            messages = self.neighbourhoods[grid].messages(told, coefficients)
            own[grid], edges[self.receivers == grid, ..., : len(Kind)] = messages[0].sum(axis=2), messages[1:]
        unit = self.replay.scale.unit[self.rows, :, :leads].swapaxes(0, 1)
        theirs, ratio = self._of_senders(told.correction), self._of_senders(unit) / unit[self.receivers]
        edges[..., -2] = theirs * self._similarity()
        edges[..., -1] = theirs * np.nan_to_num(ratio).clip(max=4) * self._import_shares().clip(min=0)
        return own, edges

    def inputs(self, history_shift: Floats) -> tuple[Floats, Floats]:
        """Give the attention's inputs, (grid, origin, lead, input) and (edge, origin, lead, input).

        Args:
            history_shift: What the history network would add to the forecasts, (origin, grid, lead).
        """
        told, receivers = self.replay.signals.during(self.rows), self.receivers
        grids, _, leads = told.correction.shape
        own, signals = self.signals(told)
        by_origin = (*self.replay.scale, self.replay.forecasts.point)
        level, lowest, highest, volatility, unit, point = (
            part[self.rows, :, :leads].swapaxes(0, 1) for part in by_origin
        )
        incidence = (np.arange(grids)[:, None] == receivers).astype(np.float32)
        total = own + np.tensordot(incidence, signals[..., : len(Kind)].sum(axis=3), 1)
        total *= self.covered
        height, shares = np.log((point - lowest).clip(min=0) / volatility + 0.5), self._import_shares()
        informed = told.informed[self.network.senders[self.edges]]
        nodes: list[ArrayLike] = [
            history_shift[..., :leads].swapaxes(0, 1) / unit,
            own,
            told.correction,
            total,
            moving_mean(total.reshape(-1, leads, 1), 13).reshape(total.shape),
            *(decay(leads, hours)[:, 0] for hours in (3, 12, 48)),
            height,
            np.log((highest - point).clip(min=0) / volatility + 0.5),
            (point - level) / unit,
            np.log(volatility / level) / 2 + 1,
            np.log1p(self.evidence[..., None] / 10) / 2 - 1,
            self._recent_error(),
            told.informed[:grids],
            np.tensordot(incidence, informed.astype(np.float32), 1) > 0,
            np.tensordot(incidence, np.abs(shares), 1) > 0,
            np.log1p(incidence.sum(axis=1))[:, None, None] - 1,
        ]
        has_series = self._of_senders(level) > 0
        edges: list[ArrayLike] = [
            *np.moveaxis(signals, 3, 0),
            self._similarity(),
            shares,
            has_series,
            informed,
            has_series * np.log(np.maximum(self._of_senders(level) / level[receivers], 0.01)) / 2,
            self._of_senders(height),
            self._of_senders(told.correction),
            self._of_senders(total),
        ]
        return _stacked(nodes, total.shape), _stacked(edges, informed.shape)

    def _of_senders(self, by_grid: Floats) -> Floats:
        """Give each edge its sender's row of (grid, ...), or zeros for a sender without a series."""
        padded = np.concatenate([np.nan_to_num(by_grid), np.zeros_like(by_grid[:1])])
        return padded[np.minimum(self.network.senders[self.edges], len(by_grid))]

    def _recent_error(self) -> Floats:
        """Give the log of each grid's mean day-ahead error in the last weeks, centred; (grid, origin, 1)."""
        start = self.rows.start - PROFILE_DAYS
        errors = self.replay.errors[max(start, 0) : self.rows.stop - 1, :, :DAY_HOURS]
        daily = np.pad(
            observed_mean(np.abs(errors), 2), ((max(-start, 0), 0), (0, 0)), constant_values=np.nan
        )
        recent = observed_mean(sliding_window_view(daily, PROFILE_DAYS, axis=0), 2)
        return 2 * np.log(recent.T[..., None] / _USUAL_ERROR + 0.05)

    def _similarity(self) -> Floats:
        """Correlate the daily changes at both ends of each edge over the last weeks; (edge, origin, 1)."""
        changes = np.nan_to_num(daily_changes(self.replay.panel, self.replay.forecasts.origins[self.rows]).T)

        def recent(hourly: Floats) -> Floats:
            daily = hourly.reshape(len(hourly), hourly.shape[1] // DAY_HOURS, DAY_HOURS).sum(axis=2)
            return sliding_window_view(daily, PROFILE_DAYS, axis=1).sum(axis=2, keepdims=True)

        norms = np.sqrt(recent(changes**2))
        products = recent(self._of_senders(changes) * changes[self.receivers])
        return products / np.maximum(self._of_senders(norms) * norms[self.receivers], 1e-30)

    def _import_shares(self) -> Floats:
        """Give the last day's net import over all the receiver's trade, or 0; (edge, origin, 1)."""
        origins = self.replay.forecasts.origins[self.rows]
        inflows = self.network.inflows(int(origins[0]) - DAY_HOURS, int(origins[-1]))[self.edges]
        inflows = np.nan_to_num(observed_mean(inflows.reshape(len(inflows), len(origins), DAY_HOURS), 2))
        trade = np.zeros((len(self.neighbourhoods), len(origins)))
        np.add.at(trade, self.receivers, np.abs(inflows))
        return (inflows / (trade[self.receivers] + 1))[..., None].astype(np.float32)


def _stacked(parts: list[ArrayLike], shape: tuple[int, ...]) -> Floats:
    """Broadcast inputs to `shape` and stack them last, with 0 for the unknown and limits against faults."""
    stacked = np.empty((len(parts), *shape), np.float32)
    for row, part in zip(stacked, parts, strict=True):
        row[:] = np.nan_to_num(np.asarray(part, np.float32)).clip(-5, 5)
    return np.moveaxis(stacked, 0, -1)
