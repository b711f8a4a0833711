"""The cache of slow models' forecasts."""

import shutil
import sqlite3
import sys
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from safetensors.torch import load_file, save_file

import carbonx_graph
from carbonx_graph import Adapter, Prediction
from carbonx_graph.adapters import cache
from carbonx_graph.adapters.registry import load_adapter
from carbonx_graph.adapters.replay import replay


class Counting(Adapter):
    context_hours = 48
    fingerprint = "first"
    asked = 0

    def predict(self, history, origins, horizon, probabilities):
        self.asked += len(history)
        point = np.nanmean(history, axis=1)[:, None] + np.arange(horizon)
        return Prediction(point, point[..., None] * 2 * np.array(probabilities))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("CARBONX_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def run(panel, adapter=None, horizon=24, level=95, days=5):
    """Replay the last days, and give point, lower and upper."""
    found = replay(adapter or Counting(), panel, panel.end - 24 * np.arange(days)[::-1], horizon, level)
    return np.array([found.point, found.lower, found.upper])


def cost(panel, fingerprint="first", **question):
    adapter = Counting()
    adapter.fingerprint = fingerprint
    run(panel, adapter, **question)
    return adapter.asked


def test_tomorrows_forecast_costs_one_day_and_equals_an_uncached_one(history, monkeypatch):
    today, tomorrow = Counting(), Counting()
    carbonx_graph.forecast(history[:-24], model=today)
    cached = carbonx_graph.forecast(history, model=tomorrow)
    assert cached["calibrated"].any()
    assert today.asked > 100
    assert tomorrow.asked == len(history.columns)
    monkeypatch.setenv("CARBONX_CACHE", "off")
    assert cached.equals(carbonx_graph.forecast(history, model=Counting()))


@pytest.mark.parametrize("change", [{"fingerprint": "second"}, {"horizon": 25}, {"level": 80}])
def test_another_model_horizon_or_level_misses(synthetic, change):
    assert [cost(synthetic), cost(synthetic), cost(synthetic, **change)] == [15, 0, 15]


def test_a_revised_value_misses_just_the_forecasts_that_read_it(synthetic):
    run(synthetic)
    values = synthetic.values.copy()
    values[1, -30] += 1
    assert cost(replace(synthetic, values=values)) == 2


def test_changed_weights_or_precision_miss(tiny, synthetic, tmp_path):
    checkpoint = tiny.copy("timesfm-2.0", tmp_path)
    model = f"timesfm:{checkpoint}"
    first = run(synthetic, load_adapter(model), days=1)
    again = load_adapter(model)
    again.predict = None
    np.testing.assert_array_equal(run(synthetic, again, days=1), first)
    assert not np.array_equal(run(synthetic, load_adapter(f"{model},precision=bfloat16"), days=1), first)

    weights = load_file(checkpoint / "model.safetensors")
    save_file({name: 2 * value for name, value in weights.items()}, checkpoint / "model.safetensors")
    assert not np.array_equal(run(synthetic, load_adapter(model), days=1), first)


def test_weights_in_training_bypass_the_cache(tiny, synthetic):
    adapter = load_adapter(tiny.model("timesfm-2.0"))
    before = run(synthetic, adapter, days=1)
    adapter.trainable("head", "forecast").horizon_ff_layer.output_layer.bias.data += 1
    assert (run(synthetic, adapter, days=1)[0] > before[0]).all()


@pytest.fixture
def package(tmp_path, monkeypatch):
    """A copy of the package's files, which the cache hashes in their place."""
    copy = shutil.copytree(cache._PACKAGE, tmp_path / "package", ignore=shutil.ignore_patterns("*.pyc"))
    monkeypatch.setattr(cache, "_PACKAGE", copy)
    return copy


def test_a_new_imputer_of_history_misses(synthetic, package):
    assert [cost(synthetic), cost(synthetic)] == [15, 0]
    next((package / "imputation").rglob("*.safetensors")).write_bytes(b"new")
    assert cost(synthetic) == 15


def test_a_models_fingerprint_follows_its_own_code_and_no_other_models(tiny, package):
    def fingerprint_after_editing(*modules):
        for module in modules:
            (package / "adapters" / module).write_text("edited")
        return load_adapter(tiny.model("timesfm-2.0")).fingerprint

    before = fingerprint_after_editing()
    assert fingerprint_after_editing("foundation/chronos.py", "bundled/network.py", "registry.py") == before
    assert fingerprint_after_editing("foundation/timesfm.py") != before


@pytest.mark.skipif(sys.platform != "linux", reason="each platform has its own variable")
def test_the_default_folder_is_the_platforms(tmp_path, monkeypatch):
    monkeypatch.delenv("CARBONX_CACHE")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert cache.cache_folder() == tmp_path / "carbonx-graph"


@pytest.mark.parametrize(
    "damage", [lambda data: b"rubbish" * 999, lambda data: data[:5000]], ids=["junk", "cut"]
)
def test_a_damaged_file_is_started_anew(synthetic, folder, damage, caplog):
    expected = run(synthetic)
    (path,) = folder.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    np.testing.assert_array_equal(run(synthetic), expected)
    assert "was damaged" in caplog.text
    assert cost(synthetic) == 0


def test_a_damaged_row_is_forecast_again(synthetic, folder):
    run(synthetic)
    with closing(sqlite3.connect(next(folder.iterdir()))) as database, database:
        database.execute("UPDATE forecasts SET data = zeroblob(length(data)) WHERE rowid = 3")
    assert [cost(synthetic), cost(synthetic)] == [1, 0]


def test_a_folder_that_cannot_be_written_warns_once_and_costs_only_time(synthetic, folder, caplog):
    folder.write_text("a file")
    assert np.isfinite(run(synthetic)).all()
    assert caplog.text.count("Set CARBONX_CACHE") == 1


def test_nothing_is_kept_when_off_or_for_a_quick_model(synthetic, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cost(synthetic, None) == cost(synthetic, None) == 15
    monkeypatch.setenv("CARBONX_CACHE", "off")
    assert cost(synthetic) == cost(synthetic) == 15
    assert not list(tmp_path.iterdir())


def test_a_full_cache_drops_what_was_used_longest_ago(synthetic, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 250_000)
    for fingerprint in ("kept", "dropped", "kept", "new"):
        cost(synthetic, fingerprint, horizon=504)
    assert cost(synthetic, "kept", horizon=504) == 0
    assert cost(synthetic, "dropped", horizon=504) > 0
