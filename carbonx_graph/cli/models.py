"""The commands that list and train models."""

import logging
from typing import Annotated, Any

from typer import Option

import carbonx_graph
from carbonx_graph.cli import options
from carbonx_graph.cli.display import deliver

logger = logging.getLogger(__name__)


def models(output: options.Output = None) -> None:
    """List the models that --model accepts."""
    deliver(carbonx_graph.models, output)


@options.reads_files
def train(
    files: options.Files,
    output: options.Folder,
    model: Annotated[str, Option(metavar="NAME", help="What to train: bundled, cfcg or lstm.")] = "bundled",
    flows: options.Flows = None,
    until: options.Until = None,
    steps: Annotated[
        int | None, Option(help="Training steps: 20,000 for bundled, at most 1,500 for the others.")
    ] = None,
    seed: options.Seed = 0,
    **reading: Any,
) -> None:
    """Train a model from scratch on your own data."""
    folder = carbonx_graph.train(
        files, output, model=model, flows=flows or None, until=until, steps=steps, seed=seed, **reading
    )
    logger.info("Stored the model. Use it with --model %s.", folder)
