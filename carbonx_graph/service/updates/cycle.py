"""One update: fetch, account, fill, forecast and store. A step that fails for one grid stops no other."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import pandas as pd

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import get_logger
from carbonx_graph.service.config import Config
from carbonx_graph.service.store.database import Database, Span
from carbonx_graph.service.store.forecast_job import fill_recent_gaps, make_forecasts
from carbonx_graph.service.store.model_resolution import ResolvedModel, choose_model, find_series
from carbonx_graph.service.updates.ingest import Ingest, MaxAges, explain_error

logger = get_logger(__name__)


class Update:
    """One pass over the grids. Each step's outcome is stored at once, for the health route."""

    def __init__(self, database: Database, config: Config) -> None:
        self.database, self.config = database, config
        self.outcomes: dict[tuple[str, str], str | None] = {}

    def run(self) -> pd.DataFrame:
        """Do every step, and give a row for each `grid` and `step`: whether it went `ok`, and its `error`."""
        ingest = Ingest(self.database, self.config, MaxAges(), self._record)
        ingest.run()
        groups: dict[tuple[str, ResolvedModel], list[Span]] = {}
        for span in self._series():
            with self._step([span.grid], "impute"):
                fill_recent_gaps(self.database, span, self.config.level)
            model = choose_model(self.database, self.config, span.grid)
            groups.setdefault((span.factors, model), []).append(span)
        for (_, model), spans in groups.items():
            self._forecast(spans, model)
        self.database.keep_statuses([*self.outcomes, *ingest.skipped])
        rows = [(*key, error is None, error or "") for key, error in sorted(self.outcomes.items())]
        return pd.DataFrame(rows, columns=["grid", "step", "ok", "error"])

    @contextmanager
    def _step(self, grids: Sequence[str], step: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._record(grids, step, explain_error(error, with_text=True))
        else:
            self._record(grids, step, None)

    def _record(self, grids: Sequence[str], step: str, error: str | None) -> None:
        for grid in grids:
            # A grid with both kinds of factors takes a step twice, and is well only if both went well.
            self.outcomes[grid, step] = error or self.outcomes.get((grid, step))
            if error:
                logger.warning("%r: the step '%s' failed. %s", grid, step, error)
        self.database.put_statuses((grid, step, self.outcomes[grid, step]) for grid in grids)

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
                self._record(grids, "forecast", explain_error(error, with_text=True))
            else:
                self._forecast(spans[: len(spans) // 2], model)
                self._forecast(spans[len(spans) // 2 :], model)
            return
        served = [forecast.grid for forecast in issued]
        self._record(served, "forecast", None)
        self._record(
            sorted(set(grids) - set(served)), "forecast", "It has too few recent values to forecast from."
        )
