"""What all fetchers promise, against loopback servers."""

import gzip
import logging
import traceback
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

import pandas as pd
import pytest

from carbonx_graph import InputError, convert
from carbonx_graph.sources import transport
from carbonx_graph.sources.base import Request
from carbonx_graph.sources.registry import FETCHERS, fetch_from

ZONES = {
    "energy-charts": "DE",
    "elexon": "GB",
    "electricity-maps": "DE",
    "entsoe": "PT",
    "eia": "CISO",
    "neso": "GB",
    "open-meteo": "DE",
}
START, DAY = pd.Timestamp("2024-12-20T05:00Z"), pd.Timedelta(days=1)
every_source = pytest.mark.parametrize("source", FETCHERS)
keyed_sources = pytest.mark.parametrize("source", ["electricity-maps", "entsoe", "eia"])


@pytest.fixture
def ask(services):
    def fetch(source, days=2, **changes):
        request = Request("home", ZONES[source], START, START + days * DAY, "lifecycle", 50, 8, services.url)
        kinds = FETCHERS[source].kinds
        fetched = fetch_from(source, replace(request, day_ahead=not kinds, **changes))
        return {kind: getattr(fetched, kind) for kind in kinds or ["weather"]}

    return fetch


@pytest.mark.parametrize("source", ["electricity-maps", "entsoe", "eia", "neso", "open-meteo"])
def test_a_long_period_comes_whole_trimmed_and_once(source, ask, fakes):
    for kind, rows in ask(source, 95).items():
        assert str(rows["time"].dtype) == "datetime64[us, UTC]"
        assert not rows.duplicated(list(rows.select_dtypes(exclude="number"))).any()
        assert (rows.filter(like="grid") == "home").any(axis=1).all()
        assert rows.notna().all(axis=None)
        assert len(convert(rows, kind=kind)) == len(rows)
        if kind == "weather":
            assert list(rows["issued"].unique()) == list(pd.date_range(START.ceil("D"), periods=95))
            continue
        step = "30min" if source == "neso" else "h"
        expected = list(pd.date_range(START, START + 95 * DAY, freq=step, inclusive="left"))
        assert list(rows["time"].unique()) == expected
        if kind != "flows":
            own = rows["value"] if kind == "series" else rows["mw"][rows["source"].isin(["NG", "Fossil Gas"])]
            assert list(own) == pytest.approx([fakes.wave(time) for time in expected])


@every_source
def test_a_period_may_end_in_the_future(source, ask, services):
    now = pd.Timestamp(services.now)
    for kind, rows in ask(source, start=now - DAY / 4, end=now + DAY / 24).items():
        reach = 5 * DAY if source == "open-meteo" else DAY / 2
        assert rows["time"].max() > now + reach if kind == "weather" else rows["time"].max() < now


@every_source
@pytest.mark.parametrize("bodiless", [False, True])
def test_no_data_gives_empty_frames_of_the_same_columns(source, bodiless, ask, services, fakes):
    full = ask(source)
    services.empty, services.script = True, [fakes.Answer()] * 9 * bodiless
    for kind, rows in ask(source).items():
        assert rows.empty
        assert rows.dtypes.to_dict() == full[kind].dtypes.to_dict()


@every_source
@pytest.mark.parametrize(
    "body",
    [
        "<html>Down for repairs</html>",
        '{"data": [{"from"',
        "[1]",
        '{"error": "no"}',
        '{"data": 1, "response": 1, "hourly": 1}',
        '{"data": [null], "response": {"data": [null], "total": 1}, "hourly": {"time": [null]}}',
        "<GL_MarketDocument><type>A75",
    ],
)
def test_a_malformed_reply_is_an_error(source, body, ask, services, fakes):
    services.script = [fakes.Answer(body)]
    with pytest.raises(InputError, match="reply is malformed"):
        ask(source)


@every_source
def test_passing_failures_are_tried_again_after_the_wait_asked(source, ask, services, fakes, waits):
    expected = ask(source, url=(other := fakes.Services()).url)
    other.close()
    date = format_datetime(datetime.now(UTC) + timedelta(seconds=100), usegmt=True)
    services.script = [
        fakes.Answer("{", headers={"Content-Length": 50}),
        fakes.Answer(status=429, headers={"Retry-After": "7"}),
        fakes.Answer(status=503, headers={"Retry-After": date}),
    ]
    assert all(rows.equals(expected[kind]) for kind, rows in ask(source).items())
    assert waits[:3] == [1, 7, pytest.approx(70, abs=30)]


@every_source
def test_tries_are_bounded(source, ask, services, fakes, waits):
    services.script = [fakes.Answer(status=502, headers={"Retry-After": "soon"})] * 9
    with pytest.raises(InputError, match=r"HTTP 502.*4 tries"):
        ask(source)
    assert (len(services.calls), waits) == (4, [1, 2, 4])


