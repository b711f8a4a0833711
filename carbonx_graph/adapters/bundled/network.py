"""The bundled network: a mixer over 24 tokens, one for each hour of the day.

It is written once, over a `Backend`: numpy's serves it, and torch's trains it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from carbonx_graph.adapters.bundled.features import (
    BASELINES,
    HARMONICS,
    HOUR_FEATURES,
    SERIES_FEATURES,
    Summary,
    interpolation_matrix,
)
from carbonx_graph.core.forecaster import MAX_HORIZON
from carbonx_graph.core.panel import DAY_HOURS, WEEK_DAYS, Integers

QUANTILES = (0.005, 0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975, 0.995)
LEAD_DAYS = MAX_HORIZON // DAY_HOURS
# The head's weights are interpolated between these leads, so that no lead day starts afresh.
KNOTS = np.array([0, 1, 2, 4, 7, 12, 18, 24, 36, 48, 72, 96, 168, 336, MAX_HORIZON - 1])
# The head's outputs: three points, the gaps between quantiles, each baseline's weight, the week's weight.
OUTPUTS = (1, 1, 1, len(QUANTILES) - 1, BASELINES, 1)
_KNOT_SHARES = interpolation_matrix(np.arange(MAX_HORIZON), KNOTS).reshape(-1, LEAD_DAYS, DAY_HOURS).T
_BELOW = np.tri(len(QUANTILES), len(QUANTILES) - 1, -1, dtype=np.float32)
_GAPS_FROM_MEDIAN = _BELOW - _BELOW[len(QUANTILES) // 2]
_OUTPUT_GAIN = 0.2


@dataclass(frozen=True)
class Architecture:
    """The sizes that a stored network records."""

    width: int = 96
    series_width: int = 128
    blocks: int = 3
    dropout: float = 0.2

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Give the shape of each weight, by name."""
        width, outputs = self.width, sum(OUTPUTS)
        layers = {
            "hours": (width, HOUR_FEATURES),
            "series_in": (self.series_width, SERIES_FEATURES),
            "series_out": (width, self.series_width),
        }
        shapes: dict[str, tuple[int, ...]] = {
            "positions": (DAY_HOURS, 1, width),
            "head.shared": (outputs, width),
            "head.by_lead": (len(KNOTS), outputs, width),
            "head.bias": (len(KNOTS), outputs),
            "head.week": (HARMONICS, width),
        }
        for block in (f"block{number}" for number in range(self.blocks)):
            shapes[f"{block}.mix"] = (DAY_HOURS, DAY_HOURS)
            layers[f"{block}.mean"] = (width, width)
            layers[f"{block}.expand"], layers[f"{block}.contract"] = (2 * width, width), (width, 2 * width)
        for name, shape in layers.items():
            shapes[f"{name}.weight"], shapes[f"{name}.bias"] = shape, shape[:1]
        return shapes


class Outputs(NamedTuple):
    """Forecasts as standard scores, shape (day, hour, series). `quantiles` has one more axis in front."""

    mean: Any
    mape: Any
    quantiles: Any


class Backend:
    """The operations that numpy and torch spell differently, here in numpy."""

    def constant(self, values: Any) -> Any:
        """Make a numpy array usable."""
        return values

    def linear(self, inputs: Any, weight: Any, bias: Any) -> Any:
        """Apply a linear layer to the last axis."""
        outputs = inputs.reshape(-1, inputs.shape[-1]) @ weight.T
        outputs += bias
        return outputs.reshape(*inputs.shape[:-1], -1)

    def normalise(self, inputs: Any) -> Any:
        """Give the last axis a mean of 0 and a variance of 1."""
        width = inputs.shape[-1]
        centred = inputs - (inputs @ np.full((width, 1), 1 / width, np.float32))
        centred *= (np.einsum("...w,...w->...", centred, centred) / width + 1e-5)[..., None] ** -0.5
        return centred

    def activate(self, inputs: Any) -> Any:
        """Apply a rectifier, perhaps in place, and in training dropout."""
        return np.maximum(inputs, 0, out=inputs)

    def product(self, left: Any, right: Any) -> Any:
        """Multiply matrices. Training may do so in half precision."""
        return left @ right

    def arrange(self, values: Any, *axes: int) -> Any:
        """Copy `values` in single precision, with its axes in this order."""
        return np.ascontiguousarray(values.transpose(axes))

    def split(self, values: Any, sizes: tuple[int, ...]) -> Any:
        """Split the first axis into parts of these sizes."""
        return np.split(values, np.cumsum(sizes[:-1]))


