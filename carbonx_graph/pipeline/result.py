"""What a pipeline gives, and how the results of several runs are joined."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carbonx_graph.core.panel import Floats, Forecasts, Integers, Mask, Point, times_of, to_float64


@dataclass(frozen=True)
class Result:
    """What a pipeline gave.

    Attributes:
        model: The name of the model.
        calibrated: Shape (origin, grid, lead); False where the bounds are the model's own.
        stages: The stages before calibration, in order, each with where it ran: (origin, grid).
        data_age: The hours from the last value that a forecast used to its origin, (origin, grid).
    """

    grids: tuple[str, ...]
    model: str
    forecasts: Forecasts
    calibrated: Mask
    stages: dict[str, Mask]
    data_age: Integers

    def to_frame(self, **extra: Floats) -> pd.DataFrame:
        """Give a row for each hour forecast, sorted by grid, origin and time.

        Args:
            extra: More columns, each broadcastable to (origin, grid, lead).
        """
        forecasts, horizon = self.forecasts, self.forecasts.horizon
        grids, rows = np.nonzero(forecasts.served.T)
        origins = forecasts.origins[rows]
        columns = {
            "grid": pd.Index(self.grids, dtype="str").take(grids.repeat(horizon)),
            "origin": times_of(origins).repeat(horizon),
            "time": times_of((origins[:, None] + np.arange(horizon)).ravel()),
            "forecast": to_float64(forecasts.point[rows, grids]).ravel(),
            "lower": to_float64(forecasts.lower[rows, grids]).ravel(),
            "upper": to_float64(forecasts.upper[rows, grids]).ravel(),
        }
        for name, values in extra.items():
            columns[name] = np.broadcast_to(values, self.calibrated.shape)[rows, grids].ravel()
        for name, values in forecasts.details.items():
            columns[name] = to_float64(values[rows, grids]).ravel()
        columns["calibrated"] = self.calibrated[rows, grids].ravel()
        columns["stages"] = self._stage_names(rows, grids).repeat(horizon)
        columns["data_age"] = self.data_age[rows, grids].astype(np.int32).repeat(horizon)
        return pd.DataFrame(columns, copy=False)

    def _stage_names(self, rows: Integers, grids: Integers) -> pd.Categorical:
        stages = [
            (self.model, self.forecasts.served),
            *self.stages.items(),
            ("conformal", np.asarray(self.calibrated.any(axis=2))),
        ]
        bits = np.sum([ran[rows, grids] << place for place, (_, ran) in enumerate(stages)], axis=0)
        patterns, codes = np.unique(bits, return_inverse=True)
        names = [
            "+".join(name for place, (name, _) in enumerate(stages) if pattern >> place & 1)
            for pattern in patterns
        ]
        return pd.Categorical.from_codes(codes, pd.Index(names, dtype="str"))


class ResultBuilder:
    """Copies parts of other results into place as they arrive, so that only the whole is held."""

    def __init__(self, grids: tuple[str, ...], origins: Integers, horizon: int, model: str) -> None:
        self._grids, self._origins, self._model = grids, origins, model
        self._shape = (len(origins), len(grids), horizon)
        self._arrays: dict[str, NDArray[Any]] = {
            name: np.full(self._shape, np.nan, np.float32) for name in ("point", "lower", "upper")
        }
        self._arrays |= {
            "calibrated": np.zeros(self._shape, bool),
            "age": np.zeros(self._shape[:2], np.int64),
        }
        self._details: dict[str, NDArray[Any]] = {}
        self._stages: dict[str, NDArray[Any]] = {}
        self._layouts: set[tuple[str, ...]] = set()
        self._target: Point | None = None

    def put(
        self, where: tuple[Any, Any], part: Result, of: tuple[Any, Any] = np.s_[:, :], skip: int = 0
    ) -> None:
        """Copy the forecasts at the (origin, grid) index `of` to `where`, less their first `skip` hours."""
        forecasts, hours = part.forecasts, min(self._shape[2], part.forecasts.horizon - skip)

        def place(wholes: dict[str, NDArray[Any]], pieces: Mapping[str, NDArray[Any]]) -> None:
            for name, piece in pieces.items():
                if name not in wholes:
                    blank = False if piece.dtype == bool else np.nan
                    wholes[name] = np.full(self._shape[: piece.ndim], blank, piece.dtype)
                if piece.ndim == 2:
                    wholes[name][where] = piece[of]
                else:
                    wholes[name][..., :hours][where] = piece[..., skip : skip + hours][of]

        place(self._arrays, {name: getattr(forecasts, name) for name in ("point", "lower", "upper")})
        place(self._arrays, {"calibrated": part.calibrated, "age": part.data_age + skip})
        place(self._details, forecasts.details)
        place(self._stages, part.stages)
        self._layouts.add(tuple(forecasts.details))
        self._target = forecasts.target

    def clear(self, where: tuple[Any, ...]) -> None:
        """Take back the forecasts at the (origin, grid) index `where`."""
        self._arrays["point"][where] = np.nan

    def result(self) -> Result:
        """Give the whole, with NaN where nothing was put."""
        arrays, details = self._arrays, self._details
        if len(self._layouts) > 1:
            # The parts had different fuels. One run lists the fuels by name, after the other columns.
            details = dict(sorted(details.items(), key=lambda item: item[0] * item[0].startswith("mix_")))
        bounds = arrays["point"], arrays["lower"], arrays["upper"]
        forecasts = Forecasts(self._origins, *bounds, details=details, target=self._target)
        return Result(self._grids, self._model, forecasts, arrays["calibrated"], self._stages, arrays["age"])
