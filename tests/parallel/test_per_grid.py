import json
import shutil

import numpy as np
import pandas as pd
import pytest

from carbonx_graph import InputError, backtest, finetune, forecast
from carbonx_graph.adapters.bundled.adapter import Bundled
from carbonx_graph.adapters.registry import load_adapter
from carbonx_graph.api.finetuning import per_grid
from carbonx_graph.core import storage

TUNING = {"per_grid": True, "steps": 3}
GRIDS = ["../up", "a/b", "late"]


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def grids(history):
    """Three grids that can be tuned, one of which starts late, and one with five days."""
    frame = history.set_axis(GRIDS, axis=1).iloc[: 30 * 24]
    # A steady rise is something that the bundled model has yet to learn.
    frame = frame.mul(np.exp(np.arange(len(frame)) / 300), axis=0)
    return frame.assign(late=frame["late"].iloc[6 * 24 :], short=frame["a/b"].iloc[-120:])


@pytest.fixture(scope="module")
def tuned(grids, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tuned") / "each"
    return folder, finetune(grids, folder, **TUNING)


def test_each_grid_is_served_by_the_model_that_it_gets_alone(grids, tuned, tmp_path, caplog):
    folder, rows = tuned
    assert rows["grid"].tolist() == GRIDS and rows["improved"].all()
    served = forecast(grids, 24, model=folder).groupby("grid")["forecast"].agg(list)
    assert "no model for 'short', so its base model serves" in caplog.text
    assert served["short"] == pytest.approx(forecast(grids["short"], 24)["forecast"].tolist())
    for row in rows.tail(2).to_dict("records"):
        own = grids[row.pop("grid")].dropna()
        assert finetune(own, tmp_path / "one", steps=3).to_dict("records") == [row]
        alone = forecast(own, 24, model=tmp_path / "one")["forecast"].tolist()
        assert served[own.name] == pytest.approx(alone, rel=1e-5)


def test_the_folder_holds_numbered_parts_and_the_end_of_training(grids, tuned, caplog):
    folder, _ = tuned
    assert [path.name for path in folder.parent.iterdir()] == ["each"]
    assert {name.rpartition("/")[2] for name in contents(folder)} == {storage.MANIFEST, storage.WEIGHTS}
    assert all(path.name.startswith("part-") for path in folder.iterdir() if path.is_dir())
    backtest(grids, 24, model=folder, start="2024-01-28")
    assert "trained on data until 2024-01-31T00:00Z" in caplog.text


def test_workers_store_the_same_bytes_though_one_is_killed(
    grids, tuned, address, kill_a_worker, tmp_path, caplog
):
    class Fatal(Bundled):
        def forecast_loss(self, *arguments):
            kill_a_worker()
            return Bundled.forecast_loss(self, *arguments)

    rows = finetune(grids, tmp_path / "each", model=Fatal.load(), cluster=address, **TUNING)
    assert kill_a_worker.victim.exists() and "Skipped 'short': Fine-tuning takes 21 days" in caplog.text
    pd.testing.assert_frame_equal(rows, tuned[1])
    # Validation errors may differ in their last digits, so the manifests are compared through the rows.
    ours, theirs = contents(tmp_path / "each"), contents(tuned[0])
    assert ours.keys() == theirs.keys()
    assert all(ours[name] == theirs[name] for name in ours if not name.endswith(f"/{storage.MANIFEST}"))


def test_workers_serve_a_folder_that_they_cannot_see(grids, tuned, address, tmp_path, monkeypatch):
    model = load_adapter(shutil.copytree(tuned[0], tmp_path / "each"))
    # A relative path leads nowhere from the workers' own working directory.
    monkeypatch.chdir(tmp_path)
    model.folder = model.folder.relative_to(tmp_path)
    call = {"data": grids, "horizon": 24, "model": model, "start": "2024-01-28"}
    pd.testing.assert_frame_equal(backtest(**call, cluster=address), backtest(**call), rtol=1e-5)


def test_an_interrupted_run_resumes_after_its_finished_grids(grids, tuned, tmp_path, monkeypatch):
    started, tune = [], per_grid._tune

    def interrupted(shared, panel):
        started.append(panel.grids[0])
        if len(started) == 3:
            raise KeyboardInterrupt
        return tune(shared, panel)

    monkeypatch.setattr(per_grid, "_tune", interrupted)
    folder = shutil.copytree(tuned[0], tmp_path / "each")
    with pytest.raises(KeyboardInterrupt):
        finetune(grids, folder, **TUNING)
    assert contents(folder) == contents(tuned[0])
    with pytest.raises(InputError, match="stored checkpoint"):
        load_adapter(tmp_path / "each.checkpoint")
    with pytest.raises(InputError, match="other data or settings"):
        finetune(grids, folder, **TUNING, seed=1)
    pd.testing.assert_frame_equal(finetune(grids, folder, **TUNING), tuned[1])
    assert started == [*GRIDS, "late", "short"]
    assert contents(folder) == contents(tuned[0]) and list(tmp_path.iterdir()) == [folder]


def test_a_changed_or_damaged_folder_is_refused(grids, tuned, tmp_path):
    folder = shutil.copytree(tuned[0], tmp_path / "each")
    manifest = json.loads((folder / "part-1" / storage.MANIFEST).read_text())
    manifest["training"]["run"] = "another"
    (folder / "part-1" / storage.MANIFEST).write_text(json.dumps(manifest))
    with pytest.raises(InputError, match="changed while in use"):
        forecast(grids, model=folder)
    (folder / "part-2" / storage.WEIGHTS).unlink()
    with pytest.raises(InputError, match="damaged"):
        forecast(grids["a/b"], model=folder)
    (folder / "part-2" / "notes.txt").touch()
    with pytest.raises(InputError, match="holds other files"):
        finetune(grids, folder, **TUNING)


def test_nothing_is_left_when_no_grid_has_enough(grids, tmp_path):
    with pytest.raises(InputError, match="No grid can be fine-tuned"):
        finetune(grids.tail(200), tmp_path / "each", **TUNING)
    assert not list(tmp_path.iterdir())


def test_weather_networks_are_the_same_on_workers(world, address, tmp_path):
    names = world["data"]["grid"].unique()
    data = world["data"][world["data"]["grid"].isin(names[3:6])]
    # Values that step with the wind, which a regression alone cannot follow.
    weather = world["weather"].assign(wind=np.sin(world["weather"]["time"].dt.day_of_year ** 2))
    data = data.assign(value=np.where(np.abs(np.sin(data["time"].dt.day_of_year ** 2)) > 0.7, 400.0, 200.0))
    call = {"weather": weather, "steps": 40, "until": "2024-02-20"}
    rows = finetune(data, tmp_path / "shared", cluster=address, **call)
    pd.testing.assert_frame_equal(rows, finetune(data, tmp_path / "alone", **call))
    assert len(rows) == 2 and rows["improved"].any()
    assert contents(tmp_path / "shared") == contents(tmp_path / "alone")
