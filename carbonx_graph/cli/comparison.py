"""The command that compares models."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import carbonx_graph
from carbonx_graph.cli import options
from carbonx_graph.cli.display import deliver

if TYPE_CHECKING:
    import pandas as pd

_SHOWN = ["grid", "model", "mae", "gap_lower", "gap_upper", "skill", "rmse", "bias", "saving_captured"]
_SHOWN += ["mape", "coverage", "pinball", "seconds"]
_NOTES = [
    "Gap: a 95% interval for MAE less the best model's. If it includes 0, the order may be chance.",
    "Skill: the percentage by which MAE is below that of seasonal naive.",
]


@options.forecasts
def compare(
    files: options.FilesOrLive = None,
    output: options.Output = None,
    model: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="A name from `carbonx models`, a model's folder, or a file of someone else's forecasts. "
            "Repeat it for each. Default: bundled, ewma and seasonal-naive.",
        ),
    ] = None,
    by: Annotated[str | None, Option(metavar="grid", help="Rank within each grid too.")] = None,
    horizon: options.Horizon = "96",
    level: options.Level = 95,
    quantiles: Annotated[
        str | None, Option(metavar="LIST", help="Score these quantiles too, such as 0.1,0.9.")
    ] = None,
    start: Annotated[str | None, Option(metavar="TIME", help="First daily origin.")] = None,
    end: Annotated[str | None, Option(metavar="TIME", help="Last daily origin.")] = None,
    data_delay: options.DataDelay = "0",
    intervals: options.Intervals = "scaled",
    report: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the comparison on an HTML page.")
    ] = None,
    cluster: options.Cluster = None,
    workers: options.Workers = None,
    **chosen: Any,
) -> None:
    """Rank models by their errors from the same past origins."""
    chosen.update(by=by, level=level, quantiles=quantiles, start=start, end=end, data_delay=data_delay)
    chosen.update(intervals=intervals, report=report, cluster=cluster, workers=workers)
    if model:
        chosen["model"] = model
    deliver(lambda: carbonx_graph.compare(files or None, horizon, **chosen), output, view=_summary)


def _summary(ranking: "pd.DataFrame") -> "pd.DataFrame":
    table = ranking[[name for name in _SHOWN if name in ranking]]
    table.attrs = ranking.attrs | {"notes": _NOTES}
    return table
