"""The graph head as a stage of the pipeline."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from carbonx_graph.core.forecaster import Explanation, Inputs
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import DAY_HOURS, Floats, Forecasts, Integers, Mask, Panel, format_hour
from carbonx_graph.core.stage import Stage
from carbonx_graph.core.text import format_names
from carbonx_graph.graph.building import graph_periods
from carbonx_graph.graph.network import Network
from carbonx_graph.stages import ridge, shrinkage
from carbonx_graph.stages.corrections import Correction, log_errors
from carbonx_graph.stages.graph_head.attribution import attribute, contribution_table
from carbonx_graph.stages.graph_head.head import Head
from carbonx_graph.stages.graph_head.relay import Parts, relay
from carbonx_graph.stages.shrinkage import WINDOW_DAYS, Shrinkage

logger = get_logger(__name__)


class Weighed(NamedTuple):
    """The head's decision on some origins.

    Attributes:
        correction: The log of refined over unrefined, (origin, grid, lead); NaN where the head cannot run.
        strength: The share of it to apply, shaped alike.
        network: The last origin's.
        parts: What the last origin's correction is made of.
    """

    correction: Floats
    strength: Floats
    network: Network
    parts: Parts


@dataclass(frozen=True)
class HeadStage(Stage):
    """Corrects forecasts from the neighbours', as far as that has helped on the replayed history."""

    head: Head
    inputs: Inputs
    name = "head"

    @property
    def relays(self) -> bool:
        """Whether the forecasts bring weather corrections to pass on, which takes a longer replay."""
        return self.inputs.weather is not None

    @property
    def shortest_horizon(self) -> int:
        return ridge.FITTED_LEADS if self.relays else DAY_HOURS

    @property
    def trained_until(self) -> int | None:
        return self.head.trained_until

    @property
    def validated_until(self) -> int | None:
        return self.head.validated_until

    def replayed_days(self, horizon: int) -> int:
        return shrinkage.replayed_days(horizon) + self.relays * ridge.DAILY.replayed_days

    def refine(
        self, panel: Panel, forecasts: Forecasts, actual: Floats, first: int
    ) -> tuple[Forecasts, Mask]:
        correction, strength, _, _ = self.weigh(panel, forecasts, actual, first)
        refined = forecasts.since(first).scaled(np.exp(np.nan_to_num(correction) * strength))
        return refined, np.asarray(strength.any(axis=2))

    def for_grids(self, grids: tuple[str, ...]) -> HeadStage:
        return replace(self, inputs=self.inputs.for_grids(grids))

    def explain(self, panel: Panel, forecasts: Forecasts, actual: Floats, horizon: int) -> Explanation:
        last = len(actual) - 1
        _, strength, network, parts = self.weigh(panel, forecasts, actual, last)
        alone, by_edge = attribute(self.head, panel, network, forecasts.since(last), strength[0], parts)
        moves = (part[:, :horizon] for part in (forecasts.point[last], alone, by_edge))
        table = contribution_table(network, int(forecasts.origins[last]), *moves)
        return Explanation(table, panel.unit, {"contributions": table})

    def weigh(self, panel: Panel, forecasts: Forecasts, actual: Floats, first: int) -> Weighed:
        """Work out and judge the corrections from row `first` on, and report."""
        judged = max(0, first - shrinkage.replayed_days(forecasts.horizon))
        correction, network, parts = self._correct(panel, forecasts, judged, actual)
        labels: Integers = np.zeros(len(panel.grids), np.int64)
        if self.inputs.flows is not None:
            labels = network.components()[: len(panel.grids)]
            _report_stale_borders(network, int(forecasts.origins[-1]))
        decision = shrinkage.estimate(
            forecasts.point[judged:],
            Correction(correction, False),
            actual[judged:],
            forecasts.target,
            labels,
            first - judged,
        )
        correction = correction[first - judged :]
        ran = ~np.isnan(correction) & forecasts.served[first:, :, None]
        _report_verdict(panel.grids, decision, ran[-1, :, 0], forecasts.served[-1])
        return Weighed(correction, decision.strength * ran, network, parts)

    def _correct(
        self, panel: Panel, forecasts: Forecasts, first: int, actual: Floats
    ) -> tuple[Floats, Network, Parts]:
        # The attention was trained on forecasts from history alone.
        plain = forecasts.without_weather().since(first if forecasts.weather_log_correction is None else 0)
        periods = self._periods(panel, plain.origins)
        attention = np.concatenate(
            [self.head.correct(panel, network, plain.during(rows)) for rows, network in periods]
        )
        latest = periods[-1][1]
        if forecasts.weather_log_correction is None:
            return attention, latest, Parts.without_weather(latest, len(panel.grids), forecasts.horizon)
        weather_log_correction, errors = (
            forecasts.weather_log_correction,
            log_errors(forecasts.point, actual),
        )
        relayed = [
            relay(
                network,
                weather_log_correction[: rows.stop],
                attention[: rows.stop],
                errors[: rows.stop],
                plain.origins[: rows.stop],
                max(rows.start, first),
            )
            for rows, network in periods
            if rows.stop > first
        ]
        return np.concatenate([correction for correction, _ in relayed]), latest, relayed[-1][1]

    def _periods(self, panel: Panel, origins: Integers) -> list[tuple[slice, Network]]:
        flows, weather, _, graph = self.inputs
        if graph is not None:
            return list(graph_periods(graph, weather, panel, origins))
        return [] if flows is None else [(slice(0, len(origins)), Network.of(panel.grids, flows))]


def _report_stale_borders(network: Network, origin: int) -> None:
    silent = np.isnan(network.net.between(origin - DAY_HOURS, origin)).all(axis=1)
    if silent.any():
        logger.warning(
            "No flows in the day before %s for %s. Earlier flows stand in, if there are any.",
            format_hour(origin),
            format_names(network.net.grids[row] for row in np.flatnonzero(silent)),
        )


def _report_verdict(grids: tuple[str, ...], decision: Shrinkage, ran: Mask, served: Mask) -> None:
    """Say what was decided for the first day of the last origin."""
    strength, gain = decision.strength[-1, :, 0], decision.gain[-1, :, 0]
    applied = ran & (strength > 0)
    if applied.any():
        logger.info(
            "The head refines %d of %d grids, at %.0f%% strength on average. At full strength it changed "
            "their day-ahead error by %+.1f%% over the last %d days or fewer.",
            applied.sum(),
            served.sum(),
            100 * strength[applied].mean(),
            -100 * gain[applied].mean(),
            WINDOW_DAYS,
        )
    shrinkage.warn_where_off("head", grids, served, ran, decision, applied, "they have no known border")
