"""The commands that show forecasts to others."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Option

import carbonx_graph
from carbonx_graph.cli import options
from carbonx_graph.cli.display import show
from carbonx_graph.core.messages import get_logger

logger = get_logger(__name__)

_LOOPBACK, _PORT = "127.0.0.1", 8000
Port = Annotated[int, Option(min=0, max=65535, metavar="NUMBER", help="The port to serve on; 0 picks one.")]


def serve(
    config: options.Config = None,
    db: options.Db = None,
    host: Annotated[
        str, Option(metavar="ADDRESS", help="Any but loopback needs a token in CARBONX_TOKEN.")
    ] = _LOOPBACK,
    port: Port = _PORT,
    update_every: Annotated[
        str | None, Option(metavar="TIME", help="Update the store now and then this often, such as 1h.")
    ] = None,
) -> None:
    """Serve the store's HTTP API and web page."""
    from carbonx_graph.service.config import load_config
    from carbonx_graph.service.web import starting

    starting.serve(lambda: load_config(config, db), host, port, update_every)


def demo(
    output: options.Folder = Path("carbonx-demo"),
    seed: options.Seed = 0,
    serve: Annotated[bool, Option("--serve", help="Show them on the web page instead.")] = False,
    port: Port = _PORT,
) -> None:
    """Forecast synthetic grids, and write the input and a plot."""
    if not serve:
        show(carbonx_graph.demo(output, seed=seed), sys.stdout, most_rows=8)
        return
    from carbonx_graph.service.web import demonstration, starting

    logger.info("This data is synthetic: it comes from a grid simulator, not from real grids.")
    starting.serve(lambda: demonstration.build_demo_store(output, seed), _LOOPBACK, port)
