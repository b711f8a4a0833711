"""Join the lead days of a forecast without steps.

The network's first and last tokens are neighbours on the clock, but it sees them a day apart.
"""

from __future__ import annotations

import numpy as np

from carbonx_graph.core.panel import DAY_HOURS, Floats

_BLENDED_HOURS = 8
# Half of a step moves each side of it, fading with the distance.
_FADE = np.linspace(1, 0, _BLENDED_HOURS, endpoint=False, dtype=np.float32)[:, None] / 2


def join_days(forecasts: Floats, profile: Floats) -> Floats:
    """Spread out any step between lead days that the mean day does not also take at that hour.

    Args:
        forecasts: Shape (any, day, hour, series); changed in place.
        profile: The mean day in the same unit, shape (hour, series).
    """
    usual, step = _step(profile, profile), _step(forecasts[:, :-1], forecasts[:, 1:])
    excess = (step - np.clip(step, np.minimum(usual, 0), np.maximum(usual, 0)))[..., None, :]
    excess /= 1 + 1 / (2 * _BLENDED_HOURS)  # The fade tilts the neighbouring hours too.
    forecasts[:, :-1, DAY_HOURS - _BLENDED_HOURS :] += excess * _FADE[::-1]
    forecasts[:, 1:, :_BLENDED_HOURS] -= excess * _FADE
    return forecasts


def _step(before: Floats, after: Floats) -> Floats:
    """Give the change from one day (hour, series) to the next, less the mean of the changes beside it."""
    beside = before[..., -1, :] - before[..., -2, :] + after[..., 1, :] - after[..., 0, :]
    return after[..., 0, :] - before[..., -1, :] - beside / 2
