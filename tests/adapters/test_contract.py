"""What every adapter must do."""

from dataclasses import replace

import numpy as np
import pytest

from carbonx_graph.adapters.base import Adapter
from carbonx_graph.adapters.registry import adapter_class, load_adapter, model_names
from carbonx_graph.adapters.replay import replay
from carbonx_graph.training.trainable import Trainable

# These two stand for one of their generations, each of which has its own name.
NAMES = [name for name in model_names() if name not in ("chronos", "timesfm")]
FORECASTERS = [name for name in NAMES if issubclass(adapter_class(name), Adapter)]


@pytest.fixture(scope="module", params=FORECASTERS)
def adapter(request, tiny):
    return load_adapter(tiny.model(request.param))


def predict(adapter, rows, horizon=24, probabilities=(0.1, 0.5, 0.9)):
    rows = np.atleast_2d(rows)[:, -adapter.context_hours :]
    padded = np.pad(rows, ((0, 0), (adapter.context_hours - rows.shape[1], 0)), constant_values=np.nan)
    return adapter.predict(padded, np.full(len(rows), 474_792), horizon, probabilities)


@pytest.mark.parametrize("horizon", [1, 2, 25, 504])
def test_any_horizon_gives_finite_ordered_quantiles(adapter, synthetic, horizon):
    rows = 1 if horizon == 504 else 2
    point, quantiles = predict(adapter, synthetic.values[:rows], horizon)
    assert point.shape == (rows, horizon)
    assert quantiles.shape == (rows, horizon, 3)
    assert np.isfinite(point).all()
    assert (np.diff(quantiles, axis=2) >= 0).all()


def test_a_row_is_the_same_alone_or_batched(adapter, synthetic):
    rows = synthetic.values * [[1], [1000], [0.001]]
    rows[1, :-50] = np.nan
    together = predict(adapter, rows, 72)
    for place, row in enumerate(rows):
        alone = predict(adapter, row, 72)
        np.testing.assert_allclose(alone.point[0], together.point[place], rtol=1e-4)
        np.testing.assert_allclose(alone.quantiles[0], together.quantiles[place], rtol=1e-4)


@pytest.mark.parametrize("missing", [np.s_[:-24], np.s_[::2], np.s_[-72:], np.s_[5::24], np.s_[:-12]])
def test_gaps_and_short_histories_give_forecasts_of_the_right_size(adapter, synthetic, missing):
    values = synthetic.values[1].copy()
    values[missing] = np.nan
    point, quantiles = predict(adapter, values)
    assert np.isfinite(quantiles).all()
    assert 0.5 * np.nanmin(values) < point.min() <= point.max() < 1.5 * np.nanmax(values)


@pytest.mark.parametrize("constant", [0, 0.003, 412.3, 7e6])
def test_a_constant_is_forecast_as_that_constant(adapter, constant):
    point, quantiles = predict(adapter, np.full(500, float(constant)))
    np.testing.assert_allclose(point, constant, rtol=1e-5)
    np.testing.assert_allclose(quantiles, constant, rtol=1e-4)


def test_a_nearly_flat_series_is_not_shifted(adapter):
    if adapter.name.endswith("chronos-t5"):
        pytest.skip("its tokens are steps of the series' mean, whatever the spread")
    values = 820 + 0.05 * np.random.default_rng(0).standard_normal(1000)
    np.testing.assert_allclose(predict(adapter, values).point, 820, atol=0.3)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_the_unit_does_not_matter(adapter, synthetic, factor):
    if adapter.name.endswith("chronos-3"):
        pytest.skip("it reads the level and the scale, and rounds whole numbers")
    scaled = predict(adapter, synthetic.values * factor).point
    np.testing.assert_allclose(scaled / factor, predict(adapter, synthetic.values).point, rtol=1e-3)


def test_the_history_is_left_unchanged(adapter, synthetic):
    history = synthetic.between(synthetic.end - adapter.context_hours, synthetic.end)
    history[:, -30:-20] = np.nan
    before = history.copy()
    adapter.predict(history, np.full(3, synthetic.end), 24, (0.1, 0.9))
    np.testing.assert_array_equal(history, before)


def test_series_with_zeros_are_never_forecast_below_zero(adapter, synthetic):
    values = np.maximum(synthetic.values - np.median(synthetic.values, axis=1, keepdims=True), 0)
    served = replay(adapter, replace(synthetic, values=values), np.array([synthetic.end]), 96, 99)
    assert (served.lower >= 0).all()
    assert (served.lower <= served.point).all()
    assert (served.point <= served.upper).all()
    assert served.upper.max() > 0


@pytest.mark.parametrize("name", [name for name in FORECASTERS if issubclass(adapter_class(name), Trainable)])
def test_a_model_is_the_same_after_save_and_load(name, tiny, synthetic, tmp_path):
    original = load_adapter(tiny.model(name))
    original.save(tmp_path / "stored", {})
    before, after = (
        predict(one, synthetic.values[0]) for one in (original, load_adapter(tmp_path / "stored"))
    )
    np.testing.assert_allclose(after.point, before.point, rtol=1e-5)
    np.testing.assert_allclose(after.quantiles, before.quantiles, rtol=1e-5)
