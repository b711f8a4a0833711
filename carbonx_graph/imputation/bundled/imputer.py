"""The pretrained imputer that ships in the package, and stored imputers of the same network."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, Self

import numpy as np
from torch import Tensor

from carbonx_graph.core.gaps import steps_per_day
from carbonx_graph.core.panel import DAY_HOURS, Floats, Mask
from carbonx_graph.imputation.bundled.features import WINDOW_DAYS
from carbonx_graph.imputation.bundled.network import ImputerArchitecture, ImputerNetwork
from carbonx_graph.training.packaged import Packaged
from carbonx_graph.training.trainable import TunableImputer


class BundledImputer(Packaged, TunableImputer):
    """Serves an `ImputerNetwork`."""

    name = family = "bundled-imputer"
    packaged = Path(__file__).with_name("pretrained")
    network: ImputerNetwork
    tuning_rates = {"head": 1e-3, "full": 4e-4}  # noqa: RUF012

    def __init__(self, network: ImputerNetwork) -> None:
        self.network = network

    @classmethod
    def untrained(cls, sizes: Mapping[str, Any]) -> Self:
        return cls(ImputerNetwork(ImputerArchitecture(**sizes)))

    def fill(self, values: Floats, step_minutes: int) -> Floats:
        return self.network.fill(values, step_minutes)

    def estimate(self, values: Floats, wanted: Mask, step_minutes: int) -> Floats:
        return self.network.fill(values[None], step_minutes, wanted[None])[0, wanted]

    def imputation_window(self, step_minutes: int) -> int:
        return WINDOW_DAYS * steps_per_day(step_minutes)

    def imputation_loss(self, windows: Floats, hidden: Mask, step_minutes: int) -> Tensor:
        return self.network.loss(windows, hidden, step_minutes)


@cache
def _packaged() -> BundledImputer:
    return BundledImputer.load()


def fill_history(history: Floats, wanted: Mask) -> Floats:
    """Fill the `wanted` hours (series, latest hours) of hourly `history` (series, hour), from it alone."""
    length, rows = min(WINDOW_DAYS * DAY_HOURS, history.shape[1]), np.flatnonzero(wanted.any(axis=1))
    chosen = np.pad(wanted[rows], ((0, 0), (length - wanted.shape[1], 0)))
    estimates = _packaged().network.fill(history[rows, -length:], 60, chosen)
    filled = history.copy()
    filled[rows, -length:] = np.where(chosen, np.maximum(estimates, 0), estimates)
    return filled
