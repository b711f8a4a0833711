"""A ridge autoregression, fitted to each series' own recent anomalies, that forecasts the next day."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from carbonx_graph.core.panel import DAY_HOURS, Floats

# Each of these leads has its own regression. The others are interpolated.
LEADS = np.array([0, 1, 2, 4, 7, 12, 23])
_PREDICTORS = 9
# With little history, the error is taken to be that of a typical grid, which counts as this many hours.
_PRIOR_HOURS = 8
_PRIOR_VARIANCE = (0.49 * (1 - 0.9 ** (LEADS + 1))).astype(np.float32)


class Autoregression(NamedTuple):
    """The fit at each of `LEADS`, in the unit of the anomalies.

    Attributes:
        change: The forecast change from the last anomaly, shape (series, lead).
        error: The root mean squared residual, shape (series, lead).
        coefficients: Shape (series, predictor, lead).
    """

    change: Floats
    error: Floats
    coefficients: Floats


def fit_autoregression(anomalies: Floats, usual: Floats, seen: Floats) -> Autoregression:
    """Regress later changes of the anomaly on its last changes, its level, the day before and the usual ramp.

    Args:
        anomalies: Values less `usual`, with gaps filled; shape (series, hour).
        usual: The daily profile as it was known at each hour, and for one more day; (series, hour + 24).
        seen: 1 where a value was observed, else 0; shape (series, hour).
    """
    day, hours = DAY_HOURS, anomalies.shape[1] - DAY_HOURS
    changes, ramps = np.diff(anomalies, prepend=anomalies[:, :1]), np.diff(usual)
    totals = np.cumsum(anomalies, axis=1)
    predictors = (
        changes[:, day:],
        changes[:, day - 1 : -1],
        changes[:, day - 2 : -2],
        anomalies[:, day:],
        (totals[:, day:] - totals[:, :-day]) / day,
        changes[:, 1 : hours + 1],
        anomalies[:, 5 : hours + 5] - anomalies[:, :hours],
        ramps[:, day : day + hours],
        ramps[:, day - 1 : day - 1 + hours],
    )
    rows = hours - day
    targets = [anomalies[:, day + 1 + lead :][:, :rows] - anomalies[:, day:hours] for lead in LEADS]
    table = np.stack([*(predictor[:, :rows] for predictor in predictors), *targets], axis=1)
    usable = seen[:, day:hours] * seen[:, day + 1 : hours + 1] * seen[:, :rows]
    count = usable.sum(1, keepdims=True)
    gappy = np.flatnonzero(count < rows)
    table[gappy] *= usable[gappy, None]

    gram = table @ table.transpose(0, 2, 1)
    squares, products = np.diagonal(gram, axis1=1, axis2=2), gram[:, :_PREDICTORS, _PREDICTORS:]
    penalty = 0.02 * squares[:, :_PREDICTORS] + 0.01 * squares[:, _PREDICTORS, None] + 0.3
    penalised = gram[:, :_PREDICTORS, :_PREDICTORS] + penalty[:, None] * np.eye(_PREDICTORS, dtype=np.float32)
    coefficients = np.linalg.solve(penalised, products)
    residual = np.maximum(squares[:, _PREDICTORS:] - (coefficients * products).sum(1), 0)
    error = np.sqrt((residual + _PRIOR_HOURS * _PRIOR_VARIANCE) / (count + _PRIOR_HOURS))
    latest = np.stack([predictor[:, -1:] for predictor in predictors], axis=2)
    return Autoregression(np.clip((latest @ coefficients)[:, 0], -6 * error, 6 * error), error, coefficients)
