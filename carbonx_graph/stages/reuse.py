"""Keep each grid's own forecasts between runs of a network that differ in the data of a few grids."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from carbonx_graph.core.panel import DAY_HOURS, Forecasts, Integers, Mask, Panel

# Forecasts, and where each stage ran: (origin, grid).
Staged = tuple[Forecasts, dict[str, Mask]]


@dataclass
class GridMemo:
    """The first run that it saw. Share one only between runs of the same models, stages and inputs.

    Setting one grid's bad value aside means running its whole network again. Without this, each such value
    in a backtest would cost as much as the backtest.
    """

    first: tuple[Panel, Staged] | None = None

    def forecasts(
        self, panel: Panel, origins: Integers, horizon: int, run: Callable[[Panel], Staged]
    ) -> Staged:
        """Give `run(panel)`, which forecasts each grid from `origins` by its own data alone.

        Only the grids whose values differ from the first run's are run, if that had these origins.
        """
        if self.first is None:
            self.first = panel, run(panel)
            return self.first[1]
        seen, (known, ran) = self.first
        alike = (seen.grids, seen.start, seen.end, known.horizon) == (
            panel.grids,
            panel.start,
            panel.end,
            horizon,
        )
        if not (alike and np.isin(origins, known.origins).all()):
            return run(panel)
        start = int(origins[0] - known.origins[0]) // DAY_HOURS
        rows = slice(start, start + len(origins))
        known, ran = known.during(rows), {name: where[rows] for name, where in ran.items()}
        changed = np.flatnonzero(~np.isclose(seen.values, panel.values, 0, 0, equal_nan=True).all(axis=1))
        if not len(changed):
            return known, ran
        fresh, fresh_ran = run(panel.select(changed))

        def spliced(old: np.ndarray, new: np.ndarray) -> np.ndarray:
            old = old.copy()
            old[:, changed] = new
            return old

        names = ("point", "lower", "upper", "weather_log_correction")
        arrays: dict[str, Any] = {
            name: spliced(old, getattr(fresh, name))
            for name in names
            if (old := getattr(known, name)) is not None
        }
        details = {name: spliced(old, fresh.details[name]) for name, old in known.details.items()}
        return replace(known, **arrays, details=details), {
            name: spliced(ran[name], fresh_ran[name]) for name in ran
        }
