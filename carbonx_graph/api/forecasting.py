"""Forecasts and backtests."""

from __future__ import annotations

from typing import Unpack

import pandas as pd

from carbonx_graph.core.arguments import FilePath
from carbonx_graph.core.messages import public
from carbonx_graph.data.arguments import Duration, Reading, Time, parse_hours
from carbonx_graph.data.formats.tables import Source
from carbonx_graph.data.output import check_output
from carbonx_graph.eval.backtests import backtest_frame, choose_origins
from carbonx_graph.parallel.connection import open_executor
from carbonx_graph.pipeline.assembly import Models
from carbonx_graph.pipeline.inputs import InputFiles
from carbonx_graph.pipeline.job import Job, Setup
from carbonx_graph.plots.files import check_plot
from carbonx_graph.plots.forecasts import plot_forecast


@public
def forecast(
    data: Source,
    horizon: Duration = 96,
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
    """Forecast each grid hour by hour, with calibrated intervals.

    Args:
        data: Files, folders, a Series, or a wide, long or `unique_id, ds, y` frame.
        horizon: Hours to forecast, 1 to 504.
        level: Coverage of the intervals, in percent.
        model: A name from `models()`, a stored model's folder, or an `Adapter`. Several are mixed by
            their past errors.
        origin: The first hour to forecast; later data is not used. By default, for each grid, the hour
            after its last value.
        intervals: "scaled", "paper" or "mapie".
        weather: Runs of forecasts of any numbers, as `issued, time, grid` and a column for each. They switch
            on the weather stage.
        weather_delay: How long after its issue time a run is published.
        generation: MW by source, for the models that read it.
        flows: Cross-border flows in MW. They switch on the graph head, and all grids share one origin.
        graph: In place of flows, how to infer the borders: "correlation", "dtw", "splines", "gl3sr",
            "geography:FILE" or "fusion".
        head: A folder from `train_head`, in place of the bundled head.
        plot: A PNG, SVG or PDF file to draw the forecast in.
        reading: `column`, `grid`, `timezone`, `unit`, `date_order`, `decimal` or `encoding`. Where
            grids inform each other, `grid` picks the rows of the result, and all are still read.

    Returns:
        `grid, origin, time` (UTC, start of the hour), `forecast, lower, upper` (gCO2eq/kWh, or MW for
        load), `calibrated`, and the `stages` that ran. DACF adds `mix_<fuel>` in MW, and a mixture adds
        `weight_<model>`. A grid with too little history is named in a
        logged warning and left out.

    Raises:
        InputError: The data or an option cannot be used, or no grid can be forecast.
    """
    check_plot(plot)
    sources = InputFiles(flows, weather, weather_delay, generation, graph)
    job = Job(data, Setup(parse_hours(horizon, "--horizon"), level, model, intervals, head, sources), reading)
    frame = job.forecast(job.origins(origin))
    if plot is not None:
        plot_forecast(frame, job.panel, plot, level=level, unit=job.panel.unit)
    return frame


@public
def backtest(
    data: Source,
    horizon: Duration = 96,
    *,
    level: float = 95,
    model: Models = "bundled",
    start: Time | None = None,
    end: Time | None = None,
    intervals: str = "scaled",
    weather: Source | None = None,
    weather_delay: Duration = 0,
    generation: Source | None = None,
    flows: Source | None = None,
    graph: str | None = None,
    head: FilePath | None = None,
    report: FilePath | None = None,
    cluster: str | None = None,
    workers: int | None = None,
    **reading: Unpack[Reading],
) -> pd.DataFrame:
    """Repeat `forecast` from daily origins in the past, each seeing only what came before it.

    Args:
        start: The first origin. By default up to 180 days before `end`, leaving some history first.
        end: The last origin. By default the last whose whole horizon lies in the data.
        report: An HTML file to write tables and plots in.
        cluster: The address of a Dask scheduler that you trust, whose workers then share the work.
        workers: Or how many worker processes to start on this machine for the call.

    Returns:
        The columns of `forecast`, with `actual` and `naive_error` (the scale of MASE). `score` rates it.

    Raises:
        InputError: As `forecast`; also if the origins miss the data or give over 50 million rows, or the
            cluster cannot be used.
    """
    if report is not None:
        check_output(report, (".html", ".htm"))
    sources = InputFiles(flows, weather, weather_delay, generation, graph)
    setup = Setup(parse_hours(horizon, "--horizon"), level, model, intervals, head, sources)
    with open_executor(cluster, workers) as executor:
        job = Job(data, setup, reading)
        first, last = job.hour(start, "--start"), job.hour(end, "--end")
        origins = choose_origins(job.panel.before(job.end), job.pipeline.horizon, first, last)
        if cluster is None and workers is None:
            result = job.pipeline.run(job.panel, *origins)
        else:
            from carbonx_graph.parallel.backtests import run_on_workers

            result = run_on_workers(executor, job.pipeline, job.panel, *origins)
    frame = job.finish([backtest_frame(result, job.panel)])
    job.check_complete(frame, origins[1])
    if report is not None:
        from carbonx_graph.plots.report import write_report

        write_report(frame, report, **frame.attrs, caveats=job.caveats)
    return frame
