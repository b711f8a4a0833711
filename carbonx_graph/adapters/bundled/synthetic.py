"""Synthetic series for pretraining: simulated grids, some changed to behave in ways that are rare."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from carbonx_graph.core.panel import Floats, Panel
from carbonx_graph.data.simulator import SOURCES, simulate

_DAYS = 500


def synthetic_corpus(grids: int, seed: int) -> Panel:
    """Simulate grids. Five in eight touch zero, switch regime, switch on and off, or are marginal rates."""
    simulation = simulate(grids, _DAYS, seed=seed)
    values = simulation.intensity.values.astype(np.float32)
    changes = (None, None, _touch_zero, _switch_regimes, _switch_on_and_off, _marginal, _marginal, None)
    for grid in range(grids):
        if change := changes[grid % len(changes)]:
            clean = simulation.generation[grid, : SOURCES.index("coal")].sum(0)
            residual_load = _standardised(simulation.demand[grid] - clean)
            values[grid] = change(np.random.default_rng([seed, grid, 1]), values[grid], residual_load)
    return replace(simulation.intensity, values=values)


def _touch_zero(random: Generator, values: Floats, residual_load: Floats) -> Floats:
    """A clean grid that burns fuel or imports only when it is short."""
    need = _standardised(values) + random.uniform(0, 0.8) * _red_noise(random, values, 2, 30)
    need += random.uniform(0, 1) * _red_noise(random, values, 100, 1000)
    excess = np.maximum(need - np.quantile(need, random.uniform(0.05, 0.9)), 0)
    floor = random.choice([0, 0, _log_uniform(random, 1, 30)])
    return 100 * np.tanh(excess / _log_uniform(random, 0.7, 6)) + floor


def _switch_regimes(random: Generator, values: Floats, residual_load: Floats) -> Floats:
    """A grid whose level and swings change at once, as when a plant trips or a publisher's method changes."""
    regime = np.cumsum(random.random(len(values)) < 1 / _log_uniform(random, 50, 1000))
    count = regime[-1] + 1
    levels = np.exp(random.normal(0, _log_uniform(random, 0.05, 0.6), count))
    swings = np.exp(random.normal(0, 0.4, count)) * (random.random(count) > 0.1)
    swings *= random.choice([1, 1, 1, 0.1, 0])
    return values.mean() * levels[regime] * np.maximum(1 + (values / values.mean() - 1) * swings[regime], 0)


def _switch_on_and_off(random: Generator, values: Floats, residual_load: Floats) -> Floats:
    """A small grid with one fossil plant, or one border."""
    need = random.uniform(0, 1) * residual_load + _red_noise(random, values, 3, 100)
    need += random.uniform(0, 0.8) * _red_noise(random, values, 400, 600)
    margin = (need - np.quantile(need, random.uniform(0.1, 0.97))) * _log_uniform(random, 2, 20)
    return values * ((1 + np.tanh(margin)) / 2 + random.choice([0, _log_uniform(random, 0.03, 2)]))


def _marginal(random: Generator, values: Floats, residual_load: Floats) -> Floats:
    """A marginal rate: that of some gas plant, which jumps with prices, and zero while power is curtailed."""
    need = residual_load + random.uniform(0.1, 0.5) * _red_noise(random, values, 2, 20)
    need += random.uniform(0, 0.4) * _red_noise(random, values, 300, 500)
    need += random.uniform(0, 0.3) * random.standard_normal(len(values))
    burning = np.clip(
        (need - np.quantile(need, random.uniform(0.01, 0.35))) * _log_uniform(random, 0.7, 5), 0, 1
    )
    heat_rate = 1 + random.uniform(0.03, 0.25) * need + 0.08 * _red_noise(random, values, 200, 400)
    heat_rate += _log_uniform(random, 0.02, 0.15) * random.standard_t(3, len(values))
    return 400 * burning * np.clip(heat_rate, 0, _log_uniform(random, 1.2, 2.5))


def _log_uniform(random: Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _standardised(values: Floats) -> Floats:
    return (values - values.mean()) / (values.std() + 1e-9)


def _red_noise(random: Generator, like: Floats, shortest: float, longest: float) -> Floats:
    """Draw standardised noise as long as `like`, whose memory is between these numbers of hours."""
    gain = (
        1 + (2 * np.pi * np.fft.rfftfreq(len(like)) * _log_uniform(random, shortest, longest)) ** 2
    ) ** -0.5
    return _standardised(np.fft.irfft(np.fft.rfft(random.standard_normal(len(like))) * gain, len(like)))
