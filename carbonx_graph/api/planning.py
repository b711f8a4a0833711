"""What `window` and `run` share: from files, a live grid or the store to each grid's window."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from carbonx_graph.api.jobs import check_source, open_job
from carbonx_graph.conformal.calibration import check_level, find_method
from carbonx_graph.core.arguments import FilePath
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.forecaster import MAX_HORIZON
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import DAY_HOURS, WEEK_HOURS, Panel
from carbonx_graph.core.text import format_names
from carbonx_graph.data.arguments import Reading, Time, parse_delay
from carbonx_graph.data.formats.tables import Source
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.parsing.units import INTENSITY
from carbonx_graph.grids.catalogue import lookup
from carbonx_graph.pipeline.assembly import load_models
from carbonx_graph.pipeline.job import Job, Setup
from carbonx_graph.plots.files import Plot
from carbonx_graph.plots.forecasts import plot_forecast
from carbonx_graph.scheduling.clock import HOUR, format_moment, local_zone, moments_of, parse_when
from carbonx_graph.scheduling.frames import as_times, window_rows
from carbonx_graph.scheduling.replay import with_past
from carbonx_graph.scheduling.request import JobRequest
from carbonx_graph.scheduling.search import GridForecast, OutOfReachError, Window, find_window
from carbonx_graph.scheduling.waiting import OptionError

if TYPE_CHECKING:
    from carbonx_graph.service.config import Config

logger = get_logger(__name__)

# Gives the job's request as it stands at a moment, with clock times read in a zone.
Asker = Callable[[int, dt.tzinfo], JobRequest]
Outcome = TypeVar("Outcome")

_RECENT_HOURS = WEEK_HOURS
_LABELS = ("basis", "factors", "source")
# Left at these, the choices of a store's settings hold.
_DEFAULT_MODEL, _DEFAULT_INTERVALS, _DEFAULT_LEVEL = "bundled", "scaled", 95


class WindowPlan(NamedTuple):
    """Each grid's window, as an object and as `rows`, with what it was found from."""

    windows: dict[str, Window]
    requests: dict[str, JobRequest]
    rows: pd.DataFrame
    forecast: pd.DataFrame
    history: Panel

    def draw(self, plot: Plot) -> None:
        """Plot the forecast, the windows and the time allowed."""
        grids = self.rows["grid"]
        limits = {
            "earliest": as_times(grids.map(lambda grid: self.requests[grid].earliest)),
            "deadline": as_times(grids.map(lambda grid: self.windows[grid].searched_until)),
        }
        level, unit = self.rows.attrs["level"], self.rows.attrs["unit"]
        plot_forecast(
            self.forecast, self.history, plot, level=level, unit=unit, windows=self.rows.assign(**limits)
        )


class _Forecasts(NamedTuple):
    grids: dict[str, GridForecast]
    requests: dict[str, JobRequest]
    frame: pd.DataFrame
    history: Panel


