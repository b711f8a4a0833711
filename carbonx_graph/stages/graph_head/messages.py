"""What each border carries: a regression of the receiver's errors on its neighbours, split by sender.

The regression is fitted on the user's own replayed errors. It stands in for parameters per border, and finds
what each variable means, so that nothing depends on a name or a unit.
"""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from carbonx_graph.core.panel import DAY_HOURS, Floats, Forecasts, Integers, Mask, Panel, Weather
from carbonx_graph.graph.network import Network
from carbonx_graph.stages import ridge
from carbonx_graph.stages.corrections import ErrorScale, lead_weights
from carbonx_graph.stages.profiles import history_hours, usual_and_latest
from carbonx_graph.stages.weather.features import Anomalies, decay, moving_mean, repeat_day
from carbonx_graph.stages.weather.reach import covered_days
from carbonx_graph.stages.weather.standardised import StandardisedWeather

FARTHEST_HOPS = 4
_HOP_DECAY = 0.6
_PENALTY_DAYS = 20
# Errors beyond this many units weigh as under an absolute loss, so that one wild day teaches little.
_HUBER_THRESHOLD = 0.6
_SPLIT_DAYS = 90


class Kind(IntEnum):
    """What a message is about."""

    COVARIATES = 0
    CORRECTION = 1
    HISTORY = 2


def memory(weather: Weather | None) -> ridge.Memory:
    """Say how far the regression looks back. Without covariates it has fewer terms, and a year is enough."""
    return ridge.WEEKLY._replace(window_days=364) if weather is None else ridge.WEEKLY


class NodeSignals(NamedTuple):
    """What the nodes have to tell, for the leads that covariates reach and at least a day; 0 where unknown.

    Attributes:
        covariates: Their innovations in standard deviations, shape (node, origin, lead, variable).
        spreads: Those standard deviations, shape (node, origin, 1, variable).
        informed: Where a node has any covariate, shape (node, origin, lead).
        correction: What the weather stage added, in each grid's error unit; (grid, origin, lead).
        history: How each grid has lately departed from its usual day; (grid, origin, lead, 4).
    """

    covariates: Floats
    spreads: Floats
    informed: Mask
    correction: Floats
    history: Floats

    @classmethod
    def of(
        cls,
        panel: Panel,
        nodes: tuple[str, ...],
        weather: Weather | None,
        forecasts: Forecasts,
        scale: ErrorScale,
    ) -> NodeSignals:
        """Describe the `nodes`, of which the first are the panel's grids."""
        origins = forecasts.origins
        covariates, spreads, informed = _covariates(nodes, weather, origins, forecasts.horizon)
        leads = informed.shape[2]
        forecasts = forecasts.first_hours(leads)
        plain = forecasts.without_weather().point
        correction = np.nan_to_num((forecasts.point - plain) / scale.unit[..., :leads]).clip(-5, 5)
        correction = correction.swapaxes(0, 1) * (
            informed[: len(panel.grids)] | (np.arange(leads) < DAY_HOURS)
        )

        level = scale.level.swapaxes(1, 2)
        usual, latest = usual_and_latest(panel.between(*history_hours(origins)).T.astype(np.float32))
        latest, expected = latest / level, (plain.swapaxes(1, 2) - repeat_day(leads, usual)) / level
        last, onset = latest[:, -1:], (1 - decay(leads, 8)) * decay(leads, 48)
        history = [
            last * onset,
            (last - latest[:, -4:-3]) * (1 - decay(leads, 3)) * decay(leads, 24),
            latest.mean(axis=1, keepdims=True) * onset,
            (expected - last * decay(leads, 12)) * decay(leads, 48),
        ]
        stacked = np.stack([np.nan_to_num(part).clip(-2, 2).transpose(2, 0, 1) for part in history], axis=3)
        return cls(covariates, spreads, informed, correction, stacked)

    def during(self, rows: slice) -> NodeSignals:
        """Keep the origins in these rows."""
        return NodeSignals._make(part[:, rows] for part in self)

    def by_variable(self) -> list[NodeSignals]:
        """Give, for each variable, the part of the last origin's signals that is due to it.

        A grid's correction is split by its linear regression on the grid's covariates in the latest days.
        """
        recent, last = self.during(slice(-_SPLIT_DAYS, None)), self.during(slice(-1, None))
        grids, count = len(self.correction), self.covariates.shape[3]
        if not count:
            return []
        slopes = [
            np.linalg.lstsq(recent.covariates[grid].reshape(-1, count), recent.correction[grid].ravel())[0]
            for grid in range(grids)
        ]
        parts = last.covariates[:grids] * np.array(slopes)[:, None, None]
        return [
            last._replace(
                covariates=last.covariates * only, correction=parts @ only, history=0 * last.history
            )
            for only in np.eye(count, dtype=np.float32)
        ]


