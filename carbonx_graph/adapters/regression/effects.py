"""Accumulated local effects (ALE): how a forecast depends on one input."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from carbonx_graph.core.panel import Floats

_BINS = 24


def local_effects(forecast: Callable[[Floats], Floats], inputs: Floats, column: int) -> tuple[Floats, Floats]:
    """Move each example across its own bin of a `column`, and add up the mean changes of the forecast.

    Examples stay near where they were seen, so inputs that go together are not torn apart. All grids move
    at once, so a grid's curve includes the effect through its neighbours.

    Args:
        forecast: Gives (pair, grid) for `inputs` (pair, grid, column).

    Returns:
        The edges of the bins, which may repeat, and the effect at each, both (edge, grid). The effect is in
        the unit of the forecast, and averages 0 over the examples.
    """
    values, grids = inputs[..., column], np.arange(inputs.shape[1])
    edges = np.quantile(values, np.linspace(0, 1, _BINS + 1), axis=0, method="inverted_cdf")
    # The last edge that lies below a value starts its bin. The smallest values join the first real bin.
    lowest = (edges[1:-1] == edges[0]).sum(axis=0)
    bins = np.maximum((values > edges[1:-1, None]).sum(axis=0), lowest)
    lower, upper = inputs.copy(), inputs.copy()
    lower[..., column], upper[..., column] = edges[bins, grids], edges[bins + 1, grids]
    totals, counts = np.zeros((2, _BINS, len(grids)))
    np.add.at(totals, (bins, grids), forecast(upper) - forecast(lower))
    np.add.at(counts, (bins, grids), 1)
    effects = np.pad(np.cumsum(totals / counts.clip(min=1), axis=0), ((1, 0), (0, 0)))
    means = [np.interp(values[:, grid], edges[:, grid], effects[:, grid]).mean() for grid in grids]
    return edges, effects - np.array(means)
