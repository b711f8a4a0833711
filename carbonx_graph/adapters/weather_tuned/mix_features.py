"""What the latest generation mix adds: a lull in the wind passes in a day, but an outage lasts."""

from __future__ import annotations

import numpy as np

from carbonx_graph.core.panel import DAY_HOURS, Floats
from carbonx_graph.stages.profiles import usual_and_latest

PENALTY_DAYS = 45


def mix_features(mw: Floats, horizon: int) -> Floats:
    """Give how each share and the total lately departed from their usual day, fading at several rates.

    Args:
        mw: Shape (fuel, hour), over the hours of `StandardisedWeather.past`; NaN where not reported.

    Returns:
        Shape (origin, lead, feature), 0 where unknown.
    """
    mw = mw.T.clip(min=0).astype(np.float32)
    total = np.nansum(mw, axis=1, keepdims=True)
    total = np.where(total > 0, total, np.nan)
    _, latest = usual_and_latest(np.hstack([mw / total, np.log(total)]))
    views = [
        (latest[:, -1:], 6),
        (latest[:, -1:], 36),
        (np.tile(latest, (1, horizon // DAY_HOURS, 1)), 48),
        (latest.mean(axis=1, keepdims=True), 200),
    ]
    leads = np.arange(horizon, dtype=np.float32)[:, None]
    return 5 * np.concatenate([view.clip(-1, 1) * np.exp(-leads / hours) for view, hours in views], axis=2)
