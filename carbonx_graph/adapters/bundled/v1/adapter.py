"""The model that release 0.1.0 bundled, and stored models of the same network."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from carbonx_graph.adapters.base import Adapter, Prediction
from carbonx_graph.adapters.bundled.v1.loss import forecast_loss
from carbonx_graph.adapters.bundled.v1.network import QUANTILES, MixerArchitecture, MixerNetwork
from carbonx_graph.core.forecaster import MAX_HORIZON
from carbonx_graph.core.panel import DAY_HOURS, Floats, Integers
from carbonx_graph.core.quantiles import interpolation_weights
from carbonx_graph.training.packaged import Packaged
from carbonx_graph.training.trainable import Tunable


class BundledV1(Packaged, Adapter, Tunable):
    """Serves a `MixerNetwork`. Its point forecast aims at the lowest percentage error."""

    name = family = "bundled-v1"
    packaged = Path(__file__).with_name("pretrained")
    network: MixerNetwork
    batch_size = 128
    tuning_horizon = MAX_HORIZON
    tuning_rates = {"head": 6e-4, "full": 2e-5}  # noqa: RUF012
    tuning_batch = 64
    # One grid's year holds little weather. On validation, half of the change did better than all of it.
    weight_interpolation = 0.5

    def __init__(self, network: MixerNetwork) -> None:
        self.network = network
        self.context_hours = network.architecture.context_days * DAY_HOURS

    @classmethod
    def untrained(cls, sizes: Mapping[str, Any]) -> Self:
        return cls(MixerNetwork(MixerArchitecture(**sizes)))

    def forecast_loss(self, windows: Floats, origins: Integers, random: np.random.Generator) -> Tensor:
        return forecast_loss(self.network, windows, origins, random)

    @torch.inference_mode()
    def predict(
        self, history: Floats, origins: Integers, horizon: int, probabilities: Sequence[float]
    ) -> Prediction:
        features = self.network.summarise(torch.tensor(history, dtype=torch.float32), torch.tensor(origins))
        point, quantiles = self.network(features, torch.arange(math.ceil(horizon / DAY_HOURS)))
        weights = torch.from_numpy(interpolation_weights(QUANTILES, probabilities))
        wanted = torch.tensordot(quantiles.flatten(2)[..., :horizon], weights, ([0], [0]))
        restore = features.scale.restore
        return Prediction(restore(point).flatten(1)[:, :horizon].numpy(), restore(wanted).numpy())
