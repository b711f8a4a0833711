import numpy as np

from carbonx_graph.data.simulator import SOURCES, simulate


def test_a_seed_fixes_the_grids():
    assert np.array_equal(simulate(2, 5, seed=3).intensity.values, simulate(2, 5, seed=3).intensity.values)
    assert not np.allclose(simulate(2, 5, seed=3).intensity.values, simulate(2, 5, seed=4).intensity.values)


def test_power_and_carbon_balance_every_hour():
    grids = simulate(13, 30)
    exports = np.zeros_like(grids.imports)
    exports[grids.neighbours] = grids.imports
    np.testing.assert_allclose(grids.generation.sum(axis=1) + grids.imports - exports, grids.demand)
    emitted = np.einsum("gsh,s->h", grids.generation, [45, 11, 12, 24, 820, 490])
    np.testing.assert_allclose((grids.intensity.values * grids.demand).sum(axis=0), emitted, rtol=1e-6)
    assert grids.generation.min() >= 0


def test_the_sun_sets():
    solar = simulate(6, 365).generation[:, SOURCES.index("solar")].max(axis=0)
    assert 0.35 < (solar == 0).mean() < 0.55
