"""Time-MoE, through sktime's copy of its code."""

from __future__ import annotations

from typing import Any

from torch import Tensor, nn

from carbonx_graph.adapters.foundation.base import TunablePublished
from carbonx_graph.adapters.foundation.checkpoint import Checkpoint, quiet_transformers
from carbonx_graph.core.panel import DAY_HOURS, Floats


class TimeMoe(TunablePublished):
    """Gives a point forecast, always from its longest head, so that is the one that tuning trains."""

    family = "time-moe"
    probabilities = (0.5,)
    context_hours = 30 * DAY_HOURS
    batch_size = 8  # Every hour is a token, so attention takes much memory.
    tuning_batch = 4

    def _build(self, checkpoint: Checkpoint) -> Any:
        checkpoint.require(self.config.get("model_type") == "time_moe", "a Time-MoE checkpoint")
        from sktime.libs.timemoe import TimeMoeConfig, TimeMoeForPrediction

        network = checkpoint.construct(lambda config: TimeMoeForPrediction(TimeMoeConfig(**config)))
        self._head = network.lm_heads[network.horizon_length_map[max(network.horizon_length_map)]]
        return network

    def _forecast(self, history: Floats, horizon: int) -> Tensor:
        return self._gapless(self._step, history, horizon)

    def _step(self, history: Floats) -> Tensor:
        with quiet_transformers():
            states = self.network.model(self._tensor(history[..., None]), use_cache=False, return_dict=True)
        return self._head(states.last_hidden_state[:, -1])[..., None]

    def _heads(self, task: str) -> list[nn.Module]:
        return [self._head]
