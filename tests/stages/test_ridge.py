import numpy as np
import pytest

from carbonx_graph.stages.ridge import DAILY, Memory, rolling_ridge

ORIGINS = 24 * np.arange(19_003, 19_403) + 5


@pytest.mark.parametrize("memory", [DAILY, Memory(7, 350, 100)])
@pytest.mark.parametrize("origin", [9, 30, 399])
def test_the_running_fit_equals_one_made_from_scratch(origin, memory):
    random = np.random.default_rng(0)
    features = random.standard_normal((400, 96, 3)).astype(np.float32)
    targets = (features @ [1, -2, 0] + random.standard_normal((400, 96))).astype(np.float32)
    targets[random.random(targets.shape) < 0.1] = np.nan
    penalty, lead_weights = np.array([1, 5, 20]), np.linspace(1.5, 0.5, 96, dtype=np.float32)

    # An hour becomes known at the first origin after it.
    refit = origin - ORIGINS[origin] // 24 % memory.refit_days
    age = refit - (np.arange(400)[:, None] + np.arange(96) // 24 + 1)
    used = (age >= 0) & (age < memory.window_days) & ~np.isnan(targets)
    decay, rows = (
        0.5 ** ((age - age % memory.refit_days)[used] / memory.half_life_days),
        (features * lead_weights[:, None])[used].astype(float),
    )
    products = rows.T * decay @ rows
    shrinkage = np.diag(penalty * np.diag(products) / max(decay.sum() / 96, 1))
    expected = np.linalg.solve(products + shrinkage, rows.T * decay @ (targets * lead_weights)[used])
    np.testing.assert_allclose(
        rolling_ridge(features, targets, penalty, lead_weights, ORIGINS, 0, memory)[origin],
        expected,
        atol=1e-5,
    )
    np.testing.assert_allclose(
        rolling_ridge(features, targets, penalty, lead_weights, ORIGINS, origin, memory)[0],
        expected,
        atol=1e-4,
    )


def test_the_first_origin_knows_nothing():
    ones = np.ones((5, 96, 2), np.float32)
    assert not rolling_ridge(ones, ones[..., 0], np.ones(2), np.ones(96, np.float32), ORIGINS[:5], 0)[0].any()
