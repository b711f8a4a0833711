"""Series that repeat one day exactly, as a publisher's estimates do while a source is down."""

from __future__ import annotations

import numpy as np

from carbonx_graph.core.panel import DAY_HOURS, WEEK_HOURS, Floats


def continue_repeats(history: Floats, point: Floats) -> Floats:
    """Replace each `point` (series, lead) by its last day, if `history` has repeated that day for a week.

    The network would lean toward the level from before. In the pretraining data such runs mostly go on.
    """
    week, earlier = history[:, -WEEK_HOURS:], history[:, -WEEK_HOURS - DAY_HOURS : -DAY_HOURS]
    repeating = np.asarray((week == earlier).all(axis=1))
    if not repeating.any():
        return point
    last_day = history[:, np.arange(point.shape[1]) % DAY_HOURS - DAY_HOURS].clip(min=0)
    return np.where(repeating[:, None], last_day.astype(point.dtype), point)
