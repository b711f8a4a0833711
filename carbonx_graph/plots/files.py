"""Where a plot may go. Nothing here imports matplotlib."""

from __future__ import annotations

import os
import sys
from typing import TYPE_CHECKING, Any, TypeAlias

from carbonx_graph.core.arguments import FilePath
from carbonx_graph.core.errors import InputError
from carbonx_graph.data.output import check_output

if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:
    Axes = Any  # Annotations are read at run time too.

PLOT_EXTENSIONS = (".png", ".svg", ".pdf")

# A file to write, True to show a figure, or matplotlib axes to draw in.
Plot: TypeAlias = FilePath | bool | Axes


def is_axes(plot: object) -> bool:
    """Tell whether `plot` is matplotlib axes."""
    module = sys.modules.get("matplotlib.axes")
    return module is not None and isinstance(plot, module.Axes)


def check_plot(plot: Plot | None) -> None:
    """Raise `InputError` if a plot is wanted and cannot go there. None and False want none."""
    if isinstance(plot, str | os.PathLike):
        check_output(plot, PLOT_EXTENSIONS)
    elif not (plot is None or isinstance(plot, bool) or is_axes(plot)):
        raise InputError(
            f"--plot takes a file name, True or one matplotlib Axes, not a {type(plot).__name__}."
        )
