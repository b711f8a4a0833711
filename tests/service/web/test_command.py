import re
import signal
import socket
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager

import httpx
import pytest

from carbonx_graph.service.store.database import Database
from carbonx_graph.service.web import starting


@pytest.fixture(autouse=True)
def no_token_or_settings(monkeypatch, tmp_path):
    monkeypatch.delenv("CARBONX_TOKEN", raising=False)
    monkeypatch.chdir(tmp_path)


@contextmanager
def running(*arguments):
    command = [sys.executable, "-m", "carbonx_graph", *map(str, arguments), "--port", "0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            line = next(line for line in process.stderr if "Serving" in line)
            url = re.search(r"http://127\.0\.0\.1:\d+", line)[0]
            with httpx.Client(base_url=url, trust_env=False, timeout=60) as client:
                yield process, client
        finally:
            process.kill()


def test_another_address_is_refused_without_a_token(carbonx, monkeypatch):
    monkeypatch.setattr(starting, "_listen", lambda *_: pytest.fail("it tried to listen"))
    for host in ("0.0.0.0", "::", "", "localhost.example"):
        code, _, err = carbonx("serve", "--host", host)
        assert (code, "Set CARBONX_TOKEN" in err) == (2, True)


def test_what_cannot_be_served_is_explained(carbonx, monkeypatch, tmp_path):
    assert "from 1min to 7d" in carbonx("serve", "--update-every", "0h")[2]
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "Choose another --port" in carbonx("serve", "--port", taken.getsockname()[1])[2]
    assert not (tmp_path / "carbonx.db").exists()
    Database(tmp_path / "synthetic.db").close()
    assert "did not make this store" in carbonx("demo", "--serve", "--port", 0, "-o", tmp_path)[2]
    monkeypatch.setenv("CARBONX_TOKEN", "open sesame")
    err = carbonx("serve")[2]
    assert ("has a space" in err, "sesame" in err) == (True, False)
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    assert "carbonx-graph[service]" in carbonx("serve")[2]


def test_the_server_updates_its_store_and_logs_no_token(config, monkeypatch, eventually):
    (config.db.parent / "carbonx.toml").write_text('model = "ewma"\n[grids.unforecast]\n[grids.absent]\n')
    monkeypatch.setenv("CARBONX_TOKEN", "sesame")
    with running("serve", "--config", config.db.parent / "carbonx.toml", "--update-every", "1h") as (
        process,
        client,
    ):
        assert client.get("/health?token=sesame").status_code == 401
        client.headers["auth-token"] = "sesame"
        eventually(lambda: client.get("/health").json()["updates"]["finished"])
        health = client.get("/health").json()
        assert [failure["grid"] for failure in health["failures"]] == ["absent"]
        assert (health["forecasts"][0]["origin"], health["updates"]["error"]) == (
            "2024-02-29T22:00:00Z",
            None,
        )
        process.send_signal(signal.SIGINT)
        log = process.communicate(timeout=60)[1]
    assert ("sesame" in log, "Traceback" in log) == (False, False)


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_an_update_ends_with_the_server(config, ending, eventually):
    with closing(sqlite3.connect(config.db)) as writer:
        # The update waits for this lock, and holds the log open for as long as it lives.
        writer.execute("BEGIN IMMEDIATE")
        with running("serve", "--db", config.db, "--update-every", "1h") as (process, client):
            eventually(lambda: client.get("/health").json()["updates"]["running"])
            assert client.get("/v1/history?grid=north").is_success
            process.send_signal(ending)
            process.communicate(timeout=60)