@dataclass(frozen=True)
class WindowPlanner:
    """Where the data comes from and how it is forecast. Each `plan` reads or fetches it anew.

    Attributes:
        setup: Its horizon is replaced by what the deadline needs.
        kwh: The energy of the job, if it is known.
        running: Whether a job waits on the plan. There must then be one grid, and the search starts now
            even if the data ends in the future.
        timed: Whether the job names an earliest start or a deadline, which are times on the real clock.
    """

    data: Source | None
    setup: Setup
    reading: Reading
    live: str | Sequence[str] | None
    basis: str | None
    factors: str | None
    db: FilePath | None
    config: FilePath | None
    kwh: float | None
    running: bool
    timed: bool

    def check(self) -> str | None:
        """Refuse what is wrong whatever the data, and name the clock times' zone; None is the machine's."""
        options, sources = ReadOptions(**self.reading), self.setup.sources
        check_level(self.setup.level)
        find_method(self.setup.intervals)
        parse_delay(sources.weather_delay, "--weather-delay")
        if (config := self._store()) is None:
            return check_source(
                self.data, self.setup, self.reading, live=self.live, basis=self.basis, factors=self.factors
            )
        for name, value in {**self.reading, "basis": self.basis}.items():
            if value is not None and name not in ("grid", "timezone"):
                raise InputError(f"--{name.replace('_', '-')} has no bearing on the store. Leave it out.")
        return options.timezone or _zone_of(options.grids or _stored_grids(config))

    def plan(self, ask: Asker, now: int, origin: int | None = None) -> WindowPlan:
        """Find each grid's window, as of the moment `now`, or as of `origin` without any later data.

        Raises:
            InputError: The data cannot be read or forecast, or the forecast does not reach the deadline.
        """
        if (config := self._store()) is None:
            job = open_job(
                self.data, self.setup, self.reading, live=self.live, basis=self.basis, factors=self.factors
            )
            found = self._forecast(job, ask, now, origin)
        else:
            found = self._from_store(config, ask, now, origin)
        if self.kwh is not None and found.history.unit not in (None, INTENSITY):
            raise OptionError(
                f"--energy needs carbon intensity, but the data is in {found.history.unit}. Remove it."
            )

        windows = _each_grid(found.grids, lambda grid: find_window(found.grids[grid], found.requests[grid]))
        for grid, window in windows.items():
            if (request := found.requests[grid]).deadline - window.searched_until >= HOUR:
                until = format_moment(window.searched_until, request.zone)
                logger.warning("%r: the forecast ends at %s, and so does the search.", grid, until)
        if guessed := [grid for grid, window in windows.items() if not window.calibrated]:
            logger.warning(
                "%s: too few past forecasts to calibrate the window. Its bounds are means of hourly ones, "
                "and its saving may be too high.",
                format_names(guessed),
            )
        details = found.frame.drop_duplicates("grid").astype({"grid": str})
        columns = ["grid", "data_age", *(name for name in _LABELS if name in details)]
        rows = window_rows(windows, self.kwh).merge(details[columns], on="grid")
        rows.attrs = dict(found.frame.attrs)
        return WindowPlan(windows, found.requests, rows, found.frame, found.history)

    def _forecast(self, job: Job, ask: Asker, now: int, origin: int | None) -> _Forecasts:
        zone, wanted = local_zone(job.attrs["timezone"]), np.isin(job.panel.grids, job.wanted)
        has_values = ~np.isnan(job.panel.values).all(axis=1)
        ends = job.panel.ends()
        if job.inputs.has_borders or any(model.joint for model in load_models(job.setup.model)):
            ends = np.full_like(ends, job.end)
        data_ends = {job.panel.grids[row]: int(ends[row]) for row in np.flatnonzero(wanted & has_values)}
        moments = self._moments(data_ends, now, zone) if origin is None else dict.fromkeys(data_ends, origin)
        requests = _ask_each(ask, moments, zone, now if origin is None else origin)

        # The present hour is forecast too, unless the data holds it already.
        firsts = {
            grid: moments[grid] // HOUR + (origin is None and data_ends[grid] > moments[grid] // HOUR)
            for grid in requests
        }

        def hours_needed(grid: str) -> int:
            request = requests[grid]
            if not self.timed and request.duration + request.earliest % HOUR > MAX_HORIZON * HOUR:
                # The longest jobs fill a whole forecast, so they start on the hour.
                firsts[grid] = request.earliest // HOUR + 1
                request = requests[grid] = replace(ask(firsts[grid] * HOUR, zone), now=request.now)
            last, reach = -(-request.deadline // HOUR), min(data_ends[grid], firsts[grid]) + MAX_HORIZON
            if request.firm and last > reach:
                raise OutOfReachError(
                    f"A forecast reaches {MAX_HORIZON} hours past the data, to "
                    f"{format_moment(reach * HOUR, zone)}, but the deadline is "
                    f"{format_moment(request.deadline, zone)}. Give an earlier one."
                )
            return min(last - firsts[grid], MAX_HORIZON)

        needed = _each_grid(requests, hours_needed)
        job.wanted = tuple(grid for grid in job.wanted if grid in needed or grid not in data_ends)
        is_live = origin is None and job.default_origin is not None
        if is_live and job.inputs.weather is not None and now // HOUR in firsts.values():
            # A live forecast of the present hour is made during it, so it knows the runs fetched just now.
            job.inputs = job.inputs._replace(weather=job.inputs.weather.published_earlier(1))
        job.setup = job.setup._replace(horizon=max([DAY_HOURS, *needed.values()]))
        latest = max(firsts.values(), default=job.panel.end)
        frame = job.forecast(np.array([firsts.get(grid, latest) for grid in job.panel.grids]))
        return _Forecasts(with_past(job, frame), requests, frame, job.panel)

    def _moments(self, ends: dict[str, int], now: int, zone: dt.tzinfo) -> dict[str, int]:
        """Give the moment from which to search for each grid, from the hour number at which its data ends."""
        stale = sorted(grid for grid, end in ends.items() if end < now // HOUR - _RECENT_HOURS)
        if self.running and len(ends) > 1:
            raise OptionError(f"A job runs on one grid, not on {format_names(ends)}. Choose with --grid.")
        all_stale = len(stale) == len(ends)
        if stale and all_stale and (self.running or self.live is not None):
            last = format_moment(max(ends.values()) * HOUR, zone)
            raise OutOfReachError(f"The data ends at {last}, over a week ago. Give newer data.")
        if stale and not all_stale and (self.timed or self.live is not None):
            logger.warning("Skipped %s: the data is over a week old.", format_names(stale))
            ends, stale = {grid: end for grid, end in ends.items() if grid not in stale}, []
        if stale:
            logger.warning(
                "%s: the data is over a week old, so the search starts where it ends, not today.",
                format_names(stale),
            )
        from_now = self.running or self.timed or self.live is not None
        if ahead := sorted(grid for grid, end in ends.items() if end > now // HOUR + 1):
            logger.warning(
                "%s: the data runs into the future, so %s. If its times are local, give --timezone.",
                format_names(ahead),
                "its later hours are not used" if from_now else "the search starts where it ends",
            )
        moved = {*stale, *([] if from_now else ahead)}
        return {grid: end * HOUR if grid in moved else now for grid, end in ends.items()}

    def _store(self) -> Config | None:
        """Give the store's settings if the data is to come from there."""
        named = self.db is not None or self.config is not None
        if self.data is not None or self.live is not None:
            if named:
                raise InputError(
                    "--db and --config choose a store, in place of files or --live. Give one of them."
                )
            return None
        from carbonx_graph.service.config import load_config

        config = load_config(self.config, self.db)
        if not config.db.is_file():
            raise InputError(
                f"There is no store at {config.db}. "
                "Give a file of series, a grid with --live, or a store with --db."
            )
        return config

    def _from_store(self, config: Config, ask: Asker, now: int, origin: int | None) -> _Forecasts:
        from carbonx_graph.data.readers.series import read_panel
        from carbonx_graph.service.store import queries
        from carbonx_graph.service.store.database import Database
        from carbonx_graph.service.store.forecast_job import stored_job
        from carbonx_graph.service.store.model_resolution import choose_model, find_series

        options, setup = ReadOptions(**self.reading), self.setup
        if setup.level == _DEFAULT_LEVEL:
            setup = setup._replace(level=config.level)
        with closing(Database(config.db)) as database:
            if not (stored := sorted({span.grid for span in database.spans()})):
                raise InputError(f"{config.db} holds no series. Add some with `carbonx import`.")
            try:
                spans = [find_series(database, name, self.factors) for name in options.grids or stored]
            except InputError as error:
                raise OptionError(*error.args) from error
            timezone = options.timezone or _zone_of(options.grids or stored)

            choices = (setup.model, setup.intervals, setup.head, setup.point, origin)
            has_inputs = any(
                one is not None for name, one in setup.sources._asdict().items() if name != "weather_delay"
            )
            if has_inputs or choices != (_DEFAULT_MODEL, _DEFAULT_INTERVALS, None, None, None):
                if setup.model == _DEFAULT_MODEL:
                    setup = setup._replace(model=choose_model(database, config, spans[0].grid).load())
                job = stored_job(database, spans, setup, {"timezone": timezone})
                return self._forecast(job, ask, now, origin)

            config, zone = replace(config, level=setup.level), local_zone(timezone)
            issued = [queries.forecast_at(database, config, span) for span in spans]
            grids = {one.grid: queries.as_grid_forecast(database, one) for one in issued}
            recent = [
                database.series(one.grid, one.factors, one.last - WEEK_HOURS, one.last + 1) for one in spans
            ]
        moments = self._moments({one.grid: one.origin for one in issued}, now, zone)
        requests = _ask_each(ask, moments, zone, now)
        issued, grids = (
            [one for one in issued if one.grid in requests],
            {grid: grids[grid] for grid in requests},
        )
        frames = [queries.as_frame(one) for one in issued]
        for frame, one in zip(frames, issued, strict=True):
            frame["data_age"] += max(0, moments[one.grid] // HOUR - one.origin)
        frame = pd.concat(frames, ignore_index=True)
        frame.attrs = {
            "level": float(setup.level),
            "model": issued[0].model,
            "unit": INTENSITY,
            "timezone": timezone,
        }
        history = read_panel(pd.concat(recent)[["time", "grid", "value"]])
        return _Forecasts(grids, requests, frame, history)


def parse_origin(origin: Time | None, timezone: str | None, now: int) -> int | None:
    """Read "now", or an ISO 8601 time in `timezone` (or UTC) unless it states its own, as a moment."""
    if origin is None or origin == "now":
        return None if origin is None else now
    if isinstance(time := parse_when(origin, "--origin"), dt.time):
        raise InputError(f"--origin {origin}: add the date, as in 2024-07-01T06:00Z, or use --after.")
    return moments_of(time, local_zone(timezone or "UTC"))[0]


def _ask_each(ask: Asker, moments: dict[str, int], zone: dt.tzinfo, now: int) -> dict[str, JobRequest]:
    """Give each grid's request from its own moment. One that lies ahead is not "now"."""
    return _each_grid(moments, lambda grid: replace(ask(moments[grid], zone), now=min(moments[grid], now)))


def _each_grid(grids: Iterable[str], work: Callable[[str], Outcome]) -> dict[str, Outcome]:
    """Do `work` for each grid, skipping with a warning those that raise `InputError`, unless all do."""
    done, failures = {}, {}
    for grid in grids:
        try:
            done[grid] = work(grid)
        except InputError as error:
            failures[grid] = error
    for grid, failure in failures.items():
        if not done:
            raise failure
        logger.warning("Skipped %r. %s", grid, failure)
    return done


def _zone_of(grids: Iterable[str]) -> str | None:
    """Name the catalogue's zone of the grids, if they all have the same."""
    zones = {place.timezone if (place := lookup(grid)) else None for grid in grids}
    return zones.pop() if len(zones) == 1 else None


def _stored_grids(config: Config) -> list[str]:
    from carbonx_graph.service.store.database import Database

    # A store that cannot be read is reported when it is searched.
    with suppress(InputError), closing(Database(config.db)) as database:
        return [span.grid for span in database.spans()]
    return []
