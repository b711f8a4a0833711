"""What the history network sees of each grid and border. Nothing here names a grid or depends on a unit.

Tensors are shaped (node or edge, origin, ...), and days and hours count from the origin.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from carbonx_graph.core.panel import DAY_HOURS, WEEK_HOURS, Floats, Integers, Panel
from carbonx_graph.graph.network import Network

LEADS = 96
CONTEXT_DAYS = 56
VIEW_SIZES = (26, 36, 16)
NODE_FACTS, EDGE_FACTS = 37, 44
ZERO_OFFSET = 0.02

_CONTEXT_HOURS = CONTEXT_DAYS * DAY_HOURS
_BLOCK_HOURS = 3
_BLOCKS_AHEAD = (1, 2, 4, 7)
_DAY_WEIGHTS = 0.5 ** (torch.arange(CONTEXT_DAYS - 1.0, -1, -1) / 14)


class HeadFeatures(NamedTuple):
    """The head's input.

    Attributes:
        node_views: Hourly, daily and weekly views of a grid's intensity, side by side.
        trade_views: The same views of its net imports.
        node_facts: Its forecast for the first day, its volatility, and the clock.
        edge_views: The views of the flow toward the receiver.
        edge_facts: How the two grids and the flow have moved together.
        forecast: The adapter's forecast over the grid's recent mean, for `LEADS` hours.
        node_days: A grid's mean day and its latest departure from it, in spreads; (node, origin, 2, hour).
        node_scale: A grid's mean, log centre, log spread and latest value over its mean.
        edge_days: Shares of the receiver's supply that the sender gave: in its latest hour, on its mean day
            and on its latest day; (edge, origin, 3, hour).
        live: Edges with a flow or a sender that is known.
        supplies: Edges whose sender exported to the receiver in the latest day known.
    """

    node_views: Tensor
    trade_views: Tensor
    node_facts: Tensor
    edge_views: Tensor
    edge_facts: Tensor
    forecast: Tensor
    node_days: Tensor
    node_scale: Tensor
    edge_days: Tensor
    live: Tensor
    supplies: Tensor


class _Series(NamedTuple):
    """Standardised series, split into a mean day and departures from it that are 0 where unknown."""

    seen: Tensor
    centre: Tensor
    spread: Tensor
    profile: Tensor
    anomalies: Tensor

    @classmethod
    def of(cls, values: Tensor, seen: Tensor, least_spread: float) -> _Series:
        """Split `values` (row, origin, day, hour), which are 0 where not `seen`."""
        sums, counts = _DAY_WEIGHTS @ values, _DAY_WEIGHTS @ seen
        total = counts.sum(2, keepdim=True).clamp_min(1e-6)
        centre = sums.sum(2, keepdim=True) / total
        profile = (sums - centre * counts) / (counts + 1e-3)
        anomalies = (values - (centre + profile)[:, :, None]) * seen
        variance = ((_DAY_WEIGHTS @ anomalies.square()) + profile.square() * counts).sum(
            2, keepdim=True
        ) / total
        spread = variance.sqrt()
        unit = spread + least_spread
        return cls(seen, centre, spread, profile / unit, (anomalies / unit[..., None]).clamp(-5, 5))

    def latest_day(self) -> Tensor:
        """Give the last 24 hours, with the mean day in any gaps."""
        return self.profile + self.anomalies[:, :, -1]

    def views(self) -> Tensor:
        """Give the last day by hours, the last week by days, and the coming weekday by weeks."""
        quarters = _pool(self.anomalies[:, :, -28:], 6)
        hourly = [_recent_first(self.latest_day()), _recent_first(self.anomalies[:, :, -1])]
        freshness = [self.seen[:, :, -1, -1:], self.seen[:, :, -1].mean(2, keepdim=True)]
        daily = [quarters[:, :, -7:].flatten(2), _pool(self.profile, 3)]
        return torch.cat([*hourly, *freshness, *daily, quarters[:, :, ::7].flatten(2)], 2)

    def blocks(self) -> Tensor:
        """Give the departures as one run of three-hour means."""
        return _pool(self.anomalies.flatten(2), _BLOCK_HOURS)


def _pool(values: Tensor, hours: int) -> Tensor:
    return values.unflatten(-1, (-1, hours)) @ torch.full((hours,), 1 / hours)


def _recent_first(day: Tensor) -> Tensor:
    """Keep the last six hours as they are, and the earlier ones as three-hour means."""
    return torch.cat([_pool(day[..., :-6], 3), day[..., -6:]], -1)


def _windows(values: Floats, starts: Integers) -> Tensor:
    series = torch.from_numpy(values.astype(np.float32))
    return series.unfold(1, _CONTEXT_HOURS, 1)[:, torch.from_numpy(starts)].unflatten(2, (-1, DAY_HOURS))


def _both_ways(borders: Tensor, sign: Tensor | float = 1.0) -> Tensor:
    return torch.stack([borders, borders * sign], 1).flatten(0, 1)


def _sum_at(receivers: Tensor, edges: Tensor, nodes: int) -> Tensor:
    return edges.new_zeros(nodes, *edges.shape[1:]).index_add_(0, receivers, edges)


def summarise(panel: Panel, network: Network, origins: Integers, point: Floats) -> HeadFeatures:
    """Describe the hours before each of `origins`, and the forecasts `point` (origin, grid, lead).

    The first day's correction does not depend on how many more leads `point` has.
    """
    first, end = int(origins.min()) - _CONTEXT_HOURS, int(origins.max())
    starts, outsiders = origins - origins.min(), len(network.nodes) - len(panel.grids)
    senders, receivers = torch.from_numpy(network.senders), torch.from_numpy(network.receivers)

    history = _windows(
        np.pad(panel.between(first, end), ((0, outsiders), (0, 0)), constant_values=np.nan), starts
    )
    seen, history = (history == history).float(), history.nan_to_num(0).clamp_min(0)
    mean = (_DAY_WEIGHTS @ history).sum(2, keepdim=True) / (_DAY_WEIGHTS @ seen).sum(
        2, keepdim=True
    ).clamp_min(1e-6)
    mean = mean.clamp_min(1e-30)
    grids = _Series.of((history / mean[..., None] + ZERO_OFFSET).log() * seen, seen, 1e-3)
    padding = ((0, 0), (0, outsiders), (0, max(0, LEADS - point.shape[2])))
    forecast = torch.from_numpy(np.pad(point[..., :LEADS], padding, constant_values=np.nan)).transpose(0, 1)
    forecast = (forecast.float() / mean).nan_to_num(1).clamp(max=100)
    latest = (grids.latest_day()[..., -1:] * grids.spread + grids.centre).exp()

    megawatts = _windows(network.net.between(first, end), starts)
    known, megawatts = (megawatts == megawatts).float(), megawatts.nan_to_num(0)
    borders = _Series.of(megawatts, known, 1.0)
    flow_days = torch.stack([borders.profile, borders.latest_day()], 2) * (borders.spread[..., None] + 1)
    flow_days = _both_ways(flow_days + borders.centre[..., None], -1.0)
    flow_spread = _both_ways(borders.spread)
    # Freshness is the same in both directions; every other entry of a view changes sign.
    edge_views = _both_ways(borders.views(), torch.tensor([-1.0] * 24 + [1] * 2 + [-1] * 52))
    trade_size = _sum_at(receivers, flow_spread, len(mean)) + 1
    trade_views = _sum_at(receivers, edge_views * flow_spread, len(mean)) / trade_size

    has_series, has_flow = (
        seen.flatten(2).amax(2, keepdim=True),
        _both_ways(known.flatten(2).amax(2, keepdim=True)),
    )
    contrast = has_series[senders] * (mean[senders].log() - mean[receivers].log()).clamp(-4, 4)
    grid_blocks = grids.blocks()
    evidence, slopes = _comovement(grid_blocks, _both_ways(borders.blocks(), -1.0), senders, receivers)
    imports, exports = flow_days.clamp_min(0).mean(3), (-flow_days).clamp_min(0).mean(3)
    turnover = _sum_at(receivers, imports + exports, len(mean))[receivers] + 1
    supply = _supply(slopes, contrast, flow_days, flow_spread, grids.spread, receivers)
    shares = torch.cat([flow_days[:, :, 1:, -1:].expand(-1, -1, -1, DAY_HOURS), flow_days], 2)
    shares = (shares.clamp_min(0) / supply[receivers, ..., None]).clamp(max=1)

    first_day = standardise(forecast[..., :DAY_HOURS], grids.centre, grids.spread) * has_series
    clock = (
        torch.from_numpy(origins % WEEK_HOURS)[:, None]
        * (2 * math.pi / WEEK_HOURS)
        * torch.tensor([1, 2, 3, 7])
    )
    node_facts = [
        _pool(first_day, 2),
        _pool(first_day - grids.profile, 2),
        (grids.spread + 1e-3).log() / 2 + 1,
        grids.spread * 2,
        grids.anomalies[:, :, -7:].square().mean((2, 3))[..., None].sqrt(),
        seen.mean((2, 3))[..., None],
        has_series,
        torch.cat([clock.sin(), clock.cos()], 1).expand(len(mean), -1, -1),
    ]
    edge_facts = [
        evidence,
        contrast / 2,
        has_series[senders] * (contrast + (latest[senders] / latest[receivers]).log()) / 2,
        2 * imports / turnover,
        2 * exports / turnover,
        2 * flow_spread / trade_size[receivers],
        (_both_ways(borders.centre, -1.0) / (flow_spread + 1)).clamp(-4, 4) / 2,
        shares.mean(3).sqrt() * 2,
        has_flow,
    ]
    return HeadFeatures(
        grids.views(),
        trade_views,
        torch.cat(node_facts, 2),
        edge_views,
        torch.cat(edge_facts, 2),
        forecast,
        torch.stack([grids.profile, grids.anomalies[:, :, -1]], 2),
        torch.cat([mean, grids.centre, grids.spread, latest], 2) * has_series,
        shares,
        (has_flow + has_series[senders] > 0)[..., 0],
        flow_days[:, :, 1].amax(2) > 0,
    )


def standardise(relative: Tensor, centre: Tensor, spread: Tensor) -> Tensor:
    """Turn values over a grid's mean into spreads from its log centre."""
    return (((relative + ZERO_OFFSET).log() - centre) / (spread + 1e-3)).clamp(-6, 6)


