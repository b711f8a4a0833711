"""Forecasts and backtests."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Unpack

import pandas as pd

from carbonx_graph.api.jobs import open_job
from carbonx_graph.conformal.quantiles import parse_quantiles, quantile_column
from carbonx_graph.core.arguments import FilePath
from carbonx_graph.core.messages import public
from carbonx_graph.core.panel import Point
from carbonx_graph.data.arguments import Duration, Reading, Time, parse_data_delay, parse_hours
from carbonx_graph.data.formats.tables import Source
from carbonx_graph.data.output import check_output
from carbonx_graph.eval.backtests import backtest_frame, choose_origins
from carbonx_graph.parallel.backtests import runner_on
from carbonx_graph.parallel.connection import open_executor
from carbonx_graph.parallel.executor import Executor
from carbonx_graph.pipeline.assembly import Models
from carbonx_graph.pipeline.inputs import InputFiles
from carbonx_graph.pipeline.job import Job, Setup
from carbonx_graph.plots.drawing import INNER_QUANTILES
from carbonx_graph.plots.files import Plot, check_plot
from carbonx_graph.plots.forecasts import plot_forecast


@public
def forecast(
    data: Source | None = None,
    horizon: Duration = 96,
    *,
    live: str | Sequence[str] | None = None,
    basis: str | None = None,
    factors: str | None = None,
    level: float = 95,
    model: Models = "bundled",
    point: Point | None = None,
    quantiles: str | Sequence[float] | None = None,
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
    """Forecast each grid hour by hour, with calibrated intervals.

    Args:
        data: Files, folders, a Series, or a wide, long or `unique_id, ds, y` frame. None with `live`.
        horizon: Hours to forecast, 1 to 504.
        live: The name of a grid, or several, whose data is fetched in place of `data`.
        basis: With `live`, "production" or "consumption" intensity. By default the source's own.
        factors: With `live`, "lifecycle" or "direct" emission factors.
        origin: The first hour to forecast; later data is not used. By default, for each grid, the hour
            after its last value. A later one is forecast from the end of the data, and cut.
        level: Coverage of the intervals, in percent.
        model: A name from `models()`, a stored model's folder, or an `Adapter`. Several are mixed by
            their past errors.
        point: What the forecast aims at: "mean", "median", or "mape" for the lowest percentage error. By
            default the model's own point, which for the bundled model is the mean.
        quantiles: Probabilities, such as `[0.1, 0.9]`. Each adds a calibrated column, such as `q0.1`.
        intervals: The conformal method: "scaled", "paper" or "mapie".
        weather: Runs of forecasts of any numbers, as `issued, time, grid` and a column for each, or "auto"
            to fetch them. They switch on the weather stage.
        weather_delay: How long after its issue time a run is published, such as "5h".
        generation: MW by source, for the models that read it.
        flows: Cross-border flows in MW. They switch on the graph head, and all grids share one origin.
        graph: In place of flows, where the borders come from: "borders", "borders:FILE", "correlation",
            "dtw", "splines", "gl3sr", "geography:FILE" or "fusion".
        head: A folder from `train_head`, in place of the bundled head.
        plot: A PNG, SVG or PDF file or a matplotlib axes to draw the forecast in, or True to show it.
        column: The column that holds the values.
        grid: The grids to forecast, or the name of a file's only one. Neighbours that inform them are
            still read.
        timezone: The zone of times that state none, such as "Europe/Berlin".
        unit: The unit of the values in the data, such as "lb/MWh".
        date_order: "dmy" or "mdy", for dates such as 01/02/2024.
        decimal: The decimal mark of the series, "." or ",".
        encoding: The encoding of text files, such as "cp1250".
        layout: A TOML file that declares the roles of a file's columns, a mapping of the same, or a list.

    Returns:
        `grid, origin, time` (UTC, start of the hour), `forecast, lower, upper` (gCO2eq/kWh, or MW for
        load), `data_age` (hours from the last value used to the origin), `calibrated`, and the `stages`
        that ran. DACF adds `mix_<fuel>` in MW, and a mixture adds `weight_<model>`. A grid with too little
        history is named in a logged warning and left out.

    Raises:
        InputError: The data or an option cannot be used, or no grid can be forecast.

    Example:
        >>> import pandas as pd
        >>> hours = pd.date_range("2024-01-01", periods=24 * 40, freq="h", tz="UTC")
        >>> history = pd.Series(200.0 + 5 * hours.hour, hours, name="carbon intensity")
        >>> forecast(history, horizon=3, model="seasonal-naive")["forecast"].tolist()
        [200.0, 205.0, 210.0]
    """
    check_plot(plot)
    asked = parse_quantiles(quantiles)
    drawn = () if not plot else tuple(one for one in INNER_QUANTILES if one not in asked)
    sources = InputFiles(flows, weather, weather_delay, generation, graph)
    setup = Setup(
        parse_hours(horizon, "--horizon"), level, model, intervals, head, sources, point, asked + drawn
    )
    job = open_job(data, setup, reading, live=live, basis=basis, factors=factors)
    frame = job.forecast(job.origins(origin))
    if plot:
        plot_forecast(frame, job.panel, plot, level=level, unit=job.panel.unit)
    return frame.drop(columns=[quantile_column(one) for one in drawn])


@public
def backtest(
    data: Source | None = None,
    horizon: Duration = 96,
    *,
    live: str | Sequence[str] | None = None,
    basis: str | None = None,
    factors: str | None = None,
    level: float = 95,
    model: Models = "bundled",
    point: Point | None = None,
    quantiles: str | Sequence[float] | None = None,
    start: Time | None = None,
    end: Time | None = None,
    data_delay: Duration = 0,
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
        data: Files, folders, a Series, or a wide, long or `unique_id, ds, y` frame. None with `live`.
        horizon: Hours to forecast, 1 to 504.
        live: The name of a grid, or several, whose data is fetched in place of `data`.
        basis: With `live`, "production" or "consumption" intensity. By default the source's own.
        factors: With `live`, "lifecycle" or "direct" emission factors.
        start: The first origin. By default up to 180 days before `end`, leaving some history first.
        end: The last origin. By default the last whose whole horizon lies in the data.
        data_delay: Let each origin see the values only up to this long before it, such as "3h".
        level: Coverage of the intervals, in percent.
        model: A name from `models()`, a stored model's folder, or an `Adapter`. Several are mixed by
            their past errors.
        point: What the forecast aims at: "mean", "median", or "mape" for the lowest percentage error. By
            default the model's own point, which for the bundled model is the mean.
        quantiles: Probabilities, such as `[0.1, 0.9]`. Each adds a calibrated column, such as `q0.1`.
        intervals: The conformal method: "scaled", "paper" or "mapie".
        weather: Runs of forecasts of any numbers, as `issued, time, grid` and a column for each, or "auto"
            to fetch them. They switch on the weather stage.
        weather_delay: How long after its issue time a run is published, such as "5h".
        generation: MW by source, for the models that read it.
        flows: Cross-border flows in MW. They switch on the graph head, and all grids share one origin.
        graph: In place of flows, where the borders come from: "borders", "borders:FILE", "correlation",
            "dtw", "splines", "gl3sr", "geography:FILE" or "fusion".
        head: A folder from `train_head`, in place of the bundled head.
        report: An HTML file to write tables and plots in.
        cluster: The address of a Dask scheduler that you trust, whose workers then share the work.
        workers: Or how many worker processes to start on this machine for the call.
        column: The column that holds the values.
        grid: The grids to forecast, or the name of a file's only one. Neighbours that inform them are
            still read.
        timezone: The zone of times that state none, such as "Europe/Berlin".
        unit: The unit of the values in the data, such as "lb/MWh".
        date_order: "dmy" or "mdy", for dates such as 01/02/2024.
        decimal: The decimal mark of the series, "." or ",".
        encoding: The encoding of text files, such as "cp1250".
        layout: A TOML file that declares the roles of a file's columns, a mapping of the same, or a list.

    Returns:
        A row for each grid, origin and hour: `grid, origin, time` (UTC), `forecast, lower, upper, actual`
        (gCO2eq/kWh, or MW for load), `naive_error` (the scale of MASE), `data_age` in hours, `calibrated`
        and `stages`. `score` rates them.

    Raises:
        InputError: The data or an option cannot be used, the origins miss the data or give over 50 million
            rows, or the cluster cannot be used.

    Example:
        >>> import pandas as pd
        >>> hours = pd.date_range("2024-01-01", periods=24 * 40, freq="h", tz="UTC")
        >>> history = pd.Series(200.0 + 5 * hours.hour, hours, name="carbon intensity")
        >>> rows = backtest(history, horizon=24, start="2024-02-01", model="seasonal-naive", data_delay="3h")
        >>> len(rows), rows["data_age"].unique().tolist()
        (216, [3])
    """
    if report is not None:
        check_output(report, (".html", ".htm"))
    delay = parse_data_delay(data_delay)
    sources = InputFiles(flows, weather, weather_delay, generation, graph)
    setup = Setup(parse_hours(horizon, "--horizon"), level, model, intervals, head, sources, point, quantiles)
    with open_executor(cluster, workers) as executor:
        job = open_job(data, setup, reading, live=live, basis=basis, factors=factors)
        frame = run_backtest(job, start, end, delay, executor)
    if report is not None:
        from carbonx_graph.plots.report import write_report

        write_report(frame, report, job.panel, delay_hours=delay, caveats=job.caveats)
    return frame


def run_backtest(
    job: Job, start: Time | None, end: Time | None, delay_hours: int, executor: Executor
) -> pd.DataFrame:
    """Backtest from the daily origins `start` to `end`, and warn of what the rows lack."""
    first, last = job.hour(start, "--start"), job.hour(end, "--end")
    origins = choose_origins(job.panel.before(job.end), job.pipeline.horizon, first, last)
    frame = job.finish([backtest_frame(job.backtest(*origins, delay_hours, runner_on(executor)), job.panel)])
    job.check_complete(frame, origins[1])
    return frame
