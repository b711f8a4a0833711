"""The command that lists the catalogue of grids."""

from typing import Annotated

from typer import Argument

import carbonx_graph
from carbonx_graph.cli import options
from carbonx_graph.cli.display import deliver


def grids(
    search: Annotated[
        list[str] | None, Argument(metavar="[SEARCH]", help="A name or code, or the start of one.")
    ] = None,
    output: options.Output = None,
) -> None:
    """List or search the grids that --live accepts."""
    deliver(
        lambda: carbonx_graph.grids(" ".join(search or ())),
        output,
        view=lambda rows: rows[["grid", "name", "timezone", "source"]],
    )
