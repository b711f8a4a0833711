"""The commands that fill the store."""

from typing import Annotated, Any

import typer
from typer import Option

import carbonx_graph
from carbonx_graph.cli import options
from carbonx_graph.cli.display import deliver
from carbonx_graph.core.messages import get_logger

logger = get_logger(__name__)


@options.reads_files
def import_files(
    files: options.Files,
    db: options.Db = None,
    config: options.Config = None,
    kind: options.Kind = "series",
    factors: Annotated[
        str | None,
        Option(metavar="lifecycle|direct", help="What a series counts, if its header does not say."),
    ] = None,
    **reading: Any,
) -> None:
    """Add files to the store. Revised values replace old ones."""
    with carbonx_graph.Store(db, config=config) as store:
        count = store.add(files, kind=kind, factors=factors, **reading)
    logger.info("Stored %s new or revised values.", f"{count:,}")


def update(config: options.Config = None, db: options.Db = None, output: options.Output = None) -> None:
    """Fetch, fill, forecast and store each grid. Exits with 1 if a step failed."""
    if not deliver(lambda: carbonx_graph.update(config, db=db), output)["ok"].all():
        raise typer.Exit(1)
