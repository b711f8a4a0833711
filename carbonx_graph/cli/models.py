"""The commands that list and train models."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import carbonx_graph
from carbonx_graph.cli import options
from carbonx_graph.cli.data import LocalTime
from carbonx_graph.cli.display import deliver
from carbonx_graph.core.messages import get_logger

logger = get_logger(__name__)


def models(output: options.Output = None) -> None:
    """List the models that --model accepts."""
    deliver(carbonx_graph.models, output)


@options.reads_files
def finetune(
    files: options.Files,
    output: options.Folder,
    model: options.Model = "bundled",
    task: Annotated[str, Option(metavar="forecast|impute", help="What to get better at.")] = "forecast",
    mode: Annotated[
        str | None,
        Option(metavar="head|full", help="Train the output layers (the default to forecast), or all."),
    ] = None,
    weather: options.Weather = None,
    weather_delay: options.WeatherDelay = "0",
    generation: options.Generation = None,
    until: options.Until = None,
    steps: Annotated[
        int | None, Option(metavar="N", help="The most training steps: 500, or 2,000 for a new MLP.")
    ] = None,
    seed: options.Seed = 0,
    target: Annotated[str | None, Option(metavar="GRID", help="Train for this one grid.")] = None,
    transfer: Annotated[
        str | None,
        Option(metavar="all|cluster[:N]", help="First learn from all other grids, or the target's cluster."),
    ] = None,
    trials: Annotated[int, Option(metavar="N", help="Settings to try for a new MLP.")] = 0,
    local_time: LocalTime = None,
    per_grid: Annotated[bool, Option("--per-grid", help="Train a model for each grid.")] = False,
    cluster: options.Cluster = None,
    workers: options.Workers = None,
    **chosen: Any,
) -> None:
    """Train a pretrained model further on your grids."""
    chosen.update(model=model, task=task, mode=mode, until=until, steps=steps, seed=seed)
    chosen.update(weather=weather, weather_delay=weather_delay, generation=generation)
    chosen.update(target=target, transfer=transfer, trials=trials, local_time=local_time or None)
    chosen.update(per_grid=per_grid, cluster=cluster, workers=workers)
    deliver(lambda: carbonx_graph.finetune(files, output, **chosen), None)
    _announce(output)


@options.reads_files
def train(
    files: options.Files,
    output: options.Folder,
    model: Annotated[
        str, Option(metavar="NAME", help="What to train: bundled, bundled-imputer, cfcg or lstm.")
    ] = "bundled",
    flows: options.Flows = None,
    until: options.Until = None,
    steps: Annotated[
        int | None,
        Option(metavar="N", help="Training steps: 20,000 for the bundled ones, else at most 1,500."),
    ] = None,
    seed: options.Seed = 0,
    **chosen: Any,
) -> None:
    """Train a model from scratch on your own data."""
    chosen.update(model=model, flows=flows or None, until=until, steps=steps, seed=seed)
    deliver(lambda: carbonx_graph.train(files, output, **chosen), None)
    _announce(output)


def _announce(folder: Path) -> None:
    from carbonx_graph.adapters.registry import folder_as_model

    logger.info("Stored the model. Use it with --model %s.", folder_as_model(folder))
