import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import carbonx_graph
from carbonx_graph.accounting import tracing
from carbonx_graph.accounting.tracing import PowerNetwork, trace_intensity, trace_origins


def network(generation, flows):
    generation = np.array([generation], float)
    exporter, importer = np.array(list(flows)).T
    silent = np.zeros(generation.shape, bool)
    return PowerNetwork(generation, silent, exporter, importer, np.array([list(flows.values())], float))


def random_network(seed, hours=5):
    random = np.random.default_rng(seed)
    grids = random.integers(2, 8)
    exporter, importer = np.nonzero(~np.eye(grids, dtype=bool))
    flow = random.uniform(0, 100, (hours, len(exporter))) * (random.random((hours, len(exporter))) < 0.5)
    empty = PowerNetwork(np.zeros((hours, grids)), np.zeros((hours, grids), bool), exporter, importer, flow)
    generation = (empty.exports - empty.imports).clip(0) + random.uniform(1, 100, (hours, grids))
    return PowerNetwork(generation, empty.silent, exporter, importer, flow), random.uniform(
        0, 900, (hours, grids)
    )


@pytest.mark.parametrize(
    ("scheme", "expected"),
    [
        ("direct", [800, 533.33, 123.08]),
        ("aggregate", [800, 466.67, 184.62]),
        ("one-hop", [800, 533.33, 92.31]),
        ("production", [800, 400, 0]),
    ],
)
def test_three_grids_in_a_row(scheme, expected):
    chain = network([100, 100, 100], {(0, 1): 50, (1, 2): 30})
    assert trace_intensity(chain, np.array([[800.0, 400, 0]]), scheme)[0] == pytest.approx(expected, abs=0.01)


@given(st.integers(0, 2**32), st.sampled_from(["direct", "aggregate"]))
def test_carbon_and_power_are_conserved(seed, scheme):
    grids, intensity = random_network(seed)
    consumed = grids.load * trace_intensity(grids, intensity, scheme)
    np.testing.assert_allclose(consumed.sum(axis=1), (grids.generation * intensity).sum(axis=1))
    by_origin = trace_origins(grids, scheme) * grids.load[..., None]
    np.testing.assert_allclose(by_origin.sum(axis=1), grids.generation)


def test_a_loop_mixes_both_ways():
    # 150 a = 100 × 600 + 50 b and 150 b = 50 a.
    loop = network([100, 100], {(0, 1): 50, (1, 0): 50})
    assert trace_intensity(loop, np.array([[600.0, 0]]), "direct")[0] == pytest.approx([450, 150])


@pytest.mark.parametrize("scheme", ["direct", "aggregate"])
def test_a_loop_that_nothing_feeds_is_unknown_and_spares_the_rest(scheme):
    loop = network([0, 0, 10], {(0, 1): 50, (1, 0): 50})
    traced = trace_intensity(loop, np.array([[1.0, 2, 300]]), scheme)
    np.testing.assert_allclose(traced, [[np.nan, np.nan, 300]])


def test_batches_do_not_change_the_result(monkeypatch):
    grids, intensity = random_network(1, hours=23)
    whole = trace_intensity(grids, intensity, "direct")
    monkeypatch.setattr(tracing, "_BATCH_CELLS", 100)
    np.testing.assert_allclose(trace_intensity(grids, intensity, "direct"), whole)


def test_aggregate_origins_match_an_independent_implementation(shared_data):
    folder = shared_data / "tracing"
    generation = pd.read_parquet(folder / "generation_total.parquet").assign(source="other")
    traced = carbonx_graph.account(generation, folder / "flows.parquet", scheme="aggregate", by_origin=True)
    expected = pd.read_parquet(folder / "expected_imports.parquet")
    both = traced.merge(expected, "outer", ["time", "grid", "origin_grid"]).fillna(
        {"mw": 0, "aggregate_mw": 0}
    )
    imported = both[both["grid"] != both["origin_grid"]]
    assert imported["aggregate_mw"].sum() > 1e5
    np.testing.assert_allclose(imported["mw"], imported["aggregate_mw"], rtol=0, atol=0.01)
