"""The commands that turn a forecast into a decision."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

import carbonx_graph
from carbonx_graph.cli import options
from carbonx_graph.cli.display import chosen_format, deliver, output_format
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import get_logger

if TYPE_CHECKING:
    import pandas as pd

logger = get_logger(__name__)

# Where the command line's parser leaves what follows "--".
COMMAND_KEY = "carbonx.command"

Files = Annotated[
    list[Path] | None,
    Argument(metavar="[FILE]", help="Files or folders of series. Without them or --live, the store is read."),
]
Length = Annotated[str, Option(metavar="LENGTH", help="How long the job runs, such as 90min or 3h.")]
Within = Annotated[
    str | None, Option(metavar="LENGTH", help="How soon it must be over. Default: 48h, unless --by is given.")
]
After = Annotated[str | None, Option(metavar="TIME", help="The earliest start, such as 22:00.")]
By = Annotated[str | None, Option(metavar="TIME", help="The deadline, such as 07:00 or 2025-07-01T07:00.")]
Split = Annotated[
    bool, Option("--split", help="The job can pause: use the cleanest hours, wherever they lie.")
]
Energy = Annotated[
    str | None, Option(metavar="KWH", help="What the job uses, such as 20kWh, to give kilograms.")
]
Origin = Annotated[
    str | None,
    Option(metavar="TIME", help="Search as if it were this time, in UTC or --timezone. Default: now."),
]

_MOST_SENTENCES = 5


@options.forecasts
def window(
    files: Files = None,
    output: options.Output = None,
    duration: Length = "3h",
    within: Within = None,
    after: After = None,
    by: By = None,
    split: Split = False,
    energy: Energy = None,
    level: options.Level = 95,
    origin: Origin = None,
    intervals: options.Intervals = "scaled",
    plot: options.Plot = None,
    db: options.Db = None,
    config: options.Config = None,
    **chosen: Any,
) -> None:
    """Find the cleanest time to run a job, and the saving."""
    chosen.update(after=after, by=by, split=split, energy=energy, level=level, origin=origin)
    chosen.update(intervals=intervals, plot=plot, db=db, config=config)
    rows = deliver(
        lambda: carbonx_graph.window(files or None, duration, within, **chosen), output, view=_for_people
    )
    if output_format() != "table" or (output is not None and chosen_format() is None):
        for sentence in _sentences(rows):
            logger.info("%s", sentence)


@options.forecasts
def run(
    context: typer.Context,
    files: Files = None,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Keep the plan's rows in this file.")
    ] = None,
    duration: Length = "3h",
    within: Within = None,
    after: After = None,
    by: By = None,
    split: Split = False,
    energy: Energy = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Say when the command would start, and stop.")] = False,
    level: options.Level = 95,
    origin: Origin = None,
    intervals: options.Intervals = "scaled",
    plot: options.Plot = None,
    db: options.Db = None,
    config: options.Config = None,
    **chosen: Any,
) -> None:
    """Wait for the cleanest start, then run what follows --.

    For example: carbonx run --live GB --duration 2h --by 07:00 -- make train
    """
    from carbonx_graph.data.output import check_output

    if chosen_format() is not None and not dry_run:
        raise InputError("--format needs --dry-run, as standard output is the command's. Or use -o FILE.")
    if output is not None:
        check_output(output)
    if output is not None or chosen_format() is not None:
        chosen["on_plan"] = lambda rows: deliver(lambda: rows, output, view=_for_people)
    chosen.update(after=after, by=by, split=split, energy=energy, level=level, origin=origin)
    chosen.update(intervals=intervals, plot=plot, db=db, config=config, dry_run=dry_run)
    command = context.meta.get(COMMAND_KEY, ())
    raise typer.Exit(carbonx_graph.run(files or None, command, duration, within, **chosen))


@options.reads_files
def footprint(
    meter: Annotated[
        list[Path], Argument(metavar="METER", help="Files of a meter's energy or power, at any step.")
    ],
    intensity: Annotated[
        list[Path], Option(metavar="FILE", help="A file or folder of carbon intensity (repeatable).")
    ],
    per: Annotated[
        str | None, Option(metavar="day|month|year", help="Give a row for each period. Default: one total.")
    ] = None,
    output: options.Output = None,
    cumulative: Annotated[
        bool | None,
        Option("--cumulative/--no-cumulative", help="Whether the readings are a running total of energy."),
    ] = None,
    intensity_column: Annotated[
        str | None, Option(metavar="NAME", help="The column of the intensity. --column is the meter's.")
    ] = None,
    intensity_timezone: Annotated[
        str | None, Option(metavar="ZONE", help="The zone of the intensity's times. Default: --timezone.")
    ] = None,
    clean: Annotated[
        bool, Option("--clean", help="Treat false zeros, spikes and stuck runs in the intensity as gaps.")
    ] = False,
    level: options.Level = 95,
    model: options.Model = "bundled",
    max_gap: Annotated[str, Option(metavar="HOURS", help="Leave longer gaps in the intensity empty.")] = "7d",
    **chosen: Any,
) -> None:
    """Add up the emissions of metered electricity, with bounds."""
    chosen.update(per=per, cumulative=cumulative, intensity_column=intensity_column)
    chosen.update(
        level=level, model=model, max_gap=max_gap, intensity_timezone=intensity_timezone, clean=clean
    )
    deliver(
        lambda: carbonx_graph.footprint(meter, intensity, **chosen),
        output,
        view=lambda rows: rows if rows["unmetered_hours"].any() else rows.drop(columns="unmetered_hours"),
    )


def _sentences(rows: "pd.DataFrame") -> list[str]:
    from carbonx_graph.scheduling.clock import local_zone
    from carbonx_graph.scheduling.frames import advice

    zone, grids = local_zone(rows.attrs.get("timezone")), rows.groupby("grid", sort=False)
    return [f"{grid}: {advice(own, zone)}" for grid, own in grids] if len(grids) <= _MOST_SENTENCES else []


def _for_people(rows: "pd.DataFrame") -> "pd.DataFrame":
    sentences = _sentences(rows)
    hidden = ["now", "saving_percent", "start_now", "saving_kg"] if sentences else ["now"]
    shown = rows.drop(columns=[*hidden, "basis", "factors", "source"], errors="ignore")
    shown.attrs = {**rows.attrs, "notes": sentences}
    return shown
