"""Bring a store's series and covariates up to date from the sources. One failure stops nothing else."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import pandas as pd

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import DAY_HOURS, hour_of
from carbonx_graph.core.text import format_names
from carbonx_graph.data.arguments import next_hour
from carbonx_graph.grids.catalogue import lookup
from carbonx_graph.service.config import Config, GridConfig
from carbonx_graph.service.store.database import Database
from carbonx_graph.service.store.importing import KINDS, import_fetched
from carbonx_graph.service.updates.accounts import account_stored, first_unaccounted, mark_unaccounted
from carbonx_graph.service.updates.downloads import Download, Planner, catalogued_zone, is_traced
from carbonx_graph.service.updates.neighbours import MAJOR_SHARE, MINOR_SHARE, partners, suppliers
from carbonx_graph.service.updates.threads import fetch_all
from carbonx_graph.sources.base import Fetched, FetchError
from carbonx_graph.sources.registry import DAY_AHEAD, FETCHERS

logger = get_logger(__name__)

# Each takes up to four calls a day, of the two a minute that Energy-Charts allows.
FORECAST_NEIGHBOURS = 4
# Long enough for the choice of neighbours to change only rarely.
_RANKED_HOURS = 120 * DAY_HOURS
_SUBJECTS = {"values": "data", "weather": "weather forecasts", DAY_AHEAD: "day-ahead forecasts"}


class MaxAges(NamedTuple):
    """The hours after which each kind of data is fetched again."""

    values: float = 0
    neighbours: float = 0
    weather: float = 5.5
    day_ahead: float = 0


class Ingest:
    """One pass of fetching and accounting.

    Args:
        report: Is told the grids, the step's name, and its error or None, as each step ends.
        quiet: Drop accounting's notices.

    Attributes:
        skipped: The grids and steps that were not due.
    """

    def __init__(
        self,
        database: Database,
        config: Config,
        ages: MaxAges,
        report: Callable[[Sequence[str], str, str | None], None],
        *,
        quiet: bool = False,
    ) -> None:
        self.database, self.config, self.ages, self.report, self.quiet = database, config, ages, report, quiet
        self.planner = Planner(database, config)
        self.skipped: list[tuple[str, str]] = []
        self._planned: set[str] = set()

    def run(self) -> None:
        """Fetch the settings' grids, then the neighbours that their flows name, and account for all."""
        grids, plan, ages = self.config.grids, self.planner, self.ages
        self.download(
            [
                *(plan.values(grid, ages.values) for grid in grids if grid.source),
                *(plan.day_ahead(grid, ages.day_ahead) for grid in grids if grid.day_ahead),
                *(
                    plan.weather(grid, ages.weather)
                    for grid in grids
                    if grid.weather or grid.latitude is not None
                ),
            ]
        )
        neighbours = [other for grid in grids if is_traced(grid) for other in self._fetch_neighbours(grid)]
        self._account([*grids, *neighbours])

    def download(self, downloads: Iterable[Download | None]) -> None:
        """Make those that are due, and store each answer whole or not at all."""
        # Two grids may share a neighbour.
        planned = [download for download in downloads if download and download.key not in self._planned]
        self._planned.update(download.key for download in planned)
        self.skipped += [(one.request.grid, one.step) for one in planned if not one.due]
        due = [download for download in planned if download.due]
        _announce(due)
        for download, answer in fetch_all(due):
            try:
                if isinstance(answer, Exception):
                    raise answer
                self._store(download, answer)
            except Exception as error:
                self.report([download.request.grid], download.step, explain_error(error, with_text=False))
            else:
                self.report([download.request.grid], download.step, None)

    def _store(self, download: Download, fetched: Fetched) -> None:
        request = download.request
        if fetched.flows is not None:
            fetched = fetched._replace(flows=self._renamed(fetched.flows, request.grid))
        empty = all(rows is None or rows.empty for rows in (getattr(fetched, kind) for kind in KINDS))
        # Not every grid has day-ahead forecasts, nor every neighbour generation.
        if empty and download.subject != DAY_AHEAD and self.config.grid(request.grid):
            raise FetchError(f"The source has no recent values of {request.zone!r}. Check the zone.")
        with self.database.transaction():
            import_fetched(self.database, fetched)
            download.record(self.database, fetched)
            if fetched.generation is not None and not fetched.generation.empty:
                mark_unaccounted(self.database, request.grid, hour_of(request.start))

    def _renamed(self, flows: pd.DataFrame, own: str) -> pd.DataFrame:
        """Give neighbours the names that they have in the settings."""
        others = [grid for grid in self.config.grids if grid.source and grid.name != own]
        known = {place: grid.name for grid in others if (place := catalogued_zone(grid))}
        names = {
            name: known[place]
            for name in flows["to_grid"].unique()
            if (place := lookup(name)) is not None and place in known
        }
        names |= {grid.zone: grid.name for grid in self.config.grids if grid.zone}
        names.pop(own, None)
        return flows.replace({"from_grid": names, "to_grid": names})

    def _fetch_neighbours(self, grid: GridConfig) -> list[GridConfig]:
        """Fetch and list what a grid's consumption needs: its neighbours, and the main ones' suppliers."""
        plan, ages = self.planner, self.ages
        generation, flows = self._power([grid.name])
        near = self._covered(grid, partners(grid.name, flows))
        large = suppliers(grid.name, generation, flows, MAJOR_SHARE)
        # Borders that were fetched once stay in the store, so they must be kept current.
        major = [one.name for one in near if one.name in large or plan.values(one, 0).held]
        self.download(
            [
                *(plan.values(one, ages.neighbours, with_flows=one.name in major) for one in near),
                *(
                    plan.day_ahead(one, ages.day_ahead)
                    for one in near[:FORECAST_NEIGHBOURS]
                    if grid.day_ahead
                ),
            ]
        )
        generation, flows = self._power(major)
        names = {other for name in major for other in suppliers(name, generation, flows, MINOR_SHARE)}
        further = self._covered(grid, sorted(names - {one.name for one in near}))
        self.download(plan.values(one, ages.neighbours, with_flows=False) for one in further)
        return [*near, *further]

    def _power(self, grids: Sequence[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
        start = next_hour() - _RANKED_HOURS
        return self.database.generation(grids, start), self.database.flows(grids, start)

    def _covered(self, grid: GridConfig, names: Iterable[str]) -> list[GridConfig]:
        """Describe the named grids that the source of `grid` covers, unless the settings list them."""
        return [
            GridConfig(
                name=name, source=grid.source, zone=place.codes[str(grid.source)], factors=grid.factors
            )
            for name in names
            if (place := lookup(name)) and grid.source in place.codes and not self.config.grid(name)
        ]

    def _account(self, grids: Sequence[GridConfig]) -> None:
        groups: dict[tuple[str, bool], list[str]] = {}
        for grid in dict.fromkeys(grids):
            if grid.source and "generation" in FETCHERS[grid.source].kinds:
                groups.setdefault((str(grid.factors), grid.basis != "production"), []).append(grid.name)
        for (factors, traced), names in groups.items():
            firsts = {name: first_unaccounted(self.database, name, factors) for name in names}
            if not (starts := {name: first for name, first in firsts.items() if first is not None}):
                self.skipped += [(name, "account") for name in names]
                continue
            # A neighbour's new generation changes the imports of a grid that has nothing new itself.
            names = names if traced else list(starts)
            try:
                account_stored(
                    self.database, names, factors, min(starts.values()), traced=traced, quiet=self.quiet
                )
            except Exception as error:
                self.report(names, "account", explain_error(error, with_text=True))
            else:
                self.report(names, "account", None)


def _announce(downloads: Sequence[Download]) -> None:
    """Say what is fetched for the first time, as that may take minutes."""
    firsts: dict[tuple[str, str, int], list[str]] = {}
    for one in downloads:
        if one.held is None:
            days = (one.request.end - one.request.start).days
            firsts.setdefault((one.source, one.subject, days), []).append(one.request.grid)
    for (source, subject, days), grids in firsts.items():
        name = FETCHERS[source].service.name
        logger.info(
            "Fetching %d days of %s for %s from %s.", days, _SUBJECTS[subject], format_names(grids), name
        )


def explain_error(error: Exception, *, with_text: bool) -> str:
    """Word an error. Another library's text about a request might hold a key, so it can be left out."""
    if isinstance(error, InputError):
        return str(error)
    return f"Unexpected {type(error).__name__}" + (f": {error}" if with_text else ".")
