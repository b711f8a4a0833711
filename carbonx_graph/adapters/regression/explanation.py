"""Tables that explain a fitted regression: the effects of its inputs, and the importance of its edges."""

from __future__ import annotations

import numpy as np
import pandas as pd

from carbonx_graph.adapters.regression.edge_masks import edge_importance
from carbonx_graph.adapters.regression.effects import local_effects
from carbonx_graph.adapters.regression.features import CALENDAR, FeatureTable
from carbonx_graph.adapters.regression.fitting import FittedRegression
from carbonx_graph.adapters.regression.networks import GraphNetwork
from carbonx_graph.adapters.regression.training import TrainedNetwork
from carbonx_graph.core.forecaster import Explanation
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import Panel, Weather, times_of

_MOST_EXAMPLES, _FEWEST_PAIRS = 30_000, 500


logger = get_logger(__name__)


def explain_fitted(
    fitted: FittedRegression, panel: Panel, weather: Weather | None, origin: int, horizon: int, title: str
) -> Explanation:
    """Give each edge's importance for the forecast from `origin`, or else the inputs' effects."""
    figures = {"effects": effect_table(fitted)}
    edges = neighbour_table(fitted, panel, weather, origin, horizon)
    if edges is not None and edges.empty:
        logger.warning("The graph has no edges, so only the effects of the inputs are shown.")
    elif edges is not None:
        figures["edges"] = edges
    forecastable = ~np.isnan(fitted.forecast(panel, weather, np.array([origin]), 1, 95)[0, 0, :, 0])
    table = figures.get("edges", figures["effects"])
    table = table[table["grid"].isin(np.array(panel.grids)[forecastable])].reset_index(drop=True)
    table.insert(1, "origin", times_of(np.full(len(table), origin)))
    return Explanation(table, None if "edges" in figures else panel.unit, figures, title)


def effect_table(fitted: FittedRegression) -> pd.DataFrame:
    """Give `grid, input, at, effect` for the calendar and the weather, over the training examples.

    `at` is in the unit of the input, and `effect` in that of the series. An input that a grid does not read
    has no rows.
    """
    inputs = fitted.examples.inputs
    if fitted.features.flags_missing and (has_weather := ~inputs[..., -1].all(axis=1)).any():
        inputs = inputs[has_weather]
    inputs = inputs[: max(_FEWEST_PAIRS, _MOST_EXAMPLES // len(fitted.grids))]
    mean, deviation = (part[:, 0].T for part in fitted.features.weather_scale)
    curves = []
    for column, name in enumerate((*CALENDAR, *fitted.features.variables)):
        edges, effects = local_effects(fitted.values, inputs, column)
        read = np.broadcast_to(edges[-1] > edges[0], edges.shape)
        if (variable := column - len(CALENDAR)) >= 0:
            edges = mean[variable] + deviation[variable] * edges
        grids = np.array(fitted.grids)[np.nonzero(read)[1]]
        curves.append(
            pd.DataFrame({"grid": grids, "input": name, "at": edges[read], "effect": effects[read]})
        )
    table = pd.concat(curves).drop_duplicates(["grid", "input", "at"])
    return table.sort_values("grid", kind="stable", ignore_index=True)


def neighbour_table(
    fitted: FittedRegression, panel: Panel, weather: Weather | None, origin: int, horizon: int
) -> pd.DataFrame | None:
    """Give `grid, neighbour, importance, edge_weight` for one forecast; None for a model without a graph."""
    network = fitted.correction.network if isinstance(fitted.correction, TrainedNetwork) else None
    if not isinstance(network, GraphNetwork):
        return None
    table = FeatureTable(fitted.features, panel.select(fitted.rows_in(panel)), weather, origin, origin)
    inputs = table.at(np.full(horizon, origin), np.arange(horizon))
    senders, receivers = np.array(fitted.grids)[network.edges.numpy()]
    edges = {
        "grid": receivers,
        "neighbour": senders,
        "importance": edge_importance(network, inputs, fitted.spread[:, :horizon].mean(axis=1)).astype(float),
        "edge_weight": network.edge_weights.double().numpy(),
    }
    return pd.DataFrame(edges).sort_values(["grid", "importance"], ascending=[True, False], ignore_index=True)
