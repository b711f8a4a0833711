"""The bundled imputer: a network that weighs a gap's edges against the same hours on other days."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from carbonx_graph.core.gaps import Gaps, steps_per_day
from carbonx_graph.core.panel import Floats, Mask
from carbonx_graph.imputation.bundled.features import (
    CURVES,
    DAY_FEATURES,
    FACTS,
    WINDOW_DAYS,
    Points,
    Windows,
)

_HEADS = 4
_MARGIN_DAYS = WINDOW_DAYS // 4
_POINTS_AT_ONCE, _STEPS_AT_ONCE, _POINTS_IN_A_LOSS = 1024, 200_000, 1024


@dataclass(frozen=True)
class ImputerArchitecture:
    """The sizes that a stored imputer records."""

    width: int = 192
    day_width: int = 32


def _squash(values: Tensor) -> Tensor:
    return values * torch.rsqrt(1 + values.abs())


class ImputerNetwork(nn.Module):
    """Estimates one missing step at a time, so that series of any length and step look alike to it."""

    def __init__(self, architecture: ImputerArchitecture) -> None:
        super().__init__()
        width, day_width = architecture.width, architecture.day_width
        self.architecture = architecture
        self.embed = nn.Sequential(nn.Linear(CURVES + FACTS, width), nn.SiLU())
        self.query, self.embed_days = nn.Linear(width, day_width), nn.Linear(DAY_FEATURES, day_width)
        self.compare = nn.Sequential(nn.SiLU(), nn.Linear(day_width, day_width), nn.SiLU())
        self.score = nn.Linear(day_width, _HEADS)
        self.from_days = nn.Linear(_HEADS * (day_width + 1), width)
        self.blocks = nn.ModuleList(
            nn.Sequential(nn.Linear(width, width), nn.SiLU(), nn.Linear(width, width)) for _ in range(2)
        )
        self.head = nn.Linear(width, CURVES + _HEADS + 1)
        nn.init.zeros_(self.head.weight)
        nn.init.zeros_(self.head.bias)

    def forward(self, points: Points) -> Tensor:
        """Give each point's estimate, in standard deviations of its window."""
        base, scale, curves, facts, days = map(torch.from_numpy, points)
        state = self.embed(torch.cat([_squash(curves), facts], 1))
        compared = self.compare(self.embed_days(_squash(days)) + self.query(state)[:, None])
        attention = self.score(compared).mT.softmax(2)
        alike = (attention @ days[..., :1].to(attention.dtype))[..., 0]
        state = state + self.from_days(torch.cat([(attention @ compared).flatten(1), _squash(alike)], 1))
        for block in self.blocks:
            state = state + block(state)
        terms = torch.cat([curves / 4, alike.float(), torch.ones_like(base)[:, None]], 1)
        return base + 0.3 * scale * (self.head(state).float() * terms).sum(1)

    @torch.inference_mode()
    def fill(self, values: Floats, step_minutes: int, wanted: Mask | None = None) -> Floats:
        """Fill `values` (series, step) as an `Imputer` does; with `wanted`, only at those steps."""
        period, seen = steps_per_day(step_minutes), ~np.isnan(values)
        # A gap that outlasts a whole window keeps the straight line.
        wanted = ~seen if wanted is None else wanted & ~seen
        filled = np.where(wanted, Gaps.of(seen).bridge(values), values)
        length = WINDOW_DAYS * period
        margin = _MARGIN_DAYS * period if values.shape[1] > length else 0
        core = length - 2 * margin
        count = math.ceil(values.shape[1] / core)
        extra = count * core - values.shape[1]
        padded = np.pad(values, ((0, 0), (margin, extra + margin)), constant_values=np.nan)
        windows = np.lib.stride_tricks.sliding_window_view(padded, length, axis=1)[:, ::core]
        cores = np.pad(wanted, ((0, 0), (0, extra))).reshape(len(values), count, core)
        chosen = np.argwhere(cores.any(axis=2) & ~np.isnan(windows).all(axis=2))

        size = max(1, _STEPS_AT_ONCE // length)
        for series, places in (chosen[first : first + size].T for first in range(0, len(chosen), size)):
            prepared = Windows(windows[series, places].astype(float), step_minutes)
            points = np.argwhere(cores[series, places])
            for first in range(0, len(points), _POINTS_AT_ONCE):
                rows, steps = points[first : first + _POINTS_AT_ONCE].T
                estimates = self(prepared.describe(rows, steps + margin)).numpy()
                filled[series[rows], places[rows] * core + steps] = prepared.restore(rows, estimates)
        return filled

    def loss(self, windows: Floats, hidden: Mask, step_minutes: int) -> Tensor:
        """Give the squared error at a sample of the `hidden` steps, relative to each window's changes."""
        shown = np.where(hidden, np.nan, windows)
        usable = np.fmax.reduce(shown, axis=1) > np.fmin.reduce(shown, axis=1)
        windows, scored = windows[usable], (hidden & ~np.isnan(windows))[usable]
        if not scored.any():
            return self.head.bias.sum() * 0
        prepared, points = Windows(shown[usable], step_minutes), np.flatnonzero(scored)
        rows, steps = np.divmod(
            points[torch.randint(len(points), (_POINTS_IN_A_LOSS,)).numpy()], scored.shape[1]
        )
        described = prepared.describe(rows, steps)
        targets = (windows[rows, steps] - prepared.mean[rows, 0]) / prepared.spread[rows, 0]
        errors = (self(described) - torch.from_numpy(targets).float()) / torch.from_numpy(described.scale)
        # Squared up to a few typical changes, so that one false reading does not swamp a batch.
        return nn.functional.huber_loss(errors, torch.zeros_like(errors), delta=2.0)
