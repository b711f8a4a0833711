"""One update: fetch, account, fill, forecast and store. A step that fails for one grid stops no other."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager

import pandas as pd

from carbonx_graph.core.arguments import FilePath
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import get_logger, public
from carbonx_graph.core.panel import EPOCH, HOUR
from carbonx_graph.service.config import Config, GridConfig, load_config
from carbonx_graph.service.store.database import FACTORS, Database, Span
from carbonx_graph.service.store.forecast_job import fill_recent_gaps, make_forecasts
from carbonx_graph.service.store.model_resolution import ResolvedModel, choose_model, find_series
from carbonx_graph.service.updates import ingest as gathering
from carbonx_graph.sources.registry import fetch_from

logger = get_logger(__name__)

_FETCHES_AT_ONCE = 4
_NOTHING = "There is nothing to update. List grids in carbonx.toml, or run `carbonx import` first."


@public
def update(config: FilePath | None = None, *, db: FilePath | None = None) -> pd.DataFrame:
    """Fetch, fill, forecast and store the grids of a TOML file, or every stored grid if it lists none.

    Args:
        config: By default `carbonx.toml`, if there is one.
        db: The store, in place of the file's own or `carbonx.db`.

    Returns:
        A row for each `grid` and `step`, with whether it went `ok`, and else its `error`.

    Raises:
        InputError: The settings or the store cannot be used, or there is no grid to update.
    """
    settings = load_config(config, db)
    if not settings.grids and not settings.db.exists():
        raise InputError(_NOTHING)
    database = Database(settings.db)
    try:
        if not settings.grids and not database.spans():
            raise InputError(_NOTHING)
        return Update(database, settings).run()
    finally:
        database.close()


class Update:
    """One pass over the grids. Each step's outcome is stored at once, for the health route."""

    def __init__(self, database: Database, config: Config) -> None:
        self.database, self.config = database, config
        self.outcomes: dict[tuple[str, str], str | None] = {}

    def run(self) -> pd.DataFrame:
        """Do every step, and give the rows that `update` describes."""
        generating, skipped = self._fetch()
        for factors in FACTORS:
            if starts := {grid: start for grid, start in generating.items() if grid.factors == factors}:
                with self._step([grid.name for grid in starts], "account"):
                    gathering.account_stored(
                        self.database, [grid.name for grid in starts], factors, min(starts.values())
                    )
        groups: dict[tuple[str, ResolvedModel, bool, bool], list[Span]] = {}
        for span in self._series():
            with self._step([span.grid], "impute"):
                fill_recent_gaps(self.database, span, self.config.level)
            # Grids with borders share an origin, and weather takes a longer replay, so each kind goes apart.
            has_borders = bool(self.database.directions([span.grid]))
            has_weather = not has_borders and self.database.last_run(span.grid) is not None
            model = choose_model(self.database, self.config, span.grid)
            groups.setdefault((span.factors, model, has_borders, has_weather), []).append(span)
        for (_, model, _, _), spans in groups.items():
            self._forecast(spans, model)
        self.database.keep_statuses([*self.outcomes, *skipped])
        rows = [(*key, error is None, error or "") for key, error in sorted(self.outcomes.items())]
        return pd.DataFrame(rows, columns=["grid", "step", "ok", "error"])

    @contextmanager
    def _step(self, grids: Sequence[str], step: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._record(grids, step, _explain(error, with_text=not step.startswith("fetch")))
        else:
            self._record(grids, step, None)

    def _record(self, grids: Sequence[str], step: str, error: str | None) -> None:
        for grid in grids:
            # A grid with both kinds of factors takes a step twice, and is well only if both went well.
            self.outcomes[grid, step] = error or self.outcomes.get((grid, step))
            if error:
                logger.warning("%r: the step '%s' failed. %s", grid, step, error)
        self.database.put_statuses((grid, step, self.outcomes[grid, step]) for grid in grids)

    def _fetch(self) -> tuple[dict[GridConfig, int], list[tuple[str, str]]]:
        """Give the grids that got generation, each with its first new hour; and the steps not yet due."""
        requests, skipped, generating = {}, [], {}
        for grid in self.config.grids:
            if grid.source is not None:
                requests[grid, grid.source] = gathering.request_values(self.database, self.config, grid)
            if grid.latitude is not None:
                if request := gathering.request_weather(self.database, self.config, grid):
                    requests[grid, gathering.WEATHER_SOURCE] = request
                else:
                    skipped.append((grid.name, f"fetch {gathering.WEATHER_SOURCE}"))
        with ThreadPoolExecutor(_FETCHES_AT_ONCE) as pool:
            pending = {pool.submit(fetch_from, key[1], request): key for key, request in requests.items()}
            for future in as_completed(pending):
                grid, source = pending[future]
                with self._step([grid.name], f"fetch {source}"):
                    gathering.store_fetched(self.database, self.config, grid, fetched := future.result())
                    if fetched.generation is not None and not fetched.generation.empty:
                        generating[grid] = (requests[grid, source].start - EPOCH) // HOUR
        return generating, skipped

    def _series(self) -> list[Span]:
        if not self.config.grids:
            return self.database.spans()
        spans = []
        for grid in self.config.grids:
            try:
                spans.append(find_series(self.database, grid.name, grid.factors))
            except InputError:
                self._record([grid.name], "forecast", "The store has no values of it yet.")
        return spans

    def _forecast(self, spans: list[Span], model: ResolvedModel) -> None:
        """Forecast a batch. If that fails, halve it until the grids at fault stand alone."""
        grids, loaded = [span.grid for span in spans], False
        try:
            model.load()
            loaded = True
            issued = make_forecasts(self.database, spans, model, self.config.horizon, self.config.level)
            self.database.put_forecasts(issued)
        except Exception as error:
            if len(spans) == 1 or not loaded:
                self._record(grids, "forecast", _explain(error, with_text=True))
            else:
                self._forecast(spans[: len(spans) // 2], model)
                self._forecast(spans[len(spans) // 2 :], model)
            return
        served = [forecast.grid for forecast in issued]
        self._record(served, "forecast", None)
        self._record(
            sorted(set(grids) - set(served)), "forecast", "It has too few recent values to forecast from."
        )


def _explain(error: Exception, *, with_text: bool) -> str:
    """Word an error. Another library's text about a request might hold a key, so it can be left out."""
    if isinstance(error, InputError):
        return str(error)
    return f"Unexpected {type(error).__name__}" + (f": {error}" if with_text else ".")
