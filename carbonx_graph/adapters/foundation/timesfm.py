"""TimesFM 2.0 and 2.5: the networks of transformers, decoded as Google's own library decodes them."""

from __future__ import annotations

import math
from typing import Any

import torch
from torch import Tensor, nn

from carbonx_graph.adapters.foundation.base import TunablePublished
from carbonx_graph.adapters.foundation.checkpoint import Checkpoint, wrong_family
from carbonx_graph.adapters.foundation.releases import RELEASES
from carbonx_graph.core.panel import Floats

_CLASSES = {"timesfm": "TimesFmModelForPrediction", "timesfm2_5": "TimesFm2_5ModelForPrediction"}
_FLAT_PATCH = 1e-3
# TimesFM 2.0 scales a series by its first patch that holds this many values.
_FEWEST_TO_SCALE_BY = 3


class TimesFm(TunablePublished):
    """Forecasts 128 hours at a time. Gaps are bridged first, since one NaN would spoil every output.

    The networks give a channel for the mean, then one for each quantile.
    """

    family = "timesfm"

    @classmethod
    def _mismatch(cls, config: dict[str, Any]) -> str | None:
        if "quantile_horizon_length" in config:
            return (
                "this is TimesFM 2.5 in the layout of Google's library. Write --model timesfm-2.5 for the "
                f"same model as {RELEASES['timesfm-2.5'].hub_id}."
            )
        if config.get("model_type") not in _CLASSES:
            return wrong_family("a TimesFM 2.0 or 2.5 checkpoint in the layout of transformers")
        return None

    def _build(self, checkpoint: Checkpoint) -> Any:
        import transformers

        network = checkpoint.pretrained(getattr(transformers, _CLASSES[self.config["model_type"]]))
        self._is_2_0 = self.config["model_type"] == "timesfm"
        self._patch, self.longest_context = network.config.patch_length, network.config.context_length
        self.probabilities = tuple(network.config.quantiles)
        return network

    def _forecast(self, history: Floats, horizon: int) -> Tensor:
        decode = self._decoded_2_0 if self._is_2_0 else self._decoded_2_5
        return self._gapless(lambda rows: decode(rows, horizon), history)[..., 1:]

    def _decoded_2_0(self, history: Floats, horizon: int) -> Tensor:
        """Slide the context over the forecast's mean."""
        return self._rolled(self._step_2_0, history, horizon, lambda block: block[..., 0])

    def _step_2_0(self, history: Floats) -> Tensor:
        return self._step([self._from_varying_patch(row) for row in history])

    def _step(self, rows: list[Floats]) -> Tensor:
        output = self.network(
            past_values=[self._tensor(row) for row in rows],
            forecast_context_len=math.ceil(max(map(len, rows)) / self._patch) * self._patch,
            truncate_negative=False,  # Standard scores are signed, and it is decided for a whole batch.
        )
        return output.full_predictions

    def _from_varying_patch(self, row: Floats) -> Floats:
        """Drop the flat patches that a row starts with, since the network would divide by their spread."""
        for end in range(len(row) % self._patch, len(row) + 1, self._patch):
            start = max(0, end - self._patch)
            if end - start >= _FEWEST_TO_SCALE_BY and row[start:end].std() > _FLAT_PATCH:
                return row[start if start >= _FEWEST_TO_SCALE_BY else 0 :]
        return row

    def _decoded_2_5(self, history: Floats, horizon: int) -> Tensor:
        """Average the forecast with its mirror image's, and spread it by the long quantile head."""
        config, values = self.network.config, self._tensor(history)
        forecast, spreads = self._unrolled(values, horizon)
        if config.force_flip_invariance:
            mirrored = [0, *range(len(self.probabilities), 0, -1)]
            flipped, flipped_spreads = (part[..., mirrored] for part in self._unrolled(-values, horizon))
            forecast, spreads = (forecast - flipped) / 2, (spreads - flipped_spreads) / 2
        if not config.use_continuous_quantile_head:
            return forecast
        median, hours = [config.decode_index], spreads.shape[1]
        spread = spreads - spreads[..., median] + forecast[:, :hours, median]
        return torch.cat([spread, forecast[:, hours:]], dim=1)

    def _unrolled(self, values: Tensor, horizon: int) -> tuple[Tensor, Tensor]:
        """Extend the context by the forecast's median, block by block.

        Returns:
            The blocks, and the long quantile head's forecast from the history alone: (series, lead, channel).
        """
        network, padding = self.network, -values.shape[1] % self._patch
        values, blocks, spreads = nn.functional.pad(values, (padding, 0)), list[Tensor](), list[Tensor]()
        while sum(block.shape[1] for block in blocks) < horizon:
            padded = (torch.arange(values.shape[1], device=self.device) < padding).expand_as(values)
            output = network.model(past_values=values, past_values_padding=padded.long())
            if not blocks:
                spreads.append(self._projected(network.output_projection_quantiles, output))
            blocks.append(self._projected(network.output_projection_point, output))
            values = torch.cat([values, blocks[-1][..., network.config.decode_index].detach()], dim=1)
        return torch.cat(blocks, dim=1)[:, :horizon], spreads[0][:, :horizon]

    def _projected(self, head: nn.Module, output: Any) -> Tensor:
        """Forecast from the last patch, and undo the running normalisation."""
        normalised = head(output.last_hidden_state[:, -1]).float()
        values = normalised * output.context_sigma[:, -1:] + output.context_mu[:, -1:]
        return values.unflatten(1, (-1, len(self.probabilities) + 1))

    def _heads(self, task: str) -> list[nn.Module]:
        if self._is_2_0:
            return [self.network.horizon_ff_layer]
        return [self.network.output_projection_point, self.network.output_projection_quantiles]
