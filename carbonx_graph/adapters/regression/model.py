"""The models `gam`, `gcn`, `sage` and `gat`: regressions trained each quarter on the history given."""

from __future__ import annotations

from abc import abstractmethod
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from carbonx_graph.adapters.options import split_options
from carbonx_graph.adapters.regression.features import CONTEXT_HOURS, RegressionFeatures
from carbonx_graph.adapters.regression.fitting import (
    FEWEST_DAYS,
    Correction,
    FittedRegression,
    NothingLearnedError,
    TrainingSet,
    training_data,
)
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.forecaster import Explanation, Inputs, PanelForecaster
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import (
    DAY_HOURS,
    Floats,
    Forecasts,
    Integers,
    Panel,
    Weather,
    format_hour,
    period_starts,
)
from carbonx_graph.core.text import format_names
from carbonx_graph.graph.inference.methods import METHODS, Inference

logger = get_logger(__name__)

DEFAULT_STEPS = 900
_NO_EDGES = "identity"


class Regression(PanelForecaster):
    """Forecasts an hour from its calendar and weather and, with `lags`, the values before the origin.

    Attributes:
        family: The name in the table of models.
        options: What may follow that name, each as `OPTION=VALUE`.
    """

    family: ClassVar[str]
    options: ClassVar[tuple[str, ...]] = ("lags",)
    context_hours = CONTEXT_HOURS
    reads: tuple[str, ...] = ("weather",)
    # Even without edges, the grids share one draw of training hours.
    joint = True
    trains_as_it_goes = fixed_bounds = True

    def __init__(self, lags: bool = True, seed: int = 0) -> None:
        self.lags, self.seed = lags, seed

    @classmethod
    def load(cls, source: str | None = None) -> Self:
        """Read the options. Raises `InputError` for one that is unknown, repeated or has a bad value."""
        given = split_options(cls.family, source, cls.options)
        return cls(**{option: _parse_option(cls.family, option, value) for option, value in given.items()})

    def explain(self, panel: Panel, inputs: Inputs, origin: int, horizon: int) -> Explanation:
        from carbonx_graph.adapters.regression.explanation import explain_fitted

        title = f"{self.family}, forecast from {format_hour(origin)}"
        return explain_fitted(self.fit(panel, inputs, origin), panel, inputs.weather, origin, horizon, title)

    def replay(
        self, panel: Panel, inputs: Inputs, origins: Integers, horizon: int, level: float
    ) -> Forecasts:
        """Forecast from ascending `origins`; NaN for a grid whose quarter began with too little history.

        Raises:
            InputError: As `fit`, for the last origin.
        """
        quarters = period_starts(origins, 3)
        results = np.full((3, len(origins), len(panel.grids), horizon), np.nan, np.float32)
        # The latest comes first, so that a call that must fail does so before any training.
        for quarter in np.unique(quarters)[::-1].tolist():
            rows, is_latest = quarters == quarter, quarter == quarters[-1]
            if not (is_latest or training_data(panel, quarter).grids):
                continue
            try:
                fitted = self.fit(panel, inputs, int(origins[rows][-1]), report=is_latest)
            except NothingLearnedError:
                if is_latest:
                    raise
                logger.warning(
                    "--model %s learned nothing before %s, so it skips that quarter.",
                    self.name,
                    format_hour(quarter),
                )
            else:
                results[:, rows] = fitted.forecast(panel, inputs.weather, origins[rows], horizon, level)
        return Forecasts(origins, *results)

    def fit(self, panel: Panel, inputs: Inputs, origin: int, *, report: bool = True) -> FittedRegression:
        """Train the model that serves the hour number `origin`, on the data before its quarter.

        Args:
            report: Log a warning for grids with too little history, and for missing weather.

        Raises:
            InputError: No grid has enough history, a graph is needed and lacking, or training fails.
        """
        end = int(period_starts(np.array([origin]), 3)[0])
        training = training_data(panel, end)
        need = f"trains each quarter, and needs {FEWEST_DAYS} days of values before {format_hour(end)}"
        if not training.grids:
            raise InputError(f"--model {self.name} {need}. Give more history, or choose another model.")
        features = RegressionFeatures.of(training, inputs.weather, self.lags)
        if report and (lacking := sorted(set(panel.grids) - set(training.grids))):
            logger.warning("No forecast for %s: --model %s %s.", format_names(lacking), self.name, need)
        if report and inputs.weather is not None:
            self._report_weather(features, training, inputs.weather, origin)
        logger.info("Training %s on the data before %s.", self.name, format_hour(end))
        examples = TrainingSet.draw(features, training, inputs.weather, self.seed)
        if examples.held_out.all() or not examples.held_out.any():
            raise InputError(f"--model {self.name}: the gaps leave no days to hold out. Give more history.")
        return FittedRegression.of(training.grids, examples, self.fit_correction(examples, training, inputs))

    @abstractmethod
    def fit_correction(self, examples: TrainingSet, training: Panel, inputs: Inputs) -> Correction:
        """Fit a function from the inputs of `examples`, drawn from `training`, to their targets."""

    def _report_weather(
        self, features: RegressionFeatures, training: Panel, weather: Weather, origin: int
    ) -> None:
        grids, trained = np.array(training.grids), ~np.isnan(features.weather_scale.deviation[:, 0])
        if without := grids[~trained.any(axis=1)].tolist():
            message = "--model %s has no weather of %s before %s to train on, so it uses none there."
            logger.warning(message, self.name, format_names(without), format_hour(training.end))
        day = features.known_weather(
            training.grids, weather, np.full(DAY_HOURS, origin), np.arange(DAY_HOURS)
        )
        if stale := grids[(trained & np.isnan(day).all(axis=1)).any(axis=1)].tolist():
            message = "--model %s lacks weather of %s for the day from %s, so its usual values stand in."
            logger.warning(message, self.name, format_names(stale), format_hour(origin))


