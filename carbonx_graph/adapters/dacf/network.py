"""A small network for each fuel of a grid, held as one batched module."""

from __future__ import annotations

from typing import NamedTuple

import torch
from torch import Tensor, nn

from carbonx_graph.training.layers import SideBySide

_HIDDEN = 32


class SourceBatch(NamedTuple):
    """Scaled inputs: `own` (fuel, pair, summary), `calendar` and `weather` (pair, feature)."""

    own: Tensor
    calendar: Tensor
    weather: Tensor

    def take(self, pairs: Tensor) -> SourceBatch:
        """Keep the pairs at these positions."""
        return SourceBatch(self.own[:, pairs], self.calendar[pairs], self.weather[pairs])


def _layers(fuels: int, inputs: int, outputs: int, random: torch.Generator) -> SideBySide:
    return SideBySide(torch.randn(fuels, inputs, outputs, generator=random) / (3 * inputs) ** 0.5)


class SourceNetworks(nn.Module):
    """Networks for inputs like `example`. Just the fuels marked in `reads_weather` (fuel,) see weather."""

    def __init__(self, example: SourceBatch, reads_weather: Tensor) -> None:
        super().__init__()
        fuels, _, summaries = example.own.shape
        random = torch.Generator().manual_seed(0)
        self.reads_weather = reads_weather[:, None, None]
        self.first = _layers(fuels, sum(part.shape[-1] for part in example), _HIDDEN, random)
        self.second = _layers(fuels, _HIDDEN, _HIDDEN, random)
        self.last = _layers(fuels, _HIDDEN, 1 + summaries, random)

    def forward(self, batch: SourceBatch) -> Tensor:
        """Give each fuel's scaled departure from its usual day, shape (fuel, pair)."""
        shared = [batch.calendar.expand(len(batch.own), -1, -1), batch.weather * self.reads_weather]
        hidden = self.first(torch.cat([batch.own, *shared], dim=2)).relu()
        outputs = self.last(hidden + self.second(hidden).relu())
        # Weights on the history let a level that training never saw carry over into the forecast.
        return outputs[..., 0] + (outputs[..., 1:] * batch.own).mean(dim=2)
