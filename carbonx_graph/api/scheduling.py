"""The cleanest time to run a job."""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from typing import Unpack

import pandas as pd

from carbonx_graph.api.planning import WindowPlanner, parse_origin
from carbonx_graph.core.arguments import FilePath
from carbonx_graph.core.messages import public
from carbonx_graph.core.panel import Point
from carbonx_graph.data.arguments import Duration, Reading, Time
from carbonx_graph.data.formats.tables import Source
from carbonx_graph.pipeline.assembly import Models
from carbonx_graph.pipeline.inputs import InputFiles
from carbonx_graph.pipeline.job import Setup
from carbonx_graph.plots.drawing import INNER_QUANTILES
from carbonx_graph.plots.files import Plot, check_plot
from carbonx_graph.scheduling.clock import Clock, When, local_zone
from carbonx_graph.scheduling.request import JobRequest, Length, parse_energy, parse_request


@public
def window(
    data: Source | None = None,
    duration: Length = "3h",
    within: Length | None = None,
    *,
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
) -> pd.DataFrame:
    """Find each grid's cleanest time to run a job. It may start now, or at any quarter hour.

    Args:
        data: Files, folders, a Series or a frame of carbon intensity. None with `live` or the store.
        duration: How long the job runs, such as "90min" or "3h". A number is hours.
        within: How soon it must be over. By default 48 hours, unless `by` is given.
        after: The earliest start: a clock time such as "22:00", or a date and time.
        by: The deadline: a clock time such as "07:00", or a date and time.
        split: The job can pause, so take the cleanest hours wherever they lie.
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
        origin: Search as if it were this time, without later data. It is UTC unless it states a zone or
            `timezone` is given. By default now, or the end of the data if that is over a week ago, or in
            the future for a job without `after` and `by`.
        intervals: The conformal method of the hourly bounds: "scaled", "paper" or "mapie".
        weather: Runs of weather forecasts, or "auto" to fetch them. They switch on the weather stage.
        weather_delay: How long after its issue time a run is published, such as "5h".
        generation: MW by source, for the models that read it.
        flows: Cross-border flows in MW. They switch on the graph head.
        graph: In place of flows, where the borders come from, such as "borders" or "correlation".
        head: A folder from `train_head`, in place of the bundled head.
        plot: Draw the forecast and the window: in a PNG, SVG or PDF file, on the screen (True), or in
            matplotlib axes.
        column: The column that holds the values.
        grid: The grids to search, or the name of a file's only one.
        timezone: The zone of clock times, such as "Europe/Berlin", and of times in the data that state none.
            Clock times default to the zone of a live or stored grid, and else to the machine's.
        unit: The unit of the values in the data, such as "lb/MWh".
        date_order: "dmy" or "mdy", for dates such as 01/02/2024.
        decimal: The decimal mark of the series, "." or ",".
        encoding: The encoding of text files, such as "cp1250".
        layout: A TOML file that declares the roles of a file's columns, a mapping of the same, or a list.

    Returns:
        A row for each grid, or for each part of a split job. The intensities (gCO2eq/kWh) describe the
        whole job, and the kilograms are each part's share.

        - `grid, start, end`, in UTC.
        - `forecast`: the mean while the job runs. `lower` and `upper` bound the true mean, and
          `calibrated` tells whether there were enough past errors to set them.
        - `now`: the mean forecast when starting at the earliest allowed time.
        - `saving`, `saving_percent`: what to expect against that. It is `now` less `forecast`, scaled by the
          share of such savings that came true in the past.
        - `start_now`: whether to start at once, as when waiting would save under 1%.
        - `kg, saving_kg`: with `energy`.
        - `data_age`: the hours from the last value used to the present hour.

    Raises:
        InputError: The data or an option cannot be used, the deadline has passed, or the forecast does not
            reach it.

    Example:
        >>> import pandas as pd
        >>> hours = pd.date_range("2024-01-01", periods=24 * 40, freq="h", tz="UTC")
        >>> history = pd.Series(200.0 + 10 * abs(hours.hour - 3), hours, name="carbon intensity")
        >>> night = {"after": "22:00", "by": "07:00", "timezone": "UTC", "origin": "2024-02-09T18:00"}
        >>> found = window(history, "90min", energy="10kWh", model="seasonal-naive", **night).iloc[0]
        >>> print(found["start"], round(found["saving_kg"], 1))
        2024-02-10 02:30:00+00:00 1.9
    """
    check_plot(plot)
    now = int(Clock().time())
    sources = InputFiles(flows, weather, weather_delay, generation, graph)
    setup = Setup(1, level, model, intervals, head, sources, point, INNER_QUANTILES if plot else None)
    kwh = None if energy is None else parse_energy(energy)
    timed = after is not None or by is not None
    planner = WindowPlanner(
        data, setup, reading, live, basis, factors, db, config, kwh, running=False, timed=timed
    )
    timezone = planner.check()
    as_of = parse_origin(origin, reading.get("timezone"), now)

    def ask(moment: int, zone: dt.tzinfo) -> JobRequest:
        return parse_request(duration, within, after=after, by=by, split=split, now=moment, zone=zone)

    # A mistake should not come to light only after minutes of fetching.
    if as_of is not None or live is not None:
        ask(now if as_of is None else as_of, local_zone(timezone))
    plan = planner.plan(ask, now, as_of)
    if plot:
        plan.draw(plot)
    return plan.rows
