"""Turn one call's data and options into a pipeline, and its results into a frame."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from carbonx_graph.conformal.calibration import check_level, find_method
from carbonx_graph.conformal.history import days_until_known, fewest_errors
from carbonx_graph.core.arguments import FilePath
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.forecaster import MIN_OBSERVED_HOURS
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import DAY_HOURS, Integers, format_hour, hour_of
from carbonx_graph.core.text import format_names
from carbonx_graph.data.arguments import Reading, Time, describe, parse_hour
from carbonx_graph.data.formats.tables import Source
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.readers.series import read_network, read_panel
from carbonx_graph.pipeline.assembly import Models, assemble, load_models
from carbonx_graph.pipeline.inputs import InputFiles, read_inputs

logger = get_logger(__name__)

_STALE_HOURS = 6


class Setup(NamedTuple):
    """The options that shape a pipeline, as `forecast` describes them."""

    horizon: int
    level: float
    model: Models
    intervals: str
    head: FilePath | None
    sources: InputFiles


class Job:
    """One call's checked options, its data and its pipeline.

    Attributes:
        wanted: The grids of the result. Where grids inform each other, or if `whole`, the panel holds the
            others too.
        caveats: The warnings that bear on a backtest's scores.
    """

    def __init__(self, data: Source, setup: Setup, reading: Reading, *, whole: bool = False) -> None:
        level, method = check_level(setup.level), find_method(setup.intervals)
        self.options, self.name = ReadOptions(**reading), describe(data)
        models = setup.model
        whole = whole or setup.sources.flows is not None or setup.sources.graph is not None
        if self.options.grids and not whole:
            models = load_models(models)
            whole = any(model.joint for model in models)
        if whole:
            self.panel, self.wanted = read_network(data, self.options)
        else:
            self.panel = read_panel(data, self.options)
            self.wanted = self.panel.grids
        self.caveats: list[str] = []
        inputs = read_inputs(setup.sources, self.panel, self.options)
        self.pipeline = assemble(models, setup.head, inputs, method, setup.horizon, level)
        self.attrs = {
            "level": level,
            "model": self.pipeline.adapter.name,
            "intervals": setup.intervals,
            "unit": self.panel.unit,
        }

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
        hour = self.hour(origin, "--origin")
        if hour is None and not self.pipeline.inputs.has_borders and not self.pipeline.adapter.joint:
            return self.panel.ends()
        return np.full(len(self.panel.grids), self.end if hour is None else hour)

    def forecast(self, origins: Integers) -> pd.DataFrame:
        """Forecast each grid from its origin."""
        frames = []
        for origin in np.unique(origins):
            panel = self.panel.select(np.flatnonzero(origins == origin))
            frames.append(self.pipeline.run(panel, int(origin)).to_frame())
        return self.finish(frames)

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
        self._report_stale(frame.groupby("grid", observed=True)["origin"].max())
        if not frame["calibrated"].all():
            level = self.pipeline.level
            logger.warning(
                "%s: %s of %s hours are not calibrated, and carry the model's own quantiles. "
                "A %g%% interval needs the errors of %d days of forecasts%s.",
                format_names(frame["grid"][~frame["calibrated"]].unique()),
                f"{(~frame['calibrated']).sum():,}",
                f"{len(frame):,}",
                level,
                fewest_errors(level) + days_until_known(self.pipeline.horizon - 1),
                "" if self.pipeline.trained_until is None else " after the training data",
            )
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

    def _report_stale(self, last_origins: pd.Series) -> None:
        rows = {grid: row for row, grid in enumerate(self.panel.grids)}
        stale = []
        for grid, time in last_origins.items():
            end = hour_of(time) - self.panel.start
            if np.isnan(self.panel.values[rows[str(grid)], max(0, end - _STALE_HOURS) : end]).all():
                stale.append(str(grid))
        if stale:
            logger.warning(
                "%s: no values in the %d hours before the origin. The intervals were calibrated on fresher "
                "data, so they are too narrow at first.",
                format_names(sorted(stale)),
                _STALE_HOURS,
            )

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
