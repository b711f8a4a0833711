"""Draw a regression's examples from a history, fit to them, and forecast with the result."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from carbonx_graph.adapters.regression.features import CONTEXT_HOURS, FeatureTable, RegressionFeatures
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.forecaster import MAX_HORIZON, MIN_OBSERVED_HOURS
from carbonx_graph.core.panel import DAY_HOURS, Floats, Integers, Mask, Panel, Weather

FEWEST_DAYS = 28
_WINDOW_HOURS = 3 * 365 * DAY_HOURS
_MOST_PAIRS, _FEWEST_PAIRS, _MOST_EXAMPLES = 24_000, 3_000, 600_000
# Blocks from all through the history are held out: its latest part alone would be a single season.
_BLOCK_HOURS, _BLOCKS_PER_HELD_OUT = 3 * DAY_HOURS, 6
_BAND_ENDS = (3, 12, 24, 72, 168)
_FEWEST_ERRORS = 20
_EXAMPLES_AT_ONCE = 200_000

Correction = Callable[[Floats], Floats]


def training_data(panel: Panel, end: int) -> Panel:
    """Keep the three years before the hour number `end`, and the grids with `FEWEST_DAYS` days in them."""
    first = min(max(panel.start, end - _WINDOW_HOURS), end)
    recent = Panel(panel.grids, first, panel.between(first, end), panel.unit)
    counts = np.count_nonzero(~np.isnan(recent.values), axis=1)
    return recent.select(np.flatnonzero(counts >= FEWEST_DAYS * DAY_HOURS))


class NothingLearnedError(InputError):
    """Training left a network no better than it began."""


class TrainingSet(NamedTuple):
    """Pairs of an origin and a lead, each with all the grids.

    Attributes:
        inputs: Shape (pair, grid, column).
        targets: Shape (pair, grid): what the regression should add, standardised. NaN where unknown.
        held_out: Shape (pair,): those that choose among fits and measure the error.
    """

    features: RegressionFeatures
    leads: Integers
    inputs: Floats
    targets: Floats
    held_out: Mask

    @classmethod
    def draw(
        cls, features: RegressionFeatures, training: Panel, weather: Weather | None, seed: int
    ) -> TrainingSet:
        """Sample target hours evenly from `training`, with random leads, a third of them within a day."""
        random = np.random.default_rng(seed)
        seen = np.flatnonzero(~np.isnan(training.values).all(axis=0))
        most = np.clip(_MOST_EXAMPLES // len(training.grids), _FEWEST_PAIRS, _MOST_PAIRS)
        # An hour is worth repeating only if its inputs depend on the lead.
        repeats = 4 if features.lags or features.flags_missing else 1
        columns = np.resize(random.permutation(seen), min(most, repeats * len(seen)))
        longest = np.minimum(MAX_HORIZON, columns - seen[0])
        leads, hours = (longest * random.random(len(columns)) ** 3).astype(np.int64), training.start + columns
        inputs = FeatureTable(features, training, weather, training.start, training.end).at(
            hours - leads, leads
        )
        targets = features.scale.apply(training.values[:, columns]).T - _baseline(features, inputs)
        return cls(features, leads, inputs, targets, hours // _BLOCK_HOURS % _BLOCKS_PER_HELD_OUT == 0)


@dataclass(frozen=True)
class FittedRegression:
    """A regression, trained for `grids`.

    Attributes:
        correction: Maps inputs (pair, grid, column) to the standardised change from the baseline.
        spread: Shape (grid, lead): the root mean square of the standardised held-out errors.
    """

    grids: tuple[str, ...]
    examples: TrainingSet
    correction: Correction
    spread: Floats

    @classmethod
    def of(cls, grids: tuple[str, ...], examples: TrainingSet, correction: Correction) -> FittedRegression:
        """Measure the errors of a `correction` by bands of leads, pooling those with too few."""
        held_out, bands = examples.held_out, np.searchsorted(_BAND_ENDS, np.arange(MAX_HORIZON), "right")
        squares = (correction(examples.inputs[held_out]) - examples.targets[held_out]).T ** 2
        members = np.eye(len(_BAND_ENDS) + 1)[bands[examples.leads[held_out]]]
        totals, counts = np.nan_to_num(squares) @ members, ~np.isnan(squares) @ members
        # One error of a standard deviation keeps a grid with no held-out hour from looking exact.
        pooled = (totals.sum(axis=1, keepdims=True) + 1) / (counts.sum(axis=1, keepdims=True) + 1)
        variance = np.where(counts >= _FEWEST_ERRORS, totals / counts.clip(min=1), pooled)
        return cls(grids, examples, correction, np.sqrt(variance)[:, bands])

    @property
    def features(self) -> RegressionFeatures:
        """The definition and scaling of the inputs."""
        return self.examples.features

    def rows_in(self, panel: Panel) -> Integers:
        """Give the row of `panel` that holds each of `grids`."""
        return np.array([panel.grids.index(grid) for grid in self.grids])

    def values(self, inputs: Floats) -> Floats:
        """Give forecasts (pair, grid), in the unit of the series, for `inputs` (pair, grid, column)."""
        mean, deviation = self.features.scale
        return mean.T + deviation.T * (_baseline(self.features, inputs) + self.correction(inputs))

    def forecast(
        self, panel: Panel, weather: Weather | None, origins: Integers, horizon: int, level: float
    ) -> Floats:
        """Give the point, lower and upper forecasts (3, origin, grid, lead) from ascending `origins`.

        NaN for a grid that was not trained, or that has under `MIN_OBSERVED_HOURS` values in the context.
        """
        rows = self.rows_in(panel)
        known = panel.select(rows)
        table = FeatureTable(self.features, known, weather, int(origins[0]), int(origins[-1]))
        half_width = (
            NormalDist().inv_cdf(0.5 + level / 200) * self.spread[:, :horizon] * self.features.scale.deviation
        )
        results = np.full((3, len(origins), len(panel.grids), horizon), np.nan, np.float32)
        at_once = max(1, _EXAMPLES_AT_ONCE // (len(rows) * horizon))
        for first in range(0, len(origins), at_once):
            batch = origins[first : first + at_once]
            inputs = table.at(batch.repeat(horizon), np.tile(np.arange(horizon), len(batch)))
            point = self.values(inputs).reshape(len(batch), horizon, -1).swapaxes(1, 2).clip(min=0)
            context = known.windows(batch - CONTEXT_HOURS, CONTEXT_HOURS)
            point[np.count_nonzero(~np.isnan(context), axis=2) < MIN_OBSERVED_HOURS] = np.nan
            results[:, first : first + at_once, rows] = (
                point,
                (point - half_width).clip(min=0),
                point + half_width,
            )
        return results


def _baseline(features: RegressionFeatures, inputs: Floats) -> Floats | float:
    return 0.0 if features.weekly_mean_column is None else inputs[..., features.weekly_mean_column]