def run_network(
    architecture: Architecture, weights: Mapping[str, Any], summary: Summary, days: Integers, backend: Backend
) -> Outputs:
    """Forecast the lead `days` (0 to 20). Quantiles are in the order of `QUANTILES`, and never cross."""

    def layer(name: str, inputs: Any) -> Any:
        return backend.linear(inputs, weights[f"{name}.weight"], weights[f"{name}.bias"])

    tokens = layer("hours", backend.arrange(summary.hours, 2, 0, 1))
    tokens += layer("series_out", backend.activate(layer("series_in", summary.series))) + weights["positions"]
    identity = backend.constant(np.eye(DAY_HOURS, dtype=np.float32))
    for block in (f"block{number}" for number in range(architecture.blocks)):
        normalised = backend.normalise(tokens)
        mixed = backend.product(weights[f"{block}.mix"] + identity, normalised.reshape(DAY_HOURS, -1))
        mixed = mixed.reshape(tokens.shape) + layer(f"{block}.mean", normalised.mean(0))
        tokens = tokens + layer(f"{block}.contract", backend.activate(layer(f"{block}.expand", mixed)))
    return _run_head(weights, tokens, summary, days, backend)


def _run_head(
    weights: Mapping[str, Any], tokens: Any, summary: Summary, days: Integers, backend: Backend
) -> Outputs:
    """Weigh the baselines and add offsets, for tokens (hour, series, width)."""
    _, count, width = tokens.shape
    arrange, weekdays = backend.arrange, days % WEEK_DAYS
    shares = backend.constant(np.ascontiguousarray(_KNOT_SHARES[:, days]))
    by_knot = _OUTPUT_GAIN * (weights["head.shared"] + weights["head.by_lead"])
    by_hour = (shares @ by_knot.reshape(len(KNOTS), -1)).reshape(DAY_HOURS, -1, width)
    outputs = backend.product(by_hour, tokens.swapaxes(1, 2)).reshape(DAY_HOURS, len(days), -1, count)
    outputs = arrange(outputs, 2, 1, 0, 3) + arrange(shares @ weights["head.bias"], 2, 1, 0)[..., None]
    mean, median, mape, gaps, baseline_weights, week_weight = backend.split(outputs, OUTPUTS)

    error = arrange(summary.error, 1, 2, 0)[np.minimum(days, 1)]
    amplitudes = arrange(backend.product(tokens, _OUTPUT_GAIN * weights["head.week"].T), 2, 0, 1)
    base = (
        arrange(summary.profile, 1, 0)
        + (baseline_weights * arrange(summary.baselines, 1, 2, 0)[:, None]).sum(0)
        + week_weight[0] * arrange(summary.weekly[:, weekdays], 1, 2, 0)
        + error * (arrange(summary.harmonics[:, weekdays], 1, 3, 2, 0) * amplitudes).sum(1)
    )
    positive = (gaps + (gaps * gaps + 1) ** 0.5).reshape(len(gaps), -1) / 2
    offsets = (backend.constant(_GAPS_FROM_MEDIAN) @ positive).reshape(-1, *base.shape)
    return Outputs(
        base + error * mean[0], base + error * (median + mape)[0], base + error * (median + offsets)
    )
