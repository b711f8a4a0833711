"""CFCG's inputs at an origin: hourly, daily and weekly sequences of intensities and of flows."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from torch import Tensor

from carbonx_graph.adapters.bundled.v1.features import Scale
from carbonx_graph.core.forecaster import MIN_OBSERVED_HOURS
from carbonx_graph.core.panel import DAY_HOURS, WEEK_DAYS, WEEK_HOURS, Flows, Integers, Panel
from carbonx_graph.graph.network import Network

CONTEXT_DAYS = 28
CONTEXT_HOURS = CONTEXT_DAYS * DAY_HOURS
# A step holds its hours, the level of its series, and the share of its hours that are known.
STEP_FEATURES = (1 + 2, DAY_HOURS + 2, DAY_HOURS + 2)

_HOURLY_STEPS = 12
_WEEKS = CONTEXT_DAYS // WEEK_DAYS
_SAMPLED_DAYS = np.r_[0 : CONTEXT_DAYS - WEEK_DAYS : WEEK_DAYS, CONTEXT_DAYS - WEEK_DAYS : CONTEXT_DAYS]
_DAY_WEIGHTS = 0.5 ** (torch.arange(CONTEXT_DAYS - 1.0, -1, -1)[:, None] / WEEK_DAYS)
_CYCLES_A_WEEK = torch.tensor([1, 2, 3, 7, 14])
STATIC_FEATURES = 2 * len(_CYCLES_A_WEEK) + 1
_TINY = 1e-20


class Edges(NamedTuple):
    """The flows toward each grid at one granularity.

    Attributes:
        senders: Shape (edge,). A number past the last grid is a neighbour that has no series.
        receivers: Grid numbers, shape (edge,).
        steps: Shape (edge, origin, step, feature), ending with the share of the step that is known.
        importing: Whether the receiver is known to import on balance, shape (edge, origin, step).
    """

    senders: Tensor
    receivers: Tensor
    steps: Tensor
    importing: Tensor


class Granularity(NamedTuple):
    """The input sequences at one granularity: hourly, daily or weekly.

    Attributes:
        steps: Shape (grid, origin, step, feature), ending with the share of the step that is known.
        baseline: The forecast that this granularity suggests before any learning, (grid, origin, lead).
        edges: None without flows.
    """

    steps: Tensor
    baseline: Tensor
    edges: Edges | None


class Batch(NamedTuple):
    """The model's input for some origins. Intensities are logarithms, standardised by their own context.

    Attributes:
        granularities: Hourly, daily and weekly.
        static: The hour of the week and the spread of the series, shape (grid, origin, feature).
        profile: The recent mean day, shape (grid, origin, lead).
        scale: How each context was standardised; fields of shape (grid, origin, 1).
        forecastable: Whether the context has enough values to forecast from, shape (grid, origin).
    """

    granularities: tuple[Granularity, ...]
    static: Tensor
    profile: Tensor
    scale: Scale
    forecastable: Tensor


class SequenceSampler:
    """Builds input batches for origins from hour number `first` to `last`.

    Each series' mean level is given relative to `typical`, the mean of the training values.
    """

    def __init__(self, panel: Panel, flows: Flows | None, first: int, last: int, typical: float) -> None:
        self._start, self._typical = first - CONTEXT_HOURS, typical
        values = panel.between(self._start, last).astype(np.float32)
        self._days = sliding_window_view(values, DAY_HOURS, axis=1)
        self._ends: tuple[Tensor, Tensor] | None = None
        if flows is not None:
            network = Network.of(panel.grids, flows)
            inward = network.receivers < len(panel.grids)
            self._ends = torch.tensor(network.senders[inward]), torch.tensor(network.receivers[inward])
            inflows = network.inflows(self._start, last)[inward].astype(np.float32)
            self._flow_days = sliding_window_view(inflows, DAY_HOURS, axis=1)

    def before(self, origins: Integers) -> Batch:
        """Build the batch for these origins, each from only the 28 days before it."""
        day_starts = (origins - CONTEXT_HOURS - self._start)[:, None] + DAY_HOURS * np.arange(CONTEXT_DAYS)
        days = torch.from_numpy(self._days[:, day_starts]).contiguous()
        known = (~days.isnan()).float()
        standardised, scale = _standardise(days.nan_to_num().clamp_min(0), known)
        weights = known * _DAY_WEIGHTS
        profile = (standardised * weights).sum(2) / weights.sum(2).clamp_min(_TINY)
        filled = torch.lerp(
            profile[:, :, None], standardised[:, :, _SAMPLED_DAYS], known[:, :, _SAMPLED_DAYS]
        )

        level = (scale.mean / self._typical).log().clamp(-4, 4)
        hourly, daily, weekly = sequences = _sequences(filled, known[:, :, _SAMPLED_DAYS], level)
        baselines = (
            hourly[:, :, -1, :1].expand_as(profile),
            daily[:, :, -1, :DAY_HOURS],
            weekly[..., :DAY_HOURS].mean(2),
        )
        granularities = tuple(
            map(Granularity, sequences, baselines, self._edges(day_starts[:, _SAMPLED_DAYS]))
        )
        forecastable = known.sum((2, 3)) >= MIN_OBSERVED_HOURS
        return Batch(granularities, _static_features(origins, scale.spread), profile, scale, forecastable)

    def _edges(self, day_starts: Integers) -> list[Edges | None]:
        if self._ends is None:
            return [None] * len(STEP_FEATURES)
        senders, receivers = self._ends
        days = torch.from_numpy(self._flow_days[:, day_starts]).contiguous()
        known, days = (~days.isnan()).float(), days.nan_to_num()
        mean_flow = days.abs().sum((2, 3)) / known.sum((2, 3)).clamp_min(1)
        exchange = torch.zeros(len(self._days), mean_flow.shape[1]).index_add(0, receivers, mean_flow)
        exchange = exchange[receivers, :, None].clamp_min(_TINY)
        shares = (days / exchange[..., None]).clamp(-4, 4)
        return [
            Edges(senders, receivers, steps, steps[..., :-2].sum(3) > 0)
            for steps in _sequences(shares, known, mean_flow[..., None] / exchange)
        ]


def _standardise(days: Tensor, known: Tensor) -> tuple[Tensor, Scale]:
    """Turn (grid, origin, day, hour) into logarithms of zero mean and unit spread, favouring recent days."""
    weights = (known * _DAY_WEIGHTS).flatten(2)
    weights = weights / weights.sum(2, keepdim=True).clamp_min(_TINY)

    def average(hours: Tensor) -> Tensor:
        return (hours * weights).sum(2, keepdim=True)

    mean = average(days.flatten(2)).clamp_min(_TINY)
    logarithms = Scale(mean, torch.zeros(()), torch.ones(())).centred_log(days.flatten(2))
    centre = average(logarithms)
    spread = average((logarithms - centre) ** 2).sqrt().clamp_min(1e-5)
    return ((logarithms - centre) / spread).clamp(-8, 8).view_as(days), Scale(mean, centre, spread)


def _sequences(days: Tensor, known: Tensor, level: Tensor) -> list[Tensor]:
    """Sample (row, origin, viewed day, hour) at each granularity, as (row, origin, step, feature)."""
    samplings = np.s_[:, :, -1, -_HOURLY_STEPS:, None], np.s_[:, :, -WEEK_DAYS:], np.s_[:, :, :_WEEKS]
    sequences = []
    for sampling in samplings:
        share = known[sampling].mean(3, keepdim=True)
        sequences.append(torch.cat([days[sampling], level[..., None].expand_as(share), share], 3))
    return sequences


def _static_features(origins: Integers, spread: Tensor) -> Tensor:
    angles = torch.from_numpy(origins % WEEK_HOURS)[:, None] * _CYCLES_A_WEEK * (2 * math.pi / WEEK_HOURS)
    calendar = torch.cat([angles.sin(), angles.cos()], 1).expand(len(spread), -1, -1)
    return torch.cat([calendar, (5 * spread + 0.1).log()], 2)
