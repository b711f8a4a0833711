"""The commands that show forecasts to others."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Option

import carbonx_graph
from carbonx_graph.cli import options
from carbonx_graph.cli.display import show
from carbonx_graph.core.errors import InputError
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
        str | None,
        Option(metavar="TIME", help="Update the store now and then this often. Default: 1h with --live."),
    ] = None,
    live: Annotated[
        list[str] | None,
        Option(metavar="GRID", help="Fetch and serve this grid (repeatable). See `carbonx grids`."),
    ] = None,
    basis: options.Basis = None,
    factors: options.LiveFactors = None,
) -> None:
    """Serve the HTTP API and the web page, of live grids or of the store."""
    from carbonx_graph.service.config import Config, load_config
    from carbonx_graph.service.live.settings import live_config
    from carbonx_graph.service.web import starting

    if not live and (basis or factors):
        raise InputError("--basis and --factors choose what --live counts. Add --live GRID, or remove them.")

    def prepare() -> Config:
        settings = load_config(config, db)
        return live_config(settings, live, basis=basis, factors=factors, db=db) if live else settings

    every = "1h" if live and update_every is None else update_every
    starting.serve(prepare, host, port, every, only_listed=bool(live))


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
