"""Network layers that more than one model uses."""

from __future__ import annotations

import torch
from torch import Tensor, nn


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
