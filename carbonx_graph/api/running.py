"""Wait for the cleanest time, and run a command."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from carbonx_graph.api.planning import WindowPlan, WindowPlanner, parse_origin
from carbonx_graph.core.arguments import FilePath
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import get_logger, muted, public
from carbonx_graph.core.panel import Point
from carbonx_graph.data.arguments import Duration, Reading, Time
from carbonx_graph.data.formats.tables import Source
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.readers.series import read_panel
from carbonx_graph.pipeline.assembly import Models, load_models
from carbonx_graph.pipeline.inputs import InputFiles
from carbonx_graph.pipeline.job import Setup
from carbonx_graph.plots.drawing import INNER_QUANTILES
from carbonx_graph.plots.files import Plot, check_plot
from carbonx_graph.scheduling.clock import Clock, When, local_zone
from carbonx_graph.scheduling.frames import advice, window_rows
from carbonx_graph.scheduling.process import check_command, run_command
from carbonx_graph.scheduling.request import JobRequest, Length, parse_energy, parse_request
from carbonx_graph.scheduling.search import Window
from carbonx_graph.scheduling.waiting import OptionError, Parts, Waiter

logger = get_logger(__name__)


@public
def run(
    data: Source | None = None,
    command: Sequence[str | os.PathLike[str]] = (),
    duration: Length = "3h",
    within: Length | None = None,
    *,
    dry_run: bool = False,
    on_plan: Callable[[pd.DataFrame], object] | None = None,
    after: When | None = None,
    by: When | None = None,
    split: bool = False,
    energy: float | str | None = None,
    live: str | Sequence[str] | None = None,
    basis: str | None = None,
    factors: str | None = None,
    db: FilePath | None = None,
    config: FilePath | None = None,
    level: float = 95,
    model: Models = "bundled",
    point: Point | None = None,
    origin: Time | None = None,
    intervals: str = "scaled",
    weather: Source | None = None,
    weather_delay: Duration = 0,
    generation: Source | None = None,
    flows: Source | None = None,
    graph: str | None = None,
    head: FilePath | None = None,
    plot: Plot | None = None,
    **reading: Unpack[Reading],
) -> int:
    """Wait for the cleanest start, then run a command without a shell, passing signals on to it.

    The plan follows new data while it waits. If there is no forecast, a logged warning says why, and the
    command runs at the earliest allowed time.

    Args:
        data: Files, folders, a Series or a frame of one grid's intensity. None with `live` or the store.
        command: The program and its arguments, such as `["make", "train"]`.
        duration: How long the job runs, such as "90min" or "3h". A number is hours.
        within: How soon it must be over. By default 48 hours, unless `by` is given.
        after: The earliest start: a clock time such as "22:00", or a date and time.
        by: The deadline: a clock time such as "07:00", or a date and time.
        dry_run: Only make the plan and log it.
        on_plan: Is called with the rows that `window` would give, whenever the plan changes. Without a
            forecast they hold only the times.
        split: Suspend the command between the cleanest hours, with SIGSTOP and SIGCONT. Not on Windows.
        energy: What the whole job uses, such as "20kWh", to give the kilograms. A number is kWh.
        live: The name of a grid whose data is fetched, in place of `data`.
        basis: With `live`, "production" or "consumption" intensity. By default the source's own.
        factors: With `live` or the store, "lifecycle" or "direct" emission factors.
        db: A store to read. Without `data` or `live`, by default that of the settings, or `carbonx.db`.
        config: The store's TOML settings; by default `carbonx.toml`, if there is one.
        level: Coverage of the bounds, in percent. The store uses that of its settings in place of 95.
        model: A name from `models()`, a stored model's folder, or an `Adapter`. Several are mixed. The
            store uses its own model unless another is given.
        point: What the forecast aims at: "mean", "median" or "mape". By default the model's own point.
        origin: With `dry_run`, plan as if it were this time, without later data.
        intervals: The conformal method of the hourly bounds: "scaled", "paper" or "mapie".
        weather: Runs of weather forecasts, or "auto" to fetch them. They switch on the weather stage.
        weather_delay: How long after its issue time a run is published, such as "5h".
        generation: MW by source, for the models that read it.
        flows: Cross-border flows in MW. They switch on the graph head.
        graph: In place of flows, where the borders come from, such as "borders" or "correlation".
        head: A folder from `train_head`, in place of the bundled head.
        plot: Draw the forecast and the window: in a PNG, SVG or PDF file, in matplotlib axes, or with
            `dry_run` on the screen (True).
        column: The column that holds the values.
        grid: The grid to follow, if the data has several.
        timezone: The zone of clock times, such as "Europe/Berlin", and of times in the data that state none.
            Clock times default to the zone of a live or stored grid, and else to the machine's.
        unit: The unit of the values in the data, such as "lb/MWh".
        date_order: "dmy" or "mdy", for dates such as 01/02/2024.
        decimal: The decimal mark of the series, "." or ",".
        encoding: The encoding of text files, such as "cp1250".
        layout: A TOML file that declares the roles of a file's columns, a mapping of the same, or a list.

    Returns:
        The command's exit code, or 128 plus the number of the signal that ended it; 0 for a dry run.

    Raises:
        InputError: An option cannot be used, the program is not found, or the job does not fit before the
            deadline. Nothing has run.

    Example:
        >>> import sys
        >>> import pandas as pd
        >>> hours = pd.date_range(end=pd.Timestamp.now("UTC").floor("h"), periods=24 * 40, freq="h")
        >>> flat = pd.Series(200.0, hours, name="carbon intensity")
        >>> run(flat, [sys.executable, "-c", "exit(3)"], "30min", model="seasonal-naive")
        3
    """
    arguments, clock = check_command(command, pauses=split), Clock()
    check_plot(plot)
    if plot is True and not dry_run:
        raise InputError("A plot on the screen would hold the job up. Give --plot a file, or add --dry-run.")
    sources = InputFiles(flows, weather, weather_delay, generation, graph)
    setup = Setup(1, level, model, intervals, head, sources, point, INNER_QUANTILES if plot else None)
    kwh = None if energy is None else parse_energy(energy)
    planner = WindowPlanner(
        data, setup, reading, live, basis, factors, db, config, kwh, running=True, timed=True
    )
    timezone, now = planner.check(), int(clock.time())
    zone = local_zone(timezone)
    planner = _with_models(planner)
    if (as_of := parse_origin(origin, reading.get("timezone"), now)) is not None and not dry_run:
        raise InputError("--origin is for a dry run. To hold the job back, use --after.")
    asked = parse_request(duration, within, after=after, by=by, split=split, now=as_of or now, zone=zone)

    def look(request: JobRequest) -> tuple[Window, WindowPlan]:
        try:
            plan = planner.plan(lambda *_: request, request.now, as_of)
        except InputError:
            _blame_options(planner)
            raise
        return next(iter(plan.windows.values())), plan

    def announce(plan: WindowPlan) -> None:
        logger.info("%s", advice(plan.rows, zone))
        if plot:
            plan.draw(plot)
        if on_plan is not None:
            on_plan(plan.rows)

    def announce_fallback(parts: Parts) -> None:
        if on_plan is not None:
            at_once, unknown = parts[0][0] <= asked.now, math.nan
            window = Window(
                parts, unknown, unknown, unknown, False, unknown, unknown, at_once, asked.deadline
            )
            rows = window_rows({"": window}, kwh).assign(grid=None, data_age=unknown)
            rows.attrs = {"timezone": timezone}
            on_plan(rows)

    waiter = Waiter(asked, look, announce, _version_of(planner), clock, announce_fallback)
    if dry_run:
        waiter.plan_once()
        return 0
    return run_command(arguments, waiter.wait(), clock, zone)


def _with_models(planner: WindowPlanner) -> WindowPlanner:
    """Load the models once, so that a wrong name is a bad option and not a missing forecast."""
    setup, sources = planner.setup, planner.setup.sources
    models = load_models(setup.model, setup.point)
    if not isinstance(planner.live, str | None) and len(planner.live) > 1:
        raise InputError("A job runs on one grid. Give --live once.")
    if sources.graph is not None:
        from carbonx_graph.graph.inference.methods import Inference

        Inference.parse(sources.graph, ReadOptions(**planner.reading))
    if setup.head is not None:
        from carbonx_graph.stages.graph_head.head import Head

        Head.load(setup.head)
    if planner.data is None and planner.live is None:
        return planner
    for model in models if planner.live is None else ():
        for need in model.needs:
            if getattr(sources, need) is None:
                raise InputError(f"--model {model.name} needs the {need}. Add --{need} FILE.")
    return replace(planner, setup=setup._replace(model=models))


def _blame_options(planner: WindowPlanner) -> None:
    """Raise `OptionError` if the data can be read, but not with the grid or the column that was asked for."""
    options = ReadOptions(**planner.reading)
    if planner.data is None or (options.grid is None and options.column is None):
        return
    errors = []
    for tried in (options, replace(options, grid=None, column=None)):
        try:
            with muted():
                read_panel(planner.data, tried)
            break
        except InputError as error:
            errors.append(error)
    if len(errors) == 1:
        raise OptionError(*errors[0].args)


def _version_of(planner: WindowPlanner) -> Callable[[], object] | None:
    """Give a function whose value changes when the input files do; None if new data comes from elsewhere."""
    sources = planner.setup.sources
    given: list[Any] = [planner.data, sources.weather, sources.flows, sources.generation]
    parts = [part for one in given for part in (one if isinstance(one, list | tuple) else [one])]
    paths = [Path(part).expanduser() for part in parts if isinstance(part, str | os.PathLike)]
    if planner.data is None or not all(path.exists() for path in paths):
        return None

    def version() -> object:
        try:
            files = [
                file for path in paths for file in (sorted(path.rglob("*")) if path.is_dir() else [path])
            ]
            return [(file, found.st_mtime_ns, found.st_size) for file in files for found in [file.stat()]]
        except OSError:
            return None

    return version
