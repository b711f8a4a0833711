"""The search for the cleanest time to run a job, on plain arrays.

Values are hourly and hold for their whole hour. Moments are seconds since 1970.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.panel import DAY_HOURS, Floats, Integers, to_float64
from carbonx_graph.scheduling.calibration import bound_factor, saving_factor
from carbonx_graph.scheduling.clock import HOUR, format_moment
from carbonx_graph.scheduling.request import JobRequest, format_duration

QUARTER_HOUR = HOUR // 4
# Waiting must be expected to save this share of what starting at once would emit.
SMALLEST_SAVING = 0.01
# Relative. A few float32 rounding steps, so that noise never delays a job.
TIE_TOLERANCE = 1e-6
# Relative. The bounds of a constant must cover it, whatever single precision did to its last digits.
_ROUNDING_MARGIN = 1e-5


class OutOfReachError(InputError):
    """The forecast does not cover the time in which the job may run."""


class GridForecast(NamedTuple):
    """One grid's forecast, with the earlier ones that calibrate decisions.

    Attributes:
        origin: The hour number of the first lead.
        forecast: Shape (lead,).
        lower: Hourly bounds, shaped like `forecast`.
        upper: Hourly bounds, shaped like `forecast`.
        level: The coverage of the bounds, in percent.
        past: Shape (4, day, lead): the forecast, lower bound, upper bound and actual value from earlier
            origins at the same hour of the day, oldest first. An actual that was not known at `origin` is
            NaN. Without it nothing is calibrated.
        previous: The observed value of the hour before `origin`, in which a job may then start too.
    """

    origin: int
    forecast: Floats
    lower: Floats
    upper: Floats
    level: float
    past: Floats | None = None
    previous: float = np.nan


class Window(NamedTuple):
    """When to run a job. Intensities are means over all of its running time.

    Attributes:
        parts: The start and end of each stretch of running, in order: one, unless the job is split.
        forecast: The mean forecast.
        lower: The lower bound of the true mean.
        upper: The upper bound of the true mean.
        calibrated: Whether past errors set the bounds. If not, they are means of the hourly bounds.
        now: The mean forecast when running without a pause from the earliest start.
        saving: `now` less `forecast`, scaled by the share of such savings that was achieved in the past.
        start_now: Whether the job should start at the moment of asking.
        searched_until: The deadline, or the forecast's end if that came first.
    """

    parts: tuple[tuple[int, int], ...]
    forecast: float
    lower: float
    upper: float
    calibrated: bool
    now: float
    saving: float
    start_now: bool
    searched_until: int

    @property
    def start(self) -> int:
        """When the job first starts."""
        return self.parts[0][0]

    @property
    def end(self) -> int:
        """When it is over."""
        return self.parts[-1][1]

    @property
    def saving_percent(self) -> float:
        """The saving as a percentage of `now`."""
        return 100 * self.saving / abs(self.now) if self.now else 0.0


def find_window(grid: GridForecast, request: JobRequest) -> Window:
    """Find the cleanest time for a job: its earliest start or a later quarter hour. The earlier wins a tie.

    The job starts at the earliest unless waiting is expected to save 1%. The same search is replayed on
    the past forecasts, and how those choices turned out sets the bounds and the saving.

    Raises:
        OutOfReachError: The forecast ends before a named deadline, or leaves no room for the job.
    """
    if request.earliest < grid.origin * HOUR and np.isfinite(grid.previous):
        grid = _with_previous_hour(grid)
    request = _within_reach(grid, request)
    first, end = request.earliest // HOUR, -(-request.deadline // HOUR)
    leads = slice(first - grid.origin, end - grid.origin)
    point, lower, upper, actual = _with_past(grid, leads)
    earliest, deadline = request.earliest - first * HOUR, request.deadline - first * HOUR

    at_once = _seconds_by_hour(np.array([earliest]), request.duration, end - first)
    if request.split:
        seconds = _cleanest_hours(point, earliest, deadline, request.duration)
    else:
        starts = _cleanest_starts(point, earliest, deadline, request.duration)
        seconds = _seconds_by_hour(starts, request.duration, end - first)

    now = _mean(point, at_once)
    promised = np.maximum(now - _mean(point, seconds), 0)
    achieved = _mean(actual, at_once) - _mean(actual, seconds)
    saving = np.minimum(promised * saving_factor(promised[:-1], achieved[:-1]), np.abs(now))
    waits = saving > SMALLEST_SAVING * np.abs(now)
    seconds = np.where(waits[:, None], seconds, at_once)

    mean, low, high, outcome = (_mean(values, seconds) for values in (point, lower, upper, actual))
    below, above = mean - low, high - mean
    factor = bound_factor((outcome - mean)[:-1], below[:-1], above[:-1], grid.level)
    stretch, margin = 1.0 if factor is None else factor, _ROUNDING_MARGIN * abs(mean[-1])

    if not waits[-1]:
        parts = [(earliest, earliest + request.duration)]
    elif request.split:
        parts = _parts(seconds[-1], earliest, deadline)
    else:
        parts = [(int(starts[-1]), int(starts[-1]) + request.duration)]
    return Window(
        parts=tuple((first * HOUR + start, first * HOUR + stop) for start, stop in parts),
        forecast=float(mean[-1]),
        lower=max(float(mean[-1] - max(stretch * below[-1], margin)), 0.0),
        upper=float(mean[-1] + max(stretch * above[-1], margin)),
        calibrated=factor is not None,
        now=float(now[-1]),
        saving=float(saving[-1]) if waits[-1] else 0.0,
        start_now=first * HOUR + parts[0][0] <= request.now,
        searched_until=request.deadline,
    )


def window_means(values: Floats, starts: Integers, duration: int) -> Floats:
    """Average hourly `values` (..., hour) over `duration` seconds from each start, giving (..., start).

    `starts` are seconds from the beginning of the first hour, and every window must lie inside the values.
    """
    totals = np.cumsum(values, axis=-1, dtype=np.float64)

    def total_until(moments: Integers) -> Floats:
        hours = np.minimum(moments // HOUR, values.shape[-1] - 1)
        return totals[..., hours] - values[..., hours] * (hours + 1 - moments / HOUR)

    return (total_until(starts + duration) - total_until(starts)) * (HOUR / duration)


def cleanest_start(means: Floats) -> Integers:
    """Find the lowest of the windows' `means` (..., start). The earliest wins a tie."""
    lowest = means.min(axis=-1, keepdims=True)
    return np.argmax(means <= lowest + TIE_TOLERANCE * np.abs(lowest) + 1e-9, axis=-1)


