import runpy
import socket
from pathlib import Path
from types import SimpleNamespace

import pytest

from carbonx_graph.sources import client

# Test folders are not packages, so the servers are loaded by their path.
_FAKES = SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name("fake_services.py"))))


@pytest.fixture
def fakes():
    """The names in fake_services.py."""
    return _FAKES


@pytest.fixture
def waits(monkeypatch):
    """The seconds that the client would have slept."""
    seconds = []
    monkeypatch.setattr(client, "sleep", seconds.append)
    return seconds


@pytest.fixture
def services(monkeypatch, waits):
    """All the services on a loopback port, with their keys set. No other host can be looked up."""
    look_up = socket.getaddrinfo

    def loopback_only(host, *rest, **options):
        assert host == "127.0.0.1"
        return look_up(host, *rest, **options)

    monkeypatch.setattr(socket, "getaddrinfo", loopback_only)
    monkeypatch.setenv("no_proxy", "*")
    for variable in ("ELECTRICITY_MAPS_API_KEY", "ENTSOE_API_KEY", "EIA_API_KEY"):
        monkeypatch.setenv(variable, _FAKES.KEY)
    server = _FAKES.Services()
    yield server
    server.close()
