import io
import os
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from carbonx_graph import InputError, Store, forecast, update
from carbonx_graph.adapters.baselines.profiles import Ewma
from carbonx_graph.data.simulator import simulate
from carbonx_graph.service.config import load_config
from carbonx_graph.service.store.database import Database

NUMBERS = ["forecast", "lower", "upper"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def stored(grid, limit=1):
    return Database("carbonx.db").forecasts(grid, "lifecycle", limit=limit)


def test_an_update_stores_what_forecast_gives_and_keeps_every_issue():
    history = simulate(1, 300, seed=4).intensity.to_frame()
    Store().add(history[:-5], factors="lifecycle")
    for _ in range(2):
        assert update()["ok"].all()
    Store().add(history, factors="lifecycle")
    update()
    latest, earlier = stored("synthetic-1", 9)
    assert (latest.origin - earlier.origin, latest.model, latest.level) == (5, "bundled", 95)
    np.testing.assert_allclose(
        np.transpose([latest.forecast, latest.lower, latest.upper]), forecast(history)[NUMBERS], rtol=1e-5
    )


def test_gaps_are_filled_apart_from_observations_until_they_are_observed(history):
    series, store = history["synthetic-1"], Store()
    store.add(series.drop(series["2024-02-20 03:00":"2024-02-20 05:00"].index), factors="lifecycle")
    update()
    assert np.flatnonzero(store.get_ci_historical("synthetic-1", "2024-02-20")["imputed"]).tolist() == [
        3,
        4,
        5,
    ]
    assert store.add(series, factors="lifecycle") == 3
    day = store.get_ci_historical("synthetic-1", "2024-02-20")
    assert (day["value"].tolist(), day["imputed"].any()) == (series["2024-02-20"].tolist(), False)


def test_a_failing_grid_stops_no_other_and_is_recorded_until_it_recovers(history, monkeypatch, folder):
    predict = Ewma.predict

    def choke(self, values, *rest):
        if np.nanmax(values) > 1e5:
            raise ZeroDivisionError("too large")
        return predict(self, values, *rest)

    (folder / "carbonx.toml").write_text('model = "ewma"')
    Store().add(history.assign(huge=1e6, sparse=history.iloc[:3, 0]), factors="lifecycle")
    with monkeypatch.context() as patched:
        patched.setattr(Ewma, "predict", choke)
        rows = update()
    assert rows.loc[~rows["ok"], "grid"].tolist() == ["huge", "sparse"]
    assert all(stored(grid) for grid in history)
    errors = {status.grid: status.error for status in Database("carbonx.db").statuses() if status.error}
    assert errors["huge"] == "Unexpected ZeroDivisionError: too large"
    update()
    assert [status.grid for status in Database("carbonx.db").statuses() if status.error] == ["sparse"]


def test_each_grid_gets_its_model_and_a_broken_one_fails_alone(history, folder, carbonx):
    (folder / "carbonx.toml").write_text(
        'horizon = "2d"\nlevel = 80\n[models]\nquick = "ewma:0.5"\n[grids.synthetic-1]\n'
        '[grids.synthetic-2]\nmodel = "quick"\n[grids.synthetic-3]\nmodel = "./gone"\n[grids.absent]\n'
    )
    history.to_csv("history.csv")
    assert carbonx("import", "history.csv", "--factors", "lifecycle")[0] == 0
    code, out, _ = carbonx("update")
    assert (code, pd.read_csv(io.StringIO(out)).query("not ok")["grid"].tolist()) == (
        1,
        ["absent", "synthetic-3"],
    )
    first, second = stored("synthetic-1")[0], stored("synthetic-2")[0]
    assert (first.model, second.model, second.level, len(second.forecast)) == ("bundled", "quick", 80, 48)


def test_a_grid_keeps_its_own_model_when_the_settings_spell_it_in_another_case(history, folder):
    (folder / "carbonx.toml").write_text('[grids.SYNTHETIC-1]\nmodel = "ewma"')
    Store().add(history, factors="lifecycle")
    update()
    assert stored("synthetic-1")[0].model == "ewma"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("horizon = ", "not TOML"),
        ("horizon = 9999", "1 to 504"),
        ('api_key = "secret"', "keys go in the environment"),
        ("level = 200", "(?<!-)level 200: give a percentage"),
        ('level = "95"', "wrong type"),
        ('[grids.DE]\nsource = "nowhere"', "Use one of energy-charts"),
        ('[grids.GB]\nsource = "neso"\nfactors = "lifecycle"', "Use direct"),
        ("[grids.DE]\nlatitude = 51", "both a latitude"),
        ("[grids]\nDE = 1", "no table"),
    ],
)
def test_bad_settings_name_the_file_and_the_key(folder, text, message):
    (folder / "carbonx.toml").write_text(text)
    with pytest.raises(InputError, match=f"carbonx.toml: .*{message}") as caught:
        update()
    assert "secret" not in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_paths_in_the_settings_are_relative_to_their_file(folder, encoding):
    (folder / "etc").mkdir()
    (folder / "etc/own.toml").write_text('db = "grids.db"\r\nmodel = "tuned"', encoding=encoding)
    config = load_config("etc/own.toml")
    assert (config.db, config.models["tuned"]) == (folder / "etc/grids.db", str(folder / "etc/tuned"))


