"""The store from Python, under the names of the CarbonX paper."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, Self, Unpack

import numpy as np
import pandas as pd

from carbonx_graph.adapters.foundation.options import is_folder
from carbonx_graph.core.arguments import FilePath
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import public
from carbonx_graph.data.arguments import Duration, Reading, Time, parse_hours, parse_minutes
from carbonx_graph.data.formats.tables import Source
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.service.config import load_config
from carbonx_graph.service.store import queries
from carbonx_graph.service.store.database import Database
from carbonx_graph.service.store.importing import import_data
from carbonx_graph.service.store.model_resolution import ResolvedModel, find_series, load_usable, set_model


class Store:
    """One SQLite file of series, their inputs and their forecasts. It is made on first use.

    Where a grid has both lifecycle and direct values, methods take the lifecycle ones unless `factors` says.
    Every method raises `InputError` for a grid, a time or an argument that it cannot serve.

    Args:
        db: The file; by default that of the settings, or `carbonx.db`.
        config: A TOML file of settings; by default `carbonx.toml`, if there is one.
    """

    @public
    def __init__(self, db: FilePath | None = None, *, config: FilePath | None = None) -> None:
        self._config = load_config(config, db)
        self._database = Database(self._config.db)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._database.close()

    @public
    def add(
        self, data: Source, *, kind: str = "series", factors: str | None = None, **reading: Unpack[Reading]
    ) -> int:
        """Store all of `data` as hourly means, or none of it. Count the values that were new or revised.

        Args:
            data: Files, folders, a Series or a frame.
            kind: "series", "generation", "flows" or "weather".
            factors: "lifecycle" or "direct", for a series whose header does not say.
            column: The column that holds the values.
            grid: The grids to keep, or the name of the data's only one.
            timezone: The zone of times that state none.
            unit: The unit of the values in the data, such as "lb/MWh".
            date_order: "dmy" or "mdy", for dates such as 01/02/2024.
            decimal: The decimal mark, "." or ",".
            encoding: The encoding of text files, such as "cp1250".
            layout: A TOML file that declares the roles of a file's columns, a mapping of the same, or a list.

        Example:
            >>> times = pd.date_range("2024-01-01", periods=3, freq="h", tz="UTC")
            >>> Store("new.db").add(pd.Series([310, 290, 280], times, name="DE"), factors="lifecycle")
            3
        """
        return import_data(self._database, data, kind, factors, ReadOptions(**reading))

    @public
    def get_supported_grids(self) -> list[str]:
        """List the grids that have values.

        Example:
            >>> Store("empty.db").get_supported_grids()
            []
        """
        return sorted({span.grid for span in self._database.spans()})

    @public
    def get_ci_historical(self, grid: str, date: Time, *, factors: str | None = None) -> pd.DataFrame:
        """Give `time, value, imputed` for the known hours of a day, in gCO2eq/kWh.

        Args:
            grid: A stored grid, whatever its case.
            date: The start of the 24 hours, in UTC unless it says.
            factors: "lifecycle" or "direct". By default lifecycle, if the grid has them.

        Example:
            >>> times = pd.date_range("2024-01-01", periods=72, freq="h", tz="UTC")
            >>> store = Store()
            >>> _ = store.add(pd.Series(300.0, times, name="DE"), factors="lifecycle")
            >>> store.get_ci_historical("DE", "2024-01-02").shape
            (24, 3)
        """
        return queries.day_of_history(
            self._database, find_series(self._database, grid, factors), queries.hour_at(date)
        )

    @public
    def get_ci_forecasts(
        self,
        grid: str,
        date: Time | None = None,
        horizon: Duration = 96,
        PI: bool = False,
        *,
        factors: str | None = None,
    ) -> pd.DataFrame:
        """Give a forecast of the current model: the one that an update issued, or else one made now.

        The latest is made again once its data has changed. One that was issued from `date` stands.

        Args:
            grid: A stored grid, whatever its case.
            date: The origin, in UTC unless it says. By default the hour after the last value.
            horizon: Hours to forecast, 1 to 504.
            PI: Add `lower, upper, calibrated`, and `data_age`, the hours from the last value to the origin.
            factors: "lifecycle" or "direct". By default lifecycle, if the grid has them.

        Returns:
            `grid, origin, time, forecast`, in gCO2eq/kWh. `attrs` has the `model`, `stages`, `level` and
            `factors`, when it was `issued`, and the `data_end`.

        Example:
            >>> times = pd.date_range("2024-01-01", periods=72, freq="h", tz="UTC")
            >>> store = Store()
            >>> _ = store.add(pd.Series(300.0, times, name="DE"), factors="lifecycle")
            >>> _ = store.set_model("ewma")
            >>> store.get_ci_forecasts("DE", horizon=2)["forecast"].tolist()
            [300.0, 300.0]
        """
        span, hours = find_series(self._database, grid, factors), parse_hours(horizon, "horizon")
        origin = None if date is None else queries.hour_at(date)
        frame = queries.as_frame(queries.forecast_at(self._database, self._config, span, origin, hours))
        return frame if PI else frame.drop(columns=["lower", "upper", "data_age", "calibrated"])

    @public
    def get_forecast_accuracy(
        self,
        grid: str,
        date: Time,
        horizon: Duration = 96,
        *,
        factors: str | None = None,
        metric: Literal["mape", "mae"] = "mape",
    ) -> float:
        """Score the forecast from `date`. This raises an error until its last hour is observed.

        Args:
            grid: A stored grid, whatever its case.
            date: The origin, in UTC unless it says.
            horizon: Hours to score, 1 to 504.
            factors: "lifecycle" or "direct". By default lifecycle, if the grid has them.
            metric: "mape", in percent over the hours above zero, or "mae", in gCO2eq/kWh over all hours.

        Example:
            >>> times = pd.date_range("2024-01-01", periods=72, freq="h", tz="UTC")
            >>> store = Store()
            >>> _ = store.add(pd.Series(300.0, times, name="DE"), factors="lifecycle")
            >>> _ = store.set_model("ewma")
            >>> round(store.get_forecast_accuracy("DE", "2024-01-03", 24, metric="mae"), 2)
            0.0
        """
        if metric not in ("mape", "mae"):
            raise InputError(f"--metric {metric}: no such metric. Use mape or mae.")
        span, hours = find_series(self._database, grid, factors), parse_hours(horizon, "horizon")
        origin = queries.hour_at(date)
        queries.check_observed(span, origin, hours)
        issued = queries.forecast_at(self._database, self._config, span, origin, hours)
        if (error := getattr(queries.accuracy_of(self._database, span, issued), metric)) is None:
            raise InputError(
                'Every observed value of those hours is 0, so there is no MAPE. Use metric="mae".'
            )
        return error

    @public
    def get_missing_ci_data(
        self, series: Sequence[float], mask: Sequence[int] | None = None, *, step: Duration = "1h"
    ) -> np.ndarray:
        """Fill the gaps of a series with the bundled imputer. Observed values are unchanged.

        Args:
            series: Evenly spaced values. NaN is a gap.
            mask: 1 for each value that was observed, and 0 for each to fill.
            step: The time between values, up to an hour, such as "5min".

        Example:
            >>> Store().get_missing_ci_data([300, 0, 320], [1, 0, 1])[::2].tolist()
            [300.0, 320.0]
        """
        return queries.fill_masked(series, mask, parse_minutes(step, "step"))

    @public
    def set_model(self, model_name: FilePath, mode: Literal["ZS", "FT"] = "ZS") -> bool:
        """Choose and store the model of later forecasts and updates, for every grid without its own.

        Args:
            model_name: A name from the settings' `[models]`, or anything that `--model` takes.
            mode: "ZS" uses it as it is. "FT" first fine-tunes it on the stored series, into a folder beside
                the store, unless it is fine-tuned already.

        Returns:
            True. A model that cannot be used is an error, and the last one stays.

        Example:
            >>> Store().set_model("ewma")
            True
        """
        if mode not in ("ZS", "FT"):
            raise InputError(f"The mode {mode!r} is not known. Use ZS for zero-shot, or FT for fine-tuned.")
        name = os.fspath(model_name)
        choice = (
            ResolvedModel(name, self._config.models[name])
            if name in self._config.models
            else _direct_choice(model_name)
        )
        model = load_usable(self._database, choice)
        if mode == "FT" and model.trained_until is None:
            choice = self._tuned(choice)
        set_model(self._database, choice)
        return True

    def _tuned(self, choice: ResolvedModel) -> ResolvedModel:
        from carbonx_graph.api.finetuning.finetune import finetune

        spans = [find_series(self._database, grid) for grid in self.get_supported_grids()]
        if not spans:
            raise InputError("The store has no values to fine-tune on. Add some first.")
        path = self._database.path
        folder = path.with_name(f"{path.name}.tuned-{hashlib.sha256(choice.model.encode()).hexdigest()[:8]}")
        finetune(pd.concat(self._database.series(*span[:2]) for span in spans), folder, model=choice.model)
        return ResolvedModel(f"{choice.name} (fine-tuned)", str(folder))


def _direct_choice(model: FilePath) -> ResolvedModel:
    from carbonx_graph.adapters.registry import absolute_name

    lasting = absolute_name(model)
    return ResolvedModel(Path(lasting).name if is_folder(lasting) else os.fspath(model), lasting)
