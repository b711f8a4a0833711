"""Arguments and options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

Files = Annotated[list[Path], Argument(metavar="FILE", help="Files or folders of series.")]
FilesOrLive = Annotated[
    list[Path] | None, Argument(metavar="[FILE]", help="Files or folders of series, unless --live is given.")
]
Live = Annotated[
    list[str] | None,
    Option(
        metavar="GRID", help="Fetch this grid's data, in place of files (repeatable). See `carbonx grids`."
    ),
]
Basis = Annotated[
    str | None,
    Option(metavar="production|consumption", help="What --live counts. Default: the source's own."),
]
LiveFactors = Annotated[
    str | None, Option(metavar="lifecycle|direct", help="The emission factors of --live.")
]
Point = Annotated[
    str | None,
    Option(metavar="mean|median|mape", help="What the forecast aims at. Default: the model's own."),
]
Quantiles = Annotated[str | None, Option(metavar="P,P", help="Add calibrated quantiles, such as 0.1,0.9.")]
DataDelay = Annotated[
    str, Option(metavar="HOURS", help="Let each origin see the values only up to this long before it.")
]
Output = Annotated[
    Path | None,
    Option("--output", "-o", metavar="FILE", help="Write CSV, TSV, Parquet, JSON or xlsx, by extension."),
]
Folder = Annotated[Path, Option("--output", "-o", metavar="DIR", help="The folder to store the result in.")]
Horizon = Annotated[str, Option(metavar="HOURS", help="Hours to forecast, 1 to 504.")]
Level = Annotated[float, Option(metavar="PERCENT", help="Coverage of the intervals.")]
Model = Annotated[str, Option(metavar="NAME", help="A name from `carbonx models`, or a model's folder.")]
Models = Annotated[
    list[str] | None,
    Option(
        metavar="NAME",
        help="A name from `carbonx models`, or a model's folder. Repeat it to mix models. Default: bundled.",
    ),
]
Weather = Annotated[
    list[Path] | None,
    Option(metavar="FILE", help="A file or folder of weather forecasts (repeatable), or auto."),
]
WeatherDelay = Annotated[str, Option(metavar="HOURS", help="How long after its issue time a run is known.")]
GENERATION = Option(metavar="FILE", help="A file or folder of generation by source (repeatable).")
Generation = Annotated[list[Path] | None, GENERATION]
Intervals = Annotated[str, Option(metavar="METHOD", help="How to calibrate: scaled, paper or mapie.")]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Draw the result in a PNG, SVG or PDF file.")]
Flows = Annotated[
    list[Path] | None, Option(metavar="FILE", help="A file or folder of cross-border flows (repeatable).")
]
Graph = Annotated[
    str | None,
    Option(
        metavar="METHOD",
        help="Infer the borders: correlation, dtw, splines, gl3sr, geography:FILE or fusion.",
    ),
]
Head = Annotated[
    Path | None, Option(metavar="DIR", help="A head from train-head, in place of the bundled one.")
]
Origin = Annotated[
    str | None, Option(metavar="TIME", help="First hour to forecast, or 'now'. Default: after the data.")
]
Until = Annotated[str | None, Option(metavar="TIME", help="Use only the hours before this.")]
Kind = Annotated[str, Option("--kind", metavar="KIND", help="series, generation, flows or weather.")]
Db = Annotated[
    Path | None, Option(metavar="FILE", help="The store. Default: as in the settings, or carbonx.db.")
]
Config = Annotated[
    Path | None, Option(metavar="FILE", help="TOML settings. Default: carbonx.toml, if it exists.")
]
Seed = Annotated[int, Option(metavar="N", help="Seed of the random numbers.")]
Cluster = Annotated[
    str | None, Option(metavar="ADDRESS", help="Share the work out on the Dask scheduler at tcp://HOST:PORT.")
]
Workers = Annotated[int | None, Option(metavar="N", help="Share the work out on N local processes.")]

_READING = {
    "column": Annotated[str | None, Option(metavar="NAME", help="The column that holds the values.")],
    "grid": Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Keep this grid (repeatable), or name a file's only one."),
    ],
    "timezone": Annotated[str | None, Option(metavar="ZONE", help="The zone of times that state none.")],
    "unit": Annotated[str | None, Option(metavar="NAME", help="The file's unit, such as lb/MWh or GW.")],
    "date_order": Annotated[str | None, Option(metavar="dmy|mdy", help="How to read 01/02/2024.")],
    "decimal": Annotated[str | None, Option(metavar=".|,", help="The decimal mark.")],
    "encoding": Annotated[str | None, Option(metavar="NAME", help="The text encoding, such as cp1250.")],
    "layout": Annotated[
        list[Path] | None, Option(metavar="FILE", help="A TOML declaration of a file's columns (repeatable).")
    ],
}
_FORECASTING = {
    "model": (Models, None),
    "live": (Live, None),
    "basis": (Basis, None),
    "factors": (LiveFactors, None),
    "point": (Point, None),
    "weather": (Weather, None),
    "weather_delay": (WeatherDelay, "0"),
    "generation": (Generation, None),
    "flows": (Flows, None),
    "graph": (Graph, None),
    "head": (Head, None),
}


def _with_options(command: Callable[..., None], options: dict[str, tuple[Any, Any]]) -> Callable[..., None]:
    """Add options, by annotation and default, that reach the command's `**` argument if they are given."""
    signature = inspect.signature(command)
    own = [
        parameter for parameter in signature.parameters.values() if parameter.kind != parameter.VAR_KEYWORD
    ]
    options = {name: one for name, one in options.items() if name not in signature.parameters}
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
        for name, (annotation, default) in options.items()
    ]

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        command(
            **{name: value for name, value in arguments.items() if value is not None or name not in options}
        )

    wrapper.__signature__ = signature.replace(parameters=own + added)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in own + added}
    return wrapper


def reads_files(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options for reading files."""
    return _with_options(command, {name: (annotation, None) for name, annotation in _READING.items()})


def forecasts(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options that choose models and their inputs, and those for reading files."""
    return reads_files(_with_options(command, _FORECASTING))
