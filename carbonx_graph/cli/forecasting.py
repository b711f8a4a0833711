"""The commands that forecast."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import carbonx_graph
from carbonx_graph.cli import options
from carbonx_graph.cli.display import deliver, output_format, show
from carbonx_graph.core.messages import get_logger

logger = get_logger(__name__)

_SUMMARY = ["grid", "mae", "rmse", "bias", "saving_captured", "mape", "coverage", "width"]


@options.forecasts
def forecast(
    files: options.FilesOrLive = None,
    output: options.Output = None,
    horizon: options.Horizon = "96",
    level: options.Level = 95,
    quantiles: options.Quantiles = None,
    origin: options.Origin = None,
    intervals: options.Intervals = "scaled",
    plot: options.Plot = None,
    **chosen: Any,
) -> None:
    """Forecast each grid, with calibrated intervals."""
    chosen.update(level=level, quantiles=quantiles, origin=origin, intervals=intervals, plot=plot)
    deliver(lambda: carbonx_graph.forecast(files or None, horizon, **chosen), output)


@options.forecasts
def backtest(
    files: options.FilesOrLive = None,
    output: options.Output = None,
    horizon: options.Horizon = "96",
    level: options.Level = 95,
    quantiles: options.Quantiles = None,
    start: Annotated[str | None, Option(metavar="TIME", help="First daily origin.")] = None,
    end: Annotated[str | None, Option(metavar="TIME", help="Last daily origin.")] = None,
    data_delay: options.DataDelay = "0",
    intervals: options.Intervals = "scaled",
    report: Annotated[Path | None, Option(metavar="FILE", help="Write an HTML page of results.")] = None,
    cluster: options.Cluster = None,
    workers: options.Workers = None,
    **chosen: Any,
) -> None:
    """Score forecasts from daily origins in the past."""
    from carbonx_graph.eval.metrics import score_with_mean
    from carbonx_graph.pipeline.mixture import WEIGHT_PREFIX

    chosen.update(
        level=level,
        quantiles=quantiles,
        data_delay=data_delay,
        start=start,
        end=end,
        intervals=intervals,
        report=report,
        cluster=cluster,
        workers=workers,
    )
    frame = deliver(
        lambda: carbonx_graph.backtest(files or None, horizon, **chosen), output, for_terminal=False
    )
    scores = score_with_mean(frame, level)[_SUMMARY]
    show(scores, sys.stdout if output_format() == "table" else sys.stderr, len(scores))
    if any(name.startswith(WEIGHT_PREFIX) for name in frame):
        logger.info(
            "These are the scores of one mixture, %s. `carbonx compare` scores each model by itself.",
            frame.attrs["model"],
        )
    if zeros := int((frame["actual"] <= 0).sum()):
        logger.info("%s hours with an actual of zero are left out of the percentages.", f"{zeros:,}")
