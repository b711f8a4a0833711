"""The `carbonx` command: its table of subcommands, its messages and its exit codes."""

import errno
import logging
import os
import sys
from collections.abc import Sequence
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from carbonx_graph.cli import borders, data, fetching, forecasting, grids, models, scheduling, serving, store
from carbonx_graph.cli.display import printable, with_format
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import keep_flags


class _Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        # Some flags repeat, so it must not pass unnoticed that another keeps just its last value.
        own = args[: args.index("--")] if "--" in args else args
        flags = [one.partition("=")[0] if one.startswith("--") else one[:2] for one in own if one[:1] == "-"]
        for parameter in self.params:
            if not parameter.multiple and sum(map(flags.count, parameter.opts)) > 1:
                raise InputError(f"{parameter.opts[0]} is given more than once, and {self.name} takes one.")
        return super().parse_args(ctx, args)


# Rich help would triple the time that --help takes.
app = typer.Typer(
    rich_markup_mode=None, no_args_is_help=True, pretty_exceptions_enable=False, add_completion=False
)

for command in (
    forecasting.forecast,
    forecasting.backtest,
    scheduling.window,
    data.account,
    data.impute,
    data.convert,
    data.cluster,
    borders.explain,
    borders.train_head,
    models.models,
    models.finetune,
    models.train,
    fetching.fetch,
    grids.grids,
    store.update,
):
    app.command(cls=_Command)(with_format(command))
app.command("import", cls=_Command)(with_format(store.import_files))
app.command(cls=_Command)(serving.serve)
app.command(cls=_Command)(serving.demo)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(version("carbonx-graph"))
        raise typer.Exit


@app.callback()
def _carbonx(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Forecast the carbon intensity of electricity. Start with `carbonx demo`."""


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        label = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        print(label + printable(record.getMessage()), file=sys.stderr)


def _abandon_output() -> None:
    # Python flushes standard output at exit, which would report a full disk a second time.
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command, then exit: 0 on success, 2 on bad input."""
    logger, handler = logging.getLogger("carbonx_graph"), _Messages()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with keep_flags():
            app(arguments, prog_name="carbonx")
    except InputError as error:
        logger.error("%s", error)
        for note in getattr(error, "__notes__", ()):
            print(*map(printable, note.split("\n")), sep="\n", file=sys.stderr)
        sys.exit(2)
    except MemoryError:
        logger.error("Out of memory. Give fewer grids or a shorter period, or free some memory.")
        sys.exit(2)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        logger.error("The disk is full. Free some space, or write elsewhere.")
        _abandon_output()
        sys.exit(2)
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
