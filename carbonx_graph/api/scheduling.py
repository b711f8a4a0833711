"""The cleanest time to run a job."""

from __future__ import annotations

from itertools import compress
from typing import Unpack

import numpy as np
import pandas as pd

from carbonx_graph.core.arguments import FilePath
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import get_logger, public
from carbonx_graph.core.panel import WEEK_HOURS, Integers
from carbonx_graph.core.text import format_names
from carbonx_graph.data.arguments import Duration, Reading, Time, next_hour, parse_hours
from carbonx_graph.data.formats.tables import Source
from carbonx_graph.pipeline.assembly import Models
from carbonx_graph.pipeline.inputs import InputFiles
from carbonx_graph.pipeline.job import Job, Setup
from carbonx_graph.plots.files import check_plot
from carbonx_graph.plots.forecasts import plot_forecast
from carbonx_graph.scheduling.windows import cleanest_windows

logger = get_logger(__name__)

_RECENT_HOURS = WEEK_HOURS


@public
def window(
    data: Source,
    duration: Duration = "3h",
    within: Duration = "48h",
    *,
    level: float = 95,
    model: Models = "bundled",
    origin: Time | None = None,
    intervals: str = "scaled",
    weather: Source | None = None,
    weather_delay: Duration = 0,
    generation: Source | None = None,
    flows: Source | None = None,
    graph: str | None = None,
    head: FilePath | None = None,
    plot: FilePath | None = None,
    **reading: Unpack[Reading],
) -> pd.DataFrame:
    """Find each grid's cleanest run of `duration` hours that ends `within` hours of the origin.

    Args:
        origin: The earliest start. By default the next whole hour on the clock, or the hour after the
            last value if that is later or over a week ago.

    Returns:
        `grid, start, end`; the window's mean `forecast, lower, upper`; `now`, the mean when starting at
        the origin; and the `saving` against that, also as `saving_percent`.

    Raises:
        InputError: As `forecast`; also if `duration` exceeds `within`.
    """
    length, horizon = parse_hours(duration, "--duration"), parse_hours(within, "--within")
    if length > horizon:
        raise InputError(f"--duration {duration} does not fit in --within {within}. Raise --within.")
    check_plot(plot)
    sources = InputFiles(flows, weather, weather_delay, generation, graph)
    job = Job(data, Setup(horizon, level, model, intervals, head, sources), reading)
    origins = job.origins(origin)
    if origin is None:
        origins = _not_in_the_past(origins, job)
    frame = job.forecast(origins)
    windows = cleanest_windows(frame, duration=length, within=horizon)
    windows.attrs = frame.attrs
    if plot is not None:
        plot_forecast(frame, job.panel, plot, level=level, unit=job.panel.unit, windows=windows)
    return windows


def _not_in_the_past(origins: Integers, job: Job) -> Integers:
    """Move recent origins up to the clock: an hour that is over cannot be scheduled."""
    now = next_hour()
    stale = origins < now - _RECENT_HOURS
    if stale.any():
        names = format_names(sorted(set(compress(job.panel.grids, stale)).intersection(job.wanted)))
        logger.warning(
            "%s: the data is over a week old, so the search starts where it ends, not today.", names
        )
    return np.where(stale, origins, np.maximum(origins, now))
