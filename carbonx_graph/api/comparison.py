"""Rank models, and forecasts made elsewhere, on the same origins."""

from __future__ import annotations

import os
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias, Unpack

import numpy as np
import pandas as pd

from carbonx_graph.adapters.registry import Model, model_names
from carbonx_graph.api.forecasting import run_backtest
from carbonx_graph.api.jobs import open_job
from carbonx_graph.conformal.quantiles import parse_quantiles
from carbonx_graph.core.arguments import FilePath
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.forecaster import Forecaster, PanelForecaster
from carbonx_graph.core.messages import get_logger, public, without_repeats
from carbonx_graph.core.panel import DAY_HOURS, Integers, Point, format_hour
from carbonx_graph.data.arguments import (
    Duration,
    Reading,
    Time,
    check_data_delay,
    parse_data_delay,
    parse_hours,
)
from carbonx_graph.data.formats.tables import Source
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.output import check_output
from carbonx_graph.eval.backtests import choose_origins
from carbonx_graph.eval.comparison import Comparison
from carbonx_graph.eval.rivals import Rival
from carbonx_graph.parallel.connection import open_executor
from carbonx_graph.parallel.executor import Executor
from carbonx_graph.pipeline.assembly import MAX_MODELS, load_models
from carbonx_graph.pipeline.inputs import InputFiles
from carbonx_graph.pipeline.job import Job, Setup

logger = get_logger(__name__)

Candidate: TypeAlias = Model | pd.DataFrame
_TABLE_SUFFIXES = (".csv", ".tsv", ".parquet", ".json", ".xlsx", ".xls", ".gz", ".zip")


