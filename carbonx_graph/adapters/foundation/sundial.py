"""Sundial, through sktime's copy of its code."""

from __future__ import annotations

from typing import Any

import torch
from torch import Tensor

from carbonx_graph.adapters.foundation.base import Published
from carbonx_graph.adapters.foundation.checkpoint import Checkpoint, quiet_transformers
from carbonx_graph.core.panel import DAY_HOURS, Floats

_SAMPLES = 20


class Sundial(Published):
    """Samples paths by flow matching. Its `generate` fails under transformers 5, so this calls its parts."""

    family = "sundial"
    context_hours = 30 * DAY_HOURS

    def _build(self, checkpoint: Checkpoint) -> Any:
        checkpoint.require(self.config.get("model_type") == "sundial", "a Sundial checkpoint")
        from sktime.libs.sundial import SundialConfig, SundialForPrediction

        return checkpoint.construct(lambda config: SundialForPrediction(SundialConfig(**config)))

    def _forecast(self, history: Floats, horizon: int) -> Tensor:
        return self._gapless(self._step, history, horizon)

    def _step(self, history: Floats) -> Tensor:
        with quiet_transformers():
            states = self.network.model(self._tensor(history), use_cache=False, return_dict=True)
        samples = []
        for state in states.last_hidden_state[:, -1].float():
            with self._same_draws():
                samples.append(self.network.flow_loss.sample(state[None], _SAMPLES))
        return self._deciles(torch.cat(samples))
