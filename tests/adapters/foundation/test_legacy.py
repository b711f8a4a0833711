"""Folders that release 0.1.0 fine-tuned forecast as they did then.

That release's own code tuned these tiny networks for two steps, saved them, and wrote `forecasts.json` from
the history in `upstream.json`. Never edit them.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from carbonx_graph.adapters.registry import load_adapter

FOLDER = Path(__file__).with_name("tuned-by-0.1.0")
THEN = json.loads((FOLDER / "forecasts.json").read_text())
HISTORY = np.array(json.loads(Path(__file__).with_name("upstream.json").read_text())["history"])


def largest_change(name, folder):
    adapter, changes = load_adapter(folder), []
    for case, expected in THEN[name].items():
        length, horizon = map(int, case.split())
        row = np.r_[np.full(adapter.context_hours, np.nan), HISTORY[-length:]][None, -adapter.context_hours :]
        point = adapter.predict(row, np.zeros(1, int), horizon, (0.1, 0.9)).point
        changes.append(np.abs(point[0, ::-7].clip(0) - expected).max())
    return max(changes)


@pytest.mark.parametrize("name", THEN)
def test_a_folder_keeps_its_forecasts_even_when_saved_again(name, tmp_path):
    assert largest_change(name, FOLDER / name) < 0.05
    load_adapter(FOLDER / name).save(tmp_path / name, {})
    assert largest_change(name, tmp_path / name) < 0.05


@pytest.mark.parametrize("name", THEN)
def test_todays_call_would_have_changed_them(name, tmp_path):
    manifest = shutil.copytree(FOLDER / name, tmp_path / name) / "carbonx.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"adapter_version": 2}))
    assert largest_change(name, tmp_path / name) > 1


@pytest.mark.parametrize("name", ["chronos-t5", "moment", "time-moe"])
def test_a_folder_can_be_tuned_further(name):
    adapter = load_adapter(FOLDER / name)
    network = adapter.trainable("head", "forecast")
    windows = np.resize(HISTORY, (1, adapter.context_hours + adapter.tuning_horizon))
    adapter.forecast_loss(windows, np.zeros(1, int), np.random.default_rng(0)).backward()
    assert all(weight.grad.any() for weight in network.parameters() if weight.requires_grad)
