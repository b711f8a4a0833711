"""The CFCG network: an LSTM per granularity (equations 7 to 10) and the gates that fuse them (11)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from carbonx_graph.adapters.cfcg.attention import NodeAwareEmbedding
from carbonx_graph.adapters.cfcg.views import SETTING_FEATURES, STEP_FEATURES, Batch, View
from carbonx_graph.core.panel import DAY_HOURS

MEASURED_LEADS = 96
UNKNOWN_GRID = 0


@dataclass(frozen=True)
class CfcgConfig:
    """What fixes a network's shape.

    Attributes:
        grids: The grids that have parameters of their own. Others use just the shared ones.
        typical: The mean of the training values, in their unit.
        graph: Whether to attend to neighbours and flows. Without, this is the LSTM baseline.
    """

    grids: Sequence[str]
    typical: float
    graph: bool
    hidden_width: int = 48
    embedding_width: int = 12


class CfcgNetwork(nn.Module):
    """Forecasts 24 hours of every grid.

    Attributes:
        error_spread: Root mean square of the standardised validation errors, shape (`MEASURED_LEADS`,).
    """

    error_spread: Tensor

    def __init__(self, blueprint: CfcgConfig) -> None:
        super().__init__()
        self.blueprint = blueprint
        rows, granularities = 1 + len(blueprint.grids), len(STEP_FEATURES)
        self.setting = nn.Linear(SETTING_FEATURES, blueprint.embedding_width)
        self.grid_codes = nn.Parameter(torch.zeros(rows, blueprint.embedding_width))
        self.branches = nn.ModuleList(_Branch(features, blueprint) for features in STEP_FEATURES)
        nearness = 0.5 ** (torch.arange(DAY_HOURS) / 8)
        self.gates = nn.Parameter(torch.stack([nearness, (1 - nearness) / 2, (1 - nearness) / 2]))
        self.grid_gates = nn.Parameter(torch.zeros(rows, granularities, DAY_HOURS))
        self.register_buffer("error_spread", torch.ones(MEASURED_LEADS))

    def identify(self, grids: Sequence[str]) -> Tensor:
        """Give the row of each grid's own parameters, shape (grid, 1)."""
        rows = {grid: row for row, grid in enumerate(self.blueprint.grids, UNKNOWN_GRID + 1)}
        return torch.tensor([[rows.get(grid, UNKNOWN_GRID)] for grid in grids])

    def forward(self, batch: Batch, identities: Tensor) -> Tensor:
        """Give standardised forecasts (grid, origin, lead) for `identities` (grid, origin or 1)."""
        setting = self.setting(batch.setting) + nn.functional.embedding(identities, self.grid_codes)
        outputs = [branch(view, setting) for branch, view in zip(self.branches, batch.views, strict=True)]
        own_gates = self.grid_gates.index_select(0, identities.flatten()).unflatten(0, identities.shape)
        return ((self.gates + own_gates) * torch.stack(outputs, 2)).sum(2)


class _Branch(nn.Module):
    """Forecasts from one granularity."""

    def __init__(self, features: int, blueprint: CfcgConfig) -> None:
        super().__init__()
        width = blueprint.embedding_width
        self.embedding = NodeAwareEmbedding(features, width) if blueprint.graph else None
        self.lstm = nn.LSTM(features + width * (3 if blueprint.graph else 1), blueprint.hidden_width)
        self.readout = nn.Linear(blueprint.hidden_width, DAY_HOURS)

    def forward(self, view: View, setting: Tensor) -> Tensor:
        inputs = [view.steps, setting[:, :, None].expand(-1, -1, view.steps.shape[2], -1)]
        if self.embedding is not None:
            inputs.append(self.embedding(view.steps, view.edges))
        _, (last, _) = self.lstm(torch.cat([part.flatten(0, 1).transpose(0, 1) for part in inputs], 2))
        return view.anchor + self.readout(last[0]).view_as(view.anchor)
