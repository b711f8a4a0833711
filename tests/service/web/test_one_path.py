"""The commands, `Store` and HTTP give one forecast, whatever has been stored or revised."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from carbonx_graph import Store, forecast
from carbonx_graph.adapters.baselines.profiles import Ewma
from carbonx_graph.core.forecaster import PanelForecaster
from carbonx_graph.service.store import model_resolution
from carbonx_graph.service.store.database import Database

NUMBERS, GRID = ["forecast", "lower", "upper"], "synthetic-1"


class Pooled(PanelForecaster):
    """Adds a tenth of all grids' forecasts to each, so that leaving any grid unread shows."""

    joint = True

    def replay(self, panel, inputs, origins, horizon, level):
        own = Ewma().replay(panel, inputs, origins, horizon, level)
        shared = np.nansum(own.point, axis=1, keepdims=True) / 10
        return replace(own, point=own.point + shared, lower=own.lower + shared, upper=own.upper + shared)


@pytest.fixture
def serve(start, history, tmp_path, monkeypatch):
    """Store `history` with a model of the test's own. Gives the store and a client of its server."""

    def with_model(model):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(model_resolution, "_load", lambda *_: model)
        store = Store()
        store.add(history, factors="lifecycle")
        return store, start(db=tmp_path / "carbonx.db")

    return with_model


def served(client):
    return client.get(f"/v1/forecast?grid={GRID}").json()


@pytest.mark.parametrize("model", [Ewma, Pooled])
def test_all_three_agree_before_and_after_an_update_and_a_revision(serve, history, carbonx, model):
    store, client = serve(model())
    database, seen = Database("carbonx.db"), []
    for revised in (None, GRID, "synthetic-3"):
        if revised:
            history = history.copy()
            history.loc[history.index[-24:], revised] *= 1.5
            store.add(history, factors="lifecycle")
        expected = forecast(history, model=model(), grid=GRID)[NUMBERS]
        for _ in ("before", "after"):
            np.testing.assert_allclose(store.get_ci_forecasts(GRID, PI=True)[NUMBERS], expected, rtol=1e-6)
            np.testing.assert_allclose(pd.DataFrame(served(client)["hours"])[NUMBERS], expected, rtol=1e-6)
            assert carbonx("update")[0] == 0
        np.testing.assert_allclose(
            database.forecasts(GRID, "lifecycle")[0].upper, expected["upper"], rtol=1e-6
        )
        seen.append(expected["forecast"][0])
    assert (seen[0] != seen[1], seen[1] != seen[2]) == (True, model.joint)


def test_the_command_and_http_find_one_window_before_and_after_an_update(serve, carbonx):
    _, client = serve(Ewma())
    job = {"duration": "90min", "after": "2024-03-01T02:10", "by": "2024-03-02T07:00", "energy": "20kWh"}
    flags = [part for name, value in job.items() for part in (f"--{name}", value)]
    for _ in ("before", "after"):
        place = ("--grid", GRID, "--timezone", "UTC", "--origin", "2024-03-01T00:20", "--format", "json")
        (row,) = pd.read_json(io.StringIO(carbonx("window", *place, *flags)[1])).to_dict("records")
        reply = client.get("/v1/window", params={"grid": GRID, "timezone": "UTC", **job}).json()
        assert (pd.Timestamp(reply["start"]), reply["calibrated"]) == (pd.Timestamp(row["start"]), True)
        for name in (*NUMBERS, "saving", "kg", "saving_kg"):
            assert reply[name] == pytest.approx(row[name], abs=1e-3)
        carbonx("update")


def test_any_input_that_a_forecast_read_outdates_it_and_no_other(serve, history, carbonx, monkeypatch):
    store, client = serve(Ewma())
    carbonx("update")
    # While the worker is taken, the stored forecast is served as it is, and says whether it is outdated.
    monkeypatch.setattr(client.app.state.backend, "_computations", 1)
    run = pd.DataFrame({"issued": history.index[-1], "time": history.index[-1:], "wind": 5.0})
    store.add(run.assign(grid="synthetic-2"), kind="weather")
    store.add(history, factors="lifecycle")
    assert not served(client)["outdated"]
    store.add(run.assign(grid=GRID), kind="weather")
    assert served(client)["outdated"]


def test_a_model_that_trains_is_served_as_last_issued_until_the_next_update(serve, history, carbonx):
    model = Ewma()
    model.trains_as_it_goes = True
    store, client = serve(model)
    carbonx("update")
    issued = served(client)
    store.add(2 * history, factors="lifecycle")
    assert (served(client)["hours"], served(client)["outdated"]) == (issued["hours"], True)
    carbonx("update")
    assert served(client)["hours"][0]["forecast"] == pytest.approx(2 * issued["hours"][0]["forecast"])