@public
def compare(
    data: Source | None = None,
    horizon: Duration = 96,
    *,
    model: Candidate | Sequence[Candidate] | Mapping[str, Candidate] = ("bundled", "ewma", "seasonal-naive"),
    by: str | None = None,
    live: str | Sequence[str] | None = None,
    basis: str | None = None,
    factors: str | None = None,
    level: float = 95,
    point: Point | None = None,
    quantiles: str | Sequence[float] | None = None,
    start: Time | None = None,
    end: Time | None = None,
    data_delay: Duration = 0,
    intervals: str = "scaled",
    weather: Source | None = None,
    weather_delay: Duration = 0,
    generation: Source | None = None,
    flows: Source | None = None,
    graph: str | None = None,
    head: FilePath | None = None,
    report: FilePath | None = None,
    cluster: str | None = None,
    workers: int | None = None,
    **reading: Unpack[Reading],
) -> pd.DataFrame:
    """Backtest several models on the same origins and stages, and rank them by MAE.

    All are scored on the hours that all of them forecast. A model that fails is named in a logged warning and
    in `attrs["failed"]`, and the rest go on.

    Args:
        data: Files, folders, a Series, or a wide, long or `unique_id, ds, y` frame. None with `live`.
        horizon: Hours to forecast, 1 to 504.
        model: Up to 16 of: a name from `models()`, a stored model's folder, an `Adapter`, or a file or frame
            of someone else's forecasts as `grid, origin, time, forecast`. A mapping also names them.
        by: "grid" to rank within each grid. The overall ranking then follows as the grid "mean".
        live: The name of a grid, or several, whose data is fetched in place of `data`.
        basis: With `live`, "production" or "consumption" intensity. By default the source's own.
        factors: With `live`, "lifecycle" or "direct" emission factors.
        level: Coverage of the models' intervals, in percent.
        point: What every model aims at: "mean", "median" or "mape". By default each one's own point.
        quantiles: Probabilities, such as `[0.1, 0.9]`. Their mean pinball loss is added as `pinball`.
        start: The first origin. By default where a file of forecasts starts, or else up to 180 days before
            `end`.
        end: The last origin. By default where a file of forecasts ends, or else the last whose whole horizon
            lies in the data.
        data_delay: Let the models see the values only up to this long before each origin, such as "3h".
        intervals: The conformal method: "scaled", "paper" or "mapie".
        weather: Runs of forecasts of any numbers, as `issued, time, grid` and a column for each, or "auto"
            to fetch them. They switch on the weather stage.
        weather_delay: How long after its issue time a run is published, such as "5h".
        generation: MW by source, for the models that read it.
        flows: Cross-border flows in MW. They switch on the graph head.
        graph: In place of flows, where the borders come from: "borders", "borders:FILE", "correlation",
            "dtw", "splines", "gl3sr", "geography:FILE" or "fusion".
        head: A folder from `train_head`, in place of the bundled head.
        report: An HTML file to draw the comparison in.
        cluster: The address of a Dask scheduler that you trust, whose workers then share the work.
        workers: Or how many worker processes to start on this machine for the call.
        column: The column that holds the values.
        grid: The grids to forecast, or the name of a file's only one.
        timezone: The zone of times that state none, such as "Europe/Berlin".
        unit: The unit of the values in the data, such as "lb/MWh".
        date_order: "dmy" or "mdy", for dates such as 01/02/2024.
        decimal: The decimal mark of the series, "." or ",".
        encoding: The encoding of text files, such as "cp1250".
        layout: A TOML file that declares the roles of a file's columns, a mapping of the same, or a list.

    Returns:
        A row for each `model`, the best first, with the figures of `score` and these:

        - `gap`: its MAE less the best model's. `gap_lower` and `gap_upper` are a 95% interval for that, from
          a paired block bootstrap of the origins. If it includes 0, the order may be chance.
        - `skill`: the percentage by which its MAE is below that of seasonal naive.
        - `seconds`: how long its backtest took; NaN for a file. A grid gets its share of the forecasts.

    Raises:
        InputError: The data or an option cannot be used, or every model fails.

    Example:
        >>> import pandas as pd
        >>> hours = pd.date_range("2024-01-01", periods=24 * 40, freq="h", tz="UTC")
        >>> history = pd.Series(200.0 + 5 * hours.hour - 50 * (hours.day_of_week > 4), hours, name="DE")
        >>> ranking = compare(history, 24, model=["seasonal-naive", "weekly-naive"], start="2024-02-01")
        >>> ranking[["model", "mae", "skill"]].round(1)
                    model   mae  skill
        0    weekly-naive   0.0  100.0
        1  seasonal-naive  11.1    0.0
    """
    if by not in (None, "grid"):
        raise InputError(f"--by {by}: a comparison can be split only by grid. Write --by grid.")
    if report is not None:
        check_output(report, (".html", ".htm"))
    delay, hours = parse_data_delay(data_delay), parse_hours(horizon, "--horizon")
    check_data_delay(delay, hours)
    sources = InputFiles(flows, weather, weather_delay, generation, graph)
    baseline = load_models("seasonal-naive", point)
    with open_executor(cluster, workers) as executor, without_repeats():
        candidates = _Candidates(_named(model), point, ReadOptions(**reading))
        models = list(candidates.models.values()) or baseline
        if generation is not None and not any("generation" in one.reads for one in models):
            raise InputError("None of the models reads --generation. Add one that does, or remove it.")
        setup = Setup(hours, level, models, intervals, head, sources, point, quantiles)
        job = open_job(data, setup, reading, live=live, basis=basis, factors=factors)
        # Options that no model could run with are refused here, and not blamed on each in turn.
        _ = job.with_model(*baseline).pipeline
        comparison = candidates.backtest(job, candidates.origins(job, start, end), delay, executor)
    ranking = comparison.rank(job.attrs["level"], delay)
    attrs = {name: value for name, value in job.attrs.items() if name not in ("model", "point")}
    ranking.overall.attrs = attrs | {"point": point, "failed": candidates.failures}
    if report is not None:
        from carbonx_graph.plots.comparison import write_comparison

        write_comparison(ranking, report, delay_hours=delay, caveats=candidates.caveats)
    if by is None:
        return ranking.overall
    several = len(ranking.by_grid) > len(ranking.overall)
    table = pd.concat([ranking.by_grid, *[ranking.overall.assign(grid="mean")] * several], ignore_index=True)
    table.attrs = ranking.overall.attrs
    return table


