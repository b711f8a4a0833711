"""A seeded simulator of interconnected grids: sun, wind, demand, trade and merit-order dispatch.

Everything it returns is synthetic. It feeds the demo, the tests and part of pretraining.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from carbonx_graph.core.panel import DAY_HOURS, Floats, Flows, Integers, Panel

SOURCES = ("solar", "wind", "nuclear", "hydro", "coal", "gas")
_LIFECYCLE_FACTORS = np.array([45.0, 11.0, 12.0, 24.0, 820.0, 490.0])
_YEAR_HOURS = 8766
_REGION_SIZE = 6
_START_OF_2024 = 473_352


@dataclass(frozen=True)
class Simulation:
    """Synthetic grids.

    Attributes:
        intensity: Lifecycle consumption intensity, gCO2eq/kWh.
        generation: MW, shape (grid, source, hour), in the order of `SOURCES`.
        demand: MW, shape (grid, hour).
        imports: MW that each grid takes from `neighbours[grid]`, negative for exports; (grid, hour).
        neighbours: Row of the grid across each grid's border. The borders of a region form a ring.
    """

    intensity: Panel
    generation: Floats
    demand: Floats
    imports: Floats
    neighbours: Integers

    def flows(self) -> Flows:
        """Give the net flow on each border."""
        names = self.intensity.grids
        net: dict[tuple[str, str], Floats] = {}
        for grid, neighbour in enumerate(self.neighbours):
            if grid != neighbour:
                border = names[min(grid, neighbour)], names[max(grid, neighbour)]
                net[border] = net.get(border, 0) + self.imports[grid] * np.sign(grid - neighbour)
        borders = tuple(sorted(net))
        forward = np.reshape([net[border] for border in borders], (len(borders), self.imports.shape[1]))
        return Flows(borders, self.intensity.start, np.maximum([forward, -forward], 0))


class _Region:
    """The clock, climate and random draws that neighbouring grids share."""

    def __init__(self, random: np.random.Generator, size: int, hours: Integers) -> None:
        self.random, self.size, self.length = random, size, len(hours)
        local_hours = hours + random.uniform(-9, 10) + self.uniform(-0.7, 0.7)
        self.local_hour = local_hours % DAY_HOURS
        self.weekday = (local_hours // DAY_HOURS + 3) % 7
        self.latitude = np.radians(
            random.choice([-1, 1, 1, 1]) * random.uniform(15, 58) + self.uniform(-3, 3)
        )
        self.midwinter = np.cos(2 * np.pi * (hours + 240) / _YEAR_HOURS)
        self.winter = self.midwinter * np.sign(self.latitude)

    def uniform(self, low: float, high: float) -> Floats:
        return self.random.uniform(low, high, (self.size, 1))

    def share(self, most: float, chance: float) -> Floats:
        return self.uniform(0, most) * (self.uniform(0, 1) < chance)

    def noise(self, memory: float | Floats, shared: float = 0.0, smoothing: float = 0.0) -> Floats:
        """Unit-variance red noise that forgets in `memory` hours; `shared` of its variance is regional."""
        white = self.random.standard_normal((self.size + 1, self.length))
        white = np.sqrt(shared) * white[:1] + np.sqrt(1 - shared) * white[1:]
        frequency = 2 * np.pi * np.fft.rfftfreq(self.length)
        gain = ((1 + (frequency * memory) ** 2) * (1 + (frequency * smoothing) ** 2)) ** -0.5
        gain /= np.sqrt(np.mean(gain**2, axis=-1, keepdims=True))
        return np.fft.irfft(np.fft.rfft(white) * gain, self.length)

    def bump(self, centre: float | Floats, width: float | Floats) -> Floats:
        """A daily bell curve around a local hour."""
        return np.exp(-0.5 * (((self.local_hour - centre + 12) % DAY_HOURS - 12) / width) ** 2)


def _sun(region: _Region) -> Floats:
    declination = -0.409 * region.midwinter
    height = np.sin(region.latitude) * np.sin(declination) + np.cos(region.latitude) * np.cos(
        declination
    ) * np.cos(np.pi * (region.local_hour - 12.5) / 12)
    clearness = 1 / (1 + np.exp(-region.uniform(0.3, 2.5) - 1.2 * region.noise(20, 0.5, 3)))
    return np.maximum(height, 0) ** region.uniform(0.6, 1.2) * clearness


def _wind(region: _Region) -> Floats:
    weather = region.noise(region.uniform(12, 40), 0.6, 4) + 0.3 * region.noise(300, 0.8, 48)
    daily = region.uniform(0, 0.9) ** 2 * (region.bump(region.uniform(13, 26), 4.5) - 0.4)
    season = region.uniform(-0.1, 0.5) * region.winter
    return 1 / (1 + np.exp(0.8 - region.uniform(0.7, 1.4) * (weather + season) - 1.5 * daily))


def _demand(region: _Region) -> Floats:
    cold = region.winter + 0.4 * region.noise(90, 0.8, 18)
    heating = region.uniform(0, 0.25) * np.maximum(cold, 0)
    cooling = region.share(0.5, 0.6) * np.maximum(-cold, 0) * (0.3 + region.bump(16, 4))
    days_off = 0.7 * (region.weekday == 5) + (region.weekday == 6)
    work = region.uniform(0.1, 0.3) * region.bump(region.uniform(10, 13), 3.5)
    evening = region.uniform(0.1, 0.3) * region.bump(region.uniform(18, 20.5), 2.3)
    shape = 0.8 + work + evening + heating + cooling - region.uniform(0.1, 0.7) * days_off * (0.1 + work)
    return shape * np.exp(0.01 * region.noise(5))


def _availability(region: _Region, units: Floats) -> Floats:
    """Share of a fleet that is running: whole units trip and return."""
    lost = np.round(np.maximum(region.noise(500, smoothing=40) * 0.8 + 0.3, 0))
    return np.maximum(1 - lost / units, 0.1)


def _simulate_region(random: np.random.Generator, size: int, hours: Integers) -> tuple[NDArray[Any], ...]:
    region = _Region(random, size, hours)
    scale = np.exp(region.uniform(8, 10.5))
    demand = scale * _demand(region)
    solar = scale * region.share(1, 0.85) ** 2 * _sun(region)
    wind = scale * 1.3 * region.share(1, 0.85) ** 1.5 * _wind(region)
    nuclear = scale * region.share(0.55, 0.5) * _availability(region, region.uniform(3, 15))
    water = region.share(1, 0.7) ** 2 * np.exp(0.2 * region.noise(700, 0.5, 24))
    hydro = 0.7 * water * scale * (demand / scale) ** region.uniform(0.5, 2.5)
    clean = np.stack([solar, wind, nuclear, hydro], axis=1)

    # Power crosses each border toward the grid that is shorter of clean supply.
    neighbours = np.roll(np.arange(size), -1)
    shortage = 1 - clean.sum(axis=1) / demand
    limit = region.uniform(0.03, 0.3) * np.minimum(demand, demand[neighbours]) * (size > 1)
    imports = limit * np.tanh(2 * (shortage - shortage[neighbours]) + 0.3 * region.noise(12, smoothing=2))
    needed = demand - imports + np.roll(imports, 1, axis=0)

    must_run = region.uniform(0.02, 0.2) * needed
    clean *= np.minimum(1, (needed - must_run) / np.maximum(clean.sum(axis=1), 1e-9))[:, None]
    fossil = needed - clean.sum(axis=1)
    coal_fleet = scale * (1e-3 + region.share(0.9, 0.75)) * _availability(region, region.uniform(4, 20))
    coal_price = region.uniform(-2, 1.5) + 0.5 * region.noise(600, 0.7, 24) + 0.15 * region.noise(20, 0, 3)
    coal = coal_fleet * np.tanh(fossil / coal_fleet / (1 + np.exp(coal_price)))
    generation = np.concatenate([clean, coal[:, None], (fossil - coal)[:, None]], axis=1)

    # Each grid consumes a mix of its own output and its suppliers' mixes; passes converge on a ring.
    emissions = np.einsum("gsh,s->gh", generation, _LIFECYCLE_FACTORS)
    from_next, from_previous = np.maximum(imports, 0), np.maximum(-np.roll(imports, 1, axis=0), 0)
    intensity = emissions / needed
    for _ in range(2 * size):
        imported = from_next * intensity[neighbours] + from_previous * np.roll(intensity, 1, axis=0)
        intensity = (emissions + imported) / (needed + from_next + from_previous)
    return intensity, generation, demand, imports, neighbours


def simulate(grids: int, days: int, *, seed: int = 0, start: int = _START_OF_2024) -> Simulation:
    """Simulate `grids` grids for `days` days from hour number `start`, in regions of up to six."""
    hours = start + np.arange(days * DAY_HOURS)
    firsts = range(0, grids, _REGION_SIZE)
    regions = [
        _simulate_region(np.random.default_rng([seed, first]), min(_REGION_SIZE, grids - first), hours)
        for first in firsts
    ]
    intensity, generation, demand, imports = (np.concatenate([r[part] for r in regions]) for part in range(4))
    neighbours = np.concatenate([region[4] + first for region, first in zip(regions, firsts, strict=True)])
    names = tuple(f"synthetic-{number:0{len(str(grids))}}" for number in range(1, grids + 1))
    panel = Panel(names, start, intensity, "gCO2eq/kWh")
    return Simulation(panel, generation, demand, imports, neighbours.astype(np.int64))
