"""The commands that show forecasts to others."""

import sys
from pathlib import Path

import carbonx_graph
from carbonx_graph.cli import options
from carbonx_graph.cli.display import show


def demo(
    output: options.Folder = Path("carbonx-demo"),
    seed: options.Seed = 0,
) -> None:
    """Forecast synthetic grids, and write the input and a plot."""
    show(carbonx_graph.demo(output, seed=seed), sys.stdout, most_rows=8)


COMMANDS = (demo,)
