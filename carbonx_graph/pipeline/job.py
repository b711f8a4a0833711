"""Turn one call's data and options into a pipeline, and its results into a frame."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from carbonx_graph.adapters.registry import Model
from carbonx_graph.conformal.calibration import check_level, find_method
from carbonx_graph.conformal.history import days_until_known, fewest_errors
from carbonx_graph.conformal.quantiles import parse_quantiles
from carbonx_graph.core.arguments import FilePath
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.forecaster import MAX_HORIZON, MIN_OBSERVED_HOURS, Inputs
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import DAY_HOURS, Integers, format_hour, hour_of
from carbonx_graph.core.text import format_names
from carbonx_graph.data.arguments import Reading, Time, check_data_delay, describe, parse_hour
from carbonx_graph.data.formats.tables import Source
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.readers.series import read_network, read_panel
from carbonx_graph.pipeline.assembly import Models, assemble, load_models
from carbonx_graph.pipeline.data_notices import report_all_origins, report_last_origin
from carbonx_graph.pipeline.inputs import InputFiles, read_inputs
from carbonx_graph.pipeline.late_data import Runner, forecast_usable
from carbonx_graph.pipeline.mixture import mixture_name, mixture_point
from carbonx_graph.pipeline.pipeline import Pipeline
from carbonx_graph.pipeline.result import Result
from carbonx_graph.pipeline.usable_data import UsableData

logger = get_logger(__name__)


class Setup(NamedTuple):
    """The options that shape a pipeline, as `forecast` describes them."""

    horizon: int
    level: float
    model: Models
    intervals: str
    head: FilePath | None
    sources: InputFiles
    point: str | None = None
    quantiles: str | float | Iterable[float] | None = None


class Job:
    """One call's checked options, its data and its pipeline.

    Attributes:
        wanted: The grids of the result. Where grids inform each other, or if `whole`, the panel holds the
            others too.
        caveats: The warnings that bear on a backtest's scores.
        default_origin: The hour number to forecast from when none is asked for, if not the data's end.
        labels: Text columns for the result, by column and grid.
    """

    def __init__(self, data: Source, setup: Setup, reading: Reading, *, whole: bool = False) -> None:
        level = check_level(setup.level)
        find_method(setup.intervals)
        parse_quantiles(setup.quantiles)
        self.options, self.name = ReadOptions(**reading), describe(data)
        models = load_models(setup.model, setup.point)
        has_borders = setup.sources.flows is not None or setup.sources.graph is not None
        if whole or has_borders or (self.options.grids and any(model.joint for model in models)):
            self.panel, self.wanted = read_network(data, self.options)
        else:
            self.panel = read_panel(data, self.options)
            self.wanted = self.panel.grids
        self.caveats: list[str] = []
        self.default_origin: int | None = None
        self.labels: dict[str, dict[str, str]] = {}
        self.inputs = read_inputs(setup.sources, self.panel, self.options)
        self.setup = setup._replace(model=models, level=level)
        self.attrs: dict[str, Any] = {
            "level": level,
            "model": mixture_name(models),
            "intervals": setup.intervals,
            "unit": self.panel.unit,
            "point": mixture_point(models),
            "timezone": self.options.timezone,
        }

    @cached_property
    def pipeline(self) -> Pipeline:
        """The models, with the stages that the inputs switch on. Raises `InputError` if they do not fit."""
        return self._assemble(self.inputs)

    def _assemble(self, inputs: Inputs) -> Pipeline:
        setup = self.setup
        method, quantiles = find_method(setup.intervals), parse_quantiles(setup.quantiles)
        pipeline = assemble(setup.model, setup.head, inputs, method, setup.horizon, setup.level)
        return replace(pipeline, quantiles=quantiles)

    def _for_late_data(self, hours: int) -> Pipeline:
        """Give the pipeline for values that are `hours` late. Runs of weather keep arriving meanwhile."""
        if not hours or self.inputs.weather is None:
            return self.pipeline
        return self._assemble(self.inputs._replace(weather=self.inputs.weather.published_earlier(hours)))

    def with_model(self, model: Model) -> Job:
        """Give a job of the same data and options for another model, less any generation that it ignores."""
        job, (loaded,) = copy.copy(self), load_models(model, self.setup.point)
        vars(job).pop("pipeline", None)
        job.setup, job.caveats = self.setup._replace(model=[loaded]), []
        job.attrs = self.attrs | {"model": loaded.name, "point": loaded.point}
        if "generation" not in loaded.reads:
            job.inputs = self.inputs._replace(generation=None)
        return job

    @property
    def end(self) -> int:
        """The hour number after the last value of a wanted grid."""
        return int(self.panel.ends()[np.isin(self.panel.grids, self.wanted)].max())

    def hour(self, time: Time | None, flag: str) -> int | None:
        """Read a time option in the call's time zone."""
        return parse_hour(time, flag, self.options.timezone)

    def origins(self, origin: Time | None) -> Integers:
        """Give each grid's origin: the one asked for, or else the hour after its own last value.

        Grids that are forecast together share the latest of the wanted ones.
        """
        hour = self.default_origin if origin is None else self.hour(origin, "--origin")
        if hour is None and not self.pipeline.inputs.has_borders and not self.pipeline.joint:
            return self.panel.ends()
        return np.full(len(self.panel.grids), self.end if hour is None else hour)

    def forecast(self, origins: Integers) -> pd.DataFrame:
        """Forecast each grid from its origin, one of the hour numbers `origins` (grid,)."""
        return self.finish([result.to_frame() for result in self.replay(origins)])

    def replay(self, origins: Integers, days: int = 1) -> list[Result]:
        """Forecast from `days` daily origins that end at each grid's own, with a result for each such hour.

        Only the last origin's late or faulty data is reported.
        """
        results = []
        for origin in np.unique(origins).tolist():
            panel = self.panel.select(np.flatnonzero(origins == origin))
            usable = UsableData.at(panel, origin + DAY_HOURS * np.arange(1 - days, 1))
            wanted = np.isin(panel.grids, self.wanted)
            report_last_origin(panel.grids, usable, wanted)
            results.append(forecast_usable(self._for_late_data, panel, usable, wanted))
        return results

    def backtest(
        self, first_origin: int, days: int, delay_hours: int = 0, runner: Runner = Pipeline.run
    ) -> Result:
        """Forecast from `days` daily origins, each seeing the values up to `delay_hours` before it.

        Raises:
            InputError: The delay and the horizon together pass 504 hours.
        """
        check_data_delay(delay_hours, self.pipeline.horizon)
        usable = UsableData.at(self.panel, first_origin + DAY_HOURS * np.arange(days), delay_hours)
        wanted = np.isin(self.panel.grids, self.wanted)
        report_all_origins(self.panel.grids, usable, wanted)
        return forecast_usable(self._for_late_data, self.panel, usable, wanted, delay_hours, runner)

    def finish(self, frames: list[pd.DataFrame]) -> pd.DataFrame:
        """Join results, and say what was skipped, is not calibrated or was trained on."""
        frame = frames[0]
        if len(frames) > 1:
            frame = pd.concat(frames).sort_values(["grid", "time"], ignore_index=True)
            frame["stages"] = frame["stages"].astype("str").astype("category")
        if len(self.wanted) < len(self.panel.grids):
            frame = frame[frame["grid"].isin(self.wanted)].reset_index(drop=True)
        self.check_served(set(frame["grid"].unique()))
        self.check_unseen(hour_of(frame["origin"].min()))
        if not frame["calibrated"].all():
            level = self.pipeline.level
            logger.warning(
                "%s: %s of %s hours are not calibrated, and carry the model's own quantiles. "
                "A %g%% interval needs the errors of %d days of forecasts%s, "
                "and data at most %d hours before the hour.",
                format_names(frame["grid"][~frame["calibrated"]].unique()),
                f"{(~frame['calibrated']).sum():,}",
                f"{len(frame):,}",
                level,
                fewest_errors(level) + days_until_known(self.pipeline.horizon - 1),
                "" if self.pipeline.trained_until is None else " after the training data",
                MAX_HORIZON,
            )
        for column, texts in self.labels.items():
            frame[column] = frame["grid"].astype("category").map(texts).astype("category")
        frame.attrs = self.attrs
        return frame

    def check_unseen(self, origin: int) -> None:
        """Warn if a model or head has seen the data from this hour number on."""
        if (seen_until := self.pipeline.validated_until) is not None and origin < seen_until:
            self._caution(
                f"The model or head was trained on data until {format_hour(seen_until)}, so forecasts from "
                "earlier origins look better than they are. Start after that."
            )

    def check_complete(self, frame: pd.DataFrame, days: int) -> None:
        """Warn if some grids of a backtest from `days` origins lack some of them."""
        counts = frame["grid"].value_counts() // self.pipeline.horizon
        if len(short := counts[counts < days]):
            self._caution(
                f"{format_names(sorted(short.index))}: {(days - short).sum():,} of "
                f"{days * len(short):,} origins "
                "have no forecast, for want of data before them. The scores leave those out."
            )

    def _caution(self, caveat: str) -> None:
        logger.warning("%s", caveat)
        self.caveats.append(caveat)

    def check_served(self, served: set[str]) -> None:
        """Name the grids that got no forecast, and raise `InputError` if that is all of them."""
        days = self.pipeline.adapter.context_hours / DAY_HOURS
        need = f"{MIN_OBSERVED_HOURS} hours of values in the {days:.0f} days before the origin"
        if "generation" in self.pipeline.adapter.needs:
            need += ", and recent generation"
        if not served.intersection(self.wanted):
            subject = "no chosen grid" if self.options.grids else "no grid"
            span = f"{format_hour(self.panel.start)} to {format_hour(self.panel.end)}"
            raise InputError(
                f"{self.name}: {subject} has {need}; the data runs from {span}. "
                "Give more history or another origin."
            )
        if skipped := sorted(set(self.wanted) - served):
            logger.warning("Skipped %s: a forecast needs %s.", format_names(skipped, 50), need)
