"""One way to draw a plot, whether it goes to a file, to the screen or into the caller's axes."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from carbonx_graph.data.output import atomic_path
from carbonx_graph.plots.drawing import INK, add_legend, figure_options, legend_entries, new_figure, render
from carbonx_graph.plots.files import Plot, check_plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.gridspec import GridSpecBase, SubplotSpec


@dataclass
class Canvas:
    """The space of one plot: a whole `figure`, or the part of it that the caller's axes, `host`, take."""

    figure: Figure
    host: Axes | None = None
    axes: list[Axes] = field(default_factory=list)

    def grid(self, rows: int, columns: int, **options: Any) -> GridSpecBase:
        """Divide the space into cells, with options of `GridSpec` such as `width_ratios`."""
        if self.host is None:
            return self.figure.add_gridspec(rows, columns, **options)
        if self.figure.get_layout_engine() is None:
            options = {"hspace": 0.6, "wspace": 0.25, **options}
        if (cell := self.host.get_subplotspec()) is not None:
            return cell.subgridspec(rows, columns, **options)
        left, bottom, right, top = self.host.get_position().extents
        return self.figure.add_gridspec(
            rows, columns, left=left, bottom=bottom, right=right, top=top, **options
        )

    def add(self, cell: SubplotSpec) -> Axes:
        """Give axes in a cell of `grid`. The first are the caller's own, if there are any."""
        if self.host is None or self.axes:
            self.axes.append(self.figure.add_subplot(cell))
        else:
            if cell.get_geometry()[:2] != (1, 1):
                self.host.set_subplotspec(cell)
            self.axes.append(self.host)
        return self.axes[-1]

    def panels(self, count: int = 1, columns: int = 1, **options: Any) -> list[Axes]:
        """Give `count` axes, row by row."""
        cells = self.grid(-(-count // columns), columns, **options)
        return [self.add(cells[number]) for number in range(count)]

    def legend(self, columns: int) -> None:
        """Add one legend for all panels: below the figure, or inside the caller's axes."""
        if self.host is None:
            add_legend(self.figure, columns)
        elif entries := legend_entries(self.axes):
            self.host.legend(entries.values(), entries.keys(), ncols=2, fontsize=8, labelcolor=INK)

    def title(self, text: str) -> None:
        """Put a heading, shown as typed, above all panels."""
        if self.host is None:
            self.figure.suptitle(text, color=INK, fontsize=13, parse_math=False)
        else:
            above: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
            self.host.annotate(text, (0, 1), (0, 22), color=INK, fontsize=11, parse_math=False, **above)


@contextmanager
def open_canvas(plot: Plot, width: float, height: float) -> Iterator[Canvas]:
    """Give a canvas to draw on, and afterwards write or show it.

    Args:
        plot: A PNG, SVG or PDF file; True, to show the figure with pyplot; or axes to draw in.
        width: Inches, for a figure of its own.
        height: Inches, for a figure of its own.

    Raises:
        InputError: The file cannot be written.
    """
    check_plot(plot)
    if isinstance(plot, str | os.PathLike):
        canvas = Canvas(new_figure(width, height))
        yield canvas
        save_figure(canvas.figure, plot)
    elif isinstance(plot, bool):
        from matplotlib import pyplot

        yield Canvas(pyplot.figure(**figure_options(width, height)))
        with warnings.catch_warnings():
            # Without a display the figure stays open, for `pyplot.savefig`.
            warnings.filterwarnings("ignore", ".*non-interactive")
            pyplot.show()
    else:
        yield Canvas(cast("Figure", plot.figure), plot)


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Write a figure in the format of the extension of `path`, or raise `InputError`."""
    check_plot(path)
    with atomic_path(path) as temporary:
        render(figure, temporary, format=Path(path).suffix.lower()[1:], dpi=150)
