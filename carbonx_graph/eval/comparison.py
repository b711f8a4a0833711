"""Score several forecasters on the hours that they all forecast, and rank them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from carbonx_graph.conformal.quantiles import quantile_column
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.panel import DAY_HOURS, Floats, Integers, Mask, Panel, times_of
from carbonx_graph.eval import metrics
from carbonx_graph.eval.backtests import naive_backtest, naive_errors
from carbonx_graph.eval.bootstrap import margins_of_error
from carbonx_graph.eval.frames import grid_numbers, numbers, origins_and_leads

_OF_INTERVALS = ["coverage", "coverage_with_zeros", "lowest_coverage"]
# Errors stay alike for some days after two forecasts have ceased to overlap.
_PERSISTENCE_DAYS = 3


@dataclass(frozen=True)
class RankedScores:
    """The scores that `carbonx_graph.compare` describes.

    Attributes:
        overall: A row for each model, the lowest MAE first.
        by_grid: A row for each grid and model, ranked within the grid.
        by_lead: MAE with a row for each lead hour and a column for each model, in the order of `overall`.
        origins: Those that were scored.
    """

    overall: pd.DataFrame
    by_grid: pd.DataFrame
    by_lead: pd.DataFrame
    origins: pd.DatetimeIndex


class _Entry(NamedTuple):
    """One model's columns, each shaped (grid, origin, lead), and the seconds that they took."""

    columns: dict[str, Floats]
    seconds: float


