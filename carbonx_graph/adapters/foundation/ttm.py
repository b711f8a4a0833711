"""IBM's Tiny Time Mixers, through sktime's copy of their code."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from carbonx_graph.adapters.foundation.base import TunablePublished
from carbonx_graph.adapters.foundation.checkpoint import Checkpoint, wrong_family
from carbonx_graph.adapters.foundation.series import left_padded
from carbonx_graph.core.panel import Floats

# How the checkpoints that are told the resolution number an hourly one.
_HOURLY_TOKEN = 7


class TinyTimeMixer(TunablePublished):
    """Maps a window of fixed length to a point forecast, and slides the window over that to go further."""

    family = "ttm"
    probabilities = (0.5,)
    batch_size = 256
    cached = False
    tuning_rates = {"head": 3e-4, "full": 1e-4}  # noqa: RUF012 (typed as a read-only mapping)
    tuning_batch = 32

    @classmethod
    def _mismatch(cls, config: dict[str, Any]) -> str | None:
        if config.get("model_type") != "tinytimemixer":
            return wrong_family("a TTM checkpoint")
        modes = (config.get("mode"), config.get("decoder_mode"))
        if "mix_channel" in modes or config.get("enable_forecast_channel_mixing"):
            return "this TTM was tuned to mix several series. Choose one that forecasts each by itself."
        return None

    def _build(self, checkpoint: Checkpoint) -> Any:
        from sktime.libs.granite_ttm import TinyTimeMixerConfig, TinyTimeMixerForPrediction

        network = checkpoint.construct(
            lambda config: TinyTimeMixerForPrediction(TinyTimeMixerConfig(**config))
        )
        config = network.config
        self.default_context = self.longest_context = config.masked_context_length or config.context_length
        self.point = "mean" if config.loss == "mse" and not config.multi_quantile_head else None
        self.tuning_horizon = min(self.tuning_horizon, config.prediction_length)
        return network

    def _forecast(self, history: Floats, horizon: int) -> Tensor:
        return self._gapless(lambda rows: self._rolled(self._step, rows, horizon), history)

    def _step(self, history: Floats) -> Tensor:
        window = left_padded(history, self.longest_context)[..., None]
        output = self.network(
            past_values=self._tensor(np.nan_to_num(window)),
            past_observed_mask=self._tensor(~np.isnan(window)).float(),
            freq_token=torch.full((len(window),), _HOURLY_TOKEN, device=self.device),
            return_dict=True,
        )
        return output.prediction_outputs

    def _heads(self, task: str) -> list[nn.Module]:
        """All but the backbone, which its authors freeze."""
        return [module for name, module in self.network.named_children() if name != "backbone"]

    def _loss(self, history: Floats, target: Floats) -> Tensor:
        """Give the squared error, on which it was pretrained."""
        forecast, actual = self._forecast(history, target.shape[1])[..., 0], self._tensor(target)
        observed = ~actual.isnan()
        return nn.functional.mse_loss(forecast[observed], actual[observed])
