"""Published models as release 0.1.0 ran them, for the folders that it fine-tuned.

Their weights were trained on standard scores, through these windows and heads, so they are served and tuned
further in the same way.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from carbonx_graph.adapters.foundation.base import Published, TunablePublished
from carbonx_graph.adapters.foundation.checkpoint import Checkpoint
from carbonx_graph.adapters.foundation.chronos import T5, THREE, Chronos
from carbonx_graph.adapters.foundation.decoder import CausalDecoder
from carbonx_graph.adapters.foundation.moment import Moment
from carbonx_graph.adapters.foundation.series import Standardiser, left_padded
from carbonx_graph.adapters.foundation.time_moe import TimeMoe
from carbonx_graph.adapters.foundation.timesfm import TimesFm
from carbonx_graph.core.panel import Floats


class _Version1(TunablePublished):
    """Sees standard scores, and sorts the quantiles that cross."""

    version = 1

    def _scale(self, history: Floats) -> Standardiser:
        return Standardiser.of(history)

    def _read(self, output: Floats, history: Floats, probabilities: Sequence[float]) -> Floats:
        return super()._read(np.sort(output), history, probabilities)


class LegacyChronos(_Version1, Chronos):
    """Leaves out Chronos-3's floor at zero and its rounding, which do not suit standard scores."""

    def _options(self) -> dict[str, bool]:
        unsuited = {"clip_nonnegative": False, "snap_integers": False} if self._kind == THREE else {}
        return super()._options() | unsuited

    def _forecast(self, history: Floats, horizon: int) -> Tensor:
        if self._kind != T5:
            return super()._forecast(history, horizon)
        native, rows = self._pipeline.model_prediction_length, []
        for row in history:
            with self._same_draws():
                rows.append(self._rolled(lambda past: self._samples(past, native), row[None], horizon))
        return torch.cat(rows)


class LegacyMoment(_Version1, Moment):
    """Hides the last 96 hours of its window whatever the horizon, and normalises over the rest."""

    def _build(self, checkpoint: Checkpoint) -> Any:
        network = super()._build(checkpoint)
        self.longest_context = self.imputation_steps - self.tuning_horizon
        return network

    def _forecast(self, history: Floats, horizon: int) -> Tensor:
        return self._rolled(self._window_step, history, horizon)

    def _window_step(self, history: Floats) -> Tensor:
        hidden = ((0, 0), (0, self.tuning_horizon))
        windows = np.pad(left_padded(history, self.longest_context), hidden, constant_values=np.nan)
        shown = np.asarray(self._observed(windows).any(axis=2))
        with self._encoder_states() as states:
            rebuilt = self._reconstruct(windows, shown, shown.cumsum(axis=1) > 0)
        return self._corrected(rebuilt[:, self.longest_context :], states[0])


class LegacyTimeMoe(_Version1, TimeMoe):
    """Uses only its longest head, which is the one that was tuned."""

    _loss = TunablePublished._loss

    def _heads(self, task: str) -> list[nn.Module]:
        return [self._heads_by_hours[max(self._heads_by_hours)]]

    def _generated(self, history: Floats, horizon: int) -> Tensor:
        def step(past: Floats) -> Tensor:
            state = CausalDecoder(self.network.model).read(self._tensor(past[..., None]))
            return self._heads("forecast")[0](state)[..., None]

        return self._rolled(step, history, horizon)


class LegacyTimesFm(_Version1, TimesFm):
    """Starts each block afresh from the last one's median. TimesFM 2.0 reads whole patches only."""

    def _forecast(self, history: Floats, horizon: int) -> Tensor:
        def step(past: Floats) -> Tensor:
            whole = past[:, past.shape[1] % self._patch :] if past.shape[1] >= self._patch else past
            return (self._step_2_0(whole) if self._is_2_0 else self._step(list(past)))[..., 1:]

        return self._gapless(lambda rows: self._rolled(step, rows, horizon), history)


LEGACY: dict[str, type[Published]] = {
    adapter.family: adapter for adapter in (LegacyChronos, LegacyMoment, LegacyTimeMoe, LegacyTimesFm)
}
