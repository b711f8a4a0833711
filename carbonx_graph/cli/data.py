"""The commands that prepare data."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import carbonx_graph
from carbonx_graph.cli import options
from carbonx_graph.cli.display import deliver, output_format, show
from carbonx_graph.core.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

LocalTime = Annotated[
    list[str] | None,
    Option(metavar="[GRID=]ZONE", help="Where a grid lies (repeatable). Default: by its name."),
]


@options.reads_files
def impute(
    files: options.Files,
    output: options.Output = None,
    model: options.Model = "bundled",
    step: Annotated[str | None, Option(metavar="MINUTES", help="A finer step to give, such as 5min.")] = None,
    level: options.Level = 95,
    max_gap: Annotated[str, Option(metavar="HOURS", help="Leave longer gaps empty.")] = "7d",
    clean: Annotated[
        bool, Option("--clean", help="Treat false zeros, spikes, glitches and stuck runs as gaps.")
    ] = False,
    plot: options.Plot = None,
    **chosen: Any,
) -> None:
    """Fill gaps from both sides, with intervals."""
    chosen.update(model=model, step=step, level=level, max_gap=max_gap, clean=clean, plot=plot)
    deliver(lambda: carbonx_graph.impute(files, **chosen), output, view=_filled_rows)


def _filled_rows(rows: "pd.DataFrame") -> "pd.DataFrame":
    from carbonx_graph.imputation.units import in_file_unit

    rows = in_file_unit(rows)
    shown = rows[rows["imputed"]].drop(columns="imputed") if rows["imputed"].any() else rows
    if len(shown) < len(rows):
        shown.attrs["notes"] = [f"These are the filled rows. -o FILE writes all {len(rows):,}."]
    return shown


@options.reads_files
def convert(
    files: options.Files,
    kind: options.Kind = "series",
    output: options.Output = None,
    **chosen: Any,
) -> None:
    """Rewrite files of series, generation, flows or weather as tidy rows."""
    rows = deliver(lambda: carbonx_graph.convert(files, kind=kind, **chosen), output)
    if output_format() == "table":
        _show_roles(rows.attrs["roles"])


def _show_roles(roles: dict[str, str]) -> None:
    import pandas as pd

    from carbonx_graph.core.fuels import FUELS

    spelled = [f"source ({role})" if role in FUELS else role for role in roles.values()]
    print()
    show(pd.DataFrame({"column": list(roles), "role": spelled}), sys.stdout)


@options.reads_files
def account(
    generation: Annotated[list[Path], options.GENERATION],
    flows: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="A file or folder of flows between grids (repeatable)."),
    ] = None,
    scheme: Annotated[
        str, Option(metavar="NAME", help="How imports mix: direct, aggregate, one-hop or production.")
    ] = "direct",
    factors: Annotated[
        str, Option(metavar="lifecycle|direct|FILE", help="The emission factors of the sources.")
    ] = "lifecycle",
    assume: Annotated[
        list[str] | None,
        Option(metavar="[GRID=]VALUE", help="gCO2eq/kWh of neighbours without generation (repeatable)."),
    ] = None,
    by_origin: Annotated[
        bool, Option("--by-origin", help="Give the MW that each grid consumed from each grid instead.")
    ] = False,
    output: options.Output = None,
    **chosen: Any,
) -> None:
    """Work out carbon intensity from generation and flows."""
    chosen.update(scheme=scheme, factors=factors, by_origin=by_origin)
    assumed = dict(map(_parse_assumption, assume or ()))
    deliver(lambda: carbonx_graph.account(generation, flows or None, assume=assumed, **chosen), output)


@options.reads_files
def cluster(
    files: options.Files,
    output: options.Output = None,
    clusters: Annotated[int | None, Option(metavar="N", help="How many groups to make. Default: 4.")] = None,
    local_time: LocalTime = None,
    plot: options.Plot = None,
    **chosen: Any,
) -> None:
    """Group grids by their daily, weekly and yearly profiles."""
    chosen.update(clusters=clusters, local_time=local_time or None, plot=plot)
    deliver(lambda: carbonx_graph.cluster(files, **chosen), output)


def _parse_assumption(text: str) -> tuple[str, float]:
    grid, _, value = text.rpartition("=")
    try:
        return grid.strip() or "*", float(value)
    except ValueError:
        raise InputError(f"--assume {text}: give gCO2eq/kWh, such as 450 or RU=450.") from None
