"""The commands that prepare data."""

from typing import Any

import carbonx_graph
from carbonx_graph.cli import options
from carbonx_graph.cli.display import deliver


@options.reads_files
def convert(files: options.Files, output: options.Output = None, **reading: Any) -> None:
    """Rewrite files as tidy rows of time, grid and value."""
    deliver(lambda: carbonx_graph.convert(files, **reading), output)
