"""Where a plot may be written. Nothing here imports matplotlib."""

from __future__ import annotations

from carbonx_graph.core.arguments import FilePath
from carbonx_graph.data.output import check_output

PLOT_EXTENSIONS = (".png", ".svg", ".pdf")


def check_plot(plot: FilePath | None) -> None:
    """Raise `InputError` if a plot is wanted and cannot be written there."""
    if plot is not None:
        check_output(plot, PLOT_EXTENSIONS)
