"""How heads of format 1 are served, so that they keep their numbers.

Such a head is a history network alone. A regression on log errors relays weather corrections across borders.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from carbonx_graph.core.panel import DAY_HOURS, Floats, Forecasts, Integers, Panel
from carbonx_graph.graph.network import Network
from carbonx_graph.stages import ridge
from carbonx_graph.stages.corrections import Correction, log_errors
from carbonx_graph.stages.graph_head.attribution import Parts
from carbonx_graph.stages.graph_head.head import Head

# Weather takes hours to cross a border, and comes from either side.
_SHIFTS = (-6, 0, 6)
_PENALTY_DAYS = np.array(30)


def correct(
    head: Head,
    panel: Panel,
    periods: list[tuple[slice, Network]],
    forecasts: Forecasts,
    actual: Floats,
    first: int,
) -> tuple[Correction, Callable[[], Parts]]:
    """Give the log correction from row `first` on, and a function that gives the last origin's parts.

    With weather, the `periods` must cover the earlier rows too.
    """
    plain, weather = forecasts.without_weather(), forecasts.weather_log_correction
    history = np.full(forecasts.point.shape, np.nan, np.float32)
    for rows, network in periods:
        history[rows] = head.history_correction(panel, network, plain.during(rows))
    if weather is None:
        return Correction(history[first:], False), partial(
            Parts.of_history, periods[-1][1], history.shape[1:]
        )
    errors = log_errors(forecasts.point, actual)
    relayed = []
    for rows, network in periods:
        if rows.stop > first:
            known, start = slice(rows.stop), max(rows.start, first)
            relayed.append(
                _relay(network, weather[known], history[known], errors[known], plain.origins[known], start)
            )
    return Correction(np.concatenate([values for values, _ in relayed]), False), lambda: relayed[-1][1]


def _relay(
    network: Network,
    weather_log_correction: Floats,
    history: Floats,
    errors: Floats,
    origins: Integers,
    first: int,
) -> tuple[Floats, Parts]:
    """Regress log `errors` on the weather corrections within two borders, and on the `history`.

    All three have the shape (origin, grid, lead), of whole days. The history network's correction guesses
    at the same weather, so its weight is learned too.

    Returns:
        The log corrections from row `first` on, NaN where `history` is, and the parts of the last.
    """
    _, grids, horizon = errors.shape
    leads = np.arange(horizon, dtype=np.float32)
    lead_weights = np.exp(-leads / 24) + 0.1
    informed = set(np.flatnonzero(weather_log_correction.any(axis=(0, 2))).tolist())
    correction, parts = history[first:].copy(), Parts.of_history(network, (grids, horizon))
    fading = np.stack([np.ones_like(leads), np.exp(-leads / 12)], axis=1)
    for grid in range(grids):
        routes = {source: edges for source, edges in _routes(network, grid).items() if source in informed}
        if not routes:
            continue
        guess, heard = (
            np.nan_to_num(history[:, grid]),
            _views(weather_log_correction[:, list(routes)].swapaxes(1, 2)),
        )
        features = np.concatenate([heard.reshape(*guess.shape, -1), guess[..., None] * fading], axis=2)
        weights = ridge.rolling_ridge(
            features, errors[:, grid] - guess, _PENALTY_DAYS, lead_weights, origins, first, ridge.DAILY
        )
        correction[:, grid] += (features[first:] @ weights[..., None])[..., 0]

        parts.trust[grid] += fading @ weights[-1, -2:]
        by_source = np.einsum("lsv,sv->sl", heard[-1], weights[-1, :-2].reshape(heard.shape[2:]))
        for edges, added in zip(routes.values(), by_source, strict=True):
            if edges:
                parts.edges[edges] += added / len(edges)
            else:
                parts.own[grid] = added
    return correction, parts


def _routes(network: Network, grid: int) -> dict[int, list[int]]:
    """Give each node within two borders of `grid` the edges by which it is heard: none for `grid` itself."""
    inward = np.flatnonzero(network.receivers == grid).tolist()
    near: dict[int, list[int]] = {grid: [], **{int(network.senders[edge]): [edge] for edge in inward}}
    far: dict[int, list[int]] = {}
    for edge in inward:
        for source in network.senders[network.receivers == network.senders[edge]].tolist():
            far.setdefault(source, []).append(edge)
    return far | near


def _views(weather_log_correction: Floats) -> Floats:
    """Expand (origin, lead, source) by a last axis: shifted in time, by the day, and fading."""
    origins, horizon, sources = weather_log_correction.shape
    leads = np.arange(horizon)
    shifted = [weather_log_correction[:, (leads + shift).clip(0, horizon - 1)] for shift in _SHIFTS]
    daily = (
        weather_log_correction.reshape(origins, -1, DAY_HOURS, sources).mean(axis=2).repeat(DAY_HOURS, axis=1)
    )
    fading = [
        weather_log_correction * np.exp(-leads / hours).astype(np.float32)[:, None] for hours in (6, 24)
    ]
    return np.stack([*shifted, daily, *fading], axis=3)
