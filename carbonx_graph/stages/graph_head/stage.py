"""The graph head as a stage of the pipeline."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from carbonx_graph.core.forecaster import Explanation, Inputs
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import (
    DAY_HOURS,
    Floats,
    Flows,
    Forecasts,
    Integers,
    Mask,
    Panel,
    Point,
    format_hour,
)
from carbonx_graph.core.stage import Stage
from carbonx_graph.core.text import format_names
from carbonx_graph.graph.building import graph_periods
from carbonx_graph.graph.inference.methods import Inference
from carbonx_graph.graph.network import Network
from carbonx_graph.stages import ridge, shrinkage
from carbonx_graph.stages.corrections import Correction
from carbonx_graph.stages.graph_head import refinement, relay
from carbonx_graph.stages.graph_head.attribution import Parts, attribute, contribution_table
from carbonx_graph.stages.graph_head.head import Head
from carbonx_graph.stages.graph_head.messages import memory
from carbonx_graph.stages.shrinkage import Shrinkage

logger = get_logger(__name__)


class _Decision(NamedTuple):
    """The head's correction of some origins and the `strength` to apply it at, (origin, grid, lead).

    `network` is that of the last origin, and `parts` gives what that origin's correction is made of.
    """

    correction: Correction
    strength: Floats
    network: Network
    parts: Callable[[], Parts]


@dataclass(frozen=True)
class HeadStage(Stage):
    """Corrects forecasts from the neighbours', as far as that has helped on the replayed history."""

    head: Head
    inputs: Inputs
    name = "head"

    @property
    def shortest_horizon(self) -> int:
        return DAY_HOURS if self.inputs.weather is None else ridge.FITTED_LEADS

    @property
    def trained_until(self) -> int | None:
        return self.head.trained_until

    @property
    def validated_until(self) -> int | None:
        return self.head.validated_until

    def replayed_days(self, horizon: int) -> int:
        if self.head.attention is not None:
            fitted = memory(self.inputs.weather).replayed_days
        else:
            fitted = 0 if self.inputs.weather is None else ridge.DAILY.replayed_days
        return fitted + shrinkage.replayed_days(horizon)

    def refine(
        self, panel: Panel, forecasts: Forecasts, actual: Floats, first: int
    ) -> tuple[Forecasts, Mask]:
        correction, strength, _, _ = self._decide(panel, forecasts, actual, first)
        return correction.at_strength(strength).apply(forecasts.since(first)), np.asarray(
            strength.any(axis=2)
        )

    def for_grids(self, grids: tuple[str, ...]) -> HeadStage:
        return replace(self, inputs=self.inputs.for_grids(grids))

    def explain(self, panel: Panel, forecasts: Forecasts, actual: Floats, horizon: int) -> Explanation:
        last = len(actual) - 1
        decision = self._decide(panel, forecasts, actual, last)
        network, strength, parts = decision.network, decision.strength[0], decision.parts()
        moves = attribute(self.head, panel, network, forecasts.since(last), strength, parts)
        by_edge = strength[network.receivers.clip(max=len(strength) - 1)]
        variables = {
            name: (own * strength, edges * by_edge) for name, (own, edges) in parts.variables.items()
        }
        point = forecasts.point[last, :, :horizon]
        table = contribution_table(network, int(forecasts.origins[last]), point, moves, variables)
        return Explanation(table, panel.unit, {"contributions": table})

    def _decide(self, panel: Panel, forecasts: Forecasts, actual: Floats, first: int) -> _Decision:
        """Work out and judge the corrections from row `first` on, and report."""
        judged, target = max(0, first - shrinkage.replayed_days(forecasts.horizon)), forecasts.target
        relays = self.head.attention is None and forecasts.weather_log_correction is not None
        periods = self._periods(panel, forecasts.origins, 0 if relays else judged)
        if self.head.attention is None:
            correction, parts = relay.correct(self.head, panel, periods, forecasts, actual, judged)
        else:
            correction, parts = refinement.correct(self.head, panel, periods, forecasts, self.inputs.weather)
            target = target or "median"
        network = periods[-1][1]
        labels: Integers = np.zeros(len(panel.grids), np.int64)
        if not isinstance(self.inputs.graph, Inference):
            labels = network.components()[: len(panel.grids)]
        if self.inputs.flows is not None:
            _report_stale_borders(network, int(forecasts.origins[-1]))
        shares = shrinkage.estimate(
            forecasts.point[judged:], correction, actual[judged:], target, labels, first - judged
        )
        correction = correction.since(first - judged)
        ran = ~np.isnan(correction.values) & forecasts.served[first:, :, None]
        _report(panel.grids, shares, target, ran[-1, :, 0], forecasts.served[-1])
        return _Decision(correction, shares.strength * ran, network, parts)

    def _periods(self, panel: Panel, origins: Integers, first: int) -> list[tuple[slice, Network]]:
        """Split the rows from `first` on into runs that share a network."""
        flows, weather, _, graph = self.inputs
        if graph is None:
            return [(slice(first, len(origins)), Network.of(panel.grids, cast(Flows, flows)))]
        periods = graph_periods(graph, weather, panel, origins[first:])
        return [(slice(first + rows.start, first + rows.stop), network) for rows, network in periods]


def _report_stale_borders(network: Network, origin: int) -> None:
    silent = np.isnan(network.net.between(origin - DAY_HOURS, origin)).all(axis=1)
    if silent.any():
        logger.warning(
            "No flows in the day before %s for %s. Earlier flows stand in, if there are any.",
            format_hour(origin),
            format_names(network.net.grids[row] for row in np.flatnonzero(silent)),
        )


def _report(
    grids: tuple[str, ...], decision: Shrinkage, target: Point | None, ran: Mask, served: Mask
) -> None:
    """Say what was decided for the first day of the last origin."""
    strength = decision.strength[-1, :, :DAY_HOURS].mean(axis=1)
    applied = ran & (strength > 0)
    if applied.any():
        logger.info(
            "The head refines %d of %d grids, at %.0f%% strength on average. At full strength it changed "
            "their %s.",
            applied.sum(),
            served.sum(),
            100 * strength[applied].mean(),
            decision.day_ahead_change(applied, target),
        )
    shrinkage.warn_where_off("head", grids, served, ran, decision, applied, "they have no known border")