def test_with_nothing_to_update_no_file_is_made(folder):
    with pytest.raises(InputError, match="nothing to update"):
        update()
    assert not list(folder.iterdir())


# Forks an update for each line of input, which halts just before its nth statement that writes.
UPDATER = """
import os, signal, sys
import carbonx_graph.service.updates.cycle as updates
from carbonx_graph.service.config import load_config
from carbonx_graph.service.store.database import Database

for line in sys.stdin:
    if not (child := os.fork()):
        database, writes = Database("carbonx.db"), []
        def halt(statement):
            if not statement.startswith(("SELECT", "--")):
                writes.append(statement)
                if len(writes) == int(line):
                    print(os.getpid(), flush=True)
                    signal.pause()
        database._connection().set_trace_callback(halt)
        updates.Update(database, load_config()).run()
        print("done", flush=True)
        os._exit(0)
    os.waitpid(child, 0)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_killing_an_update_at_any_write_loses_nothing_committed_and_readers_go_on(history, folder):
    (folder / "carbonx.toml").write_text('model = "ewma"')
    store = Store()
    store.add(history[:-24], factors="lifecycle")
    update()
    store.add(history, factors="lifecycle")
    earlier, forecast_counts = store.get_ci_forecasts("synthetic-1", "2024-02-29"), []

    def count(table):
        with closing(sqlite3.connect("carbonx.db", timeout=0)) as file:
            assert file.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
            return file.execute(f"SELECT count(*) FROM {table}").fetchone()[0]

    with subprocess.Popen(
        [sys.executable, "-c", UPDATER], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as updater:
        for write in range(1, 99):
            print(write, file=updater.stdin, flush=True)
            process = updater.stdout.readline().strip()
            if process == "done":
                break
            try:
                seen_during_the_write = count("forecasts")
                pd.testing.assert_frame_equal(Store().get_ci_forecasts("synthetic-1", "2024-02-29"), earlier)
            finally:
                os.kill(int(process), signal.SIGKILL)
            assert (count("forecasts"), count("observations")) == (seen_during_the_write, history.size)
            forecast_counts.append(seen_during_the_write)
    assert process == "done"
    # The three grids' forecasts arrive together or not at all, and never go again.
    assert forecast_counts == sorted(forecast_counts)
    assert set(forecast_counts) == {3, 6}


def test_a_forecast_made_on_request_hears_the_neighbours_as_an_update_does(history):
    store = Store()
    store.add(history, factors="lifecycle")
    for sender, receiver in pairwise(history):
        store.add(
            pd.DataFrame({"time": history.index, "from_grid": sender, "to_grid": receiver, "mw": 90.0}),
            kind="flows",
        )
    store.set_model("seasonal-naive")
    on_request = store.get_ci_forecasts("synthetic-1")
    update()
    assert "head" in on_request.attrs["stages"]
    np.testing.assert_allclose(on_request["forecast"], stored("synthetic-1")[0].forecast, rtol=1e-5)


def test_a_lagging_neighbour_shares_the_origin_and_a_dead_one_fails(history):
    store, ragged = Store(), history.copy()
    ragged.iloc[-6:, 1] = ragged.iloc[-200:, 2] = np.nan
    store.add(ragged, factors="lifecycle")
    for sender, receiver in pairwise(history):
        store.add(
            pd.DataFrame({"time": history.index, "from_grid": sender, "to_grid": receiver, "mw": 90.0}),
            kind="flows",
        )
    assert update().query("not ok")["grid"].tolist() == ["synthetic-3"]
    assert store.get_ci_forecasts("synthetic-2")["origin"][0] > history.index[-1]
