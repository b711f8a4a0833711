import json
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.signal import lfilter

from carbonx_graph import InputError, forecast
from carbonx_graph.adapters.bundled.adapter import _PACKAGED, Bundled
from carbonx_graph.adapters.bundled.continuity import join_days
from carbonx_graph.adapters.bundled.features import CONTEXT_HOURS, summarise
from carbonx_graph.adapters.bundled.network import LEAD_DAYS, QUANTILES, Backend, run_network
from carbonx_graph.adapters.bundled.synthetic import synthetic_corpus
from carbonx_graph.adapters.bundled.v1.adapter import BundledV1
from carbonx_graph.adapters.registry import load_adapter

HOURS = np.arange(CONTEXT_HOURS + 96)


@pytest.fixture(scope="module")
def model():
    return Bundled.load()


def predict(model, rows, horizon=96, probabilities=(0.5,)):
    rows = np.atleast_2d(rows)[:, :CONTEXT_HOURS]
    return model.predict(rows, np.full(len(rows), CONTEXT_HOURS), horizon, probabilities)


def red_noise(count, memory=0.95):
    shocks = np.random.default_rng(0).standard_normal((count, len(HOURS)))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks)


def test_the_served_and_the_trained_network_agree():
    model, days = Bundled.load(), np.arange(LEAD_DAYS)
    history = synthetic_corpus(8, seed=1).values[:, :CONTEXT_HOURS].copy()
    history[0, :-30] = history[1, -5:] = history[2, ::3] = np.nan
    summary = summarise(history, 474_000 + 5 * np.arange(8))
    served = run_network(model.architecture, model.weights, summary, days, Backend())
    with torch.no_grad():
        trained = model.network(summary, days)
    for ours, theirs in zip(served, trained, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-3, rtol=1e-4)


def test_a_forecast_of_a_gappy_file_never_imports_torch(history, tmp_path):
    history.mask(np.arange(len(history))[:, None].repeat(history.shape[1], 1) % 37 < 3).to_csv(
        tmp_path / "a.csv"
    )
    program = (
        "import sys; from carbonx_graph.cli.main import main\n"
        "try: main(['forecast', 'a.csv', '-o', 'b.csv'])\n"
        "finally: assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
    assert pd.read_csv(tmp_path / "b.csv")["forecast"].gt(0).all()


def test_on_a_skewed_series_the_mean_adds_up_and_the_other_points_lie_below_it(model):
    values = 100 * np.exp(0.6 * red_noise(200))
    mean, median, mape = (
        predict(model.with_point(point), values).point for point in ("mean", "median", "mape")
    )
    assert (model.point, model.trained_until) == ("mean", None)
    assert mean.mean() == pytest.approx(values[:, CONTEXT_HOURS:].mean(), rel=0.06)
    assert mape.mean() < 0.95 * median.mean() < 0.95**2 * mean.mean()
    np.testing.assert_allclose(median, predict(model, values).quantiles[..., 0], rtol=1e-4)


def test_a_grid_that_is_mostly_at_zero_is_not_forecast_as_zero(model):
    values = 100 * np.maximum(red_noise(200) - 0.4, 0)
    assert predict(model, values).point.mean() == pytest.approx(values[:, CONTEXT_HOURS:].mean(), rel=0.15)


def test_the_first_hour_continues_from_the_last_value(model):
    values = 300 + 40 * red_noise(200, 0.99) + 60 * np.sin(HOURS * np.pi / 12)
    best = 40 * np.sqrt(1 - 0.99**2)
    assert np.std(predict(model, values, 1).point[:, 0] - values[:, CONTEXT_HOURS]) < 1.15 * best


def test_a_trend_leaves_no_step_where_a_lead_day_ends(model):
    values = 300 + 20 * red_noise(50) + 10 * np.maximum(HOURS - CONTEXT_HOURS + 240, 0) / 24
    changes = np.diff(predict(model, values, 504).point).mean(axis=0)
    # Repeating the last day would step by 10, and the noise changes by 5 in a typical hour.
    assert np.abs(changes[23::24]).max() < 1.5


def test_quantiles_cover_what_they_claim(model):
    values = 300 + 40 * red_noise(200)
    below = values[:, CONTEXT_HOURS:, None] < predict(model, values, 96, QUANTILES).quantiles
    np.testing.assert_allclose(below.mean(axis=(0, 1)), QUANTILES, atol=0.05)


def test_a_stored_model_keeps_its_point(model, tmp_path):
    model.with_point("mape").save(tmp_path / "stored", {})
    assert load_adapter(tmp_path / "stored").point == "mape"


def test_the_first_network_is_served_by_name_and_from_its_folders(history):
    old = Bundled.load(str(BundledV1.packaged))
    assert (type(old), old.point) == (BundledV1, None)
    by_name, by_folder = (forecast(history, 3, model=model)["forecast"] for model in ("bundled-v1", old))
    pd.testing.assert_series_equal(by_name, by_folder)


@pytest.mark.parametrize("damage", [{"point": "mode"}, {"architecture": {"width": 7}}, {"architecture": 3}])
def test_a_damaged_manifest_is_refused(tmp_path, damage):
    folder = shutil.copytree(_PACKAGED, tmp_path / "model")
    manifest = json.loads((folder / "carbonx.json").read_text())
    (folder / "carbonx.json").write_text(json.dumps(manifest | damage))
    with pytest.raises(InputError, match="damaged"):
        load_adapter(folder)


@pytest.mark.parametrize(("usual", "left"), [(0, 0), (4, 4), (20, 10), (-4, 0)])
def test_a_step_between_days_is_kept_only_as_far_as_the_mean_day_takes_it(usual, left):
    forecasts = np.repeat(np.float32([0, 10]), 24).reshape(1, 2, 24, 1)
    joined = join_days(forecasts, np.repeat(np.float32([usual, 0]), 12)[:, None]).ravel()
    changes = np.diff(joined)
    assert changes[23] - (changes[22] + changes[24]) / 2 == pytest.approx(left, abs=1e-5)
    assert (joined[0], joined[-1], joined.mean()) == pytest.approx((0, 10, 5))


def test_no_hour_depends_on_the_horizon(model):
    values = 300 + 40 * red_noise(3)
    np.testing.assert_allclose(
        predict(model, values, 24).point, predict(model, values, 504).point[:, :24], 1e-5
    )


@pytest.mark.parametrize("constant", [0, 412.3])
def test_the_percentage_point_keeps_a_constant_and_the_quantiles(model, constant):
    values = np.stack([np.full(len(HOURS), constant), 100 * np.maximum(red_noise(1)[0], 0)])
    point, quantiles = predict(model.with_point("mape"), values, 48, (0.1, 0.9))
    np.testing.assert_allclose(point[0], constant, rtol=1e-4)
    assert np.isfinite(point).all()
    np.testing.assert_allclose(
        quantiles, predict(model, values, 48, (0.1, 0.9)).quantiles, rtol=1e-4, atol=1e-3
    )
