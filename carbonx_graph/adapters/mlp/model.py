"""An ensemble of multi-layer perceptrons that forecasts a day from the latest weeks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
import torch
from torch import Tensor, nn

from carbonx_graph.adapters.base import Adapter, Prediction
from carbonx_graph.adapters.mlp import workdays
from carbonx_graph.core import storage
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.panel import DAY_HOURS, WEEK_HOURS, Floats, Integers
from carbonx_graph.core.quantiles import normal_scores
from carbonx_graph.data.parsing.zones import parse_zone
from carbonx_graph.imputation.interpolation import Blend
from carbonx_graph.training.layers import SideBySide, half_precision, seeded, train_only
from carbonx_graph.training.trainable import Tunable

_FINETUNING_RATE_FACTOR = 0.3


@dataclass(frozen=True)
class Settings:
    """The hyperparameters of an ensemble of MLPs.

    Attributes:
        widths: The size of each hidden layer.
        look_back: Hours of history read, a week or more.
        learning_rate: The peak rate when training from scratch.
        batch: Windows in each training step.
        members: Networks that differ in their initial weights alone.
    """

    widths: tuple[int, ...] = (128, 128)
    look_back: int = WEEK_HOURS
    learning_rate: float = 3e-3
    batch: int = 128
    members: int = 5


def _layers(members: int, inputs: int, outputs: int, gain: float = 1) -> SideBySide:
    return SideBySide(torch.empty(members, inputs, outputs).uniform_(-1, 1) * gain / inputs**0.5)


class Ensemble(nn.Module):
    """Maps history (series, look_back) and its calendar to each member's next day (member, series, 24)."""

    def __init__(self, settings: Settings) -> None:
        super().__init__()
        sizes = [settings.look_back + workdays.FEATURES, *settings.widths]
        self.hidden = nn.Sequential(
            *(part for pair in pairwise(sizes) for part in (_layers(settings.members, *pair), nn.ReLU()))
        )
        self.head = _layers(settings.members, sizes[-1], DAY_HOURS, gain=0.1)

    def forward(self, history: Tensor, calendar: Tensor) -> Tensor:
        level = history.mean(1, keepdim=True)
        centred = history - level
        spread = centred.square().mean(1, keepdim=True).sqrt()
        scaled = centred / (spread + 1e-6 * level.abs() + 1e-30)
        change = self.head(self.hidden(torch.cat([scaled.float(), calendar], dim=1)))
        # Learning a change to a naive forecast takes fewer steps than learning the day's shape.
        naive = (history[:, -DAY_HOURS:] + history[:, -WEEK_HOURS : DAY_HOURS - WEEK_HOURS]) / 2
        return naive + spread * change


class Mlp(Adapter, Tunable):
    """Forecasts with the mean of an `Ensemble`, recursively past the first day.

    Attributes:
        zone: The local time, and so the holidays, of every series that it forecasts.
    """

    name = "mlp"
    batch_size = 1024
    wants_gaps_filled = False
    tuning_horizon = DAY_HOURS

    def __init__(self, settings: Settings, zone: str = "UTC", seed: int = 0) -> None:
        self.settings, self.zone = settings, zone
        self.context_hours, self.tuning_batch = settings.look_back, settings.batch
        self.tuning_rates = dict.fromkeys(("head", "full"), _FINETUNING_RATE_FACTOR * settings.learning_rate)
        with seeded(seed):
            self.network = Ensemble(settings)

    @classmethod
    def load(cls, source: str | None = None) -> Self:
        if source is None or source.isdecimal():
            raise InputError(
                "--model mlp has no weights until it is trained. Run `carbonx finetune FILE --model mlp "
                "-o DIR`, then give --model DIR."
            )
        folder = Path(source).expanduser()
        manifest = storage.read_manifest(folder, "model")
        with storage.opening(folder):
            stored = manifest["settings"]
            if parse_zone(str(manifest["zone"])) is None:
                raise ValueError("unknown zone")
            model = cls(Settings(**stored | {"widths": tuple(stored["widths"])}), manifest["zone"])
            storage.load_weights(model.network, folder)
        return model

    def save(self, folder: Path, training: Mapping[str, Any]) -> None:
        shape = {"adapter": "mlp", "settings": asdict(self.settings), "zone": self.zone}
        manifest = {**shape, "trained_until": self.trained_until, "training": training}
        storage.save(folder, "model", manifest, self.network)

    def trainable(self, mode: Literal["head", "full"], task: Literal["forecast", "impute"]) -> nn.Module:
        return train_only(self.network, self.network.head if mode == "head" else self.network)

    def forecast_loss(self, windows: Floats, origins: Integers, random: np.random.Generator) -> Tensor:
        return self.loss(windows, self._calendar(origins))

    def loss(self, windows: Floats, calendar: Floats) -> Tensor:
        """Give the members' mean relative error on windows (series, look_back + 24) with these calendars."""
        usable = (windows[:, : self.context_hours] > 0).any(axis=1)
        history = torch.from_numpy(_fill_gaps(windows[usable, : self.context_hours]))
        actual = torch.from_numpy(windows[usable, self.context_hours :])
        with half_precision():
            forecasts = self.network(history, torch.from_numpy(calendar[usable]))
        known = actual.nan_to_num(0)
        # The floor keeps hours near zero from swamping a batch.
        weights = ~actual.isnan() / torch.maximum(known, 0.1 * history.abs().mean(1, keepdim=True))
        return ((forecasts - known).abs() * weights).sum() / max(forecasts.numel(), 1)

    @torch.inference_mode()
    def predict(
        self, history: Floats, origins: Integers, horizon: int, probabilities: Sequence[float]
    ) -> Prediction:
        values = _fill_gaps(history.astype(np.float64))
        daily_change_std = np.std(values[:, DAY_HOURS:] - values[:, :-DAY_HOURS], axis=1)
        low, high = values.min(axis=1, keepdims=True), values.max(axis=1, keepdims=True)
        for lead in range(0, horizon, DAY_HOURS):
            latest, calendar = values[:, -self.context_hours :], self._calendar(origins + lead)
            day = self.network(torch.from_numpy(latest), torch.from_numpy(calendar)).mean(0).numpy()
            # Forecasts that feed on themselves could otherwise run away.
            values = np.hstack([values, day.clip(2 * low - high, 2 * high - low)])
        point = values[:, self.context_hours :][:, :horizon]
        return Prediction(
            point, point[..., None] + daily_change_std[:, None, None] * normal_scores(probabilities)
        )

    def _calendar(self, origins: Integers) -> Floats:
        calendar = workdays.Calendar([self.zone], int(origins.min()), int(origins.max()))
        return calendar.features(np.zeros_like(origins), origins)


def _fill_gaps(history: Floats) -> Floats:
    """Fill each row's gaps in place from that row, which holds nothing from its origin on."""
    if (gappy := np.isnan(history).any(axis=1)).any():
        history[gappy] = Blend().fill(history[gappy], 60)
    return history
