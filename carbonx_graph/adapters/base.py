"""The base classes of models that forecast each series from its own past."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from carbonx_graph.adapters.replay import Covariates, replay
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.forecaster import Forecaster, Inputs, PanelForecaster
from carbonx_graph.core.panel import Floats, Forecasts, Integers, Mask, Panel, Point
from carbonx_graph.core.quantiles import EVEN_PROBABILITIES, point_of


class Prediction(NamedTuple):
    """Forecasts in the unit of the history: `point` (series, lead), `quantiles` (series, lead, quantile)."""

    point: Floats
    quantiles: Floats


class Adapter(PanelForecaster):
    """A model that forecasts hourly series from their own past, at most `batch_size` at once.

    Attributes:
        fingerprint: For a slow model, text that changes whenever its forecasts might. They are then
            cached on disk.
    """

    batch_size: int = 256
    # False for a model whose definition says what a gap means.
    wants_gaps_filled: bool = True
    fingerprint: str | None = None

    @abstractmethod
    def predict(
        self, history: Floats, origins: Integers, horizon: int, probabilities: Sequence[float]
    ) -> Prediction:
        """Forecast each row from that row alone: rows may be later origins of the same grid.

        Args:
            history: Shape (series, context_hours), ending just before each origin. NaN where missing,
                with at least 12 observed hours in each row.
            origins: Shape (series,): each first hour to forecast, in hours since 1970-01-01 00:00 UTC.
            horizon: Hours to forecast, 1 to 504.
            probabilities: The quantiles wanted, ascending, each strictly between 0 and 1.

        Returns:
            Finite values. The caller floors them at zero and puts crossed quantiles in order.
        """

    def replay(
        self, panel: Panel, inputs: Inputs, origins: Integers, horizon: int, level: float
    ) -> Forecasts:
        return replay(self, panel, origins, horizon, level)

    def with_point(self, point: Point) -> Adapter:
        """Give an adapter that reads `point` off this one's quantiles, unless that is its own point."""
        return self if point == self.point else _PointFromQuantiles(self, point)


class CovariateAdapter(Adapter):
    """An adapter that takes the weather, or other known-future covariates, in place of the weather stage.

    A subclass defines `predict_with_covariates`, and `predict` for calls that give no weather.

    Example:
        >>> import numpy as np
        >>> class Windy(CovariateAdapter):
        ...     def predict(self, history, origins, horizon, probabilities):
        ...         point = np.nanmean(history, axis=1, keepdims=True).repeat(horizon, axis=1)
        ...         return Prediction(point, point[..., None] * 2 * np.asarray(probabilities))
        ...
        ...     def predict_with_covariates(self, history, covariates, horizon, probabilities):
        ...         point, quantiles = self.predict(history, None, horizon, probabilities)
        ...         return Prediction(point - np.nan_to_num(covariates[:, 0, -horizon:]), quantiles)
        >>> Windy().predict_with_covariates(np.full((1, 24), 90), np.full((1, 1, 26), 5), 2, [0.5]).point
        array([[85., 85.]])
    """

    reads: tuple[str, ...] = ("weather",)

    @abstractmethod
    def predict_with_covariates(
        self, history: Floats, covariates: Floats, horizon: int, probabilities: Sequence[float]
    ) -> Prediction:
        """Forecast each row from its own history and covariates.

        Args:
            history: Shape (series, context_hours), ending just before each origin. NaN where missing.
            covariates: Shape (series, variable, context_hours + horizon), as known at each origin. NaN where
                unknown. In each row, a variable either varies over the context or is all NaN.
            horizon: Hours to forecast, 1 to 504.
            probabilities: The quantiles wanted, ascending, each strictly between 0 and 1.

        Returns:
            Finite values. The caller floors them at zero and puts crossed quantiles in order.
        """

    def replay(
        self, panel: Panel, inputs: Inputs, origins: Integers, horizon: int, level: float
    ) -> Forecasts:
        return replay(self, panel, origins, horizon, level, self._covariates(panel, inputs))

    def weather_used(self, panel: Panel, inputs: Inputs, origins: Integers) -> Mask | None:
        covariates = self._covariates(panel, inputs)
        return None if covariates is None else covariates.given(origins)

    def _covariates(self, panel: Panel, inputs: Inputs) -> Covariates | None:
        if "weather" not in self.reads:
            return None
        if inputs.weather is not None:
            return Covariates(self, inputs.weather, inputs.weather.rows_of(panel.grids))
        if "weather" in self.needs:
            raise InputError(
                f"--model {self.name} takes covariates, and gets no weather here. Remove covariates=yes."
            )
        return None


class _PointFromQuantiles(CovariateAdapter):
    """Serves another adapter, with a `point` read off its quantiles in place of its own."""

    point: Point

    def __init__(self, source: Adapter, point: Point) -> None:
        for name in (*Forecaster.__annotations__, *Adapter.__annotations__):
            setattr(self, name, getattr(source, name))
        self.source, self.point = source, point
        self.fingerprint = source.fingerprint and f"{source.fingerprint} point={point}"

    def predict(
        self, history: Floats, origins: Integers, horizon: int, probabilities: Sequence[float]
    ) -> Prediction:
        return self._read(partial(self.source.predict, history, origins, horizon), probabilities)

    def predict_with_covariates(
        self, history: Floats, covariates: Floats, horizon: int, probabilities: Sequence[float]
    ) -> Prediction:
        predict = cast(CovariateAdapter, self.source).predict_with_covariates
        return self._read(partial(predict, history, covariates, horizon), probabilities)

    def _read(self, predict: Callable[[Sequence[float]], Prediction], wanted: Sequence[float]) -> Prediction:
        asked = sorted({*wanted, *EVEN_PROBABILITIES})
        own, quantiles = map(np.asarray, predict(asked))
        if quantiles.shape != (*own.shape, len(asked)):
            raise InputError(
                f"--model {self.name} returned shape {quantiles.shape} for {len(asked)} quantiles. "
                "Fix its adapter, or remove --point."
            )
        even = np.sort(quantiles[..., np.searchsorted(asked, EVEN_PROBABILITIES)].clip(min=0))
        return Prediction(point_of(even, self.point), quantiles[..., np.searchsorted(asked, wanted)])
