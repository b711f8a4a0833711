"""The pretrained model that ships in the package, and stored models of the same network."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self, cast, get_args

import numpy as np

from carbonx_graph.adapters.base import Adapter, Prediction
from carbonx_graph.adapters.bundled.continuity import join_days
from carbonx_graph.adapters.bundled.features import CONTEXT_HOURS, summarise
from carbonx_graph.adapters.bundled.network import LEAD_DAYS, QUANTILES, Architecture, Backend, run_network
from carbonx_graph.adapters.bundled.repeats import continue_repeats
from carbonx_graph.core import storage
from carbonx_graph.core.forecaster import MAX_HORIZON
from carbonx_graph.core.panel import DAY_HOURS, Floats, Integers, Point
from carbonx_graph.core.quantiles import EVEN_PROBABILITIES, interpolation_weights, point_of
from carbonx_graph.training.trainable import Tunable

if TYPE_CHECKING:
    from torch import Tensor, nn

    from carbonx_graph.adapters.bundled.module import TrainableNetwork

_PACKAGED = Path(__file__).with_name("pretrained")
_ROOT = 0.4


class Bundled(Adapter, Tunable):
    """Forecasts the mean, the median or the point of lowest percentage error. Only training imports torch."""

    name = "bundled"
    point: Point | None = "mean"
    context_hours = CONTEXT_HOURS
    batch_size = 128
    wants_gaps_filled = False
    tuning_horizon = MAX_HORIZON
    tuning_rates = {"head": 6e-4, "full": 2e-5}  # noqa: RUF012
    tuning_batch = 64
    # One grid's year holds little weather. On validation, half of the change did better than all of it.
    weight_interpolation = 0.5

    def __init__(self, architecture: Architecture, weights: Mapping[str, Floats]) -> None:
        self.architecture, self._loaded = architecture, weights
        self._network: TrainableNetwork | None = None

    @classmethod
    def load(cls, source: str | None = None) -> Self:
        folder = _PACKAGED if source is None else Path(source).expanduser()
        manifest = storage.read_manifest(folder, "model")
        if manifest["format_version"] == 1 or manifest.get("adapter") == "bundled-v1":
            from carbonx_graph.adapters.bundled.v1.adapter import BundledV1

            return cast(Self, BundledV1.load(source))
        with storage.opening(folder):
            architecture, weights = Architecture(**manifest["architecture"]), storage.read_arrays(folder)
            if architecture.blocks > len(weights) or architecture.shapes() != {
                name: values.shape for name, values in weights.items()
            }:
                raise ValueError("the weights do not fit the architecture")
            if manifest["point"] not in get_args(Point):
                raise ValueError("the point is unknown")
        return cls(architecture, weights).with_point(manifest["point"])

    @property
    def weights(self) -> Mapping[str, Floats]:
        """The weights by name, as training has left them."""
        if self._network is None:
            return self._loaded
        return {name: weight.detach().numpy() for name, weight in self._network.named_parameters()}

    @property
    def network(self) -> TrainableNetwork:
        """The torch module that holds the weights from its first use on."""
        if self._network is None:
            import torch

            from carbonx_graph.adapters.bundled.module import TrainableNetwork
            from carbonx_graph.training.layers import seeded

            with seeded():
                self._network = TrainableNetwork(self.architecture).eval()
            self._network.load_state_dict({name: torch.tensor(one) for name, one in self._loaded.items()})
        return self._network

    def with_point(self, point: Point) -> Self:
        model = copy.copy(self)
        model.point = point
        return model

    def predict(
        self, history: Floats, origins: Integers, horizon: int, probabilities: Sequence[float]
    ) -> Prediction:
        point, quantiles = self._forecast(history, origins, horizon, probabilities)
        if self.point == "mape":
            # Percentage error weighs low values most, and a root of the history resolves those better.
            # Quantiles survive such a transform, so they give a second estimate to average with.
            of_root = self._forecast(np.maximum(history, 0) ** _ROOT, origins, horizon, EVEN_PROBABILITIES)
            second = point_of(of_root.quantiles ** (1 / _ROOT), "mape")
            point = point * np.sqrt(
                np.divide(second, point, out=np.ones_like(point), where=point > 0).clip(0.5, 2)
            )
        return Prediction(continue_repeats(history, point), quantiles)

    def _forecast(
        self, history: Floats, origins: Integers, horizon: int, probabilities: Sequence[float]
    ) -> Prediction:
        # One more day shows where the last one must end, so that no hour depends on the horizon.
        summary, days = (
            summarise(history, origins),
            np.arange(min(math.ceil(horizon / DAY_HOURS) + 1, LEAD_DAYS)),
        )
        outputs = run_network(self.architecture, self.weights, summary, days, Backend())
        median = outputs.quantiles[QUANTILES.index(0.5)]
        point = {"median": median, "mape": outputs.mape}.get(str(self.point), outputs.mean)
        scores = join_days(np.concatenate([point[None], outputs.quantiles]), summary.profile.T)
        scores = scores.reshape(len(scores), -1, len(history))[:, :horizon]
        ordered = _in_order(scores[1:])
        wanted = np.tensordot(interpolation_weights(QUANTILES, probabilities), ordered, (0, 0))
        values = np.maximum(np.concatenate([scores[:1], wanted]).T * summary.spread + summary.centre, 0)
        return Prediction(values[..., 0], values[..., 1:])

    def trainable(self, mode: Literal["head", "full"], task: Literal["forecast", "impute"]) -> nn.Module:
        from carbonx_graph.training.layers import train_only

        return train_only(self.network, self.network.head if mode == "head" else self.network)

    def forecast_loss(self, windows: Floats, origins: Integers, random: np.random.Generator) -> Tensor:
        from carbonx_graph.adapters.bundled.loss import forecast_loss

        return forecast_loss(self.network, windows, origins, random)

    def save(self, folder: Path, training: Mapping[str, Any]) -> None:
        manifest = {
            "adapter": "bundled",
            "architecture": asdict(self.architecture),
            "point": self.point,
            "trained_until": self.trained_until,
            "training": training,
        }
        storage.save_arrays(folder, "model", manifest, self.weights)


def _in_order(quantiles: Floats) -> Floats:
    """Push quantiles (quantile, ...) that cross outward from the median, in place."""
    middle = QUANTILES.index(0.5)
    for distance in range(1, middle + 1):
        for row, inner, bound in (middle + distance, -1, np.maximum), (middle - distance, 1, np.minimum):
            bound(quantiles[row], quantiles[row + inner], out=quantiles[row])
    return quantiles
