"""The CFCG network: an LSTM per granularity (equations 7 to 10) and the gates that fuse them (11)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from carbonx_graph.adapters.cfcg.attention import NodeAwareEmbedding
from carbonx_graph.adapters.cfcg.features import STATIC_FEATURES, STEP_FEATURES, Batch, Granularity
from carbonx_graph.core.panel import DAY_HOURS

MEASURED_LEADS = 96
UNKNOWN_GRID = 0


@dataclass(frozen=True)
class CfcgConfig:
    """The architecture of a `CfcgNetwork`, as stored with its weights.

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

    def __init__(self, config: CfcgConfig) -> None:
        super().__init__()
        self.config = config
        rows, granularities = 1 + len(config.grids), len(STEP_FEATURES)
        # These attributes name the stored weights, so they must not be renamed.
        self.setting = nn.Linear(STATIC_FEATURES, config.embedding_width)
        self.grid_codes = nn.Parameter(torch.zeros(rows, config.embedding_width))
        self.branches = nn.ModuleList(_Branch(features, config) for features in STEP_FEATURES)
        decay = 0.5 ** (torch.arange(DAY_HOURS) / 8)
        self.gates = nn.Parameter(torch.stack([decay, (1 - decay) / 2, (1 - decay) / 2]))
        self.grid_gates = nn.Parameter(torch.zeros(rows, granularities, DAY_HOURS))
        self.register_buffer("error_spread", torch.ones(MEASURED_LEADS))

    def indices_of(self, grids: Sequence[str]) -> Tensor:
        """Give each grid's row in the embeddings, shape (grid, 1); `UNKNOWN_GRID` if it has none."""
        rows = {grid: row for row, grid in enumerate(self.config.grids, UNKNOWN_GRID + 1)}
        return torch.tensor([[rows.get(grid, UNKNOWN_GRID)] for grid in grids])

    def forward(self, batch: Batch, grid_indices: Tensor) -> Tensor:
        """Give standardised forecasts (grid, origin, lead) for `grid_indices` (grid, origin or 1)."""
        static = self.setting(batch.static) + nn.functional.embedding(grid_indices, self.grid_codes)
        outputs = [
            branch(granularity, static)
            for branch, granularity in zip(self.branches, batch.granularities, strict=True)
        ]
        own_gates = self.grid_gates.index_select(0, grid_indices.flatten()).unflatten(0, grid_indices.shape)
        return ((self.gates + own_gates) * torch.stack(outputs, 2)).sum(2)


class _Branch(nn.Module):
    """Forecasts from one granularity."""

    def __init__(self, features: int, config: CfcgConfig) -> None:
        super().__init__()
        width = config.embedding_width
        self.embedding = NodeAwareEmbedding(features, width) if config.graph else None
        self.lstm = nn.LSTM(features + width * (3 if config.graph else 1), config.hidden_width)
        self.readout = nn.Linear(config.hidden_width, DAY_HOURS)

    def forward(self, granularity: Granularity, static: Tensor) -> Tensor:
        inputs = [granularity.steps, static[:, :, None].expand(-1, -1, granularity.steps.shape[2], -1)]
        if self.embedding is not None:
            inputs.append(self.embedding(granularity.steps, granularity.edges))
        _, (last, _) = self.lstm(torch.cat([part.flatten(0, 1).transpose(0, 1) for part in inputs], 2))
        return granularity.baseline + self.readout(last[0]).view_as(granularity.baseline)
