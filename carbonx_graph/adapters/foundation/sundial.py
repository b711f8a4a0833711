"""Sundial, through sktime's copy of its code."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from carbonx_graph.adapters.foundation.base import Published
from carbonx_graph.adapters.foundation.checkpoint import Checkpoint, wrong_family
from carbonx_graph.adapters.foundation.decoder import CausalDecoder
from carbonx_graph.adapters.foundation.distributions import from_samples
from carbonx_graph.core.panel import DAY_HOURS, Floats

_SAMPLES = 20


class Sundial(Published):
    """Samples paths by flow matching, as its `generate` does. Its point is their mean."""

    family = "sundial"
    point = "mean"
    default_context = 30 * DAY_HOURS
    longest_context = 2880

    @classmethod
    def _mismatch(cls, config: dict[str, Any]) -> str | None:
        return None if config.get("model_type") == "sundial" else wrong_family("a Sundial checkpoint")

    def _build(self, checkpoint: Checkpoint) -> Any:
        from sktime.libs.sundial import SundialConfig, SundialForPrediction

        return checkpoint.construct(lambda config: SundialForPrediction(SundialConfig(**config)))

    def _forecast(self, history: Floats, horizon: int) -> Tensor:
        return self._gapless(lambda rows: torch.cat([self._sampled(row, horizon) for row in rows]), history)

    def _sampled(self, row: Floats, horizon: int) -> Tensor:
        """Give (1, lead, sample) for one row by itself: in a batch, the draws would depend on its place."""
        decoder, latest, blocks = CausalDecoder(self.network.model), self._tensor(row[None]), list[Tensor]()
        with self._same_draws():
            while sum(block.shape[2] for block in blocks) < horizon:
                blocks.append(self.network.flow_loss.sample(decoder.read(latest).float(), _SAMPLES))
                latest = blocks[-1].median(dim=1).values
        return torch.cat(blocks, dim=2).mT[:, :horizon]

    def _read(self, output: Floats, history: Floats, probabilities: Sequence[float]) -> Floats:
        return from_samples(output, output.mean(axis=2), probabilities)
