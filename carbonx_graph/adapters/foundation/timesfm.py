"""TimesFM 2.0 and 2.5, as transformers implements them."""

from __future__ import annotations

import math
from typing import Any

from torch import Tensor, nn

from carbonx_graph.adapters.foundation.base import TunablePublished
from carbonx_graph.adapters.foundation.checkpoint import Checkpoint
from carbonx_graph.core.panel import Floats

_CLASSES = {"timesfm": "TimesFmModelForPrediction", "timesfm2_5": "TimesFm2_5ModelForPrediction"}
_LONGEST_CONTEXT = 2048
_FLAT_PATCH = 1e-3


class TimesFm(TunablePublished):
    """Forecasts 128 hours at a time. Gaps are bridged first, since one NaN would spoil every output."""

    family = "timesfm"

    def _build(self, checkpoint: Checkpoint) -> Any:
        kind = self.config.get("model_type")
        checkpoint.require(kind in _CLASSES, "a TimesFM 2.0 or 2.5 checkpoint in the transformers layout")
        import transformers

        network = checkpoint.pretrained(getattr(transformers, _CLASSES[str(kind)]))
        self._is_first_kind = kind == "timesfm"
        self.context_hours = min(_LONGEST_CONTEXT, network.config.context_length)
        self.probabilities = tuple(network.config.quantiles)
        return network

    def _forecast(self, history: Floats, horizon: int) -> Tensor:
        return self._gapless(self._step, history, horizon)

    def _step(self, history: Floats) -> Tensor:
        patch = self.network.config.patch_length
        rows = [_from_lively_patch(row, patch) for row in history] if self._is_first_kind else history
        output = self.network(
            past_values=[self._tensor(row) for row in rows],
            forecast_context_len=math.ceil(history.shape[1] / patch) * patch,
            truncate_negative=False,  # Standard scores are signed, and it is decided for a whole batch.
        )
        return output.full_predictions[..., 1:]  # The first channel is the mean.

    def _heads(self, task: str) -> list[nn.Module]:
        if self._is_first_kind:
            return [self.network.horizon_ff_layer]
        return [self.network.output_projection_point, self.network.output_projection_quantiles]


def _from_lively_patch(row: Floats, patch: int) -> Floats:
    """Start at the first whole patch that varies: TimesFM 2.0 divides a series by that patch's spread."""
    starts = range(len(row) % patch, len(row), patch)
    return row[next((start for start in starts if row[start : start + patch].std() > _FLAT_PATCH), 0) :]
