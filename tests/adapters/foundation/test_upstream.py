"""Each adapter gives the numbers of its model's documented call, with raw values on both sides."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

from carbonx_graph.adapters.foundation.distributions import from_quantiles, from_samples
from carbonx_graph.adapters.registry import load_adapter

# A synthetic history, and what libraries that cannot be installed here made of it: see record_upstream.py.
RECORD = json.loads(Path(__file__).with_name("upstream.json").read_text())
HISTORY = np.array(RECORD["history"])
RECORDED = ["moment", "sundial", "time-moe", "timesfm-2.0", "timesfm-2.5", "ttm"]
CASES = [(length, horizon) for length in (720, 203) for horizon in (24, 96, 504)]
pytestmark = pytest.mark.filterwarnings("ignore:We recommend keeping")


def ours(adapter, values, horizon):
    """Give the point and the 0.1 and 0.9 quantiles, floored at zero as they are served."""
    row = np.r_[np.full(adapter.context_hours, np.nan), values][None, -adapter.context_hours :]
    point, quantiles = adapter.predict(row, np.zeros(1, int), horizon, (0.1, 0.9))
    return np.maximum([point[0], *quantiles[0].T], 0)


def assert_as_recorded(adapter, name, length, horizon):
    expected = np.maximum(RECORD[name][f"{length} {horizon}"], 0)
    found = ours(adapter, HISTORY[-length:], horizon)[: len(expected), ::-7]
    assert expected.std() > 5
    np.testing.assert_allclose(found, expected, atol=0.05, rtol=2e-4, err_msg=f"{length} in, {horizon} out")


@pytest.mark.parametrize("name", RECORDED)
def test_a_copied_network_forecasts_as_the_original_does(tiny, name):
    adapter = load_adapter(tiny.redrawn(name))
    for case in CASES:
        assert_as_recorded(adapter, name, *case)


@pytest.mark.parametrize("name", ["chronos-2", "chronos-3", "chronos-bolt"])
def test_chronos_forecasts_as_its_pipeline_does(tiny, name):
    from chronos import BaseChronosPipeline

    adapter, pipeline = load_adapter(tiny.model(name)), BaseChronosPipeline.from_pretrained(tiny.folder(name))
    for length, horizon in CASES:
        # Chronos-3 treats a series of whole numbers that touches zero in its own way.
        values = HISTORY[-length:] if length == 720 else (HISTORY[-length:] - 250).clip(0).round()
        quantiles, point = pipeline.predict_quantiles([torch.tensor(values).float()], horizon)
        quantiles = quantiles[0].reshape(horizon, 9)
        expected = [point[0].ravel(), quantiles[:, :5].amin(dim=1), quantiles[:, 4:].amax(dim=1)]
        np.testing.assert_allclose(ours(adapter, values, horizon), np.maximum(expected, 0), atol=0.05)


@pytest.mark.parametrize("horizon", [24, 96, 504])
def test_chronos_t5_gives_the_median_of_its_pipelines_samples(tiny, horizon, capfd):
    from chronos import BaseChronosPipeline

    adapter = load_adapter(tiny.model("chronos-t5"))
    capfd.readouterr()
    found = ours(adapter, HISTORY, horizon)[0]
    assert capfd.readouterr().err == ""
    pipeline = BaseChronosPipeline.from_pretrained(tiny.folder("chronos-t5"))
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        samples = pipeline.predict(torch.tensor(HISTORY).float(), horizon)
    np.testing.assert_allclose(found, np.median(samples[0], axis=0), atol=0.01)


def test_fracast_forecasts_as_its_library_does():
    from fracast import FracastModel

    adapter = load_adapter("fracast")
    expected = FracastModel.from_pretrained(weights="fp32").forecast(HISTORY, horizon=504)[:, [4, 0, 8]].T
    for horizon in (24, 96, 504):
        np.testing.assert_allclose(ours(adapter, HISTORY, horizon), expected[:, :horizon], atol=0.05)


@pytest.mark.parametrize(("name", "package"), [("sundial", "sundial"), ("time-moe", "timemoe")])
def test_the_removal_of_transformers_old_masks_changes_nothing(tiny, monkeypatch, name, package):
    model = tiny.redrawn(name)
    monkeypatch.setitem(sys.modules, "transformers.modeling_attn_mask_utils", None)
    monkeypatch.delattr(sys.modules["transformers"], "modeling_attn_mask_utils", raising=False)
    monkeypatch.setattr(sys.modules["sktime.libs"], package, sys.modules[f"sktime.libs.{package}"])
    for module in [module for module in sys.modules if module.startswith(f"sktime.libs.{package}")]:
        monkeypatch.delitem(sys.modules, module)
    assert_as_recorded(load_adapter(model), name, 203, 96)


def test_crossed_quantiles_leave_the_median_where_it_is():
    crossed = np.array([[[7.0, 1, 5, 2, 9]]])
    found = from_quantiles(crossed, [0.1, 0.3, 0.5, 0.7, 0.9], [0.1, 0.3, 0.7, 0.9])
    np.testing.assert_allclose(found[0, 0], [5, 1, 1, 5, 9], atol=1e-6)


@pytest.mark.parametrize("level", [50, 80, 95])
def test_a_band_from_twenty_samples_covers_what_it_claims(level):
    draws, tail = np.random.default_rng(0).normal(300, 80, (1, 20_000, 21)), (1 - level / 100) / 2
    samples, new = draws[..., 1:], draws[0, :, 0]
    _, lower, upper = from_samples(samples, samples.mean(axis=2), [tail, 1 - tail])[0].T
    assert 100 * np.mean((lower <= new) & (new <= upper)) == pytest.approx(level, abs=1)
