import json

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.signal import lfilter

from carbonx_graph import InputError, backtest, cluster, finetune, forecast, score
from carbonx_graph.adapters.mlp.model import Mlp
from carbonx_graph.adapters.mlp.workdays import Calendar
from carbonx_graph.adapters.registry import load_adapter
from carbonx_graph.core.panel import Panel, hour_of
from carbonx_graph.imputation.faults import without_outliers

PEAKS = {"FR": 8, "JP": 8, "PT": 8, "DE": 19, "IN": 19, "PL": 19}
ZONES = {"JP": "Asia/Tokyo", "PT": "Europe/Lisbon", "IN": "Asia/Kolkata"}
UNTIL, SPLIT = "2024-03-31", pd.Timestamp("2024-03-24", tz="UTC")
QUICK = {"model": "mlp:2", "target": "PT", "transfer": "all", "until": UNTIL, "steps": 20}


@pytest.fixture(scope="module")
def grids():
    """Two kinds of local day, with surprises that reverse a day later. PT has 30 days before `UNTIL`."""
    random, times = np.random.default_rng(0), pd.date_range("2024-01-01", "2024-05-15", freq="h", tz="UTC")
    frame = pd.DataFrame(index=times)
    for size, (grid, peak) in enumerate(PEAKS.items()):
        local = times.tz_convert(ZONES.get(grid, "Europe/Paris"))
        shape = 1 + 0.2 * np.cos((local.hour - peak) * np.pi / 12) - 0.1 * (local.day_of_week > 4)
        surprise = lfilter([1], [1, 0.9], random.standard_normal(136)).repeat(24)[: len(times)]
        frame[grid] = 100 * 2**size * shape.to_numpy() * np.exp(0.03 * surprise)
    frame *= np.exp(0.01 * random.standard_normal(frame.shape))
    frame.loc[:"2024-02-29", "PT"] = np.nan
    return frame


def changed(one, other):
    old, new = (load_adapter(model).network.state_dict() for model in (one, other))
    return {name for name in old if not torch.equal(old[name], new[name])}


def test_an_outlier_is_judged_by_its_own_month():
    # January has mean 100 and a deviation just over 10; February's is 100.
    values = np.r_[np.tile([90.0, 110.0], 372), np.tile([0.0, 200.0], 336)]
    values[[0, 1, 800]] = 147, 144, 147
    assert np.flatnonzero(np.isnan(without_outliers(Panel(("a",), 0, values[None])).values)).tolist() == [0]


def test_a_holiday_starts_at_local_midnight():
    origin = np.array([hour_of(pd.Timestamp("2024-10-02T12:00Z"))])
    features = Calendar(["Europe/Berlin"], origin[0], origin[0]).features(np.array([0]), origin)[0]
    assert features[-24:].tolist() == [0] * 10 + [1] * 14


def test_planted_clusters_are_recovered_in_local_time(grids):
    found = cluster(grids, clusters=2).groupby("cluster")["grid"].agg(frozenset)
    assert set(found) == {frozenset({"FR", "JP", "PT"}), frozenset({"DE", "IN", "PL"})}
    in_utc = cluster(grids, clusters=2, local_time="UTC").set_index("grid")["cluster"]
    assert in_utc["JP"] != in_utc["FR"]


def test_transfer_helps_a_short_series(grids, tmp_path):
    errors = {}
    for transfer in (None, "all"):
        finetune(grids, tmp_path / "model", **QUICK | {"transfer": transfer, "steps": 250})
        errors[transfer] = score(backtest(grids[["PT"]], 24, model=tmp_path / "model", start=UNTIL))["mape"][
            0
        ]
    assert errors["all"] < 0.95 * errors[None]


def test_sources_are_not_read_from_the_split_on(grids, tmp_path):
    altered = grids.copy()
    altered.loc[SPLIT:, altered.columns != "PT"] *= 50
    altered.loc[UNTIL:, "PT"] *= 50
    for name, frame in {"one": grids, "other": altered}.items():
        finetune(frame, tmp_path / name, **QUICK | {"transfer": "cluster:2"})
    assert not changed(tmp_path / "one", tmp_path / "other")
    manifest = json.loads((tmp_path / "one/carbonx.json").read_text())
    assert sorted(manifest["training"]["source_grids"]) == ["FR", "JP"]
    assert manifest["trained_until"] == hour_of(SPLIT)


def test_the_bundled_model_transfers_with_its_body_frozen(grids, tmp_path):
    finetune(grids, tmp_path / "model", **QUICK | {"model": "bundled", "steps": 6})
    names = changed("bundled", tmp_path / "model")
    assert names
    assert all(name.startswith("head") for name in names)


@pytest.mark.parametrize(("trials", "stop"), [(0, 23), (2, 25)])
def test_a_resumed_run_equals_an_unbroken_one(grids, tmp_path, monkeypatch, trials, stop):
    loss, calls = Mlp.loss, []

    def interrupted(*arguments):
        calls.append(None)
        if len(calls) == stop:
            raise KeyboardInterrupt
        return loss(*arguments)

    finetune(grids, tmp_path / "whole", trials=trials, **QUICK)
    monkeypatch.setattr(Mlp, "loss", interrupted)
    with pytest.raises(KeyboardInterrupt):
        finetune(grids, tmp_path / "resumed", trials=trials, **QUICK)
    with pytest.raises(InputError, match="other data or settings"):
        finetune(grids, tmp_path / "resumed", trials=trials, seed=1, **QUICK)
    finetune(grids, tmp_path / "resumed", trials=trials, **QUICK)
    assert not changed(tmp_path / "whole", tmp_path / "resumed")
    assert len(calls) <= 26 + 25 * trials
    assert not (tmp_path / "resumed.checkpoint").exists()


def test_the_commands(grids, carbonx, tmp_path):
    file, folder = tmp_path / "grids.csv", tmp_path / "model"
    grids.to_csv(file, index_label="time")
    code, output, _ = carbonx("cluster", file, "--local-time", "FR=+03:00", "--plot", tmp_path / "tree.png")
    assert (code, output.splitlines()[0]) == (0, "grid,cluster,local_time")
    assert "+03:00" in output
    assert (tmp_path / "tree.png").stat().st_size
    options = ["--model", "mlp", "--target", "PT", "--transfer", "all", "--steps", 10]
    assert "after_sources" in carbonx("finetune", file, *options, "-o", folder)[1]
    assert carbonx("forecast", file, "--grid", "PT", "--model", folder)[0] == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": None}, "`target`"),
        ({"target": "XX"}, "no such grid"),
        ({"transfer": "some"}, "use all, cluster"),
        ({"model": "mlp:0"}, "members"),
        ({"model": "bundled", "trials": 2}, "`model` mlp"),
        ({"per_grid": True}, "Remove `per_grid`"),
        ({"grid": "PT"}, "no other grid"),
        ({"local_time": "Mars"}, "unknown zone"),
        ({"until": "2024-03-10"}, "21 days"),
    ],
)
def test_bad_options_are_named(grids, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        finetune(grids, tmp_path / "model", **QUICK | options)
    assert not list(tmp_path.iterdir())


def test_an_untrained_mlp_and_too_many_clusters_are_refused(grids):
    with pytest.raises(InputError, match="finetune"):
        forecast(grids, model="mlp")
    with pytest.raises(InputError, match="only 6 grids"):
        cluster(grids, clusters=7)
