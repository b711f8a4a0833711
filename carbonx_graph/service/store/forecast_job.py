"""Forecast and fill stored series, with whatever else the store knows about their grids."""

from __future__ import annotations

import time
from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise

import pandas as pd

from carbonx_graph.adapters.registry import load_imputer
from carbonx_graph.conformal.calibration import find_method
from carbonx_graph.core.forecaster import Inputs, PanelForecaster
from carbonx_graph.core.messages import keep_flags
from carbonx_graph.core.panel import DAY_HOURS, WEEK_HOURS, format_hour, hour_of
from carbonx_graph.data.arguments import Reading
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.readers.series import read_regular
from carbonx_graph.imputation.filling import Filler
from carbonx_graph.pipeline.assembly import assemble, load_models
from carbonx_graph.pipeline.inputs import InputFiles
from carbonx_graph.pipeline.job import Job, Setup
from carbonx_graph.scheduling.calibration import calibration_days
from carbonx_graph.scheduling.replay import with_past
from carbonx_graph.service.store.database import ARRAYS, HOUR_SECONDS, Database, Issued, Span
from carbonx_graph.service.store.model_resolution import NotStoredError, ResolvedModel

INTERVALS = "scaled"
OLDEST_DATA_HOURS = WEEK_HOURS
INPUTS = ("weather", "flows", "generation")
# Enough for every stage's replay, one behind the other.
_LONGEST_HISTORY_DAYS = 1500
_FILLED_DAYS, _LONGEST_FILLED_GAP_HOURS, _UNSETTLED_HOURS = 60, 168, 24


def grids_read(database: Database, grids: Iterable[str], *, joint: bool) -> set[str]:
    """Name the grids whose data a forecast of `grids` reads.

    A `joint` model reads every stored series. Any model reads what stored borders connect to those.
    """
    reached = {span.grid for span in database.spans()} if joint else set(grids)
    while added := {grid for ends in database.directions(reached) for grid in ends} - reached:
        reached |= added
    return reached


def _series_of(database: Database, grids: Collection[str], factors: str) -> list[Span]:
    return [span for span in database.spans() if span.factors == factors and span.grid in grids]


def stored_job(
    database: Database,
    spans: Sequence[Span],
    setup: Setup,
    reading: Reading | None = None,
    *,
    end: int | None = None,
    replayed_days: int | None = None,
    inputs: Collection[str] = INPUTS,
) -> Job:
    """Make the job of stored series with one kind of factors, and of the series that their forecasts read.

    Args:
        end: The number of the first hour not to read. By default all are read.
        replayed_days: How many daily origins before the last will be forecast from, so that no more history
            is read than they need. By default the last 1,500 days are read.
        inputs: The stored inputs to use, unless `setup` names its own.

    Raises:
        InputError: A model cannot be loaded or lacks an input, or there are no values before `end`.
    """
    models, wanted = load_models(setup.model), [span.grid for span in spans]
    joint = setup.sources.graph is not None or any(model.joint for model in models)
    grids = grids_read(database, wanted, joint=joint) if joint or "flows" in inputs else set(wanted)
    read = _series_of(database, grids, spans[0].factors)
    ends = {span.grid: span.last + 1 if end is None else min(end, span.last + 1) for span in read}
    start = min(ends[grid] for grid in wanted) - _LONGEST_HISTORY_DAYS * DAY_HOURS
    period = (start,) if end is None else (start, end + 1)
    usable = {
        "weather": any(database.last_run(grid) is not None for grid in ends),
        "flows": setup.sources.graph is None,
        "generation": any("generation" in model.reads for model in models),
    }
    kinds = [kind for kind in inputs if usable[kind] and getattr(setup.sources, kind) is None]
    stored = {kind: getattr(database, kind)(sorted(grids), *period) for kind in kinds}
    sources = setup.sources._replace(**{kind: rows for kind, rows in stored.items() if not rows.empty})
    setup = setup._replace(model=models, sources=sources)

    days = _LONGEST_HISTORY_DAYS
    if replayed_days is not None and not joint and all(getattr(sources, kind) is None for kind in INPUTS):
        days = min(days, _days_read(models, setup) + replayed_days)
    history = pd.concat(
        database.series(grid, spans[0].factors, own_end - days * DAY_HOURS, own_end)
        for grid, own_end in ends.items()
    )
    if not (present := sorted(set(wanted).intersection(history["grid"].unique()))):
        raise NotStoredError(
            f"The store has no values of {wanted[0]!r} before {format_hour(ends[wanted[0]])}."
        )
    return Job(history, setup, {**(reading or {}), "grid": present})


