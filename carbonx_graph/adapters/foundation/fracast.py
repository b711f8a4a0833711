"""Fracast, a small convolutional model whose weights come in its package."""

from __future__ import annotations

from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from carbonx_graph.adapters.foundation.base import Published
from carbonx_graph.adapters.foundation.checkpoint import Checkpoint, wrong_family
from carbonx_graph.adapters.foundation.options import ModelOptions
from carbonx_graph.adapters.foundation.series import Standardiser
from carbonx_graph.core.panel import Floats


class Fracast(Published):
    """Serves the unquantised weights. The library masks gaps, and rolls past its 48 hours."""

    family = "fracast"
    precisions = ("float32",)
    batch_size = 1  # Larger batches outgrow the processor's cache, and are slower.

    @classmethod
    def _locate(cls, choice: ModelOptions) -> Path:
        return super()._locate(replace(choice, location=choice.location or str(files("fracast") / "weights")))

    @classmethod
    def _mismatch(cls, config: dict[str, Any]) -> str | None:
        return None if "pyramid" in config else wrong_family("a Fracast checkpoint")

    def _build(self, checkpoint: Checkpoint) -> nn.Module:
        from fracast import FracastModel

        self._model = FracastModel.from_pretrained(checkpoint.folder, weights="fp32", device=self.device)
        self.longest_context, self.probabilities = self._model.context_length, tuple(self._model.quantiles)
        return nn.ModuleDict({"core": self._model.core, "head": self._model.head})

    def _scale(self, history: Floats) -> Standardiser:
        return Standardiser.identity(history)

    def _forecast(self, history: Floats, horizon: int) -> Tensor:
        return torch.from_numpy(self._model.forecast_batch(history, horizon=horizon)).float()
