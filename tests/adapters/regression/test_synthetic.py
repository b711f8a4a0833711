from dataclasses import replace

import numpy as np
import pytest

from carbonx_graph.adapters.regression.synthetic import synthetic_load
from carbonx_graph.graph.inference.methods import Inference
from carbonx_graph.graph.inference.signals import weather_of


def lift_over_chance(method, correlated):
    """Give the share of inferred edges that were planted, less the share that random edges would get."""
    lifts = []
    for seed in range(3):
        load, weather, places, planted = synthetic_load(90, correlated=correlated, seed=seed)
        edges = Inference(method, places if method == "geography" else None).weights(load, weather, load.end)
        lifts.append((planted[edges > 0] > 0).mean() - (planted > 0).sum() / (12 * 11))
    return np.mean(lifts)


def test_a_seed_fixes_the_data():
    first, again, other = (synthetic_load(3, correlated=True, seed=seed).load.values for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert (first != other).all()


@pytest.mark.parametrize("correlated", [True, False])
def test_only_neighbours_share_noise_and_only_if_it_is_correlated(correlated):
    load, _, _, planted = synthetic_load(365, correlated=correlated)
    shared = np.corrcoef(load.values[:, 24:] - load.values[:, :-24]) - np.eye(12)
    np.testing.assert_array_equal(shared > 0.08, correlated & (planted > 0))


@pytest.mark.parametrize("method", ["correlation", "dtw", "gl3sr", "fusion", "geography"])
def test_the_planted_graph_is_recovered(method):
    assert lift_over_chance(method, correlated=True) > 0.4


@pytest.mark.parametrize("method", ["correlation", "dtw", "gl3sr"])
def test_independent_noise_hides_it(method):
    assert abs(lift_over_chance(method, correlated=False)) < 0.2


def test_splines_join_the_regions_that_answer_temperature_alike():
    # Splines average the noise away, and the planted graph with it. They see the shape of the response.
    load, weather, *_ = synthetic_load(365, correlated=False)
    cooled = np.arange(12) % 2
    values = load.values * (1 + 0.05 * cooled[:, None] * (weather_of(load, weather)[..., 0] - 15).clip(0))
    edges = Inference("splines").weights(replace(load, values=values), weather, load.end) > 0
    # One edge must cross, to keep the graph connected.
    assert np.triu(edges & (cooled[:, None] != cooled)).sum() == 1
