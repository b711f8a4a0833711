"""Several models served as one, each weighed by how it has lately done."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from carbonx_graph.conformal.history import days_to_fill
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.forecaster import Inputs, PanelForecaster
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import (
    DAY_HOURS,
    Floats,
    Forecasts,
    Integers,
    Mask,
    Panel,
    Point,
    format_hour,
    latest_hour,
)
from carbonx_graph.core.text import format_names
from carbonx_graph.pipeline import ml_poly
from carbonx_graph.stages.chain import StageChain

logger = get_logger(__name__)

WEIGHT_PREFIX = "weight_"


def mixture_name(models: Sequence[PanelForecaster]) -> str:
    """Give what results call these models together; a lone one keeps its name."""
    return models[0].name if len(models) == 1 else f"mix({', '.join(model.name for model in models)})"


def mixture_point(models: Sequence[PanelForecaster]) -> Point | None:
    """Give what these models aim at together: the point of the first that states one."""
    return next((model.point for model in models if model.point), None)


class Mixture(PanelForecaster):
    """Mixes `experts`, each with its own stages, by ML-Poly over the last `window_days` of known errors.

    Raises:
        InputError: Two experts share a name.
    """

    def __init__(self, experts: Sequence[StageChain], window_days: int = ml_poly.WINDOW_DAYS) -> None:
        models = [expert.adapter for expert in experts]
        names = [model.name for model in models]
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise InputError(
                f"--model {repeated[0]} is given more than once. Give each model once; if two different "
                "ones share that name, rename one's folder or adapter."
            )
        self.experts, self.window_days = dict(zip(names, experts, strict=True)), window_days
        self.name = mixture_name(models)
        self.trained_until = latest_hour(expert.trained_until for expert in experts)
        self.validated_until = latest_hour(expert.validated_until for expert in experts)
        self.context_hours = max(model.context_hours for model in models)
        self.joint = any(model.joint for model in models) or any(
            stage.joint for expert in experts for stage in expert.stages
        )
        self.point = mixture_point(models)
        self.trains_as_it_goes = any(model.trains_as_it_goes for model in models)
        self.fixed_bounds = all(model.fixed_bounds for model in models)
        self.reads = tuple(dict.fromkeys(name for model in models for name in model.reads))
        self.needs = tuple(dict.fromkeys(name for model in models for name in model.needs))

    def for_grids(self, grids: tuple[str, ...]) -> Mixture:
        return Mixture([expert.for_grids(grids) for expert in self.experts.values()], self.window_days)

    def members(self) -> list[PanelForecaster]:
        return [expert.adapter for expert in self.experts.values()]

    def replayed_days(self, horizon: int) -> int:
        longest = max(expert.replayed_days for expert in self.experts.values())
        return longest + days_to_fill(self.window_days, horizon)

    def replay(
        self, panel: Panel, inputs: Inputs, origins: Integers, horizon: int, level: float
    ) -> Forecasts:
        """Forecast from daily `origins`, with the weights, 0 to 1, as the details `weight_<model>`.

        NaN only where no expert has a forecast.
        """
        # Whole lead days are judged, so that the weights do not depend on where the horizon cuts one.
        hours = math.ceil(horizon / DAY_HOURS) * DAY_HOURS
        replayed = days_to_fill(self.window_days, hours)
        members, actuals = {}, []
        for name, expert in self.experts.items():
            asked = replace(expert, inputs=inputs, horizon=hours, level=level)
            forecasts, actual, _ = asked.refined(panel, int(origins[0]), len(origins), replayed)
            members[name] = forecasts.first_hours(hours)
            actuals.append(actual[..., :hours])
        points = np.stack([member.point for member in members.values()])
        first = points.shape[1] - len(origins)
        weights = ml_poly.expert_weights(points, np.stack(actuals), first, self.window_days, self.point)
        members = {name: member.since(first) for name, member in members.items()}
        mixed = _mixed(members, weights.repeat(DAY_HOURS, axis=-1))
        _report_sleepers(panel.grids, members, mixed.served[-1])
        return mixed.first_hours(horizon)


def _mixed(members: dict[str, Forecasts], weights: Floats) -> Forecasts:
    """Average points and bounds alike, by `weights` (expert, origin, grid, lead)."""
    experts, served = list(members.values()), weights.any(axis=0)

    def mean(values: Iterable[Floats]) -> Floats:
        total = sum(weight * np.nan_to_num(part) for weight, part in zip(weights, values, strict=True))
        return np.where(served, total, np.nan)

    point, weather_log_correction = mean(expert.point for expert in experts), None
    if any(expert.weather_log_correction is not None for expert in experts):
        plain = mean(expert.without_weather().point for expert in experts)
        weather_log_correction = np.log(
            np.divide(point, plain, out=np.ones_like(point), where=(plain > 0) & (point > 0))
        )
    lower, upper = mean(expert.lower for expert in experts), mean(expert.upper for expert in experts)
    details = {WEIGHT_PREFIX + name: weight for name, weight in zip(members, weights, strict=True)}
    return Forecasts(
        experts[0].origins, point, lower, upper, weather_log_correction, details | _own_details(members)
    )


def _own_details(members: dict[str, Forecasts]) -> dict[str, Floats]:
    """Keep each expert's details, adding its name to those that another has too."""
    counts = Counter(column for member in members.values() for column in member.details)
    return {
        column if counts[column] == 1 else f"{column}_{name}": values
        for name, member in members.items()
        for column, values in member.details.items()
    }


def _report_sleepers(grids: tuple[str, ...], members: dict[str, Forecasts], served: Mask) -> None:
    """Name the experts that are missing from the last origin's mixture."""
    for name, member in members.items():
        if (asleep := served & ~member.served[-1]).any():
            logger.warning(
                "--model %s has no forecast for %s at %s, so the other models share its weight.",
                name,
                format_names(grids[row] for row in np.flatnonzero(asleep)),
                format_hour(int(member.origins[-1])),
            )