def _with_previous_hour(grid: GridForecast) -> GridForecast:
    """Begin an hour earlier, with the observed value for a forecast and bounds as wide as the next hour's."""
    bands = np.array([grid.forecast, grid.lower, grid.upper])
    bands = np.column_stack([bands[:, 0] - bands[0, 0] + grid.previous, bands]).astype(bands.dtype)
    past = None
    if grid.past is not None and grid.past.shape[2] >= DAY_HOURS:
        observed, later = grid.past[3, :-1, DAY_HOURS - 1], grid.past[:, 1:]
        hour = later[..., 0] - later[0, :, 0] + observed
        hour[3] = observed
        past = np.concatenate([hour[..., None], later], axis=2)
    return GridForecast(grid.origin - 1, bands[0], bands[1], bands[2], grid.level, past)


def _within_reach(grid: GridForecast, request: JobRequest) -> JobRequest:
    first, end = grid.origin * HOUR, (grid.origin + len(grid.forecast)) * HOUR
    cut = replace(request, earliest=max(request.earliest, first), deadline=min(request.deadline, end))
    if cut.earliest <= cut.latest and not (request.firm and request.deadline > end):
        return cut
    since, until, deadline = (format_moment(one, request.zone) for one in (first, end, request.deadline))
    if request.firm and request.deadline > end:
        raise OutOfReachError(
            f"The forecast ends at {until}, before the deadline of {deadline}. "
            "Give an earlier deadline, or newer data."
        )
    raise OutOfReachError(
        f"The forecast runs from {since} to {until}, which leaves no {format_duration(request.duration)} "
        f"for the job before {deadline}. Shorten the duration, or give newer data."
    )


def _with_past(grid: GridForecast, leads: slice) -> Floats:
    """Stack the complete past forecasts and then the present one: (4, day + 1, lead)."""
    present = np.full((4, 1, leads.stop - leads.start), np.nan)
    bands = np.array([grid.forecast[leads], grid.lower[leads], grid.upper[leads]])
    if not np.isfinite(bands[0]).all():
        raise OutOfReachError("The forecast lacks some hours before the deadline. Forecast again.")
    present[:3, 0] = to_float64(bands) if bands.dtype == np.float32 else bands
    if grid.past is None or grid.past.shape[2] < leads.stop:
        return present
    past = grid.past[..., leads]
    return np.concatenate([past[:, np.isfinite(past[0]).all(axis=1)], present], axis=1)


def _mean(values: Floats, seconds: Integers) -> Floats:
    """Weigh each row of `values` by the seconds run in each hour. Only the hours that are used matter."""
    return (np.where(seconds > 0, values, 0) * seconds).sum(axis=1) / seconds.sum(axis=1)


def _seconds_by_hour(starts: Integers, duration: int, hours: int) -> Integers:
    """Count the seconds that a run from each start spends in each hour: (start, hour)."""
    return np.diff(np.clip(HOUR * np.arange(hours + 1) - starts[:, None], 0, duration), axis=1)


def _cleanest_starts(point: Floats, earliest: int, deadline: int, duration: int) -> Integers:
    quarters = np.arange(_next_quarter(earliest + 1), deadline - duration + 1, QUARTER_HOUR)
    starts = np.concatenate([[earliest], quarters])
    return starts[cleanest_start(window_means(point, starts, duration))]


def _cleanest_hours(point: Floats, earliest: int, deadline: int, duration: int) -> Integers:
    """Fill each row's hours from the cleanest up, and give the seconds run in each: (day, hour)."""
    order = np.argsort(point, axis=1, kind="stable")
    room = _seconds_by_hour(np.array([earliest]), deadline - earliest, point.shape[1])[0][order]
    seconds = np.empty_like(room)
    np.put_along_axis(seconds, order, np.clip(duration - (room.cumsum(axis=1) - room), 0, room), axis=1)
    return seconds


def _parts(seconds: Integers, earliest: int, deadline: int) -> list[tuple[int, int]]:
    """Join the seconds run in each hour into as few stretches as starts on quarter hours allow."""
    parts: list[tuple[int, int]] = []
    for hour in np.flatnonzero(seconds).tolist():
        start, length = max(hour * HOUR, earliest), int(seconds[hour])
        if parts and parts[-1][1] == start:
            parts[-1] = (parts[-1][0], start + length)
            continue
        late = min((hour + 1) * HOUR, deadline) - length
        if late % QUARTER_HOUR == 0 and seconds[hour + 1 : hour + 2].any():
            start = late
        parts.append((start, start + length))
    return parts


def _next_quarter(moment: int) -> int:
    return moment + -moment % QUARTER_HOUR
