"""The `carbonx` command: its table of subcommands, its messages and its exit codes."""

import errno
import logging
import os
import sys
from collections.abc import Callable, Sequence
from itertools import chain
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from carbonx_graph.cli import (
    borders,
    comparison,
    data,
    fetching,
    forecasting,
    grids,
    models,
    scheduling,
    serving,
    store,
)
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


class _RunCommand(_Command):
    """Keeps what follows "--" apart from the files, as the command to run."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        end = args.index("--") if "--" in args else len(args)
        ctx.meta[scheduling.COMMAND_KEY] = args[end + 1 :]
        return super().parse_args(ctx, args[:end])


_JOBS: dict[str, tuple[Callable[..., None], ...]] = {
    "Forecast": (forecasting.forecast, grids.grids, borders.explain, serving.demo),
    "Decide": (scheduling.window, scheduling.run, scheduling.footprint),
    "Evaluate": (forecasting.backtest, comparison.compare, models.models),
    "Prepare data": (fetching.fetch, data.convert, data.account, data.impute, data.cluster),
    "Train": (models.finetune, models.train, borders.train_head),
    "Run a service": (store.import_files, store.update, serving.serve),
}


def _name(command: Callable[..., None]) -> str:
    return command.__name__.removesuffix("_files").replace("_", "-")


class _Group(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for job, commands in _JOBS.items():
            names = map(_name, commands)
            with formatter.section(job):
                formatter.write_dl(
                    [(f"{name:10}", self.commands[name].get_short_help_str(200)) for name in names]
                )


# Rich help would triple the time that --help takes.
app = typer.Typer(
    cls=_Group,
    rich_markup_mode=None,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    add_completion=False,
)
for command in chain(*_JOBS.values()):
    writes_rows = command not in (serving.serve, serving.demo, store.import_files)
    register = app.command(_name(command), cls=_RunCommand if command is scheduling.run else _Command)
    register(with_format(command) if writes_rows else command)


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
