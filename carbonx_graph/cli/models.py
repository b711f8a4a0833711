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
    steps: Annotated[int, Option(help="Training steps, of 128 windows each.")] = 20_000,
    seed: options.Seed = 0,
    **reading: Any,
) -> None:
    """Train the bundled network from scratch on your own corpus."""
    folder = carbonx_graph.train(files, output, steps=steps, seed=seed, **reading)
    logger.info("Stored the model. Use it with --model %s.", folder)
