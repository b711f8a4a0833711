"""A small store under a fixed clock, 2024-03-01T00:20Z, served by uvicorn on loopback."""

import socket
import threading
import time
from contextlib import ExitStack
from dataclasses import replace

import httpx
import numpy as np
import pandas as pd
import pytest
import uvicorn

from carbonx_graph.core.panel import hour_of, times_of
from carbonx_graph.service.config import Config
from carbonx_graph.service.store.database import Database, Issued
from carbonx_graph.service.web import clock
from carbonx_graph.service.web.app import build_app

PRESENT = hour_of(pd.Timestamp("2024-03-01T00:00Z"))
MARKUP = '<img src=x onerror="document.title=1">"\\&'


def series(grid, values, end):
    return pd.DataFrame({"time": times_of(np.arange(end - len(values), end)), "grid": grid, "value": values})


def issued(grid, factors, origin, values):
    values = np.array(values, np.float32)
    arrays = values, values - 5, values + 5, np.ones_like(values)
    return Issued(grid, factors, origin, origin * 3600, "bundled", "model", 95.0, "scaled", *arrays)


def fill(database, synthetic):
    """Values end at 22:00, so a forecast's first hours are over, and they are its cleanest."""
    origin = PRESENT - 2
    north = series("north", 200.0 + np.arange(240) % 24, origin)
    database.put_series(north.drop(index=237), "lifecycle")
    database.put_imputed(north.loc[[237]].assign(lower=210.0, upper=230.0), "lifecycle")
    database.put_series(north.assign(value=150.0), "direct")
    database.put_series(series(MARKUP, np.full(48, 100.0), origin), "lifecycle")
    database.put_series(series("island", np.full(48, 50.0), origin), "direct")
    database.put_series(series("old", np.full(48, 400.0), PRESENT - 1000), "lifecycle")
    database.put_series(series("unforecast", synthetic.values[0], origin), "lifecycle")
    flow = {"time": times_of([origin - 1] * 2), "from_grid": [MARKUP, "north"], "to_grid": ["north", MARKUP]}
    database.put_flows(pd.DataFrame({**flow, "mw": [700.0, 200.0]}))
    ahead = np.full(48, 300.0)
    ahead[:3], ahead[12:15], ahead[47] = 10, (90, 60, 120), 20
    database.put_forecasts(
        [
            issued("north", "lifecycle", origin - 48, 1.1 * north["value"][:24]),
            issued("north", "lifecycle", origin, ahead),
            issued("north", "direct", origin, np.full(48, 150)),
            issued(MARKUP, "lifecycle", origin, np.full(48, 100)),
            issued("island", "direct", origin, np.full(48, 50)),
            issued("old", "lifecycle", PRESENT - 1000, np.full(96, 400)),
        ]
    )


@pytest.fixture
def markup():
    return MARKUP


@pytest.fixture
def set_clock(monkeypatch):
    """Move the server's clock to this many hours after 2024-03-01T00:20Z."""

    def move(hours):
        monkeypatch.setattr(clock, "now", lambda: (PRESENT + hours) * 3600 + 1200.0)

    move(0)
    return move


@pytest.fixture
def config(tmp_path, synthetic, set_clock):
    config = Config(db=tmp_path / "my store" / "carbonx.db", models={"bundled": "bundled", "quick": "ewma"})
    config.db.parent.mkdir()
    database = Database(config.db)
    with database.transaction():
        fill(database, synthetic)
    database.close()
    return config


@pytest.fixture
def database(config):
    database = Database(config.db)
    yield database
    database.close()


@pytest.fixture
def start(config):
    """Start a server, with other settings if given, and give a client of it."""
    with ExitStack() as stack:

        def serve(token=None, updater=None, **settings):
            app = build_app(replace(config, **settings), token, updater)
            listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            server = uvicorn.Server(uvicorn.Config(app, log_config=None, access_log=False, ws="none"))
            thread = threading.Thread(target=server.run, args=([listener],))
            thread.start()
            stack.callback(thread.join)
            stack.callback(setattr, server, "should_exit", True)
            url = f"http://127.0.0.1:{listener.getsockname()[1]}"
            client = stack.enter_context(
                httpx.Client(base_url=url, trust_env=False, verify=False, timeout=60)
            )
            client.app = app
            return client

        yield serve


@pytest.fixture
def client(start):
    return start()


@pytest.fixture
def eventually():
    """Wait until a function gives something true, and give that."""

    def wait(check):
        for _ in range(2400):
            if found := check():
                return found
            time.sleep(0.05)
        pytest.fail("the condition never held")

    return wait
