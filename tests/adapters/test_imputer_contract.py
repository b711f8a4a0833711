"""What every imputer must do, and the baselines' hand-worked values."""

import numpy as np
import pytest

from carbonx_graph.adapters.registry import adapter_class, load_imputer, model_names
from carbonx_graph.core.forecaster import Imputer

NAMES = [name for name in model_names() if issubclass(adapter_class(name), Imputer)]
NAN = np.nan


@pytest.fixture(scope="module", params=NAMES)
def imputer(request, tiny):
    return load_imputer(tiny.model(request.param))


def with_gaps(values, missing):
    gappy = values.copy()
    gappy[..., missing] = NAN
    return gappy


@pytest.mark.parametrize("step_minutes", [5, 60])
@pytest.mark.parametrize(
    "missing",
    [np.s_[700], np.s_[500:620], np.s_[:30], np.s_[-30:], np.arange(1440) % 4 > 0, np.s_[1:]],
    ids=["a point", "days", "the start", "the end", "three quarters", "all but one"],
)
def test_gaps_are_filled_and_observations_unchanged(imputer, synthetic, missing, step_minutes):
    gappy = with_gaps(synthetic.values, missing)
    given = gappy.copy()
    filled = imputer.fill(given, step_minutes)
    assert np.isfinite(filled).all()
    np.testing.assert_array_equal(with_gaps(filled, missing), gappy)
    np.testing.assert_array_equal(given, gappy)


def test_a_row_is_the_same_alone_or_batched(imputer, synthetic):
    gappy = with_gaps(synthetic.values * [[1], [1000], [0.001]], np.s_[300:340])
    gappy[1, 900:] = NAN
    for row, together in zip(gappy, imputer.fill(gappy, 60), strict=True):
        np.testing.assert_allclose(imputer.fill(row[None], 60)[0], together, rtol=1e-4)


@pytest.mark.parametrize("constant", [0, 412.3])
def test_a_constant_stays_constant(imputer, constant):
    gappy = with_gaps(np.full((1, 300), float(constant)), np.s_[100:140])
    np.testing.assert_allclose(imputer.fill(gappy, 60), constant, rtol=1e-5, atol=1e-9)


def test_the_unit_does_not_matter(imputer, synthetic):
    gappy = with_gaps(synthetic.values, np.s_[300:310])
    np.testing.assert_allclose(imputer.fill(gappy * 1e3, 60) / 1e3, imputer.fill(gappy, 60), rtol=1e-3)


def test_estimates_agree_with_a_whole_fill(imputer, synthetic):
    gappy = with_gaps(synthetic.values[0], np.r_[100:110, 900:905])
    wanted = np.isnan(gappy) & (np.arange(len(gappy)) > 500)
    expected = imputer.fill(gappy[None], 60)[0, wanted]
    np.testing.assert_allclose(imputer.estimate(gappy, wanted, 60), expected, rtol=1e-5)


def test_a_line_joins_the_edges_and_holds_the_ends():
    filled = load_imputer("linear").fill(np.array([[NAN, 2, NAN, NAN, 8, NAN]]), 60)
    np.testing.assert_allclose(filled[0], [2, 2, 4, 6, 8, 8], rtol=1e-6)


def test_a_spline_bows_with_its_neighbours():
    # The natural spline through (0, 0), (2, 4), (4, 0) is 3x − x³/4 on the left.
    filled = load_imputer("cubic-spline").fill(np.array([[0, NAN, 4, NAN, 0]]), 60)
    np.testing.assert_allclose(filled[0], [0, 2.75, 4, 2.75, 0])


def test_the_nearest_day_lends_its_hour_and_the_earlier_wins_a_tie():
    values = with_gaps(np.arange(120.0)[None], [27, 51, 53])
    assert load_imputer("nearest-day").fill(values, 60)[0, [27, 51, 53]].tolist() == [3, 75, 29]


def test_the_blend_moves_from_the_line_to_the_weeks_around():
    values = np.repeat([10.0, 100.0, 30.0], 168)[None]
    filled = load_imputer("blend").fill(with_gaps(values, np.s_[200:203]), 60)
    np.testing.assert_allclose(filled[0, 200:203], 20 + 80 * np.exp([-0.3, -0.6, -0.3]))


def test_the_bundled_imputer_beats_a_line_on_simulated_grids(synthetic):
    hidden = (np.random.default_rng(0).random(180) < 0.3).repeat(8)
    gappy = with_gaps(synthetic.values, hidden)
    line, ours = (
        np.sqrt(np.mean((load_imputer(name).fill(gappy, 60) - synthetic.values) ** 2))
        for name in ("linear", "bundled")
    )
    assert ours < 0.8 * line