def _days_read(models: list[PanelForecaster], setup: Setup) -> int:
    """Count the days of history that bear on a forecast with no other input, however late its data."""
    horizon = setup.horizon + OLDEST_DATA_HOURS
    pipeline = assemble(models, None, Inputs(), find_method(setup.intervals), horizon, setup.level)
    if pipeline.adapter.trains_as_it_goes:
        return _LONGEST_HISTORY_DAYS
    context_days = pipeline.adapter.context_hours // DAY_HOURS + 1
    return pipeline.calibration_days + pipeline.replayed_days + context_days


@keep_flags()
def make_forecasts(
    database: Database,
    spans: Sequence[Span],
    choice: ResolvedModel,
    horizon: int,
    level: float,
    origin: int | None = None,
    *,
    for_windows: bool = True,
) -> list[Issued]:
    """Forecast series with one kind of factors. A series' numbers do not depend on the others asked for.

    Each is forecast from `origin`, or else from the hour after the last value of the series that it reads.
    One with too little history, or none in the week before that, is left out. Nothing is stored.
    Without an `origin`, `for_windows` adds the `past` that calibrates the window search.

    Raises:
        InputError: The model cannot be loaded or lacks an input, or no grid can be forecast.
    """
    model, revision, made = choice.load(), database.revision(), []
    setup = Setup(horizon, level, model, INTERVALS, None, InputFiles())
    # Replaying a model that trains would train it again, so its windows stay uncalibrated.
    days = calibration_days(level) if for_windows and origin is None and not model.trains_as_it_goes else 0
    for batch, shared_origin in _batches(database, spans, joint=model.joint):
        at = shared_origin if origin is None else origin
        if batch := [span for span in batch if at is None or at <= span.last + 1 + OLDEST_DATA_HOURS]:
            job = stored_job(database, batch, setup, end=origin, replayed_days=days)
            frame = job.forecast(job.origins(None if at is None else format_hour(at)))
            pasts = {grid: one.past for grid, one in with_past(job, frame).items()} if days else {}
            made += [
                one._replace(
                    factors=spans[0].factors, revision=revision, joint=model.joint, past=pasts.get(one.grid)
                )
                for one in as_issued(frame, choice.name, level)
            ]
    return made


def _batches(
    database: Database, spans: Sequence[Span], *, joint: bool
) -> list[tuple[list[Span], int | None]]:
    """Group series into jobs, each with its shared origin, or None if each series has its own."""
    batches: dict[tuple[int | None, object], list[Span]] = {}
    groups: dict[str, list[Span]] = {}
    present = int(time.time()) // HOUR_SECONDS
    for span in spans:
        if not joint and not database.directions([span.grid]):
            # Weather takes a longer replay, which grids without it are spared.
            batches.setdefault((None, database.last_run(span.grid) is None), []).append(span)
            continue
        if span.grid not in groups:
            group = _series_of(database, grids_read(database, [span.grid], joint=joint), span.factors)
            groups |= dict.fromkeys((other.grid for other in group), group)
        group = groups[span.grid]
        # No origin skips the present hour of a series that lacks it.
        origin = min(max(other.last + 1 for other in group), max(span.last + 1, present))
        batches.setdefault((origin, group[0].grid), []).append(span)
    return [(batch, origin) for (origin, _), batch in batches.items()]


def as_issued(frame: pd.DataFrame, model: str, level: float) -> list[Issued]:
    """Take each grid's rows of `Job.forecast` as issued at this moment, by the model of this name."""
    made = []
    for grid, rows in frame.groupby("grid", observed=True):
        origin, stages, age = rows[["origin", "stages", "data_age"]].iloc[0]
        arrays = (rows[column].to_numpy("f4") for column in ARRAYS)
        details = int(time.time()), model, stages, level, INTERVALS
        made.append(Issued(str(grid), "", hour_of(origin), *details, *arrays)._replace(data_age=int(age)))
    return made


@keep_flags()
def fill_recent_gaps(database: Database, span: Span, level: float) -> None:
    """Store filled values for the last 60 days' gaps, if one is new or may still be revised."""
    start = max(span.first, span.last - _FILLED_DAYS * DAY_HOURS)
    known = database.history(span.grid, span.factors, start, span.last + 1)
    new = any(
        1 < later[0] - earlier[0] <= _LONGEST_FILLED_GAP_HOURS + 1 for earlier, later in pairwise(known)
    )
    if new or any(filled for _, _, filled, _, _ in known[-_UNSETTLED_HOURS:]):
        # The days before give the imputer its context, and reach back over a gap at the edge.
        history = database.series(span.grid, span.factors, start - 28 * DAY_HOURS, span.last + 1)
        (series,), _ = read_regular(history, ReadOptions())
        rows = Filler(load_imputer("bundled"), level, _LONGEST_FILLED_GAP_HOURS, False, None).fill(series)
        database.put_imputed(rows[rows["imputed"]], span.factors)
