"""The interfaces of everything that `--model` names, and the inputs that it may be given."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple, Protocol, Self

import pandas as pd

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.generation import Generation
from carbonx_graph.core.panel import Floats, Flows, Forecasts, Integers, Mask, Panel, Point, Weather

MIN_OBSERVED_HOURS = 12
MAX_HORIZON = 504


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
        """Whether the grids are joined, by flows or by a graph."""
        return self.flows is not None or self.graph is not None

    def for_grids(self, grids: tuple[str, ...]) -> Inputs:
        """Keep the flows and the weather that bear on `grids`: their own, and their neighbours'.

        The generation stays whole, as models check their options against all of it.
        """
        if self.graph is not None:
            return self
        flows = self.flows and self.flows.of_grids(grids)
        neighbours = [grid for border in flows.borders for grid in border] if flows else []
        return self._replace(
            flows=flows, weather=self.weather and self.weather.of_grids((*grids, *neighbours))
        )


class Explanation(NamedTuple):
    """Why a model or a stage forecast what it did from one origin.

    Attributes:
        table: The rows that `explain` returns, for every grid that was forecast.
        unit: The unit of the table's figures; None if they have none.
        figures: The tables to draw, by kind: "contributions", "effects" or "edges".
        title: What to call the picture.
    """

    table: pd.DataFrame
    unit: str | None
    figures: Mapping[str, pd.DataFrame]
    title: str = ""


class Forecaster:
    """What `--model` names: a model that forecasts, imputes, or does both.

    Attributes:
        name: What results call the model.
        description: One line for `carbonx models`, of a model that another package adds.
        context_hours: How much history a forecast reads.
        point: What its point forecast aims at; None if it does not say.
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
    point: Point | None = None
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
    """A model that forecasts the grids of a panel. The pipeline asks no more of a model than this."""

    @abstractmethod
    def replay(
        self, panel: Panel, inputs: Inputs, origins: Integers, horizon: int, level: float
    ) -> Forecasts:
        """Forecast every grid from each origin, using only earlier hours.

        Args:
            panel: The series, which may run past the origins.
            inputs: What was given beside them.
            origins: Hour numbers one day apart, shape (origin,).
            horizon: Hours to forecast, 1 to 504.
            level: The coverage of the model's own bounds, in percent.

        Returns:
            Forecasts with 0 ≤ lower ≤ point ≤ upper, and NaN where a grid has too little history.
        """

    def with_point(self, point: Point) -> PanelForecaster:
        """Give a model whose point forecast aims at `point`, or raise `InputError` if it cannot."""
        if point != self.point:
            raise InputError(f"--model {self.name} has no quantiles to read a {point} off. Remove --point.")
        return self

    def for_grids(self, grids: tuple[str, ...]) -> PanelForecaster:
        """Give a model that serves `grids` alike on another machine, holding no more than they need."""
        return self

    def members(self) -> list[PanelForecaster]:
        """List the models that it runs: itself, unless it mixes others."""
        return [self]

    def replayed_days(self, horizon: int) -> int:
        """Count the earlier daily origins that `replay` forecasts from too, to learn from their errors."""
        return 0

    def weather_used(self, panel: Panel, inputs: Inputs, origins: Integers) -> Mask | None:
        """Tell where it takes the weather as covariates, shape (origin, grid); None if it never does."""
        return None

    def explain(self, panel: Panel, inputs: Inputs, origin: int, horizon: int) -> Explanation | None:
        """Explain the forecast from the hour number `origin`; None if the model cannot."""
        return None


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
