"""Chronos in its four generations: T5, Bolt, 2 and 3."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from carbonx_graph.adapters.base import CovariateAdapter, Prediction
from carbonx_graph.adapters.foundation.base import TunablePublished
from carbonx_graph.adapters.foundation.checkpoint import Checkpoint, quiet_transformers
from carbonx_graph.adapters.foundation.options import ModelOptions
from carbonx_graph.adapters.foundation.releases import RELEASES
from carbonx_graph.adapters.foundation.series import Standardiser
from carbonx_graph.core.panel import Floats

_T5, _BOLT, _TWO, _THREE = "ChronosPipeline", "ChronosBoltPipeline", "Chronos2Pipeline", "Chronos3Pipeline"
_LONGEST_CONTEXT = 2048
_IGNORED_LABEL = -100
_OPTIONS: dict[str, dict[str, bool]] = {
    # Rows may be later origins of the same grid, so learning across them would leak the future.
    _TWO: {"cross_learning": False},
    _THREE: {"cross_learning": False, "clip_nonnegative": False, "snap_integers": False},
}


class Chronos(TunablePublished, CovariateAdapter):
    """The checkpoint says which generation it is. Each masks gaps, and is tuned on its own loss.

    T5's output layer is tied to its table of tokens, so training the head trains that table too.
    """

    reads = ()  # Until covariates=yes.
    family = "chronos"

    def _build(self, checkpoint: Checkpoint) -> Any:
        self._kind = self.config.get("chronos_pipeline_class", _T5)
        known = "chronos_config" in self.config and self._kind in (_T5, _BOLT, _TWO, _THREE)
        checkpoint.require(known, "a Chronos T5, Bolt, 2 or 3 checkpoint")
        import chronos
        from chronos.chronos_bolt import ChronosBoltModelForForecasting
        from transformers import T5ForConditionalGeneration

        if self._kind == _T5:
            settings = chronos.ChronosConfig(**self.config["chronos_config"])
            network = checkpoint.pretrained(T5ForConditionalGeneration)
            model = chronos.ChronosModel(settings, network)
            self._pipeline = chronos.ChronosPipeline(settings.create_tokenizer(), model)
            self.tuning_horizon = settings.prediction_length
        else:
            classes = {
                _BOLT: ChronosBoltModelForForecasting,
                _TWO: chronos.Chronos2Model,
                _THREE: chronos.Chronos3Model,
            }
            network = checkpoint.pretrained(classes[self._kind])
            self._pipeline = getattr(chronos, self._kind)(network)
            self.probabilities = tuple(self._pipeline.quantiles)
            self.tuning_horizon = min(self.tuning_horizon, self._pipeline.model_prediction_length)
        self.context_hours = min(_LONGEST_CONTEXT, self._pipeline.model_context_length)
        return network

    def _forecast(self, history: Floats, horizon: int) -> Tensor:
        if self._kind == _T5:
            return torch.cat([self._sampled(row[None], horizon) for row in history])
        context = torch.from_numpy(history)
        return self._quantiles(context if self._kind == _BOLT else context[:, None], horizon, len(context))

    def _quantiles(self, inputs: Any, horizon: int, series_at_once: int) -> Tensor:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "We recommend keeping prediction length")
            if self._kind == _BOLT:
                return self._pipeline.predict(inputs, horizon).mT
            options = {"batch_size": series_at_once, **_OPTIONS[self._kind]}
            return torch.cat(self._pipeline.predict(inputs, horizon, **options)).mT

    @classmethod
    def _may_take_covariates(cls, choice: ModelOptions) -> bool:
        return choice.location not in (RELEASES["chronos-bolt"].hub_id, RELEASES["chronos-t5"].hub_id)

    def _takes_covariates(self) -> bool:
        return self._kind in (_TWO, _THREE)

    def predict_with_covariates(
        self, history: Floats, covariates: Floats, horizon: int, probabilities: Sequence[float]
    ) -> Prediction:
        rows = covariates.reshape(-1, covariates.shape[2])
        standard = Standardiser.of(rows[:, :-horizon]).apply(rows).reshape(covariates.shape)
        return self._predict(history, lambda scores: self._informed(scores, standard, horizon), probabilities)

    def _informed(self, history: Floats, covariates: Floats, horizon: int) -> Tensor:
        """Group the rows by the variables that they have: an empty one would still be attended to."""
        kinds, kind_of_row = np.unique(~np.isnan(covariates).all(axis=2), axis=0, return_inverse=True)
        groups = []
        for kind, present in enumerate(kinds):
            rows = np.flatnonzero(kind_of_row == kind)
            if present.any():
                tasks = [_task(history[row], covariates[row, present]) for row in rows]
                groups.append(self._quantiles(tasks, horizon, self.batch_size))
            else:
                groups.append(self._forecast(history[rows], horizon))
        return torch.cat(groups)[np.argsort(np.argsort(kind_of_row, kind="stable")).tolist()]

    def _sampled(self, row: Floats, horizon: int) -> Tensor:
        """Sample one row by itself: in a batch, the draws would depend on its place."""
        native, remaining = self._pipeline.model_prediction_length, horizon

        def step(history: Floats) -> Tensor:
            nonlocal remaining
            samples = self._pipeline.predict(torch.from_numpy(history), min(native, remaining))
            remaining -= native
            return self._deciles(samples)

        with self._same_draws(), quiet_transformers():
            return self._rolled(step, row, horizon)

    def _heads(self, task: str) -> list[nn.Module]:
        return [self.network.lm_head if self._kind == _T5 else self.network.output_patch_embedding]

    def _loss(self, history: Floats, target: Floats) -> Tensor:
        if self._kind == _T5:
            tokenizer = self._pipeline.tokenizer
            tokens, seen, scale = tokenizer.context_input_transform(torch.from_numpy(history))
            labels, observed = tokenizer.label_input_transform(torch.from_numpy(target), scale)
            labels = labels.masked_fill(~observed, _IGNORED_LABEL)
            inputs = {"input_ids": tokens, "attention_mask": seen, "labels": labels}
            return self.network(**{name: value.to(self.device) for name, value in inputs.items()}).loss
        context, future = self._tensor(history), self._tensor(target)
        if self._kind == _BOLT:
            return self.network(context, target=future).loss
        patches = math.ceil(target.shape[1] / self._pipeline.model_output_patch_size)
        return self.network(context, future_target=future, num_output_patches=patches).loss


def _task(history: Floats, covariates: Floats) -> dict[str, Any]:
    """Put one row and its covariates (variable, context + horizon) in the library's layout."""
    past, future = np.hsplit(covariates, [len(history)])
    return {
        "target": history,
        "past_covariates": {str(place): values for place, values in enumerate(past)},
        "future_covariates": {str(place): values for place, values in enumerate(future)},
    }
