import errno
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.signal import lfilter

from carbonx_graph import InputError, backtest, finetune, forecast, impute, score, train
from carbonx_graph.adapters.bundled.adapter import Bundled
from carbonx_graph.adapters.registry import load_adapter, load_imputer
from carbonx_graph.core.panel import hour_of

UNTIL = "2024-04-10"


@pytest.fixture(scope="module")
def unusual():
    """A grid whose surprises reverse a day later, which no real one does."""
    random, times = (
        np.random.default_rng(0),
        pd.date_range("2024-01-01", periods=24 * 160, freq="h", tz="UTC"),
    )
    days = [0.0]
    for shock in random.standard_normal(159):
        days.append(-0.9 * days[-1] + 0.08 * shock)
    return pd.Series(
        300 * np.exp(np.repeat(days, 24) + 0.01 * random.standard_normal(len(times))), times, name="g"
    )


@pytest.fixture(scope="module")
def ringing(unusual):
    """A grid that overshoots from each hour to the next."""
    shocks = np.random.default_rng(0).standard_normal(len(unusual))
    return unusual * 0 + 300 + 5 * lfilter([1], [1, 0.95], shocks)


@pytest.fixture(scope="module")
def tuned(unusual, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tuned") / "model"
    return folder, finetune(unusual, folder, until=UNTIL, steps=60).iloc[0]


def changed_weights(before, after):
    old, new = before.network.state_dict(), after.network.state_dict()
    return {name for name in old if not torch.equal(old[name], new[name])}


def test_tuning_lowers_the_error_on_later_data_too(unusual, tuned):
    folder, summary = tuned
    assert summary["improved"]
    assert summary["after"] < summary["before"]
    before, after = (
        score(backtest(unusual, model=model, start=UNTIL))["mae"][0] for model in ("bundled", folder)
    )
    assert after < before


def test_the_folder_records_its_format_and_where_training_ended(tuned):
    manifest = json.loads((tuned[0] / "carbonx.json").read_text())
    assert manifest["format_version"] == 2
    # A quarter of the 100 days validates.
    assert manifest["trained_until"] == hour_of(pd.Timestamp("2024-03-16", tz="UTC"))


def test_a_backtest_over_the_tuning_data_warns_and_is_not_calibrated_on_it(unusual, tuned, caplog):
    rows = backtest(unusual, 24, model=tuned[0], start="2024-03-10", end="2024-04-08")
    assert "was trained on data until 2024-04-10" in caplog.text
    assert rows.loc[rows["calibrated"], "origin"].min() == pd.Timestamp("2024-04-04", tz="UTC")
    caplog.clear()
    assert forecast(unusual, model=tuned[0])["calibrated"].all()
    assert "trained on" not in caplog.text


@pytest.mark.parametrize(("task", "load"), [("forecast", load_adapter), ("impute", load_imputer)])
def test_head_mode_leaves_the_other_weights_frozen(unusual, ringing, tmp_path, task, load):
    series = unusual if task == "forecast" else ringing
    summary = finetune(series, tmp_path / "head", task=task, mode="head", steps=30).iloc[0]
    assert summary["after"] < summary["before"]
    changed = changed_weights(load("bundled"), load(tmp_path / "head"))
    assert {name.partition(".")[0] for name in changed} == {"head"}


def test_tuning_that_does_not_help_keeps_the_original_and_says_so(history, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(Bundled, "tuning_rates", {"head": 0.5})
    summary = finetune(history, tmp_path / "kept", mode="head", steps=5).iloc[0]
    assert (summary["improved"], summary["after"]) == (False, summary["before"])
    assert "did not help" in caplog.text
    kept = load_adapter(tmp_path / "kept")
    assert (changed_weights(load_adapter("bundled"), kept), kept.trained_until) == (set(), None)


def test_an_interrupted_run_resumes_to_the_same_weights(unusual, tmp_path, monkeypatch):
    finetune(unusual, tmp_path / "whole", steps=10)
    loss, calls = Bundled.forecast_loss, []

    def interrupted(*arguments):
        calls.append(None)
        if len(calls) == 6:
            raise KeyboardInterrupt
        return loss(*arguments)

    monkeypatch.setattr(Bundled, "forecast_loss", interrupted)
    with pytest.raises(KeyboardInterrupt):
        finetune(unusual, tmp_path / "resumed", steps=10)
    finetune(unusual, tmp_path / "resumed", steps=10)
    assert len(calls) == 11
    assert not changed_weights(load_adapter(tmp_path / "whole"), load_adapter(tmp_path / "resumed"))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["resumed", "whole"]


def test_the_command_tunes_an_imputer_that_impute_loads(carbonx, ringing, tmp_path):
    ringing.to_csv(tmp_path / "grid.csv")
    code, out, _ = carbonx(
        "finetune", tmp_path / "grid.csv", "--task", "impute", "--steps", 20, "-o", tmp_path / "m"
    )
    assert (code, "before,after" in out) == (0, True)
    gappy = ringing.mask(np.arange(len(ringing)) % 50 < 1)
    before, after = (
        np.square(impute(gappy, model=model)["value"] - ringing.to_numpy()).mean()
        for model in ("bundled", tmp_path / "m")
    )
    assert after < before


def test_an_imputer_can_be_pretrained_on_ones_own_corpus(history, tmp_path):
    train(history, folder := tmp_path / "imputer", model="bundled-imputer", steps=3)
    assert load_imputer(folder).network.head.weight.any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "ewma"}, "cannot be fine-tuned"),
        ({"model": "linear", "task": "impute"}, "cannot be fine-tuned"),
        ({"mode": "lora"}, "head or full"),
        ({"until": "2024-01-10"}, "21 days"),
    ],
)
def test_bad_options_name_the_remedy(unusual, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        finetune(unusual, tmp_path / "model", **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("point", "metric"), [("mean", "MAE"), ("mape", "MAPE")])
def test_validation_judges_the_models_point_and_counts_zeros(unusual, tmp_path, point, metric):
    series, model = (unusual - 300).clip(lower=0), Bundled.load().with_point(point)
    summary = finetune(series, tmp_path / "m", model=model, steps=1).iloc[0]
    assert (summary["metric"], load_adapter(tmp_path / "m").point) == (metric, point)
    if metric == "MAE":
        rows = backtest(series, start=summary["validation_start"])
        assert summary["before"] == pytest.approx(score(rows)["mae"][0], rel=0.3)


def test_a_full_disk_gives_one_line_and_leaves_nothing(carbonx, unusual, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    unusual.to_csv(tmp_path / "grid.csv")
    monkeypatch.setattr(Path, "write_bytes", full)
    code, _, error = carbonx("finetune", tmp_path / "grid.csv", "--steps", 1, "-o", tmp_path / "m")
    assert (code, error.count("error: "), "No space left" in error.splitlines()[-1]) == (2, 1, True)
    assert [path.name for path in tmp_path.iterdir()] == ["grid.csv"]
