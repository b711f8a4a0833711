"""The fusion head as a stage of the pipeline."""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass

import numpy as np

from carbonx_graph.data.text import listing
from carbonx_graph.graph.head.features import LEADS
from carbonx_graph.graph.head.head import Head
from carbonx_graph.graph.head.judging import FEWEST_DAYS, WINDOW_DAYS, Verdict, judge
from carbonx_graph.graph.network import Network
from carbonx_graph.panel import DAY_HOURS, Floats, Flows, Forecasts, Mask, Panel, spell_hour

logger = logging.getLogger(__name__)

_JUDGED_DAYS = LEADS // DAY_HOURS


@dataclass(frozen=True)
class HeadStage:
    """Corrects forecasts from the neighbours', as far as that has helped on the replayed history."""

    head: Head
    flows: Flows
    name = "head"
    replayed_days = WINDOW_DAYS + _JUDGED_DAYS - 1

    @property
    def trained_until(self) -> int | None:
        return self.head.trained_until

    @property
    def validated_until(self) -> int | None:
        return self.head.validated_until

    def refine(
        self, panel: Panel, forecasts: Forecasts, actual: Floats, first: int
    ) -> tuple[Forecasts, Mask]:
        correction, strength = self.weigh(panel, forecasts, actual, first)
        factor = np.exp(np.nan_to_num(correction) * strength)
        own = forecasts.since(first)
        refined = Forecasts(own.origins, own.point * factor, own.lower * factor, own.upper * factor)
        return refined, np.asarray(strength.any(axis=2))

    def weigh(self, panel: Panel, forecasts: Forecasts, actual: Floats, first: int) -> tuple[Floats, Floats]:
        """Give the head's log correction and the share of it to apply, from row `first` on, and report."""
        network = Network.of(panel.grids, self.flows)
        correction = self.head.correct(panel, network, forecasts)
        labels = network.components()[: len(panel.grids)]
        days = min(math.ceil(forecasts.horizon / DAY_HOURS), _JUDGED_DAYS)
        verdicts = [judge(forecasts.point, correction, actual, day, labels, first) for day in range(days)]
        day_of_lead = np.minimum(np.arange(forecasts.horizon) // DAY_HOURS, days - 1)
        strength = np.stack([verdict.strength for verdict in verdicts], axis=2)[..., day_of_lead]
        ran = ~np.isnan(correction[first:]) & forecasts.served[first:, :, None]
        _report_stale_borders(network, int(forecasts.origins[-1]))
        _report_verdict(panel.grids, verdicts[0], ran[-1, :, 0], forecasts.served[-1])
        return correction[first:], (strength * ran).astype(np.float32)


def _report_stale_borders(network: Network, origin: int) -> None:
    silent = np.isnan(network.net.between(origin - DAY_HOURS, origin)).all(axis=1)
    if silent.any():
        logger.warning(
            "No flows in the day before %s for %s. Earlier flows stand in, if there are any.",
            spell_hour(origin),
            listing(network.net.grids[row] for row in np.flatnonzero(silent)),
        )


def _report_verdict(grids: tuple[str, ...], verdict: Verdict, ran: Mask, served: Mask) -> None:
    """Say what was decided for the first day of the last origin."""
    strength, gain = verdict.strength[-1], verdict.gain[-1]
    unjudged, applied = ran & np.isnan(gain), ran & (strength > 0)
    reasons = {
        "they have no known border in the flows": served & ~ran,
        f"judging it takes {FEWEST_DAYS} days of replayed errors": unjudged,
        "it did not clearly help on their replayed history": ran & ~unjudged & ~applied,
    }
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
    for reason, chosen in reasons.items():
        if chosen.any():
            names = listing(grids[row] for row in np.flatnonzero(chosen))
            logger.warning("The head is off for %s: %s.", names, reason)
