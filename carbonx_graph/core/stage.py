"""The interface of the optional steps between a model and its intervals."""

from __future__ import annotations

from abc import ABC, abstractmethod

from carbonx_graph.core.forecaster import Explanation
from carbonx_graph.core.panel import DAY_HOURS, Floats, Forecasts, Mask, Panel


class Stage(ABC):
    """Refines forecasts, and may learn from their earlier errors. It keeps no state between calls.

    Attributes:
        name: What the `stages` column calls it.
        joint: Whether a grid's result depends on grids that it has no border with.
        per_grid: Whether a grid's result depends on no other grid at all.
    """

    name: str
    joint = False
    per_grid = False

    @property
    def shortest_horizon(self) -> int:
        """The hours that it needs forecast, however few are wanted."""
        return DAY_HOURS

    @property
    def trained_until(self) -> int | None:
        """If it was fitted to the user's data, the hour number at which that data ended."""
        return None

    @property
    def validated_until(self) -> int | None:
        """If the user's data chose its weights, the hour number at which that data ended."""
        return None

    def replayed_days(self, horizon: int) -> int:
        """Count the earlier daily origins that it looks back on."""
        return 0

    @abstractmethod
    def refine(
        self, panel: Panel, forecasts: Forecasts, actual: Floats, first: int
    ) -> tuple[Forecasts, Mask]:
        """Give the refined forecasts from row `first` on, and where it ran: (origin, grid).

        `actual` is shaped like the forecasts. An origin may use only its hours that had passed.
        """

    def for_grids(self, grids: tuple[str, ...]) -> Stage:
        """Give a stage that treats `grids` alike, holding no more data than they need."""
        return self

    def explain(self, panel: Panel, forecasts: Forecasts, actual: Floats, horizon: int) -> Explanation | None:
        """Explain what it does to the first `horizon` hours of the last origin; None if it cannot."""
        return None
