import runpy
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
import time_machine

from carbonx_graph.sources import client
from carbonx_graph.sources.registry import FETCHERS

# The loopback services, which are also the only hosts that can be looked up.
_SHARED = runpy.run_path(str(Path(__file__).parents[2] / "sources" / "conftest.py"))
fakes, services, waits = _SHARED["fakes"], _SHARED["services"], _SHARED["waits"]


@pytest.fixture
def world(services, fakes, tmp_path, monkeypatch):
    """The services on 12 March 2025 at 17:20 UTC, without keys, and settings that point to them.

    Tomorrow's day-ahead forecasts were due 20 minutes ago, and generation is three hours late.
    """

    def weather(variable, time, age):
        return 3 + 9 * fakes.windiness(time) if variable.startswith("wind") else fakes.wave(time)

    def configure(days=12, more=""):
        urls = "".join(f'{source} = "{services.url}"\n' for source in FETCHERS)
        (tmp_path / "carbonx.toml").write_text(f"history_days = {days}\n[urls]\n{urls}{more}")

    def advance(hours):
        clock.shift(timedelta(hours=hours))
        services.now = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
        services.calls.clear()

    for fetcher in FETCHERS.values():
        monkeypatch.delenv(fetcher.service.key_variable or "NONE", raising=False)
    monkeypatch.chdir(tmp_path)
    services.weather, services.configure, services.advance = weather, configure, advance
    services.lag, services.tokens = timedelta(hours=3), {}
    configure()
    with time_machine.travel(datetime(2025, 3, 12, 17, 20, tzinfo=UTC)) as clock:
        monkeypatch.setattr(client, "sleep", clock.shift)
        advance(0)
        yield services
    assert not services.refusals
