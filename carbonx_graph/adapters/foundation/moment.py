"""MOMENT, which forecasts and imputes by reconstructing hidden patches."""

from __future__ import annotations

import json
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from torch import Tensor, nn

from carbonx_graph.adapters.foundation.base import WILDEST_SCORE, TunablePublished
from carbonx_graph.adapters.foundation.checkpoint import CONFIG, Checkpoint, wrong_family
from carbonx_graph.adapters.foundation.releases import has_module
from carbonx_graph.adapters.foundation.series import Standardiser, left_padded
from carbonx_graph.core.gaps import interpolated
from carbonx_graph.core.panel import Floats, Integers, Mask
from carbonx_graph.training.trainable import TunableImputer

_TUNED_HEAD = "carbonx_forecast_head"
# Partly observed patches are hidden in this many turns, so that most of them stay in view.
_TURNS = 3
# How fast an observed point's pull on a reconstruction fades with each step of distance.
_FADE = 4.0


class Moment(TunablePublished, TunableImputer):
    """Only the reconstruction head is pretrained, so it forecasts by its `short_forecast`.

    That shifts the window by the horizon, and reconstructs the hidden end. Tuning for forecasts adds a linear
    head over all patches, whose output corrects 96 such hours. It starts at zero: no random head is served.
    """

    family = "moment"
    probabilities = (0.5,)
    tuning_rates = {"head": 1e-3, "full": 1e-5}  # noqa: RUF012 (typed as a read-only mapping)

    @classmethod
    def _mismatch(cls, config: dict[str, Any]) -> str | None:
        if "t5_config" not in config:
            return wrong_family("a MOMENT checkpoint with t5_config in its settings")
        patch, window = config["patch_len"], config["seq_len"]
        if window % (2 * patch) or cls.tuning_horizon % patch or window <= cls.tuning_horizon:
            return wrong_family("a MOMENT whose patches tile 96 hours")
        return None

    def _build(self, checkpoint: Checkpoint) -> Any:
        self._patch, self.imputation_steps = self.config["patch_len"], self.config["seq_len"]
        self.longest_context = self.imputation_steps
        library = import_module("momentfm" if has_module("momentfm") else "sktime.libs.momentfm")
        return checkpoint.construct(lambda config: self._assemble(library.MOMENT, config))

    def _assemble(self, model_class: Any, config: dict[str, Any]) -> nn.Module:
        backbone = config["t5_config"] | {"num_decoder_layers": 1}  # The decoder is built, then dropped.
        with tempfile.TemporaryDirectory() as folder:
            # sktime's copy would fetch the backbone's settings from the hub, unless they are in a folder.
            (Path(folder) / CONFIG).write_text(json.dumps(backbone), encoding="utf-8")
            config |= {
                "task_name": "reconstruction",
                "t5_config": backbone,
                "transformer_backbone": folder,
                "d_model": backbone["d_model"],
                "randomly_initialize_backbone": True,
                "enable_gradient_checkpointing": False,
            }
            network = model_class(Namespace(**config))
        if config.get(_TUNED_HEAD):
            self._add_forecast_head(network)
        return network

    def _add_forecast_head(self, network: Any) -> None:
        features = network.config.d_model * self.imputation_steps // self._patch
        head = nn.utils.skip_init(nn.Linear, features, self.tuning_horizon, device=self.device)
        with torch.no_grad():
            for weight in head.parameters():
                weight.zero_()
        network.forecast_head = head
        self.config = self.config | {_TUNED_HEAD: True}

    def _heads(self, task: str) -> list[nn.Module]:
        if task == "impute":
            return [self.network.head]
        if not self.config.get(_TUNED_HEAD):
            self._add_forecast_head(self.network)
        return [self.network.forecast_head]

    def _reconstruct(self, windows: Floats, shown: Mask, present: Mask) -> Tensor:
        """Rebuild windows (series, step) from their `shown` patches; those not `present` are padding.

        One masked point would hide its whole patch, so the gaps in shown patches are interpolated.
        """
        mask, input_mask = (self._tensor(flags.repeat(self._patch, 1)).long() for flags in (shown, present))
        values = self._tensor(interpolated(windows))[:, None]
        return self.network(x_enc=values, mask=mask, input_mask=input_mask).reconstruction[:, 0].float()

    @contextmanager
    def _encoder_states(self) -> Iterator[list[Tensor]]:
        """Collect what the encoder gives in each call, as (series, patch, feature)."""
        states: list[Tensor] = []
        with self.network.head.register_forward_pre_hook(lambda _, inputs: states.append(inputs[0][:, 0])):
            yield states

    def _observed(self, windows: Floats) -> Mask:
        """Flag the observed points, as (series, patch, step)."""
        return ~np.isnan(windows).reshape(len(windows), -1, self._patch)

    def _forecast(self, history: Floats, horizon: int) -> Tensor:
        at_once = not self.config.get(_TUNED_HEAD) and horizon <= self.imputation_steps - self._patch
        step = partial(self._step, hours=horizon if at_once else self.tuning_horizon)
        return self._gapless(lambda rows: self._rolled(step, rows, horizon), history)

    def _step(self, history: Floats, hours: int) -> Tensor:
        window = left_padded(history, self.imputation_steps)
        with self._encoder_states() as states:
            output = self.network.short_forecast(
                x_enc=self._tensor(np.nan_to_num(window))[:, None],
                input_mask=self._tensor(~np.isnan(window)).long(),
                forecast_horizon=hours,
            )
        return self._corrected(output.forecast[:, 0].float(), states[0])

    def _corrected(self, forecast: Tensor, states: Tensor) -> Tensor:
        """Add the tuned head's correction, if there is one, and give (series, lead, 1)."""
        if self.config.get(_TUNED_HEAD):
            # Averaging over patches lets one learning rate suit this wide head and the narrow one.
            forecast = forecast + self.network.forecast_head(states.flatten(1) / states.shape[1])
        return forecast[..., None]

    def _estimate(self, windows: Floats, padding: Integers) -> Tensor:
        """Estimate the NaN in windows of standard scores, whose first `padding` steps precede the series."""
        observed = self._observed(windows)
        patches = np.arange(observed.shape[1])
        present = (patches + 1) * self._patch > padding[:, None]
        seen, gappy = np.asarray(observed.any(axis=2)), ~observed.all(axis=2)
        turns = np.where(seen, patches % _TURNS, 0)

        estimate = torch.zeros(windows.shape, device=self.device)
        for turn in range(_TURNS):
            due = gappy & (turns == turn)
            if due.any():
                shown = seen & ~due
                shown = np.where(shown.any(axis=1, keepdims=True), shown, seen)
                rebuilt = self._reconstruct(windows, shown, present)
                estimate = torch.where(self._tensor(due.repeat(self._patch, 1)), rebuilt, estimate)

        # A hidden patch's own observed points say how far off its reconstruction is.
        steps = np.arange(self._patch)
        pull = observed[:, :, None] * _FADE ** -np.abs(steps[:, None] - steps)
        pull = (pull / np.maximum(pull.sum(axis=3, keepdims=True), 1e-30)).astype(np.float32)
        errors = (self._tensor(np.nan_to_num(windows)) - estimate).view(observed.shape)
        return estimate + (self._tensor(pull) * errors[:, :, None]).sum(dim=3).flatten(1)

    def fill(self, values: Floats, step_minutes: int) -> Floats:
        """Blend windows that overlap by half. What no window with a value reaches is interpolated."""
        length, half = self.imputation_steps, self.imputation_steps // 2
        padding = max(length - values.shape[1], -values.shape[1] % half)
        padded = np.pad(values.astype(np.float64), ((0, 0), (padding, 0)), constant_values=np.nan)
        windows = sliding_window_view(padded, length, axis=1)[:, ::half]
        missing = np.isnan(windows).sum(axis=2)
        pads = np.maximum(padding - half * np.arange(windows.shape[1]), 0)
        rows, places = np.nonzero((missing > pads) & (missing < length))

        taper = np.minimum(np.arange(1, length + 1), np.arange(length, 0, -1))
        total, weight = np.zeros((2, *padded.shape))
        for first in range(0, len(rows), self.batch_size):
            row, place = rows[first : first + self.batch_size], places[first : first + self.batch_size]
            scale = Standardiser.of(windows[row, place])
            with self._serving():
                scores = self._estimate(scale.apply(windows[row, place]), pads[place]).cpu().numpy()
            where = row[:, None], half * place[:, None] + np.arange(length)
            np.add.at(total, where, taper * (scale.centre + scale.spread * scores))
            np.add.at(weight, where, np.broadcast_to(taper, scores.shape))
        blended = np.divide(total, weight, out=np.full_like(total, np.nan), where=weight > 0)
        return interpolated(np.where(np.isnan(values), blended[:, padding:], values))

    def imputation_loss(self, windows: Floats, hidden: Mask, step_minutes: int) -> Tensor:
        visible = np.where(hidden, np.nan, windows)
        scale, scored = Standardiser.of(visible), hidden & ~np.isnan(windows)
        useful = (scale.spread[:, 0] > 0) & scored.any(axis=1)
        if not useful.any():
            return self._no_loss()
        estimate = self._estimate(scale.apply(visible)[useful], np.zeros(int(useful.sum()), np.int64))
        target = scale.apply(windows)[useful][scored[useful]].clip(-WILDEST_SCORE, WILDEST_SCORE)
        return nn.functional.mse_loss(estimate[self._tensor(scored[useful])], self._tensor(target))
