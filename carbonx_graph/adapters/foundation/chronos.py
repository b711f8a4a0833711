"""Chronos in its four generations: T5, Bolt, 2 and 3."""

from __future__ import annotations

import logging
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from carbonx_graph.adapters.base import CovariateAdapter, Prediction
from carbonx_graph.adapters.foundation.base import TunablePublished
from carbonx_graph.adapters.foundation.checkpoint import Checkpoint, quiet_transformers, wrong_family
from carbonx_graph.adapters.foundation.distributions import from_samples
from carbonx_graph.adapters.foundation.options import ModelOptions
from carbonx_graph.adapters.foundation.releases import RELEASES
from carbonx_graph.adapters.foundation.series import Standardiser
from carbonx_graph.core.panel import Floats

T5, BOLT, TWO, THREE = "ChronosPipeline", "ChronosBoltPipeline", "Chronos2Pipeline", "Chronos3Pipeline"
_IGNORED_LABEL = -100
_ADVICE = "We recommend keeping prediction length"


class Chronos(TunablePublished, CovariateAdapter):
    """The checkpoint says which generation it is. Each masks gaps, and is tuned on its own loss.

    T5's output layer is tied to its table of tokens, so training the head trains that table too.
    """

    reads = ()  # Until covariates=yes.
    family = "chronos"

    @classmethod
    def _mismatch(cls, config: dict[str, Any]) -> str | None:
        if "chronos_config" in config and config.get("chronos_pipeline_class", T5) in (T5, BOLT, TWO, THREE):
            return None
        return wrong_family("a Chronos T5, Bolt, 2 or 3 checkpoint")

    def _build(self, checkpoint: Checkpoint) -> Any:
        import chronos
        from chronos.chronos_bolt import ChronosBoltModelForForecasting
        from transformers import T5ForConditionalGeneration

        self._kind = self.config.get("chronos_pipeline_class", T5)
        if self._kind == T5:
            settings = chronos.ChronosConfig(**self.config["chronos_config"])
            network = checkpoint.pretrained(T5ForConditionalGeneration)
            model = chronos.ChronosModel(settings, network)
            self._pipeline = chronos.ChronosPipeline(settings.create_tokenizer(), model)
            self.tuning_horizon = settings.prediction_length
        else:
            classes = {
                BOLT: ChronosBoltModelForForecasting,
                TWO: chronos.Chronos2Model,
                THREE: chronos.Chronos3Model,
            }
            network = checkpoint.pretrained(classes[self._kind])
            self._pipeline = getattr(chronos, self._kind)(network)
            self.probabilities = tuple(self._pipeline.quantiles)
            self.tuning_horizon = min(self.tuning_horizon, self._pipeline.model_prediction_length)
        self.longest_context = self._pipeline.model_context_length
        return network

    def _scale(self, history: Floats) -> Standardiser:
        # Each generation scales a series in its own way, and Chronos-3 also reads its level and scale.
        return Standardiser.identity(history)

    def _options(self) -> dict[str, bool]:
        """Rows may be later origins of the same grid, so learning across them would leak the future."""
        return {"cross_learning": False}

    def _forecast(self, history: Floats, horizon: int) -> Tensor:
        history = history[:, np.argmax(~np.isnan(history).all(axis=0)) :]
        if self._kind != T5:
            context = torch.from_numpy(history)
            return self._quantiles(context if self._kind == BOLT else context[:, None], horizon, len(context))
        rows = []
        for row in history:  # In a batch, a row's draws would depend on its place.
            with self._same_draws():
                rows.append(self._samples(row[None], horizon))
        return torch.cat(rows)

    def _samples(self, history: Floats, horizon: int) -> Tensor:
        """Draw T5's paths, as (series, lead, sample)."""
        with quiet_transformers(), _past_the_native_horizon():
            return self._pipeline.predict(torch.from_numpy(history), horizon).mT

    def _read(self, output: Floats, history: Floats, probabilities: Sequence[float]) -> Floats:
        if self._kind == T5:
            return from_samples(output, np.median(output, axis=2), probabilities)
        return super()._read(output, history, probabilities)

    def _quantiles(self, inputs: Any, horizon: int, series_at_once: int) -> Tensor:
        with _past_the_native_horizon():
            if self._kind == BOLT:
                return self._pipeline.predict(inputs, horizon).mT
            options = {"batch_size": series_at_once, **self._options()}
            return torch.cat(self._pipeline.predict(inputs, horizon, **options)).mT

    @classmethod
    def _may_take_covariates(cls, choice: ModelOptions) -> bool:
        return choice.location not in (RELEASES["chronos-bolt"].hub_id, RELEASES["chronos-t5"].hub_id)

    def _takes_covariates(self) -> bool:
        return self._kind in (TWO, THREE)

    def predict_with_covariates(
        self, history: Floats, covariates: Floats, horizon: int, probabilities: Sequence[float]
    ) -> Prediction:
        rows = covariates.reshape(-1, covariates.shape[2])
        scaled = self._scale(rows[:, :-horizon]).apply(rows).reshape(covariates.shape)
        return self._predict(history, lambda past: self._informed(past, scaled, horizon), probabilities)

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

    def _heads(self, task: str) -> list[nn.Module]:
        return [self.network.lm_head if self._kind == T5 else self.network.output_patch_embedding]

    def _loss(self, history: Floats, target: Floats) -> Tensor:
        if self._kind == T5:
            tokenizer = self._pipeline.tokenizer
            tokens, seen, scale = tokenizer.context_input_transform(torch.from_numpy(history))
            labels, observed = tokenizer.label_input_transform(torch.from_numpy(target), scale)
            labels = labels.masked_fill(~observed, _IGNORED_LABEL)
            inputs = {"input_ids": tokens, "attention_mask": seen, "labels": labels}
            return self.network(**{name: value.to(self.device) for name, value in inputs.items()}).loss
        context, future = self._tensor(history), self._tensor(target)
        if self._kind == BOLT:
            return self.network(context, target=future).loss
        patches = math.ceil(target.shape[1] / self._pipeline.model_output_patch_size)
        return self.network(context, future_target=future, num_output_patches=patches).loss


@contextmanager
def _past_the_native_horizon() -> Iterator[None]:
    """Hold back the library's advice against long horizons, which it would repeat for every batch."""
    from chronos.chronos import logger

    def other(record: logging.LogRecord) -> bool:
        return not record.getMessage().startswith(_ADVICE)

    logger.addFilter(other)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", _ADVICE)
            yield
    finally:
        logger.removeFilter(other)


def _task(history: Floats, covariates: Floats) -> dict[str, Any]:
    """Put one row and its covariates (variable, context + horizon) in the library's layout."""
    past, future = np.hsplit(covariates, [len(history)])
    return {
        "target": history,
        "past_covariates": {str(place): values for place, values in enumerate(past)},
        "future_covariates": {str(place): values for place, values in enumerate(future)},
    }
