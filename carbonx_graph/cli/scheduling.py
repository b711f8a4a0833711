"""The commands that turn a forecast into a decision."""

from typing import Annotated, Any

from typer import Option

import carbonx_graph
from carbonx_graph.cli import options
from carbonx_graph.cli.display import deliver


@options.forecasts
def window(
    files: options.Files,
    output: options.Output = None,
    duration: Annotated[str, Option(metavar="HOURS", help="How long the job runs.")] = "3h",
    within: Annotated[str, Option(metavar="HOURS", help="How soon it must be over.")] = "48h",
    level: options.Level = 95,
    origin: Annotated[
        str | None, Option(metavar="TIME", help="Earliest start. Default: now, or after old data.")
    ] = None,
    intervals: options.Intervals = "scaled",
    plot: options.Plot = None,
    **chosen: Any,
) -> None:
    """Find the cleanest hours to run a job, and the saving."""
    chosen.update(level=level, origin=origin, intervals=intervals, plot=plot)
    deliver(lambda: carbonx_graph.window(files, duration, within, **chosen), output)
