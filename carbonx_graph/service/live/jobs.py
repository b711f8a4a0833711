"""The job of `--live`: bring the user's store up to date, and forecast from it as the service does."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

from carbonx_graph.conformal.calibration import check_level, find_method
from carbonx_graph.conformal.quantiles import parse_quantiles
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import get_logger
from carbonx_graph.data.arguments import Reading, next_hour
from carbonx_graph.data.parsing.units import INTENSITY
from carbonx_graph.pipeline.assembly import load_models
from carbonx_graph.pipeline.job import Job, Setup
from carbonx_graph.service.config import Config, load_config
from carbonx_graph.service.live.notices import describe_series, report_failures
from carbonx_graph.service.live.settings import credit, live_config
from carbonx_graph.service.store.database import Database, Span
from carbonx_graph.service.store.forecast_job import stored_job
from carbonx_graph.service.updates.downloads import place_of
from carbonx_graph.service.updates.ingest import Ingest, MaxAges
from carbonx_graph.sources.registry import FETCHERS

logger = get_logger(__name__)

# Accounting carries a neighbour's last intensity on for three hours, and each one costs a scarce call.
LIVE_AGES = MaxAges(values=1, neighbours=3, weather=1, day_ahead=1)


class Failures(dict[tuple[str, str], str]):
    """The error of each grid and step that failed."""

    def note(self, grids: Sequence[str], step: str, error: str | None) -> None:
        """Take a step's outcome from `Ingest`."""
        if error:
            self.update({(grid, step): error for grid in grids})


def live_job(
    names: Sequence[str], setup: Setup, reading: Reading, basis: str | None, factors: str | None
) -> Job:
    """Fetch what is new of the named grids, and give their job, whose default origin is the next hour.

    Raises:
        InputError: A name or option cannot be used, or a source failed and nothing of its grid is stored.
    """
    # A mistake should not come to light only after minutes of fetching.
    check_level(setup.level)
    find_method(setup.intervals)
    parse_quantiles(setup.quantiles)
    setup = setup._replace(model=load_models(setup.model, setup.point))
    config = live_config(load_config(), names, basis=basis, factors=factors, same_factors=True)
    if setup.sources.weather is not None:
        config = replace(
            config, grids=tuple(replace(grid, weather=False, day_ahead=False) for grid in config.grids)
        )
    with closing(Database(config.db)) as database:
        spans = _refresh(database, config)
        job = stored_job(database, spans, setup, reading)
    _label(job, config)
    return job


def _refresh(database: Database, config: Config) -> list[Span]:
    failures, spans = Failures(), []
    Ingest(database, config, LIVE_AGES, failures.note, quiet=True).run()
    errors = [
        failures.get((grid.name, f"fetch {grid.source}")) or failures.get((grid.name, "account"))
        for grid in config.grids
    ]
    for grid, error in zip(config.grids, errors, strict=True):
        spans += (own := [span for span in database.spans(grid.name) if span.factors == grid.factors])
        if not own:
            cause = error or "Its source gave no usable hour. Try `carbonx fetch --check`."
            raise InputError(
                f"--live {grid.name}: nothing could be fetched, and nothing is stored yet. {cause}"
            )
    report_failures(failures)
    for grid, span, error in zip(config.grids, spans, errors, strict=True):
        describe_series(database, grid, span, outdated=error is not None)
    logger.info("Data: %s.", credit(config))
    return spans


def _label(job: Job, config: Config) -> None:
    grids = config.grids
    job.name, job.default_origin = "The live data", next_hour()
    job.panel, job.attrs["unit"] = replace(job.panel, unit=INTENSITY), INTENSITY
    job.labels = {
        "basis": {grid.name: str(grid.basis) for grid in grids},
        "factors": {grid.name: str(grid.factors) for grid in grids},
        "source": {grid.name: FETCHERS[str(grid.source)].service.name for grid in grids},
    }
    for name in ("basis", "factors"):
        job.attrs[name] = " and ".join(sorted(set(job.labels[name].values())))
    job.attrs["credit"] = credit(config)
    job.attrs["timezone"] = job.attrs["timezone"] or timezone_of(config)


def timezone_of(config: Config) -> str | None:
    """Give the time zone of the grids, if they share one."""
    zones = {place.timezone for grid in config.grids if (place := place_of(grid))}
    return zones.pop() if len(zones) == 1 else None
