"""A generalised additive model for each grid: cubic splines with a second-difference penalty."""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy.linalg import block_diag
from sklearn.preprocessing import SplineTransformer

from carbonx_graph.adapters.regression.features import CALENDAR, INPUT_LIMIT, YEAR_DAYS
from carbonx_graph.core.panel import DAY_HOURS, Floats, Mask

# The weights of the penalty that are tried, per training example.
_PENALTIES = 10.0 ** np.arange(-6, 0)
# Terms overlap, so a little shrinkage makes their shares unique.
_RIDGE = 0.01
_INPUT_KNOTS = 11
_FEWEST_WITH_WEATHER = 500
# More would let the season learn one year's weather by heart.
_SEASON_FUNCTIONS = 8


class AdditiveModel:
    """Fits `targets` (pair, grid), NaN where unknown, to `inputs` (pair, grid, column).

    Each grid takes the penalty that errs least on the pairs `held_out` (pair,), which it is not fitted to.

    If `flags_missing`, the last column is 1 where the weather is imputed. Those pairs would flatten its
    effect, so the others get coefficients of their own.
    """

    def __init__(self, inputs: Floats, targets: Floats, held_out: Mask, flags_missing: bool) -> None:
        self._flags_missing, self._coefficients = flags_missing, []
        for own, target in zip(inputs.swapaxes(0, 1), targets.T, strict=True):
            design, penalty, has_weather = self._design(own)
            known = ~np.isnan(target)
            overall = with_weather = _solve(design[known], target[known], held_out[known], penalty)
            if _FEWEST_WITH_WEATHER <= (rows := known & has_weather).sum() < known.sum():
                with_weather = _solve(design[rows], target[rows], held_out[rows], penalty)
            self._coefficients.append((with_weather, overall))

    def __call__(self, inputs: Floats) -> Floats:
        """Give (pair, grid) for `inputs` (pair, grid, column)."""
        outputs = np.empty(inputs.shape[:2])
        for grid, (with_weather, overall) in enumerate(self._coefficients):
            design, _, has_weather = self._design(inputs[:, grid])
            outputs[:, grid] = np.where(has_weather, design @ with_weather, design @ overall)
        return outputs

    def _design(self, inputs: Floats) -> tuple[Floats, Floats, Mask]:
        """Give one grid's basis (pair, function), its penalty matrix, and where its weather is known."""
        bases, penalties = zip(*_terms(inputs[:, :-1] if self._flags_missing else inputs), strict=True)
        return np.hstack(bases), block_diag(*penalties), self._flags_missing * inputs[:, -1] == 0


def _solve(design: Floats, target: Floats, held_out: Mask, penalty: Floats) -> Floats:
    rows = design[~held_out]
    gram, moments = rows.T @ rows, rows.T @ target[~held_out]
    weights = max(len(rows), 1) * _PENALTIES
    tried = np.array([np.linalg.solve(gram + weight * penalty, moments) for weight in weights])
    return tried[((tried @ design[held_out].T - target[held_out]) ** 2).sum(axis=1).argmin()]


def _terms(inputs: Floats) -> list[tuple[Floats, Floats]]:
    """Give the basis (pair, function) and the penalty matrix of each term, for one grid's (pair, column)."""
    hour, weekday, day = inputs[:, : len(CALENDAR)].T
    weekdays = np.eye(7)[weekday.astype(int)]
    differences = np.diff(np.eye(_INPUT_KNOTS + 2), 2, axis=0)
    terms = [
        (_cyclic_basis(hour, DAY_HOURS, 24), _cyclic_penalty(24)),
        (_cyclic_basis(day, YEAR_DAYS, _SEASON_FUNCTIONS), _cyclic_penalty(_SEASON_FUNCTIONS)),
        (
            _tensor_product(weekdays, _cyclic_basis(hour, DAY_HOURS, 12)),
            np.kron(np.eye(7), _cyclic_penalty(12)),
        ),
        (
            _tensor_product(_cyclic_basis(day, YEAR_DAYS, 6), _cyclic_basis(hour, DAY_HOURS, 12)),
            np.kron(np.eye(6), _cyclic_penalty(12)),
        ),
        *(
            (_splines(-3, 3, _INPUT_KNOTS, "linear").transform(column[:, None]), differences.T @ differences)
            for column in inputs[:, len(CALENDAR) :].clip(-INPUT_LIMIT, INPUT_LIMIT).T.astype(float)
        ),
    ]
    return [(basis, penalty + _RIDGE * np.eye(len(penalty))) for basis, penalty in terms]


@cache
def _splines(low: float, high: float, knots: int, beyond: str) -> SplineTransformer:
    return SplineTransformer(knots, extrapolation=beyond).fit([[low], [high]])


def _cyclic_basis(values: Floats, period: float, functions: int) -> Floats:
    return _splines(0, period, functions + 1, "periodic").transform(values[:, None].astype(float))


def _cyclic_penalty(functions: int) -> Floats:
    """Give the matrix that sums the squared second differences around a cycle."""
    identity = np.eye(functions)
    differences = np.roll(identity, 1, axis=0) - 2 * identity + np.roll(identity, -1, axis=0)
    return differences.T @ differences


def _tensor_product(first: Floats, second: Floats) -> Floats:
    return (first[:, :, None] * second[:, None]).reshape(len(first), -1)
