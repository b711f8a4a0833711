"""Read someone else's forecasts, and line them up with a backtest's origins."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.panel import DAY_HOURS, EPOCH, HOUR, Integers, format_hour, times_of
from carbonx_graph.core.text import fold, format_names, words
from carbonx_graph.data.arguments import describe
from carbonx_graph.data.formats.tables import Source
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.parsing.units import find_unit, has_unknown_rate, without_unit
from carbonx_graph.data.readers.weather import read_weather_rows

_BOUNDS = {"lower": r"(forecast )?lower( bound)?", "upper": r"(forecast )?upper( bound)?"}
_FORECAST = r".*\b(forecast(ed)?|predict(ed|ions?)|y ?hat)\b.*"
_NO_FORECAST = r".*\b(actual|observed|lower|upper|lead|horizon)\b.*|y|naive error|data age"
_QUANTILE = re.compile(r"q0\.\d+")


@dataclass(frozen=True)
class Rival:
    """Forecasts that were made elsewhere.

    Attributes:
        source: The file, for messages.
        rows: `grid`, the `hour` number, `forecast`, and any of `issued` (hours since 1970, with fractions),
            `lower`, `upper` and quantiles such as `q0.1`. One row for each grid, issue time and hour.
    """

    source: str
    rows: pd.DataFrame

    @classmethod
    def read(cls, source: Source, options: ReadOptions) -> Rival:
        """Read `grid, origin, time, forecast` rows, however they are spelled. Finer steps are averaged.

        Raises:
            InputError: The source cannot be read, or it is not clear which column holds the forecast.
        """
        name, table = describe(source), read_weather_rows(source, options)
        keys = {"grid": table.pop("grid"), "hour": (table.pop("time") - EPOCH) // HOUR}
        if "issued" in table:
            keys["issued"] = (table.pop("issued") - EPOCH) / HOUR
        columns = _roles(name, list(table.columns))
        factor = _factor(name, columns["forecast"])
        values = {role: table[one] * _factor(name, one, factor) for role, one in columns.items()}
        rows = pd.DataFrame(keys | values).dropna(subset="forecast")
        if rows.duplicated(list(keys)).any():
            rows = rows.groupby(list(keys), as_index=False).mean()
        return cls(name, rows)

    @property
    def span(self) -> tuple[int, int] | None:
        """The hour numbers at which its first and last runs were known; None without issue times."""
        if "issued" not in self.rows:
            return None
        return int(np.ceil(self.rows["issued"].min())), int(np.ceil(self.rows["issued"].max()))

    def at_origins(self, grids: tuple[str, ...], origins: Integers, horizon: int) -> pd.DataFrame:
        """Give, as backtest rows, what it forecast by each of the daily `origins`.

        Each hour comes from the latest run that covers it, of those issued in the 24 hours up to the origin.
        `age` is the hours from that run to the origin. Without issue times, all origins get the same values.

        Raises:
            InputError: It forecasts none of these grids, or none of these hours.
        """
        rows = self._of_grids(grids)
        if "issued" in rows:
            days = np.ceil((rows["issued"] - origins[0]) / DAY_HOURS).astype(np.int64)
            rows = rows.assign(origin=origins[0] + DAY_HOURS * days)
            rows["age"] = rows["origin"] - rows["issued"]
        else:
            hours = (origins[:, None] + np.arange(horizon)).ravel()
            rows = rows.merge(pd.DataFrame({"origin": origins.repeat(horizon), "hour": hours}))
        leads = rows["hour"] - rows["origin"]
        rows = rows[rows["origin"].between(origins[0], origins[-1]) & leads.between(0, horizon - 1)]
        if rows.empty:
            first, last = self.span or (self.rows["hour"].min(), self.rows["hour"].max())
            raise InputError(
                f"{self.source}: its forecasts, from {format_hour(first)} to {format_hour(last)}, miss the "
                f"origins from {format_hour(origins[0])} to {format_hour(origins[-1])}. "
                "Change --start and --end."
            )
        if "age" in rows and rows["age"].nunique() > 1:
            rows = rows.sort_values("age", kind="stable").drop_duplicates(["grid", "origin", "hour"])
        return rows.assign(origin=times_of(rows["origin"].to_numpy()), time=times_of(rows["hour"].to_numpy()))

    def _of_grids(self, grids: tuple[str, ...]) -> pd.DataFrame:
        """Keep the rows of `grids`, spelled as they are there."""
        names, folded = self.rows["grid"].unique().tolist(), {fold(grid): grid for grid in grids}
        if names == [""]:
            if len(grids) > 1:
                raise InputError(f"{self.source}: it names no grid. Add a column grid, or choose one --grid.")
            return self.rows.assign(grid=grids[0])
        known = {
            name: name if name in grids else folded[fold(name)] for name in names if fold(name) in folded
        }
        if not known:
            raise InputError(
                f"{self.source}: the forecasts are of {format_names(sorted(names))}, but the series are of "
                f"{format_names(grids)}. Use the same grid names in both."
            )
        return self.rows.assign(grid=self.rows["grid"].map(known)).dropna(subset="grid")


def _roles(source: str, columns: list[str]) -> dict[str, str]:
    """Find the columns of the forecast, its bounds and its quantiles."""
    keys = {column: words(without_unit(column)) for column in columns}
    roles = {column: column for column in columns if _QUANTILE.fullmatch(column)}
    roles |= {role: one for role, name in _BOUNDS.items() for one in columns if re.fullmatch(name, keys[one])}
    others = [one for one in columns if one not in roles and not re.fullmatch(_NO_FORECAST, keys[one])]
    named = [one for one in others if re.fullmatch(_FORECAST, keys[one])]
    found = [one for one in named if keys[one] == "forecast"] or named or others
    if len(found) != 1:
        raise InputError(
            f"{source}: it is not clear which of its columns ({format_names(columns)}) holds the forecast. "
            "Name that one forecast."
        )
    return {"forecast": found[0], **roles}


def _factor(source: str, header: str, default: float = 1.0) -> float:
    """Give what turns a column into gCO2eq/kWh or MW, if its header states a unit."""
    unit = find_unit(header)
    if has_unknown_rate(header) or (unit is not None and unit.is_energy):
        raise InputError(f"{source}: cannot use the unit of {header!r}. Give the forecasts in g/kWh or MW.")
    return default if unit is None else unit.factor
