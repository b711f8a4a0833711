import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import carbonx_graph
from carbonx_graph import InputError
from carbonx_graph.adapters.cfcg import fitting as cfcg_fitting
from carbonx_graph.adapters.cfcg.model import Cfcg, Lstm
from carbonx_graph.adapters.registry import load_adapter
from carbonx_graph.core.forecaster import Inputs
from carbonx_graph.core.panel import Flows, Panel, period_starts, times_of
from carbonx_graph.data.simulator import simulate

APRIL = 475_536


def weights(folder):
    return (folder / "weights.safetensors").read_bytes()


def test_retraining_dates_are_the_starts_of_calendar_quarters():
    starts = times_of(period_starts(APRIL + np.array([-1, 0, 91 * 24 - 1, 91 * 24, 200 * 24]), 3))
    assert starts.strftime("%m-%d %H").tolist() == [
        "01-01 00",
        "04-01 00",
        "04-01 00",
        "07-01 00",
        "10-01 00",
    ]


def test_cfcg_learns_from_an_exporter_what_the_lstm_cannot():
    noise = np.random.default_rng(0).standard_normal((8, 121 * 24 + 5))
    leaders = 300 * np.exp(0.1 * sum(np.roll(noise, shift, axis=1) for shift in range(6)))
    followers = np.roll(leaders, 24, axis=1)
    grids = tuple(f"{role}{pair}" for role in "ab" for pair in range(8))
    panel = Panel(grids, APRIL - 91 * 24, np.vstack([leaders, followers]))
    mw = np.stack([np.full(leaders.shape, 100.0), np.zeros(leaders.shape)])
    flows = Flows(tuple(zip(grids[:8], grids[8:], strict=True)), panel.start, mw)
    origins = APRIL + 24 * np.arange(29)
    actual = panel.windows(origins, 24)

    def errors(model):
        served = model.replay(panel, Inputs(flows), origins, 24, 90)
        assert 0.8 < ((served.lower <= actual) & (actual <= served.upper)).mean() < 0.98
        return np.abs(served.point / actual - 1)[:, 8:].mean()

    assert errors(Cfcg(steps=120)) < 0.9 * errors(Lstm(steps=120))


def test_the_command_stores_cfcg_that_serves_known_and_new_grids(carbonx, tmp_path):
    network = simulate(3, 40, seed=1)
    panel, flows = network.intensity, network.flows()
    panel.to_frame().to_csv(tmp_path / "series.csv", index=False)
    rows = flows.net().to_frame().rename(columns={"value": "mw"})
    rows[["from_grid", "to_grid"]] = rows.pop("grid").str.split(">", expand=True)
    rows.to_csv(tmp_path / "flows.csv", index=False)
    options = "--model", "cfcg", "--flows", tmp_path / "flows.csv", "--until", "2024-02-05", "--steps", 2
    assert carbonx("train", tmp_path / "series.csv", *options, "-o", tmp_path / "mine")[0] == 0

    model, origins = load_adapter(tmp_path / "mine"), np.array([panel.end])
    assert model.trained_until == panel.start + 35 * 24
    point = model.replay(panel, Inputs(flows), origins, 48, 95).point
    assert not np.allclose(
        model.replay(panel, Inputs(replace(flows, mw=flows.mw[::-1])), origins, 48, 95).point, point
    )
    renamed = model.replay(replace(panel, grids=("x", "y", "z")), Inputs(flows), origins, 48, 95).point
    np.testing.assert_allclose(renamed.mean(axis=2), point.mean(axis=2), rtol=0.3)
    with pytest.raises(InputError, match="Add --flows"):
        model.replay(panel, Inputs(), origins, 48, 95)
    with pytest.raises(InputError, match="no lstm model"):
        load_adapter(f"lstm:{tmp_path / 'mine'}")


def trained(data, folder, **options):
    carbonx_graph.train(data, folder, **options)
    return folder


def test_a_stored_model_equals_the_one_that_the_name_trains(tmp_path):
    panel = simulate(2, 40, start=APRIL - 30 * 24).intensity
    folder = trained(panel.to_frame(), tmp_path / "mine", model="lstm", until="2024-04-01", steps=2)
    stored, named = (
        carbonx_graph.forecast(panel.to_frame(), model=model) for model in (folder, Lstm(steps=2))
    )
    columns = ["forecast", "lower", "upper"]
    pd.testing.assert_frame_equal(stored[columns], named[columns])


@pytest.mark.parametrize("model", ["bundled", "lstm"])
def test_until_hides_later_hours(history, tmp_path, model):
    cut = trained(history, tmp_path / "cut", model=model, until="2024-02-10", steps=1)
    short = trained(history[: 40 * 24], tmp_path / "short", model=model, steps=1)
    assert weights(cut) == weights(short)


def test_an_interrupted_run_resumes_to_the_same_weights(history, tmp_path, monkeypatch):
    monkeypatch.setattr(cfcg_fitting, "_CHECK_EVERY", 2)
    whole = trained(history, tmp_path / "whole", model="lstm", steps=4)
    loss, calls = cfcg_fitting._Objective.loss, []

    def interrupted(task, random):
        calls.append(task)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return loss(task, random)

    monkeypatch.setattr(cfcg_fitting._Objective, "loss", interrupted)
    with pytest.raises(KeyboardInterrupt):
        carbonx_graph.train(history, tmp_path / "resumed", model="lstm", steps=4)
    assert weights(trained(history, tmp_path / "resumed", model="lstm", steps=4)) == weights(whole)
    assert len(calls) == 5
    assert sorted(path.name for path in tmp_path.iterdir()) == ["resumed", "whole"]


def test_a_manifest_that_misfits_its_weights_is_refused(history, tmp_path):
    path = trained(history, tmp_path / "mine", model="lstm", steps=1) / "carbonx.json"
    manifest = json.loads(path.read_text())
    manifest["architecture"]["grids"].pop()
    path.write_text(json.dumps(manifest))
    with pytest.raises(InputError, match="damaged"):
        load_adapter(path.parent)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "ewma"}, "Use bundled, bundled-imputer, cfcg"),
        ({"model": "cfcg"}, "Add `flows`"),
        ({"model": "lstm", "flows": "flows.csv"}, "Remove `flows`"),
        ({"model": "lstm", "until": "2024-01-28"}, "needs 28 days"),
        ({"until": "2020-01-01"}, "later `until`"),
    ],
)
def test_training_that_cannot_work_is_refused(history, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        carbonx_graph.train(history, tmp_path / "model", **options)
    assert not list(tmp_path.iterdir())
