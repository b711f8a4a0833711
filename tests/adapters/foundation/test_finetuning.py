"""Fine-tuning of each published family, on tiny checkpoints."""

import numpy as np
import pandas as pd
import pytest
import torch

from carbonx_graph import InputError, backtest, finetune, forecast, impute
from carbonx_graph.adapters.registry import load_adapter
from carbonx_graph.training import finetuning

HEADS = {
    "chronos-2": ("output_patch_embedding.",),
    "chronos-3": ("output_patch_embedding.",),
    "chronos-bolt": ("output_patch_embedding.",),
    # One tied table under four names.
    "chronos-t5": ("lm_head.", "shared.", "encoder.embed_tokens.", "decoder.embed_tokens."),
    "moment": ("forecast_head.",),
    "time-moe": ("lm_heads.",),
    "timesfm-2.0": ("horizon_ff_layer.",),
    "timesfm-2.5": ("output_projection_point.", "output_projection_quantiles."),
    "ttm": ("decoder.", "head."),
}


@pytest.fixture(scope="module")
def spiky():
    """A grid that is clean but for three hours a day: its median lies far below its mean."""
    times = pd.date_range("2024-01-01", periods=24 * 60, freq="h", tz="UTC")
    noise = np.random.default_rng(0).standard_normal(len(times))
    values = pd.Series(100 + 400 * (times.hour < 3) + noise, times, name="g")
    return values.mask(np.arange(len(times)) // 2 == 300)


def tune(tiny, name, data, folder, monkeypatch, **options):
    """Give the summary, and the adapters before and after."""
    model = f"{tiny.model(name)},batch-size=1"
    original = load_adapter(model)
    # Random weights need larger steps than pretrained ones, most of all to change which tokens are drawn.
    rates = {"head": 0.1, "full": 3e-2} if name == "chronos-t5" else {"head": 1e-3, "full": 1e-3}
    monkeypatch.setattr(type(original), "tuning_rates", rates)
    monkeypatch.setattr(finetuning, "_VALIDATION_FORECASTS", (4, 4))
    summary = finetune(data, folder, model=model, **options).iloc[0]
    return summary, original, load_adapter(folder)


def changed_weights(before, after):
    old = before.network.state_dict()
    return {
        name
        for name, weight in after.network.state_dict().items()
        if not torch.equal(weight, old.get(name, torch.zeros_like(weight)))
    }


def windows_of(series, length):
    return np.array([series.to_numpy()[start : start + length] for start in range(0, 48, 6)])


def loss(adapter, series):
    windows = windows_of(series, adapter.context_hours + adapter.tuning_horizon)
    with torch.no_grad():
        return adapter.forecast_loss(windows, np.zeros(len(windows), int), np.random.default_rng(0)).item()


@pytest.mark.parametrize("name", HEADS)
@pytest.mark.parametrize("mode", ["head", "full"])
def test_the_loss_falls_and_frozen_weights_stay_frozen(tiny, spiky, tmp_path, monkeypatch, name, mode):
    # The others gain at once by a shift, which T5's tokens lack and TimesFM 2.5's mirrored average cancels.
    options = {"mode": mode, "steps": 20 if name in ("chronos-t5", "timesfm-2.5") else 3}
    summary, before, after = tune(tiny, name, spiky, tmp_path / "tuned", monkeypatch, **options)
    assert summary["after"] < summary["before"]
    assert loss(after, spiky) < loss(before, spiky)
    changed = changed_weights(before, after)
    head = {weight for weight in changed if weight.startswith(HEADS[name])}
    assert head
    assert (changed == head) == (mode == "head")

    served = forecast(spiky[-30:], 2, model=tmp_path / "tuned")
    assert served.attrs["model"] == "tuned"
    assert np.isfinite(served["forecast"]).all()


def test_every_head_of_time_moe_is_tuned_since_the_horizon_chooses_among_them(tiny, spiky):
    adapter = load_adapter(tiny.model("time-moe"))
    network = adapter.trainable("head", "forecast")
    windows = windows_of(spiky, adapter.context_hours + adapter.tuning_horizon)[:1]
    adapter.forecast_loss(windows, np.zeros(1, int), np.random.default_rng(0)).backward()
    assert [bool(weight.grad.any()) for weight in network.lm_heads.parameters()] == [True] * 4


@pytest.mark.parametrize("mode", ["head", "full"])
def test_moment_is_tuned_to_impute(tiny, spiky, tmp_path, monkeypatch, mode):
    options = {"task": "impute", "mode": mode, "steps": 6}
    summary, before, after = tune(tiny, "moment", spiky, tmp_path / "tuned", monkeypatch, **options)
    assert summary["after"] < summary["before"]
    windows = windows_of(spiky, before.imputation_steps)
    hidden = (np.random.default_rng(0).random((len(windows), 64)) < 0.4).repeat(8, axis=1)
    assert after.imputation_loss(windows, hidden, 60) < before.imputation_loss(windows, hidden, 60)
    assert (changed_weights(before, after) == {"head.linear.weight", "head.linear.bias"}) == (mode == "head")
    assert impute(spiky, model=tmp_path / "tuned")["value"].notna().all()


@pytest.mark.parametrize("spelling", ["{}", "{}:batch-size=2", "timesfm:{}"])
def test_a_tuned_folder_warns_of_its_validation_data_however_it_is_named(
    tiny, spiky, tmp_path, monkeypatch, caplog, spelling
):
    summary, *_ = tune(tiny, "timesfm-2.0", spiky, tmp_path / "tuned", monkeypatch, steps=1)
    assert summary["validation_start"] < "2024-02-20"
    backtest(spiky, 2, model=spelling.format(tmp_path / "tuned"), start="2024-02-20", end="2024-02-21")
    assert "was trained on data until 2024-03-01" in caplog.text


@pytest.mark.parametrize("name", HEADS)
def test_empty_flat_and_gappy_windows_give_finite_gradients(tiny, spiky, name):
    adapter = load_adapter(tiny.model(name))
    network, past = adapter.trainable("full", "forecast").train(), adapter.context_hours
    windows = windows_of(spiky, past + adapter.tuning_horizon)[:5]
    windows[0, :past], windows[1, past:], windows[2] = np.nan, np.nan, 7
    windows[3, : past - 20], windows[4, ::2] = np.nan, np.nan
    for batch in (windows[:3], windows):
        adapter.forecast_loss(batch, np.zeros(len(batch), int), np.random.default_rng(0)).backward()
    gradients = torch.cat(
        [weight.grad.flatten() for weight in network.parameters() if weight.grad is not None]
    )
    assert gradients.isfinite().all()
    assert gradients.any()


@pytest.mark.parametrize(
    ("name", "task"), [("sundial", "forecast"), ("fracast", "forecast"), ("time-moe", "impute")]
)
def test_a_model_that_cannot_be_tuned_says_so(tiny, spiky, tmp_path, name, task):
    with pytest.raises(InputError, match=r"cannot be fine-tuned|does not impute"):
        finetune(spiky, tmp_path / "tuned", model=tiny.model(name), task=task)