class Comparison:
    """Collects forecasts of a panel's grids from daily `origins`, for `horizon` hours.

    Args:
        quantiles: The probabilities whose columns are scored by their pinball loss.
    """

    def __init__(
        self, panel: Panel, origins: Integers, horizon: int, quantiles: Sequence[float] = ()
    ) -> None:
        self._panel, self._origins, self._quantiles = panel, origins, quantiles
        self._actual = panel.windows(origins, horizon).swapaxes(0, 1)
        self._shared: Mask = ~np.isnan(self._actual)
        self._entries: dict[str, _Entry] = {}

    def __len__(self) -> int:
        return len(self._entries)

    def add(self, name: str, rows: pd.DataFrame, seconds: float = np.nan) -> None:
        """Take in `grid, origin, time, forecast` rows, which may have bounds and quantiles.

        Raises:
            InputError: No hour would be left that has an actual and a forecast from every model.
        """
        grids, names = grid_numbers(rows)
        origins, leads = origins_and_leads(rows)
        grids = pd.Index(self._panel.grids).get_indexer(names)[grids]
        columns = {}
        for column in ("forecast", "lower", "upper", "calibrated", *map(quantile_column, self._quantiles)):
            # Single precision would blur ties between a bound and an actual.
            columns[column] = np.full(self._actual.shape, np.nan, "f2" if column == "calibrated" else "f8")
            columns[column][grids, (origins - self._origins[0]) // DAY_HOURS, leads] = numbers(rows, column)
        shared = self._shared & ~np.isnan(columns["forecast"])
        if not shared.any():
            others = " and a forecast from the models before it" if self._entries else ""
            raise InputError(f"None of its hours has a known value{others}. Change --start and --end.")
        self._shared, self._entries[name] = shared, _Entry(columns, seconds)

    def shares_left_out(self) -> dict[str, float]:
        """For each model that lacks hours that another forecasts, give their share of all, in percent."""
        known = ~np.isnan(self._actual)
        served = {name: known & ~np.isnan(entry.columns["forecast"]) for name, entry in self._entries.items()}
        total = np.count_nonzero(np.logical_or.reduce(list(served.values())))
        counts = {name: np.count_nonzero(hours) for name, hours in served.items()}
        return {name: 100 - 100 * count / total for name, count in counts.items() if count < total}

    def rank(self, level: float, delay_hours: int = 0) -> RankedScores:
        """Score the shared hours. `level` is in percent, and the baseline's data is `delay_hours` late."""
        rows = self._shared_rows()
        naive = metrics.tally(naive_backtest(rows.assign(forecast=0.0), self._panel, delay_hours), level)
        overall, by_grid, by_lead, errors = {}, {}, {}, {}
        for name, entry in self._entries.items():
            backtest = rows.assign(**{column: one[self._shared] for column, one in entry.columns.items()})
            totals = metrics.tally(backtest, level)
            overall[name] = metrics.summarise_with_skill(totals, naive)
            by_grid[name] = metrics.summarise_with_skill(totals, naive, "grid").set_index("grid")
            self._add_figures(entry, backtest, overall[name], by_grid[name])
            by_lead[name] = metrics.mae_by_lead(backtest).mean(axis=1)
            errors[name] = (
                totals[["mae_sum", "mae_count"]].groupby(["origin", "grid"]).sum().unstack(fill_value=0)
            )
        self._add_gaps(errors, overall, by_grid)

        ranked = pd.concat(overall, names=["model"]).droplevel(1).sort_values("mae", kind="stable")
        grids = pd.concat(by_grid, names=["model"]).swaplevel().sort_values(["grid", "mae"], kind="stable")
        origins = times_of(self._origins[self._shared.any(axis=(0, 2))])
        return RankedScores(
            ranked.reset_index(), grids.reset_index(), pd.DataFrame(by_lead)[ranked.index], origins
        )

    def _shared_rows(self) -> pd.DataFrame:
        grids, days, leads = np.nonzero(self._shared)
        return pd.DataFrame(
            {
                "grid": pd.Categorical.from_codes(grids, pd.Index(self._panel.grids)),
                "origin": times_of(self._origins[days]),
                "time": times_of(self._origins[days] + leads),
                "actual": self._actual[self._shared],
                "naive_error": naive_errors(self._panel, self._origins)[days, grids],
            }
        )

    def _add_figures(
        self, entry: _Entry, backtest: pd.DataFrame, overall: pd.DataFrame, by_grid: pd.DataFrame
    ) -> None:
        """Add what `score` does not give, and drop the counts that sharing the hours has made zero."""
        if self._quantiles:
            misses = (
                backtest["actual"].to_numpy()[:, None] - backtest[list(map(quantile_column, self._quantiles))]
            )
            losses = misses * np.array(self._quantiles) - misses.clip(upper=0)
            by_grid["pinball"] = losses.mean(axis=1, skipna=False).groupby(backtest["grid"]).mean()
            overall["pinball"] = by_grid["pinball"].mean()
        forecasts = np.count_nonzero(~np.isnan(entry.columns["forecast"]), axis=(1, 2))
        by_grid["seconds"] = pd.Series(entry.seconds * forecasts / forecasts.sum(), self._panel.grids)
        overall["seconds"] = entry.seconds
        for table in (overall, by_grid):
            del table["hours_without_forecast"], table["hours_without_actual"]
            if backtest["lower"].isna().all():
                table[_OF_INTERVALS] = np.nan

    def _add_gaps(
        self,
        errors: dict[str, pd.DataFrame],
        overall: dict[str, pd.DataFrame],
        by_grid: dict[str, pd.DataFrame],
    ) -> None:
        """Insert each model's MAE less the best one's, with its interval, overall and within each grid."""
        block = math.ceil(self._actual.shape[2] / DAY_HOURS) + _PERSISTENCE_DAYS
        sums = np.stack([table["mae_sum"].to_numpy() for table in errors.values()])
        hours = next(iter(errors.values()))["mae_count"].to_numpy()
        maes = sums.sum(axis=1) / hours.sum(axis=0)
        best = maes.mean(axis=1).argmin()
        best_in_grid = np.take_along_axis(sums, maes.argmin(axis=0)[None, None], axis=0)[0]
        for name, own, mae in zip(errors, sums, maes, strict=True):
            _insert_gap(
                overall[name], (mae - maes[best]).mean(), margins_of_error(own - sums[best], hours, block)[0]
            )
            _insert_gap(
                by_grid[name], mae - maes.min(axis=0), margins_of_error(own - best_in_grid, hours, block)[1]
            )


def _insert_gap(table: pd.DataFrame, gap: Floats | float, margin: Floats | float) -> None:
    columns = {"gap": gap, "gap_lower": gap - margin, "gap_upper": gap + margin}
    for place, (name, values) in enumerate(columns.items(), start=1):
        table.insert(place, name, values)
