"""The pretrained model that ships in the package, and stored models of the same network."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
import torch
from torch import Tensor, nn

from carbonx_graph import storage
from carbonx_graph.adapters.base import MAX_HORIZON, Adapter, Prediction, Tunable
from carbonx_graph.adapters.bundled.loss import forecast_loss
from carbonx_graph.adapters.bundled.network import QUANTILES, Architecture, Network
from carbonx_graph.adapters.quantiles import interpolation_weights
from carbonx_graph.layers import train_only
from carbonx_graph.panel import DAY_HOURS, Floats, Integers

_PACKAGED = Path(__file__).parent / "pretrained"


class Bundled(Adapter, Tunable):
    """Serves a `Network`. Its point forecast aims at the lowest percentage error."""

    name = "bundled"
    description = "Our model, pretrained on carbon intensity. Works offline."
    batch_size = 128
    tuning_horizon = MAX_HORIZON
    tuning_rates = {"head": 6e-4, "full": 2e-5}  # noqa: RUF012
    tuning_batch = 64
    # One grid's year holds little weather. On validation, half of the change did better than all of it.
    tuning_retreat = 0.5

    def __init__(self, network: Network) -> None:
        self.network = network
        self.context_hours = network.architecture.context_days * DAY_HOURS

    @classmethod
    def load(cls, source: str | None = None) -> Self:
        folder = _PACKAGED if source is None else Path(source).expanduser()
        manifest = storage.read_manifest(folder, "model")
        with storage.opening(folder), torch.random.fork_rng(devices=[]):
            network = Network(Architecture(**manifest["architecture"]))
            storage.load_weights(network, folder)
        return cls(network)

    def save(self, folder: Path, training: Mapping[str, Any]) -> None:
        """Store the network, with a record of its `training`, where `load` can read it."""
        manifest = {
            "adapter": "bundled",
            "architecture": asdict(self.network.architecture),
            "trained_until": self.trained_until,
            "training": training,
        }
        storage.save(folder, "model", manifest, self.network)

    def trainable(self, mode: Literal["head", "full"], task: Literal["forecast", "impute"]) -> nn.Module:
        return train_only(self.network, self.network.head if mode == "head" else self.network)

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
