"""The command that lists the catalogue of grids."""

import sys
from typing import Annotated

from typer import Argument

import carbonx_graph
from carbonx_graph.cli import options
from carbonx_graph.cli.display import deliver, output_format, show


def grids(
    search: Annotated[
        list[str] | None, Argument(metavar="[SEARCH]", help="A name or code, or the start of one.")
    ] = None,
    output: options.Output = None,
) -> None:
    """List or search the grids that --live accepts."""
    rows = deliver(lambda: carbonx_graph.grids(" ".join(search or ())), output, for_terminal=False)
    if output is None and output_format() == "table":
        show(rows[["grid", "name", "timezone", "source"]], sys.stdout, most_rows=len(rows))
