"""Run a head: regress on the neighbours, read their history, and let the attention weigh the two."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, cast

import numpy as np
import torch

from carbonx_graph.core.panel import Floats, Forecasts, Mask, Panel, Weather
from carbonx_graph.core.progress import track
from carbonx_graph.graph.network import Network
from carbonx_graph.stages.corrections import Correction
from carbonx_graph.stages.graph_head.attention import HourlyAttention
from carbonx_graph.stages.graph_head.attribution import Parts
from carbonx_graph.stages.graph_head.head import Head
from carbonx_graph.stages.graph_head.hourly import EDGE_SIGNALS, Messages, Replay
from carbonx_graph.stages.weather.reach import fade_uncovered

_EDGE_HOURS_IN_CACHE = 2**14


def correct(
    head: Head,
    panel: Panel,
    periods: list[tuple[slice, Network]],
    forecasts: Forecasts,
    weather: Weather | None,
) -> tuple[Correction, Callable[[], Parts]]:
    """Give the correction of the rows in `periods`, and a function that gives the last one's parts.

    The correction is NaN for a grid that knows nothing of any neighbour.
    """
    replay, values = Replay.of(panel, periods[-1][1].nodes, weather, forecasts), []
    for rows, network in periods:
        messages = Messages.fit(replay, network, rows)
        values += [
            _Weighted.of(head, batch).correction()
            for batch in track(messages.batches(), "Refining across borders")
        ]
    last = messages.during(slice(-1, None))
    return Correction(np.concatenate(values), True), partial(_parts, head, last)


def history_shift(head: Head, panel: Panel, network: Network, forecasts: Forecasts) -> Floats:
    """Give what the history network would add to forecasts, (origin, grid, lead); NaN if it cannot run."""
    # It was trained on forecasts from history alone.
    plain = forecasts.without_weather()
    return plain.point * np.expm1(head.history_correction(panel, network, plain))


class _Weighted(NamedTuple):
    """The attention's inputs and gates, each (grid or edge, origin, lead, input or signal)."""

    messages: Messages
    shift: Floats
    nodes: Floats
    edges: Floats
    node_gates: Floats
    edge_gates: Floats

    @classmethod
    @torch.inference_mode()
    def of(cls, head: Head, messages: Messages) -> _Weighted:
        replay, attention = messages.replay, cast(HourlyAttention, head.attention)
        shift = history_shift(head, replay.panel, messages.network, replay.forecasts.during(messages.rows))
        inputs, receivers = messages.inputs(shift), torch.from_numpy(messages.receivers)
        hours = max(1, _EDGE_HOURS_IN_CACHE // max(map(len, inputs)))
        batches = zip(*(torch.from_numpy(part).flatten(1, 2).split(hours, 1) for part in inputs), strict=True)
        gates = zip(*(attention(*batch, receivers) for batch in batches), strict=True)
        nodes, edges = (torch.cat(parts, 1).unflatten(1, inputs[0].shape[1:3]).numpy() for parts in gates)
        return cls(messages, shift.swapaxes(0, 1), *inputs, nodes, edges)

    def trust(self) -> Floats:
        """Give the factor on the history network's shift, which is 1 long after the messages end."""
        return 1 + self._faded(self.node_gates[..., 0] - 1, self.messages.covered)

    def moves(self, own: Floats, correction: Floats, edges: Floats) -> tuple[Floats, Floats]:
        """Gate signals, and turn them into moves of each grid and along each edge, in the series' unit."""
        messages, receivers = self.messages, self.messages.receivers
        unit = np.nan_to_num(messages.replay.scale.unit[messages.rows].swapaxes(0, 1))
        own = self.node_gates[..., 1] * own + self.node_gates[..., 2] * correction
        edges = np.einsum("eols,eols->eol", self.edge_gates, edges[..., :EDGE_SIGNALS])
        return unit * self._faded(own, messages.covered), unit[receivers] * self._faded(
            edges, messages.covered[receivers]
        )

    def correction(self) -> Floats:
        """Give the whole correction, (origin, grid, lead)."""
        total, edges = self.moves(self.nodes[..., 1], self.nodes[..., 2], self.edges)
        for receiver, move in zip(self.messages.receivers, edges, strict=True):
            total[receiver] += move
        total += self.trust() * np.nan_to_num(self.shift)
        total[np.isnan(self.shift[..., 0]) & ~self.messages.hears_covariates()] = np.nan
        return total.swapaxes(0, 1)

    def _faded(self, values: Floats, covered: Mask) -> Floats:
        if covered.shape[2] == self.shift.shape[2] and covered.all():
            return values
        padding = (0, 0), (0, 0), (0, self.shift.shape[2] - values.shape[2])
        return fade_uncovered(np.pad(values, padding), np.pad(covered, padding))


def _parts(head: Head, messages: Messages) -> Parts:
    """Split the correction of the one origin of `messages`, holding the gates as they are."""
    weighted, replay = _Weighted.of(head, messages), messages.replay

    def moves(own: Floats, correction: Floats, edges: Floats) -> tuple[Floats, Floats]:
        own, edges = weighted.moves(own, correction, edges)
        every_edge = np.zeros((len(messages.network.senders), own.shape[2]))
        every_edge[messages.edges] = edges[:, 0]
        return own[:, 0], every_edge

    variables = {}
    for name, told in zip(
        replay.weather.variables if replay.weather else (), replay.signals.by_variable(), strict=True
    ):
        own, edges = messages.signals(told)
        variables[name] = moves(own, told.correction, edges)
    whole = moves(weighted.nodes[..., 1], weighted.nodes[..., 2], weighted.edges)
    return Parts(weighted.trust()[:, 0], *whole, variables)
