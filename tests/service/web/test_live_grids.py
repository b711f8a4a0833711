"""`serve --live`, with every source on loopback."""

import runpy
from pathlib import Path

import pandas as pd
import uvicorn
from fastapi.testclient import TestClient

from carbonx_graph import Store
from carbonx_graph.service.web.updater import update_once

_SHARED = runpy.run_path(str(Path(__file__).parents[1] / "live" / "conftest.py"))
fakes, services, waits, world = (_SHARED[name] for name in ("fakes", "services", "waits", "world"))


def test_live_grids_are_served_alone_and_kept_current(world, carbonx, monkeypatch):
    world.configure(more='[grids.DE]\nmodel = "ewma"\n[grids.GB]\nmodel = "ewma"\n')
    apps = []
    monkeypatch.delenv("CARBONX_TOKEN", raising=False)
    monkeypatch.setattr(uvicorn.Server, "run", lambda server, _: apps.append(server.config.app))
    assert carbonx("serve", "--live", "Germany", "--live", "GB", "--port", 0)[0] == 0
    (app,) = apps
    client, config = TestClient(app, base_url="http://localhost"), app.state.backend.config
    with Store(config.db) as store:
        store.add(
            pd.Series(50.0, pd.date_range("2025-01-01", periods=48, freq="h"), name="FR"), factors="direct"
        )

    origins = []
    for _ in range(2):
        # The server's child process does this, but would not share the test's clock.
        update_once(config)
        assert client.get("/health").json()["status"] == "ok"
        origins.append([client.get(f"/v1/forecast?grid={grid}").json()["origin"] for grid in ("DE", "GB")])
        world.advance(app.state.updater.every / 3600)
    assert [pd.Timestamp(new) - pd.Timestamp(old) for old, new in zip(*origins, strict=True)] == [
        pd.Timedelta("1h")
    ] * 2
    assert [one["grid"] for one in client.get("/v1/grids").json()["grids"]] == ["DE", "GB"]
    assert client.get("/v1/history?grid=FR").status_code == 404
    assert client.get("/v1/window?grid=GB&by=07:00").json()["timezone"] == "Europe/London"
    assert "Energy-Charts" in client.get("/page/details?grid=DE").json()["credit"]


def test_a_postcode_is_served_as_an_estimate_in_british_time_and_as_no_other_grid(
    world, carbonx, monkeypatch
):
    world.configure(3, '[grids.GB-SE1]\nmodel = "ewma"\nweather = false\nday_ahead = false\n')
    apps = []
    monkeypatch.delenv("CARBONX_TOKEN", raising=False)
    monkeypatch.setattr(uvicorn.Server, "run", lambda server, _: apps.append(server.config.app))
    errors = " ".join(carbonx("serve", "--live", "SE1 9GF", "--port", 0)[2].split())
    for words in ("consumption intensity with direct factors", "its own estimates", "CC BY 4.0"):
        assert words in errors
    update_once(apps[0].state.backend.config)
    client = TestClient(apps[0], base_url="http://localhost")
    assert client.get("/v1/window?grid=GB-SE1&by=07:00").json()["timezone"] == "Europe/London"
    # SE1 is also the north of Sweden.
    for place in ("zone=SE-SE1", "lat=65.6&lon=22.1"):
        assert client.get(f"/v3/carbon-intensity/latest?{place}").status_code == 404


def test_what_only_live_grids_take_is_refused_without_them(carbonx):
    code, _, err = carbonx("serve", "--factors", "direct")
    assert (code, "Add --live GRID" in err) == (2, True)
