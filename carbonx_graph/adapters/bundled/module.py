"""The bundled network as a torch module, which only training needs."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from carbonx_graph.adapters.bundled.features import Summary
from carbonx_graph.adapters.bundled.network import KNOTS, OUTPUTS, Architecture, Backend, Outputs, run_network
from carbonx_graph.core.panel import DAY_HOURS, Integers
from carbonx_graph.training.layers import half_precision


class _TorchBackend(Backend):
    """Training multiplies in half precision, and drops out."""

    def __init__(self, training: bool, dropout: float) -> None:
        self.training, self.dropout = training, dropout

    def constant(self, values: Any) -> Tensor:
        return torch.from_numpy(values)

    def linear(self, inputs: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
        with half_precision(self.training):
            return nn.functional.linear(inputs, weight, bias)

    def normalise(self, inputs: Tensor) -> Tensor:
        return nn.functional.layer_norm(inputs, inputs.shape[-1:])

    def activate(self, inputs: Tensor) -> Tensor:
        # One mask for all tokens: neighbouring hours are so alike that they would cover for each other.
        mask = nn.functional.dropout(inputs.new_ones(inputs.shape[-2:]), self.dropout, self.training)
        return inputs.relu() * mask

    def product(self, left: Tensor, right: Tensor) -> Tensor:
        with half_precision(self.training):
            return left @ right

    def arrange(self, values: Tensor, *axes: int) -> Tensor:
        return values.permute(axes).contiguous().float()

    def split(self, values: Tensor, sizes: tuple[int, ...]) -> Any:
        return values.split(sizes)


class TrainableNetwork(nn.Module):
    """Holds the weights of `architecture` under the names that `run_network` reads, at first untrained."""

    head: Any

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.architecture = architecture
        shapes = architecture.shapes()
        for name, shape in shapes.items():
            path, _, leaf = name.rpartition(".")
            if leaf == "weight":
                parent, _, layer = path.rpartition(".")
                self._holder(parent).add_module(layer, nn.Linear(shape[1], shape[0]))
            elif f"{path}.weight" not in shapes:
                values = 0.1 * torch.randn(shape) if name == "positions" else torch.zeros(shape)
                self._holder(path).register_parameter(leaf, nn.Parameter(values))
        self._start_from_the_baselines()

    def _holder(self, name: str) -> nn.Module:
        if name and not hasattr(self, name):
            self.add_module(name, nn.Module())
        return self.get_submodule(name)

    @torch.no_grad()
    def _start_from_the_baselines(self) -> None:
        """Begin with the autoregression on the first day, then a fading shift and the weekly effect."""
        *_, gaps, baselines, week = self.head.bias.split(OUTPUTS, dim=1)
        gaps.fill_(0.1)
        baselines[:, 0] = torch.from_numpy(np.exp(-KNOTS / 12) * (KNOTS < DAY_HOURS))
        baselines[:, 2] = torch.from_numpy(0.25 * np.exp(-KNOTS / 48) * (1 - np.exp(-KNOTS / 12)))
        week[:, 0] = torch.from_numpy(1 - np.exp(-KNOTS / 12))

    def forward(self, summary: Summary, days: Integers) -> Outputs:
        """Forecast the lead `days` (0 to 20) from a summary of numpy arrays."""
        tensors = Summary(*(torch.from_numpy(np.ascontiguousarray(field)) for field in summary))
        backend = _TorchBackend(self.training, self.architecture.dropout)
        return run_network(self.architecture, dict(self.named_parameters()), tensors, days, backend)
