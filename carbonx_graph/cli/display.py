"""Send a result to a file, a pipe or a terminal."""

from __future__ import annotations

import functools
import inspect
import sys
from collections.abc import Callable
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

from typer import Option

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import get_logger

if TYPE_CHECKING:
    import pandas as pd

logger = get_logger(__name__)

_MOST_ROWS = 150
_FORMATS = ("table", "csv", "json")
_FORMAT_OPTION = Annotated[
    str | None,
    Option(
        "--format",
        metavar="table|csv|json",
        help="What to write to standard output. Default: a table on a terminal, or else CSV.",
    ),
]
# The running command's --format and --timezone.
_choices: ContextVar[tuple[str | None, str | None]] = ContextVar("choices", default=(None, None))


def with_format(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command `--format`, and let `deliver` and `show` follow that and its `--timezone`."""
    signature = inspect.signature(command)
    added = inspect.Parameter(
        "output_format", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=_FORMAT_OPTION
    )

    @functools.wraps(command)
    def wrapper(*, output_format: str | None, **arguments: Any) -> None:
        if output_format is not None and output_format.lower() not in _FORMATS:
            raise InputError(f"--format {output_format}: no such format. Use table, csv or json.")
        token = _choices.set((output_format and output_format.lower(), arguments.get("timezone")))
        try:
            command(**arguments)
        finally:
            _choices.reset(token)

    wrapper.__signature__ = signature.replace(  # type: ignore[attr-defined]
        parameters=[*signature.parameters.values(), added]
    )
    wrapper.__annotations__ = {**command.__annotations__, added.name: added.annotation}
    return wrapper


def chosen_format() -> str | None:
    """Give the running command's `--format`, if it was given one."""
    return _choices.get()[0]


def output_format() -> str:
    """Tell what standard output gets: "table", "csv" or "json"."""
    return chosen_format() or ("table" if sys.stdout.isatty() else "csv")


def printable(text: str) -> str:
    """Spell out control characters, with which a file's text could steer the terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def deliver(
    compute: Callable[[], pd.DataFrame],
    output: Path | None,
    *,
    for_terminal: bool = True,
    view: Callable[[pd.DataFrame], pd.DataFrame] | None = None,
) -> pd.DataFrame:
    """Check that `output` can be written, compute the result, and write it there or to standard output.

    With both `output` and `--format`, both get the rows.

    Args:
        compute: Gives the result.
        output: The file to write, if any.
        for_terminal: False if the rows are of no use in a table.
        view: Picks the rows and columns that a table shows.
    """
    from carbonx_graph.data.output import check_output, write_csv, write_json, write_table

    if output is not None:
        check_output(output)
    frame = compute()
    if output is not None:
        write_table(frame, output)
        logger.info("Wrote %s rows to %s.", f"{len(frame):,}", output)
        if chosen_format() is None:
            return frame
    if (chosen := output_format()) != "table":
        (write_json if chosen == "json" else write_csv)(frame, sys.stdout.buffer)
        sys.stdout.flush()
    elif for_terminal:
        show(view(frame) if view else frame, sys.stdout)
    return frame


def show(frame: pd.DataFrame, stream: TextIO, most_rows: int = _MOST_ROWS) -> None:
    """Print a table for people, in local time, as wide as the terminal or else 80 columns.

    The zone is `frame.attrs["timezone"]`, else `--timezone`, else the machine's. The caption takes the
    `level`, `unit`, `basis`, `factors`, `credit` and list of `notes` from `attrs`.
    """
    from carbonx_graph.cli.tables import print_table

    print_table(frame, stream, most_rows, frame.attrs.get("timezone") or _choices.get()[1])