class _Candidates:
    """Loads and runs the candidates, and records those that fail.

    Attributes:
        failures: The cause, by the name of the candidate.
        caveats: The warnings that bear on the scores.
    """

    def __init__(
        self, candidates: Mapping[str, Candidate], point: Point | None, options: ReadOptions
    ) -> None:
        self.models: dict[str, PanelForecaster] = {}
        self.rivals: dict[str, Rival] = {}
        self.failures: dict[str, str] = {}
        self.caveats: list[str] = []
        self._count = len(candidates)
        if options.unit is not None and any(_is_file(one) for one in candidates.values()):
            self._caution("--unit applies to the series alone. A file of forecasts is not converted.")
        # The other options describe the series' own file.
        options = replace(options, column=None, grid=None, unit=None, decimal=None)
        for name, candidate in candidates.items():
            with self._attempt(name):
                if isinstance(candidate, pd.DataFrame) or _is_file(candidate):
                    self.rivals[name] = Rival.read(candidate, options)
                else:
                    (self.models[name],) = load_models([candidate], point)

    def origins(self, job: Job, start: Time | None, end: Time | None) -> Integers:
        """Give the daily origins as hour numbers: unless told otherwise, those that the rivals span."""
        first, last = job.hour(start, "--start"), job.hour(end, "--end")
        panel = job.panel.before(job.end)
        spans = [span for rival in self.rivals.values() if (span := rival.span)]
        spans = [span for span in spans if span[0] < panel.end and span[1] > panel.start + DAY_HOURS]
        if spans and first is None and last is None:
            first = max(span[0] for span in spans)
            last = max(first, min(span[1] for span in spans))
        first, days = choose_origins(panel, job.setup.horizon, first, last)
        return first + DAY_HOURS * np.arange(days)

    def backtest(self, job: Job, origins: Integers, delay_hours: int, executor: Executor) -> Comparison:
        """Collect every candidate's forecasts. The rivals go first, as their faults show at once."""
        panel = job.panel.select(np.flatnonzero(np.isin(job.panel.grids, job.wanted)))
        comparison = Comparison(panel, origins, job.setup.horizon, parse_quantiles(job.setup.quantiles))
        for name, rival in self.rivals.items():
            with self._attempt(name):
                rows = rival.at_origins(panel.grids, origins, job.setup.horizon)
                comparison.add(name, rows)
                self._check_age(name, rows, delay_hours)
        period = format_hour(int(origins[0])), format_hour(int(origins[-1]))
        for place, (name, model) in enumerate(self.models.items(), start=1):
            logger.info("Backtesting %s (%d of %d).", name, place, len(self.models))
            with self._attempt(name):
                own, began = job.with_model(model), time.perf_counter()
                rows = run_backtest(own, *period, delay_hours, executor)
                comparison.add(name, rows, time.perf_counter() - began)
                self.caveats += [f"{name}: {caveat}" for caveat in own.caveats]
        for name, share in comparison.shares_left_out().items():
            amount = "under 0.1%" if share < 0.1 else f"{share:.1f}%"
            self._caution(
                f"{name} has no forecast for {amount} of the hours, so no model is scored on those."
            )
        return comparison

    def _check_age(self, name: str, rows: pd.DataFrame, delay_hours: int) -> None:
        if "age" not in rows:
            self._caution(
                f"{name} has no issue times, so each of its values counts as known at every origin. That "
                "flatters it if they were issued later. Add a column origin."
            )
        elif abs((age := rows["age"].mean()) - delay_hours) >= 1:
            self._caution(
                f"{name} was issued {age:.1f} hours before the origins on average, so the models see "
                f"{'newer' if age > delay_hours else 'older'} data. Set the hour of --start, "
                "or --data-delay, to match."
            )

    def _caution(self, caveat: str) -> None:
        logger.warning("%s", caveat)
        self.caveats.append(caveat)

    @contextmanager
    def _attempt(self, name: str) -> Iterator[None]:
        """Note a candidate's failure and go on, or raise `InputError` if it was the last one left."""
        try:
            yield
        except Exception as error:  # A plugin or a library may raise anything.
            cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            self.failures[name] = cause
            if len(self.failures) == self._count:
                raise InputError(f"No model is left to compare, as {name} failed: {cause}") from error
            self._caution(f"{name} failed, and is left out: {cause}")


def _named(given: Candidate | Sequence[Candidate] | Mapping[str, Candidate]) -> dict[str, Candidate]:
    """Give each candidate a name of its own, or raise `InputError`."""
    if isinstance(given, Mapping):
        named = {str(name): candidate for name, candidate in given.items()}
    else:
        candidates = list(given) if isinstance(given, Sequence) and not isinstance(given, str) else [given]
        labels = [os.fspath(one) for one in candidates if isinstance(one, str | os.PathLike)]
        if twice := [label for label in labels if labels.count(label) > 1]:
            raise InputError(f"--model {twice[0]}: it is given more than once. Give each model once.")
        names, named = list(map(_name, candidates)), {}
        for place, (name, candidate) in enumerate(zip(names, candidates, strict=True), start=1):
            if names.count(name) > 1:
                name = (
                    os.fspath(candidate) if isinstance(candidate, str | os.PathLike) else f"{name} ({place})"
                )
            named[name] = candidate
    if not 1 <= len(named) <= MAX_MODELS:
        raise InputError(f"--model: give 1 to {MAX_MODELS} models, not {len(named)}.")
    return named


def _name(candidate: Candidate) -> str:
    if isinstance(candidate, pd.DataFrame):
        return str(candidate.attrs.get("model") or "forecasts")
    if isinstance(candidate, Forecaster):
        return candidate.name
    label = str(candidate)
    return label if _is_name(candidate) else Path(label).name or label


def _is_name(candidate: Model) -> bool:
    return isinstance(candidate, str) and candidate.partition(":")[0] in model_names()


def _is_file(candidate: Model) -> bool:
    """Tell a file of forecasts, even a missing one, from a model."""
    if not isinstance(candidate, str | os.PathLike) or _is_name(candidate):
        return False
    path = os.path.expanduser(candidate)  # noqa: PTH111 (unlike Path's, these never raise)
    return not os.path.isdir(path) and (os.path.exists(path) or path.lower().endswith(_TABLE_SUFFIXES))  # noqa: PTH110, PTH112
