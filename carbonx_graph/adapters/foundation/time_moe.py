"""Time-MoE, through sktime's copy of its code."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from carbonx_graph.adapters.foundation.base import TunablePublished
from carbonx_graph.adapters.foundation.checkpoint import Checkpoint, wrong_family
from carbonx_graph.adapters.foundation.decoder import CausalDecoder
from carbonx_graph.adapters.foundation.series import Standardiser
from carbonx_graph.core.panel import DAY_HOURS, Floats


class TimeMoe(TunablePublished):
    """Gives a point. Like its `generate`, each step takes the longest head that fits the hours left."""

    family = "time-moe"
    probabilities = (0.5,)
    default_context = 30 * DAY_HOURS
    batch_size = 8  # Every hour is a token, so attention takes much memory.
    tuning_batch = 4

    @classmethod
    def _mismatch(cls, config: dict[str, Any]) -> str | None:
        return None if config.get("model_type") == "time_moe" else wrong_family("a Time-MoE checkpoint")

    def _build(self, checkpoint: Checkpoint) -> Any:
        from sktime.libs.timemoe import TimeMoeConfig, TimeMoeForPrediction

        network = checkpoint.construct(lambda config: TimeMoeForPrediction(TimeMoeConfig(**config)))
        self._heads_by_hours = dict(zip(network.config.horizon_lengths, network.lm_heads, strict=True))
        self.longest_context = network.config.max_position_embeddings
        return network

    def _scale(self, history: Floats) -> Standardiser:
        # Its authors divide by the sample standard deviation, and the network does not normalise.
        centre, spread = Standardiser.of(history)
        count = np.count_nonzero(~np.isnan(history), axis=1, keepdims=True)
        return Standardiser(centre, spread * np.sqrt(count / np.maximum(count - 1, 1)))

    def _forecast(self, history: Floats, horizon: int) -> Tensor:
        return self._gapless(lambda rows: self._generated(rows, horizon), history)

    def _generated(self, history: Floats, horizon: int) -> Tensor:
        decoder, blocks, left = CausalDecoder(self.network.model), [self._tensor(history)], horizon
        while left > 0:
            fitting = [hours for hours in self._heads_by_hours if hours <= left]
            hours = max(fitting, default=min(self._heads_by_hours))
            blocks.append(self._heads_by_hours[hours](decoder.read(blocks[-1][..., None])))
            left -= hours
        return torch.cat(blocks[1:], dim=1)[:, :horizon, None]

    def _heads(self, task: str) -> list[nn.Module]:
        return list(self._heads_by_hours.values())

    def _loss(self, history: Floats, target: Floats) -> Tensor:
        """Average the absolute errors of all heads, since the horizon decides which of them serve."""
        states = self._gapless(
            lambda rows: CausalDecoder(self.network.model).read(self._tensor(rows[..., None])), history
        )
        errors = []
        for hours, head in self._heads_by_hours.items():
            actual = self._tensor(target[:, :hours])
            if (observed := ~actual.isnan()).any():
                errors.append((head(states)[:, : actual.shape[1]][observed] - actual[observed]).abs().mean())
        return torch.stack(errors).mean() if errors else self._no_loss()