def _comovement(grids: Tensor, flows: Tensor, senders: Tensor, receivers: Tensor) -> tuple[Tensor, Tensor]:
    """Measure what a sender and a flow have foretold about the receiver, beyond the receiver's own past.

    This stands in for parameters per border: it finds, say, which neighbour lies upwind.

    Returns:
        Correlations and what they predict now (edge, origin, 32), and the slope of the receiver's changes
        on the flow's (edge, origin, 1).
    """
    usable = grids.shape[2] - max(_BLOCKS_AHEAD) - 1

    def state(blocks: Tensor) -> Tensor:
        return torch.stack([blocks[..., 1:], 2 * blocks.diff()], 2)

    def product(left: Tensor, right: Tensor) -> Tensor:
        return left[..., :usable] @ right[..., :usable].mT

    own = state(grids)
    ahead = torch.stack([grids[..., 1 + blocks : 1 + blocks + usable] for blocks in _BLOCKS_AHEAD], 2)
    inverse = torch.linalg.inv(product(own, own) + torch.eye(2))
    residuals = ahead - product(ahead, own) @ inverse @ own[..., :usable]
    residuals = residuals / (torch.linalg.vector_norm(residuals, dim=3, keepdim=True) + 1)

    causes = torch.cat([own[senders], state(flows)], 2)
    power = torch.linalg.vector_norm(causes[..., :usable], dim=3, keepdim=True).square() + 1
    products = product(causes, torch.cat([own[..., :usable], residuals], 2)[receivers])
    with_own, with_residuals = products[..., :2], products[..., 2:]
    explained = with_own @ inverse[receivers]
    unexplained = (power - (explained * with_own).sum(3, keepdim=True)).clamp_min(1).sqrt()
    innovation = (causes[..., -1:] - explained @ own[receivers, ..., -1:]) / unexplained * math.sqrt(usable)
    foresight = 4 * with_residuals / unexplained
    own_norms = torch.linalg.vector_norm(own[..., :usable], dim=3)[receivers] + 1
    together = with_own.unflatten(2, (2, 2)).diagonal(0, 3, 4).flatten(2) / power[..., 0].sqrt()
    evidence = [
        2 * together / own_norms.repeat(1, 1, 2),
        innovation[..., 0].clamp(-4, 4),
        foresight[..., [0, 2]].flatten(2),
        (foresight * innovation).clamp(-4, 4).flatten(2),
    ]
    return torch.cat(evidence, 2), with_own[:, :, 3, 1:] / power[:, :, 3]


def _supply(
    slopes: Tensor,
    contrast: Tensor,
    flow_days: Tensor,
    flow_spread: Tensor,
    spread: Tensor,
    receivers: Tensor,
) -> Tensor:
    """Estimate each grid's total supply in MW, which the series and the flows do not state.

    Tracing says that a megawatt more of imports moves log intensity by (sender / receiver − 1) / supply.
    """
    nodes, importing = len(spread), (flow_days[:, :, 0] > 0).float().mean(2, keepdim=True)
    expected = contrast.expm1().clamp(max=8) * importing * flow_spread
    observed = slopes * spread[receivers]
    ratio = _sum_at(receivers, expected * observed, nodes) / (_sum_at(receivers, expected**2, nodes) + 1)
    imports = _sum_at(
        receivers, flow_days[:, :, 0].clamp_min(0).mean(2, keepdim=True) + flow_spread / 2, nodes
    )
    return 1 / torch.minimum(torch.maximum(ratio, 0.02 / (imports + 1)), 1 / (imports + 1))