class Gam(Regression):
    """A generalised additive model with penalised splines, fitted to each grid."""

    name = family = "gam"

    def fit_correction(self, examples: TrainingSet, training: Panel, inputs: Inputs) -> Correction:
        from carbonx_graph.adapters.regression.gam import AdditiveModel

        return AdditiveModel(
            examples.inputs, examples.targets, examples.held_out, examples.features.flags_missing
        )


class GraphRegression(Regression):
    """A graph neural network. `graph` is a method of inference or "identity", and defaults to `--graph`."""

    options = ("graph", "lags", "steps", "seed")

    def __init__(
        self, graph: str | None = None, lags: bool = True, steps: int = DEFAULT_STEPS, seed: int = 0
    ) -> None:
        super().__init__(lags, seed)
        self.graph, self.steps = graph, steps
        self._inference = None if graph is None or graph == _NO_EDGES else Inference.parse(graph)
        if graph is None:
            self.reads = ("weather", "graph")

    def fit_correction(self, examples: TrainingSet, training: Panel, inputs: Inputs) -> Correction:
        from carbonx_graph.adapters.regression.networks import GraphNetwork
        from carbonx_graph.adapters.regression.training import train_network

        if self.graph == _NO_EDGES:
            weights: Floats = np.zeros((len(training.grids), len(training.grids)))
        elif inference := self._inference or inputs.graph:
            weights = inference.weights(training, inputs.weather, training.end)
        else:
            raise InputError(
                f"--model {self.name} needs a graph. Add --graph METHOD, or write "
                f"{self.family}:graph=METHOD, with one of {', '.join(METHODS)}, or {_NO_EDGES} for no edges."
            )
        return train_network(partial(GraphNetwork, self.family, weights), examples, self.steps, self.seed)


class Gcn(GraphRegression):
    """A graph convolutional network, which averages over neighbours by the weights of the edges."""

    name = family = "gcn"


class Sage(GraphRegression):
    """GraphSAGE with max pooling over the neighbours."""

    name = family = "sage"


class Gat(GraphRegression):
    """A graph attention network with two heads."""

    name = family = "gat"


def _parse_option(family: str, option: str, value: str) -> Any:
    if option == "graph":
        if value == _NO_EDGES or value.partition(":")[0] in METHODS:
            return value
        wanted = f"one of {', '.join(METHODS)} or {_NO_EDGES}"
    elif option == "lags":
        if value in ("yes", "no"):
            return value == "yes"
        wanted = "yes or no"
    else:
        least = 1 if option == "steps" else 0
        if value.isdecimal() and len(value) < 10 and int(value) >= least:
            return int(value)
        wanted = f"a whole number from {least}, of at most nine digits"
    raise InputError(f"--model {family}: cannot use {option}={value}. Give {wanted}.")
