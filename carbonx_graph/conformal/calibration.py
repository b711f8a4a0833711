"""The table of interval methods, and what they all guarantee."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from carbonx_graph.conformal import residuals, scaled
from carbonx_graph.conformal.history import Bounds, days_to_fill
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import Floats, Forecasts, Mask

logger = get_logger(__name__)

# A forecast of a constant must cover it, whatever single precision did to its last digits.
_ROUNDING_MARGIN = 1e-5


@dataclass(frozen=True)
class Method:
    """A rolling interval method. It keeps no state, so a live forecast and a backtest agree."""

    window_days: Callable[[float], int]
    bounds: Callable[[Forecasts, Floats, float, int], Bounds]

    def replayed_days(self, level: float, horizon: int) -> int:
        """Count the earlier daily origins that fill the window of every lead."""
        return days_to_fill(self.window_days(level), horizon)

    def calibrate(
        self, forecasts: Forecasts, actual: Floats, level: float, first: int
    ) -> tuple[Forecasts, Mask]:
        """Calibrate the origins from row `first` on, each on errors whose hour had passed by then.

        Args:
            actual: What happened, shaped like `forecasts.point`; NaN if unknown or not to be used.

        Returns:
            Those forecasts, with 0 ≤ lower ≤ point ≤ upper, and which of their hours are calibrated.
            The others keep the model's own bounds.
        """
        lower, upper = self.bounds(forecasts, actual, level, first)
        own = forecasts.since(first)
        calibrated = np.isfinite(lower) & np.isfinite(upper)
        lower = np.minimum(np.where(calibrated, lower, own.lower), own.point * (1 - _ROUNDING_MARGIN))
        upper = np.maximum(np.where(calibrated, upper, own.upper), own.point * (1 + _ROUNDING_MARGIN))
        return replace(own, lower=np.maximum(lower, 0), upper=upper), calibrated


_METHODS = {
    "scaled": Method(scaled.window_days, scaled.scaled_bounds),
    "paper": Method(residuals.window_days, residuals.paper_bounds),
    "mapie": Method(residuals.window_days, residuals.mapie_bounds),
}


def check_level(level: float) -> float:
    """Return `level` if it is a percentage, or raise `InputError`."""
    if not isinstance(level, numbers.Real) or not 0 < level < 100:
        raise InputError(f"--level {level}: give a percentage above 0 and below 100, such as 95.")
    if level < 1:
        logger.warning("--level is in percent: %g means %g%%, not %g%%.", level, level, 100 * level)
    return float(level)


def find_method(name: str) -> Method:
    """Look up an interval method, or raise `InputError` listing them."""
    if name not in _METHODS:
        raise InputError(f"--intervals {name}: no such method. Use one of {', '.join(_METHODS)}.")
    return _METHODS[name]
