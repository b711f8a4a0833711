"""Layers, losses and switches that more than one network uses."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import Tensor, nn

_LARGEST_EXACT_LOG_ERROR = 1.5


class MixerBlock(nn.Module):
    """A residual block over (batch, token, width): mixes tokens linearly, then channels through an MLP."""

    def __init__(self, tokens: int, width: int, dropout: float) -> None:
        super().__init__()
        self.dropout = dropout
        self.norm = nn.LayerNorm(width)
        self.mix_tokens = nn.Parameter(torch.zeros(tokens, tokens))
        self.mix_mean = nn.Linear(width, width)
        self.expand = nn.Linear(width, 2 * width)
        self.contract = nn.Linear(2 * width, width)

    def forward(self, tokens: Tensor) -> Tensor:
        normed = self.norm(tokens)
        mixed = normed + self.mix_tokens @ normed + self.mix_mean(normed.mean(1, keepdim=True))
        hidden = nn.functional.silu(self.expand(mixed))
        if self.training:
            # One mask for all tokens: neighbouring hours are so alike that they would cover for each other.
            hidden = hidden * nn.functional.dropout(torch.ones_like(hidden[:, :1]), self.dropout)
        return tokens + self.contract(hidden)


class SideBySide(nn.Module):
    """Linear layers that share no weight, applied in one product. `weight` is (layer, input, output)."""

    def __init__(self, weight: Tensor) -> None:
        super().__init__()
        self.weight = nn.Parameter(weight)
        self.bias = nn.Parameter(torch.zeros(len(weight), 1, weight.shape[2]))

    def forward(self, inputs: Tensor) -> Tensor:
        """Map (layer, row, input), or (row, input) for all layers, to (layer, row, output)."""
        return torch.baddbmm(self.bias, inputs.expand(len(self.weight), -1, -1), self.weight)


@contextmanager
def seeded(seed: int = 0) -> Iterator[None]:
    """Draw torch's random numbers from `seed`, and leave the caller's stream as it was."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        yield


def train_only(network: nn.Module, part: nn.Module) -> nn.Module:
    """Freeze all of `network` but `part`, and give `network`."""
    network.requires_grad_(False)
    part.requires_grad_(True)
    return network


def half_precision(wanted: bool = True) -> torch.autocast:
    """Compute matrix products in bfloat16 on processors that have it natively; others would be slower."""
    return torch.autocast("cpu", torch.bfloat16, enabled=wanted and torch.cpu._is_avx512_bf16_supported())


def percentage_error(log_error: Tensor) -> Tensor:
    """Give |forecast / actual − 1| from its logarithm; linear for gross misses, which would swamp a batch."""
    exact = log_error.clamp(max=_LARGEST_EXACT_LOG_ERROR)
    return exact.expm1().abs() + (log_error - exact) * math.exp(_LARGEST_EXACT_LOG_ERROR)


def pinball(error: Tensor, probabilities: Tensor) -> Tensor:
    """Give the quantile loss of `error`, the actual minus the quantile."""
    return torch.maximum(probabilities * error, (probabilities - 1) * error)