def _covariates(
    nodes: tuple[str, ...], weather: Weather | None, origins: Integers, horizon: int
) -> tuple[Floats, Floats, Mask]:
    found = {}
    if weather is not None:
        rows = enumerate(weather.rows_of(nodes).tolist())
        found = {
            node: StandardisedWeather.of(weather, row, origins, horizon) for node, row in rows if row >= 0
        }
    leads = max((covered_days(own.known) for own in found.values()), default=DAY_HOURS)
    variables = np.arange(len(weather.variables) if weather else 0)
    covariates = np.zeros((len(nodes), len(origins), leads, len(variables)), np.float32)
    spreads, informed = np.zeros_like(covariates[:, :, :1]), np.zeros(covariates.shape[:3], bool)
    for node, own in found.items():
        own = own.select(variables, leads)
        covariates[node] = np.nan_to_num(Anomalies.of(own.past, own.ahead).innovation)
        spreads[node, :, 0], informed[node] = own.spread, own.covered
    return covariates, spreads, informed


class _Term(NamedTuple):
    """Features of the regression, which are the sum of their `parts`, each (origin, lead, feature).

    `routes` (part, the grid itself and then each edge into it) share out the credit for each part.
    """

    kind: Kind
    penalty: float
    routes: Floats
    parts: list[Floats]


