"""How far apart two models' errors might be by chance."""

from __future__ import annotations

import numpy as np

from carbonx_graph.core.panel import Floats

CONFIDENCE = 95
_DRAWS = 1000
_FEWEST_BLOCKS = 3


def margins_of_error(differences: Floats, hours: Floats, block: int) -> tuple[float, Floats]:
    """Give the half-width of the `CONFIDENCE`% interval of a difference in MAE, over all grids and for each.

    This is a paired, circular block bootstrap of the standard error. Runs of origins are drawn for both
    models and all grids together, since forecasts overlap and neighbours share their weather. Student's t
    widens the interval where there are few blocks.

    Args:
        differences: Shape (origin, grid): one model's summed absolute errors less the other's.
        hours: Shape (origin, grid): how many errors each sum holds.
        block: Consecutive origins in a run. It is shortened if the origins hold fewer than three runs.

    Returns:
        Half-widths in the unit of the errors; NaN with a single origin.
    """
    from scipy.special import stdtrit

    count = len(hours)
    block = max(1, min(block, count // _FEWEST_BLOCKS))
    starts = np.random.default_rng(0).integers(count, size=(_DRAWS, -(-count // block), 1))
    drawn = (starts + np.arange(block)).reshape(_DRAWS, -1)[:, :count] % count
    weights = np.array([np.bincount(origins, minlength=count) for origins in drawn], np.float64)

    # Centred, a grid that a draw misses adds nothing to that draw's deviation.
    totals = hours.sum(axis=0)
    centred = differences - hours * differences.sum(axis=0) / totals
    deviations = weights @ centred / totals
    with np.errstate(divide="ignore", invalid="ignore"):
        blocks = np.r_[count, np.count_nonzero(hours, axis=0)] / block
        factor = stdtrit(blocks - 1, 0.5 + CONFIDENCE / 200) * np.sqrt(blocks / (blocks - 1))
        margins = factor * np.r_[deviations.mean(axis=1).std(), deviations.std(axis=0)]
    return float(margins[0]), margins[1:]
