"""Synthetic regional load with a planted graph, after Campagne, Amara-Ouali, Goude and Kalogeratos."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from carbonx_graph.adapters.regression.features import YEAR_DAYS
from carbonx_graph.core.panel import DAY_HOURS, Floats, Panel, Weather
from carbonx_graph.graph.inference import similarity as similarity
from carbonx_graph.graph.inference.methods import choose_edges

# 2013-01-01 00:00 UTC.
START = 376_944
_CORNERS = (43.0, -2.0), (51.0, 8.0)
_WARMING_PER_YEAR = 0.05
_KNOTS_CELSIUS = np.linspace(-15, 45, 9)
_NOISE_SHARE = 0.05


class SyntheticLoad(NamedTuple):
    """Load in MW, the temperature in °C that drives it, and where the regions are.

    Attributes:
        places: Each region's latitude and longitude.
        planted: The edge weights (grid, grid) of the places' graph, which correlated noise follows.
    """

    load: Panel
    weather: Weather
    places: dict[str, tuple[float, float]]
    planted: Floats


def synthetic_load(days: int, *, correlated: bool, regions: int = 12, seed: int = 0) -> SyntheticLoad:
    """Make hourly load from `START`: a spline of each region's temperature, plus noise of 5% of its mean.

    Args:
        correlated: Whether neighbours share noise. Nothing else differs between the two sets of a seed.
        regions: At least 2.
    """
    random, hours = np.random.default_rng(seed), np.arange(days * DAY_HOURS)
    degrees = random.uniform(*_CORNERS, (regions, 2))
    nearness = similarity.geography(degrees)
    planted = nearness * choose_edges(nearness)

    years = hours / DAY_HOURS / YEAR_DAYS
    # The signs put the cold at night and in January.
    waves = -np.cos(2 * np.pi * hours / DAY_HOURS) - np.cos(2 * np.pi * years)
    amplitudes = random.multivariate_normal(np.full(regions, 9.0), nearness, check_valid="ignore")
    means = 12 - 0.6 * (degrees[:, :1] - degrees[:, 0].mean())
    temperature = means + _WARMING_PER_YEAR * years + amplitudes[:, None] * waves

    size, heating, cooling = random.uniform([2000, 0.015, 0], [7000, 0.04, 0.015], (regions, 3)).T[..., None]
    at_knots = size * (1 + heating * (15 - _KNOTS_CELSIUS).clip(0) + cooling * (_KNOTS_CELSIUS - 22).clip(0))
    load = np.stack(
        [CubicSpline(_KNOTS_CELSIUS, mw)(own) for mw, own in zip(at_knots, temperature, strict=True)]
    )
    # Nearly the strongest correlation that is 0 wherever there is no edge.
    shared = 0.95 * planted / -np.linalg.eigvalsh(planted)[0]
    noise = np.linalg.cholesky(np.eye(regions) + correlated * shared) @ random.standard_normal(load.shape)
    load += _NOISE_SHARE * load.mean(axis=1, keepdims=True) * noise

    grids = tuple(f"region-{number + 1:02}" for number in range(regions))
    rows, columns = np.indices(load.shape).reshape(2, -1)
    readings = temperature.reshape(-1, 1).astype(np.float32)
    return SyntheticLoad(
        Panel(grids, START, load.astype(np.float32), "MW"),
        Weather.of(grids, ("temperature",), rows, START + columns, None, readings),
        {grid: (north, east) for grid, (north, east) in zip(grids, degrees.tolist(), strict=True)},
        planted,
    )
