"""The cleanest window of an issued forecast.

It gives what `eval.windows.cleanest_windows` does. That one's frames are too slow for a request.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.panel import to_float64
from carbonx_graph.scheduling.windows import cleanest_start
from carbonx_graph.service.store.database import ARRAYS, Issued
from carbonx_graph.service.store.model_resolution import NotStoredError
from carbonx_graph.service.web import clock
from carbonx_graph.service.web.replies import provenance
from carbonx_graph.service.web.schemas import Provenance, Window


def cleanest_window(issued: Issued, duration: int, within: int) -> Window:
    """Find the cleanest `duration` hours among the next `within` whole hours. The earliest wins a tie.

    Raises:
        InputError: The duration exceeds `within`.
        NotStoredError: Too few of those hours are forecast.
    """
    ahead = _ahead(issued, duration, within)
    hourly = to_float64(np.array([getattr(ahead, name) for name in ARRAYS]))
    means = sliding_window_view(hourly, duration, axis=1).mean(axis=2)
    best = int(cleanest_start(means[0]))
    (forecast, lower, upper, calibrated), now = means[:, best].tolist(), float(means[0, 0])
    return Window(
        grid=issued.grid,
        start=clock.hour_stamp(ahead.origin + best),
        end=clock.hour_stamp(ahead.origin + best + duration),
        forecast=round(forecast, 4),
        lower=round(lower, 4),
        upper=round(upper, 4),
        calibrated=calibrated == 1,
        now=round(now, 4),
        saving=round(now - forecast, 4),
        saving_percent=round(100 * (now - forecast) / abs(now), 4) if now else 0,
        searched_until=clock.hour_stamp(ahead.end),
        based_on=Provenance(**provenance(issued)),
    )


def ranked_windows(forecasts: Sequence[Issued], duration: int, within: int) -> list[Window]:
    """Give each forecast's `cleanest_window`, the cleanest first."""
    windows = [cleanest_window(issued, duration, within) for issued in forecasts]
    return sorted(windows, key=lambda window: (window.forecast, window.start))


def _ahead(issued: Issued, duration: int, within: int) -> Issued:
    if duration > within:
        raise InputError(f"A duration of {duration} hours does not fit within {within}. Raise within.")
    soonest = clock.hour_from(clock.now())
    first, end = max(soonest, issued.origin), min(soonest + within, issued.end)
    if end - first < duration:
        raise NotStoredError(
            f"The forecast of {issued.grid!r} runs from {clock.hour_stamp(issued.origin)} to "
            f"{clock.hour_stamp(issued.end)}, so it has no {duration} whole hours in the next {within}. "
            "Shorten the duration, or update the store."
        )
    return issued.between(first, end)
