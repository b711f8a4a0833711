"""The interface that every forecasting model implements."""

from __future__ import annotations

import tempfile
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Protocol, Self

import numpy as np

from carbonx_graph.core import storage
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.panel import Floats, Flows, Forecasts, Integers, Mask, Panel, Weather

if TYPE_CHECKING:
    from torch import Tensor, nn

    from carbonx_graph.data.readers.generation import Generation

MIN_OBSERVED_HOURS = 12
MAX_HORIZON = 504


class Prediction(NamedTuple):
    """Forecasts in the unit of the history: `point` (series, lead), `quantiles` (series, lead, quantile)."""

    point: Floats
    quantiles: Floats


class GraphMaker(Protocol):
    """A way to infer which grids are neighbours."""

    def weights(self, panel: Panel, weather: Weather | None, end: int) -> Floats:
        """Give symmetric edge weights (grid, grid), 0 for no edge, from the hours before `end` alone."""


class Inputs(NamedTuple):
    """What was given beside the series. Each field is also a flag."""

    flows: Flows | None = None
    weather: Weather | None = None
    generation: Generation | None = None
    graph: GraphMaker | None = None

    @property
    def has_borders(self) -> bool:
        """Whether the grids are joined, by flows or by an inferred graph."""
        return self.flows is not None or self.graph is not None


class Forecaster:
    """What `--model` names.

    Attributes:
        name: What results call the model.
        description: One line for `carbonx models`, of a model that another package adds.
        context_hours: How much history a forecast reads.
        trained_until: For a model fitted to the user's data, the hour number at which that data ended.
            Errors on earlier hours flatter it, so they calibrate nothing.
        validated_until: Where the data ended that chose its weights. A backtest before that warns.
        reads: The `Inputs` that it takes itself, so that their stage is left out.
        needs: Those of them that it cannot do without.
        joint: Whether a grid's forecast depends on the other grids, which must then share one origin.
        trains_as_it_goes: Whether each call trains it on the history first, which is slow.
        fixed_bounds: Whether its bounds are set in training, and so blind to calm and stormy spells.
    """

    name: str = "custom"
    description: str = ""
    context_hours: int = 672
    trained_until: int | None = None
    validated_until: int | None = None
    reads: tuple[str, ...] = ()
    needs: tuple[str, ...] = ()
    joint: bool = False
    trains_as_it_goes: bool = False
    fixed_bounds: bool = False

    @classmethod
    def load(cls, source: str | None = None) -> Self:
        """Make the model that `--model NAME` (`source` is None) or `--model NAME:SOURCE` asks for."""
        if source is not None:
            raise InputError(f"--model {cls.name} takes nothing after its name. Remove ':{source}'.")
        return cls()


class PanelForecaster(Forecaster, ABC):
    """A model that needs more than one row of history: the whole network, other inputs, or time to train."""

    @abstractmethod
    def replay(
        self, panel: Panel, inputs: Inputs, origins: Integers, horizon: int, level: float
    ) -> Forecasts:
        """Do what `replay` does for an adapter. Each origin may use only the hours before it."""


class Adapter(Forecaster, ABC):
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


class CovariateAdapter(Adapter):
    """An adapter that can take the weather itself, and is given it if it `reads` it."""

    @abstractmethod
    def predict_with_covariates(
        self, history: Floats, covariates: Floats, horizon: int, probabilities: Sequence[float]
    ) -> Prediction:
        """Do as `predict` does, given `covariates` (series, variable, context_hours + horizon) too.

        They are NaN where unknown. In each row, a variable either varies over the context or is all NaN.
        """


class Imputer(ABC):
    """A model that fills gaps from both sides."""

    @abstractmethod
    def fill(self, values: Floats, step_minutes: int) -> Floats:
        """Estimate the NaN in `values` (series, step), each row from that row alone.

        Returns:
            The same shape: finite in every row that has an observed value, and those values unchanged.
        """

    def estimate(self, values: Floats, wanted: Mask, step_minutes: int) -> Floats:
        """Give the estimates at just the `wanted` gaps of one series (step,)."""
        return self.fill(values[None], step_minutes)[0, wanted]


class Trainable(ABC):
    """A model that `finetune` can train further.

    Attributes:
        tuning_rates: The learning rate of each mode.
        tuning_batch: Windows in a step.
        weight_interpolation: The share of the way back to the original weights at which tuned ones are used.
    """

    tuning_rates: Mapping[str, float] = MappingProxyType({"head": 1e-3, "full": 1e-4})
    tuning_batch: int = 32
    weight_interpolation: float = 0.0

    @abstractmethod
    def trainable(self, mode: Literal["head", "full"], task: Literal["forecast", "impute"]) -> nn.Module:
        """Let gradients reach just the weights that `mode` trains for `task`, and give their module."""

    @abstractmethod
    def save(self, folder: Path, training: Mapping[str, Any]) -> None:
        """Store the model, its `trained_until` and a record of its `training`, for `--model FOLDER`."""

    def files(self, training: Mapping[str, Any]) -> storage.Files:
        """Give the contents of the folder that `save` would write."""
        with tempfile.TemporaryDirectory() as scratch:
            self.save(Path(scratch, "model"), training)
            return storage.read_files(Path(scratch, "model"))


class Tunable(Trainable):
    """An adapter that can be trained to forecast, on the next `tuning_horizon` hours."""

    tuning_horizon: int = 96

    @abstractmethod
    def forecast_loss(self, windows: Floats, origins: Integers, random: np.random.Generator) -> Tensor:
        """Score windows (series, context_hours + tuning_horizon), which are NaN where missing."""


class TunableImputer(Imputer, Trainable):
    """An imputer that `finetune` can train further, on windows of `imputation_steps` steps."""

    imputation_steps: int = 512

    def imputation_window(self, step_minutes: int) -> int:
        """Give the steps in a window of `imputation_loss`."""
        return self.imputation_steps

    @abstractmethod
    def imputation_loss(self, windows: Floats, hidden: Mask, step_minutes: int) -> Tensor:
        """Score the reconstruction of the `hidden` points of windows (series, imputation_steps)."""