class Neighbourhood(NamedTuple):
    """A grid and the nodes within `FARTHEST_HOPS` borders of it.

    Attributes:
        edges: Those into the grid.
        nodes: The grid, the sender of each edge, then the farther nodes.
        hops: The borders between each of `nodes` and the grid.
        routes: Shape (node, 1 + edge): each node's shares of its shortest ways in. The first is for the grid.
    """

    edges: Integers
    nodes: Integers
    hops: Integers
    routes: Floats

    @classmethod
    def all_of(cls, network: Network, grids: int) -> list[Neighbourhood]:
        """Give those of the network's first `grids` nodes."""
        hops, found = network.hops(FARTHEST_HOPS), []
        for grid in range(grids):
            edges = np.flatnonzero(network.receivers == grid)
            senders, far = network.senders[edges], np.flatnonzero((hops[grid] > 1) & np.isfinite(hops[grid]))
            ways = np.pad(hops[np.ix_(far, senders)] == hops[grid, far, None] - 1, ((0, 0), (1, 0)))
            routes = np.vstack([np.eye(1 + len(edges)), ways / ways.sum(axis=1, keepdims=True)])
            nodes = np.concatenate([[grid], senders, far])
            found.append(cls(edges, nodes, hops[grid, nodes].astype(int), routes.astype(np.float32)))
        return found

    def covered(self, signals: NodeSignals) -> Mask:
        """Mark the first day, and the later hours for which a node has covariates; (origin, lead)."""
        return signals.informed[self.nodes].any(axis=0) | (np.arange(signals.informed.shape[2]) < DAY_HOURS)

    def fit(
        self,
        signals: NodeSignals,
        errors: Floats,
        weights: Floats,
        origins: Integers,
        first: int,
        kept: ridge.Memory,
    ) -> Floats:
        """Regress the grid's `errors` (origin, lead). Gives coefficients (origin − first, feature)."""
        terms = self._terms(signals)
        blocks = [sum(term.parts[1:], term.parts[0]) for term in terms]
        used = [np.asarray(block.any(axis=(0, 1))) for block in blocks]
        features = np.concatenate([block[..., own] for block, own in zip(blocks, used, strict=True)], axis=2)
        penalties = np.repeat([term.penalty for term in terms], [own.sum() for own in used]) * _PENALTY_DAYS
        by_lead = lead_weights(errors.shape[1])
        weights = weights * by_lead / np.sqrt(np.maximum(np.abs(errors) * by_lead / _HUBER_THRESHOLD, 1))
        errors = np.where(self.covered(signals), errors, np.nan)
        coefficients = np.zeros((len(origins) - first, sum(map(len, used))), np.float32)
        coefficients[:, np.concatenate(used)] = ridge.rolling_ridge(
            features, errors, penalties, weights, origins, first, kept
        )
        return coefficients

    def messages(self, signals: NodeSignals, coefficients: Floats) -> Floats:
        """Split the fitted errors by the way they came and their `Kind`: (1 + edge, origin, lead, kind)."""
        messages = np.zeros((len(Kind), 1 + len(self.edges), *signals.informed.shape[1:]), np.float32)
        start = 0
        for kind, _, routes, parts in self._terms(signals):
            end = start + parts[0].shape[2]
            for route, part in zip(routes, parts, strict=True):
                fitted = (part @ coefficients[:, start:end, None])[..., 0]
                for way in np.flatnonzero(route):
                    messages[kind, way] += route[way] * fitted
            start = end
        return np.moveaxis(messages, 0, -1)

    def _terms(self, signals: NodeSignals) -> list[_Term]:
        grids, _, leads = signals.correction.shape
        has_covariates, terms = signals.covariates.shape[3] > 0, []
        # Where an operator's forecast ends, the variables that go on must take over from it.
        late = (np.arange(leads, dtype=np.float32)[:, None] / 12 - DAY_HOURS / 12).clip(0, 1)
        for node, hops, route in zip(self.nodes, self.hops, self.routes[:, None], strict=True):
            if node < grids and hops <= 1:
                terms.append(_Term(Kind.HISTORY, 3, route, [signals.history[node]]))
            if has_covariates and hops <= 1:
                terms.append(_Term(Kind.COVARIATES, 1, route, [signals.covariates[node]]))
                if leads > DAY_HOURS:
                    terms.append(_Term(Kind.COVARIATES, 2, route, [signals.covariates[node] * late]))
            if has_covariates and node < grids and hops <= 2:
                correction = signals.correction[node, ..., None]
                terms.append(_Term(Kind.CORRECTION, max(hops, 1), route, [correction]))
                if hops <= 1:
                    smooth = moving_mean(correction, 13) * (1 - 0.6 * decay(leads, 2))
                    terms.append(_Term(Kind.CORRECTION, 2, route, [smooth]))
        if has_covariates:
            terms += [self._total(signals, ring) for ring in (self.hops == 1, self.hops > 1) if ring.any()]
        return terms

    def _total(self, signals: NodeSignals, ring: Mask) -> _Term:
        """Add up each variable over some nodes in its own unit, so that a large grid's load counts most."""
        nodes, routes = self.nodes[ring], self.routes[ring, 1:]
        sizes = (
            signals.spreads[nodes] * (_HOP_DECAY ** self.hops[ring]).astype(np.float32)[:, None, None, None]
        )
        sizes /= np.maximum(sizes.max(axis=0), 1e-30)
        sizes /= 2 * np.maximum(np.linalg.norm(sizes, axis=0), 1)
        parts = np.tensordot(routes.T, sizes * signals.covariates[nodes], 1)
        return _Term(Kind.COVARIATES, 0.5, self.routes[1 : 1 + len(self.edges)], list(parts))
