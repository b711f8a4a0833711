"""The bundled network: a mixer over 24 tokens, one for each hour of the day."""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from carbonx_graph.adapters.bundled.v1.features import (
    HOUR_FEATURES,
    SERIES_FEATURES_BESIDE_WEEKS,
    Features,
    Summariser,
)
from carbonx_graph.core.forecaster import MAX_HORIZON
from carbonx_graph.core.panel import DAY_HOURS, WEEK_DAYS
from carbonx_graph.training.layers import MixerBlock

QUANTILES = (0.005, 0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975, 0.995)
LEAD_DAYS = MAX_HORIZON // DAY_HOURS
_OUTPUTS = 1 + len(QUANTILES)
_OUTPUT_GAIN = 0.3


@dataclass(frozen=True)
class MixerArchitecture:
    """The sizes that a stored network records."""

    context_days: int = 112
    width: int = 96
    series_width: int = 128
    blocks: int = 3
    dropout: float = 0.15


class _Head(nn.Module):
    """Turns tokens into offsets from the recent profile, for any lead days."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.shared = nn.Parameter(torch.zeros(_OUTPUTS, width))
        self.by_day = nn.Parameter(torch.zeros(LEAD_DAYS, _OUTPUTS, width))
        self.bias = nn.Parameter(torch.zeros(LEAD_DAYS, _OUTPUTS))
        # Indexed by weekday rather than by lead, so that every origin and lead teaches the same week.
        self.weekdays = nn.Parameter(torch.zeros(WEEK_DAYS, width))

    def forward(self, tokens: Tensor, weekday: Tensor, days: Tensor) -> tuple[Tensor, Tensor]:
        weights = (self.shared + self.by_day[days]).flatten(0, 1) * _OUTPUT_GAIN
        outputs = nn.functional.linear(tokens, weights, self.bias[days].flatten()).float()
        outputs = outputs.unflatten(2, (len(days), _OUTPUTS)).permute(3, 0, 2, 1).contiguous()
        week = nn.functional.linear(tokens, self.weekdays * _OUTPUT_GAIN).float()
        week = week.gather(2, (weekday[..., None] + days) % WEEK_DAYS).transpose(1, 2)
        median = outputs[1] + week
        below, above = nn.functional.softplus(outputs[2:] - 0.5).chunk(2)
        quantiles = torch.cat([median - below.cumsum(0).flip(0), median[None], median + above.cumsum(0)])
        return outputs[0] + week, quantiles


class MixerNetwork(nn.Module):
    """Forecasts standardised logarithms from the `Features` that its `summarise` computes."""

    def __init__(self, architecture: MixerArchitecture) -> None:
        super().__init__()
        width, dropout = architecture.width, architecture.dropout
        series_features = SERIES_FEATURES_BESIDE_WEEKS + architecture.context_days // WEEK_DAYS
        self.architecture = architecture
        self.summarise = Summariser(architecture.context_days)
        self.embed_hours = nn.Linear(HOUR_FEATURES, width)
        self.embed_series = nn.Sequential(
            nn.Linear(series_features, architecture.series_width),
            nn.GELU(),
            nn.Dropout(dropout),
            nn.Linear(architecture.series_width, width),
        )
        self.positions = nn.Parameter(0.1 * torch.randn(DAY_HOURS, width))
        self.blocks = nn.Sequential(
            *(MixerBlock(DAY_HOURS, width, dropout) for _ in range(architecture.blocks))
        )
        self.head = _Head(width)

    def forward(self, features: Features, days: Tensor) -> tuple[Tensor, Tensor]:
        """Forecast the lead `days` (0 to 20).

        Returns:
            The point forecast (series, day, hour), and ordered `QUANTILES` (quantile, series, day, hour).
        """
        tokens = self.embed_hours(features.hours)
        tokens = tokens + (self.embed_series(features.series)[:, None] + self.positions).to(tokens.dtype)
        point, quantiles = self.head(self.blocks(tokens), features.weekday, days)
        return point + features.profile[:, None], quantiles + features.profile[:, None]
