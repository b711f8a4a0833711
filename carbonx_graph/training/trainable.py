"""The interfaces of models that can be fine-tuned."""

from __future__ import annotations

import tempfile
from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from carbonx_graph.core import storage
from carbonx_graph.core.forecaster import Forecaster, Imputer
from carbonx_graph.core.panel import Floats, Integers, Mask

if TYPE_CHECKING:
    from torch import Tensor, nn


class Trainable(Forecaster, ABC):
    """A model that `finetune` can train further.

    Attributes:
        tuning_rates: The learning rate of each mode.
        tuning_batch: Windows in a step.
        weight_interpolation: The share of the way back to the original weights at which tuned ones are used.
    """

    tuning_rates: Mapping[str, float] = MappingProxyType({"head": 1e-3, "full": 1e-4})
    tuning_batch: int = 32
    weight_interpolation: float = 0.0

    @abstractmethod
    def trainable(self, mode: Literal["head", "full"], task: Literal["forecast", "impute"]) -> nn.Module:
        """Let gradients reach just the weights that `mode` trains for `task`, and give their module."""

    @abstractmethod
    def save(self, folder: Path, training: Mapping[str, Any]) -> None:
        """Store the model, its `trained_until` and a record of its `training`, for `--model FOLDER`."""

    def files(self, training: Mapping[str, Any]) -> storage.Files:
        """Give the contents of the folder that `save` would write."""
        with tempfile.TemporaryDirectory() as scratch:
            self.save(Path(scratch, "model"), training)
            return storage.read_files(Path(scratch, "model"))


class Tunable(Trainable):
    """An adapter that can be trained to forecast, on the next `tuning_horizon` hours."""

    tuning_horizon: int = 96
    batch_size: int

    @abstractmethod
    def forecast_loss(self, windows: Floats, origins: Integers, random: np.random.Generator) -> Tensor:
        """Score windows (series, context_hours + tuning_horizon), which are NaN where missing."""


class TunableImputer(Imputer, Trainable):
    """An imputer that `finetune` can train further, on windows of `imputation_steps` steps."""

    imputation_steps: int = 512

    def imputation_window(self, step_minutes: int) -> int:
        """Give the steps in a window of `imputation_loss`."""
        return self.imputation_steps

    @abstractmethod
    def imputation_loss(self, windows: Floats, hidden: Mask, step_minutes: int) -> Tensor:
        """Score the reconstruction of the `hidden` points of windows (series, imputation_steps)."""
