"""The commands of the graph head."""

from typing import Annotated, Any

from typer import Option

import carbonx_graph
from carbonx_graph.cli import options
from carbonx_graph.cli.display import deliver
from carbonx_graph.core.messages import get_logger

logger = get_logger(__name__)


@options.reads_files
def train_head(
    files: options.Files,
    output: options.Folder,
    flows: options.Flows = None,
    graph: options.Graph = None,
    weather: options.Weather = None,
    weather_delay: options.WeatherDelay = "0",
    model: options.Model = "bundled",
    head: options.Head = None,
    from_scratch: Annotated[
        bool, Option("--from-scratch", help="Start from untrained networks, not a head.")
    ] = False,
    until: options.Until = None,
    steps: Annotated[int, Option(metavar="N", help="The most training steps of each network.")] = 500,
    seed: options.Seed = 0,
    **chosen: Any,
) -> None:
    """Adapt the graph head to your network and model."""
    chosen.update(model=model, head=head, from_scratch=from_scratch, until=until, steps=steps, seed=seed)
    chosen.update(weather=weather, weather_delay=weather_delay)
    deliver(lambda: carbonx_graph.train_head(files, output, flows=flows, graph=graph, **chosen), None)
    logger.info("Stored the head. Use it with --head %s.", output)


@options.forecasts
def explain(
    files: options.FilesOrLive = None,
    output: options.Output = None,
    horizon: options.Horizon = "24",
    origin: options.Origin = None,
    plot: options.Plot = None,
    **chosen: Any,
) -> None:
    """Show which neighbours or inputs moved each forecast, and draw them."""
    chosen.update(origin=origin, plot=plot)
    deliver(lambda: carbonx_graph.explain(files or None, horizon, **chosen), output)