@every_source
@pytest.mark.parametrize(
    ("status", "message"), [(429, "wait of 600 s"), (400, "HTTP 400.*Unknown zone"), (302, "not followed")]
)
def test_a_refusal_ends_it_at_once(source, status, message, ask, services, fakes, waits):
    elsewhere = fakes.Services()
    headers = {"Retry-After": "600", "Location": f"{elsewhere.url}/api"}
    services.script = [fakes.Answer('{"message": "Unknown zone"}', status, headers)]
    with pytest.raises(InputError, match=message):
        ask(source)
    elsewhere.close()
    assert (len(services.calls), waits, elsewhere.calls) == (1, [], [])


@every_source
@pytest.mark.parametrize("status", [200, 302])
def test_a_reply_is_limited_by_its_unpacked_size(source, status, ask, services, fakes, monkeypatch):
    monkeypatch.setattr(transport, "MOST_BYTES", 2**20)
    headers = {"Content-Encoding": "gzip", "Location": services.url}
    services.script = [fakes.Answer(gzip.compress(b" " * 2**21), status, headers)]
    with pytest.raises(InputError, match="limit of 1 MiB"):
        ask(source)


@pytest.mark.parametrize("opening", [b"", b"HTTP/1.0 200 OK\r\nSlow: ", b"HTTP/1.0 200 OK\r\n\r\n"])
def test_a_reply_that_never_ends_times_out(opening, ask, services, monkeypatch):
    def trickle(handler):
        handler.wfile.write(opening)
        while not services.closing.wait(0.005):
            handler.wfile.write(b" " if opening else b"")

    monkeypatch.setattr(transport, "REPLY_SECONDS", 0.05)
    services.script = [trickle] * 4
    with pytest.raises(InputError, match=r"took over 0\.05 s"):
        ask("neso")


@keyed_sources
@pytest.mark.parametrize("key", ["", "short", "two words in it", "line\nbreak-inside", "clé-accentuée"])
def test_a_bad_key_is_refused_before_any_call(source, key, ask, services, monkeypatch):
    monkeypatch.setenv(variable := FETCHERS[source].service.key_variable, key)
    with pytest.raises(InputError, match=variable) as caught:
        ask(source)
    assert not services.calls
    assert not key or key not in str(caught.value)


@keyed_sources
@pytest.mark.parametrize("trouble", ["refused", "echoed", "busy", "dropped", "bad header"])
def test_a_key_reaches_no_log_or_traceback(source, trouble, ask, services, fakes, monkeypatch, caplog):
    key = f"Secret-{source}-{trouble[:3]}"
    monkeypatch.setenv(FETCHERS[source].service.key_variable, key)
    # The Carbon Aware SDK's client, in other tests, raises the level of this logger.
    caplog.set_level(logging.DEBUG, "urllib3")
    caplog.set_level(logging.DEBUG)
    services.script = {
        "refused": [],
        "echoed": [fakes.Answer("x" * 190 + key)],
        "busy": [fakes.Answer(key, 503)] * 4,
        "dropped": [lambda handler: None] * 4,
        "bad header": [lambda handler: handler.wfile.write(f"HTTP/1.0 400 No\r\n{key}\r\n\r\n".encode())],
    }[trouble]
    with pytest.raises(InputError) as caught:
        ask(source)
    assert key in str(services.calls)
    assert "urllib3" in caplog.text
    error, shown = caught.value, caplog.text
    while error:
        error, shown = error.__context__, shown + "".join(traceback.format_exception(error))
    assert "Secret-" not in shown


@pytest.mark.parametrize(("source", "name"), [("electricity-maps", "zone"), ("eia", "facets[respondent][]")])
def test_a_zone_stays_text(source, name, ask, services):
    ask(source, zone=(zone := "../É&END=1#%2F?"))
    assert services.calls[0].query[name] == zone


@every_source
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"days": 0}, "period is empty"),
        ({"days": 3661}, "limit of 3,660"),
        ({"zone": "DE\r\nMore: 1"}, "is no name"),
        ({"url": "127.0.0.1"}, "URL .* is unusable"),
        ({"url": "http://127.0.0.1:port"}, "URL .* is unusable"),
    ],
)
def test_a_bad_request_makes_no_call(source, changes, message, ask, services):
    with pytest.raises(InputError, match=message):
        ask(source, **changes)
    assert not services.calls


@every_source
def test_threads_keep_to_their_own_addresses(source, ask, services, fakes):
    other = fakes.Services()
    other.empty = True
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda server: ask(source, url=server.url), [services, other] * 2))
    other.close()
    assert [{rows.empty for rows in result.values()} for result in results] == [{False}, {True}] * 2


def test_default_addresses():
    assert {source: fetcher.service.address for source, fetcher in FETCHERS.items()} == {
        "energy-charts": "https://api.energy-charts.info",
        "neso": "https://api.carbonintensity.org.uk",
        "elexon": "https://data.elexon.co.uk",
        "entsoe": "https://web-api.tp.entsoe.eu",
        "eia": "https://api.eia.gov",
        "electricity-maps": "https://api.electricitymaps.com",
        "open-meteo": "https://api.open-meteo.com",
    }
