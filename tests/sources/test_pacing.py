"""Rate limits, which hold across runs."""

import subprocess
import sys
from dataclasses import replace

import pytest

from carbonx_graph import InputError
from carbonx_graph.sources import energy_charts, open_meteo, pacing
from carbonx_graph.sources.base import RateLimit
from carbonx_graph.sources.client import Client
from carbonx_graph.sources.folders import data_folder


def near(*seconds):
    return pytest.approx(list(seconds), abs=8)


@pytest.fixture
def call(services, fakes):
    def make(service, path="/a", weight=1, url=services.url):
        services.script.append(fakes.Answer())
        with Client(service, url) as client:
            client.json(path, weight=weight)

    return make


def test_a_burst_is_free_and_each_path_then_gets_two_calls_a_minute(call, waits):
    for path in ["/a"] * 6 + ["/b"] * 4:
        call(energy_charts.SERVICE, path)
    assert waits == near(31, 62)


def test_heavy_calls_count_by_weight_and_a_spent_quota_makes_no_call(call, services, waits):
    service = replace(open_meteo.SERVICE, limits=(RateLimit(600, 60), RateLimit(1000, 3600)))
    for weight in (400, 150, 300):
        call(service, weight=weight)
    assert waits == near(60)
    with pytest.raises(InputError, match="next call in 60 minutes"):
        call(service, weight=300)
    assert len(services.calls) == 3


def test_another_process_sees_the_calls_of_this_one():
    pacing.take_turn("shared", [RateLimit(1, 1000)], 1, 0)
    code = (
        "from carbonx_graph.sources.pacing import RateLimit, take_turn;"
        "print(take_turn('shared', [RateLimit(1, 1000)], 1, 0))"
    )
    assert 900 < float(subprocess.check_output([sys.executable, "-c", code])) < 1000


@pytest.mark.parametrize(
    ("reason", "headers"), [("Hourly API request limit exceeded.", {}), ("", {"Retry-After": "3600"})]
)
def test_a_long_pause_binds_later_clients(reason, headers, call, services, fakes):
    services.script = [fakes.Answer(f'{{"error": true, "reason": "{reason}"}}', 429, headers)]
    for message in ("wait of 3,600 s", "next call in 60 minutes"):
        with pytest.raises(InputError, match=message):
            call(open_meteo.SERVICE)
    assert len(services.calls) == 1


def test_a_minutely_refusal_is_sat_out(call, services, fakes, waits):
    services.script = [fakes.Answer('{"error": true, "reason": "Minutely API request limit exceeded."}', 429)]
    call(open_meteo.SERVICE)
    assert waits == near(61)


def test_an_outage_is_not_queued_for(call, services, fakes, waits):
    for _ in range(3):
        call(energy_charts.SERVICE)
    services.script = [fakes.Answer(status=503)]
    with pytest.raises(InputError, match="in one try"):
        call(energy_charts.SERVICE)
    assert not waits


def test_a_damaged_log_still_paces_this_run_and_holds_no_password(call, services, waits, caplog):
    service = replace(energy_charts.SERVICE, limits=(RateLimit(1, 60),))
    call(service, url=services.url.replace("//", "//me:hidden@"))
    [log] = data_folder().iterdir()
    assert b"hidden" not in log.read_bytes()
    log.write_text("no database")
    call(service)
    call(service)
    assert waits == near(60)
    assert "only within this run" in caplog.text
