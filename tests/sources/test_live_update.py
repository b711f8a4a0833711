"""`update` from a settings file, against the loopback services."""

import logging
from contextlib import closing
from datetime import timedelta

import pytest

from carbonx_graph import update
from carbonx_graph.service.store.database import Database
from carbonx_graph.service.updates.accounts import account_stored
from carbonx_graph.sources.registry import FETCHERS

HOUR, DAY = timedelta(hours=1), timedelta(days=1)
GRIDS = {
    "Britain": 'source = "neso"\nlatitude = 54\nlongitude = -2',
    "DE": 'source = "electricity-maps"',
    "Spain": 'source = "entsoe"\nzone = "ES"',
    "Portugal": 'source = "entsoe"\nzone = "PT"',
    "California": 'source = "eia"\nzone = "CISO"',
}


@pytest.fixture
def settings(services, tmp_path):
    def write(*grids, days=30):
        lines = [f"history_days = {days}", "horizon = 24", "[urls]"]
        lines += [f'{source} = "{services.url}"' for source in FETCHERS]
        lines += [f"[grids.{grid}]\n{GRIDS[grid]}" for grid in grids]
        (tmp_path / "carbonx.toml").write_text("\n".join(lines))
        return tmp_path / "carbonx.toml"

    return write


@pytest.fixture
def database(tmp_path):
    with closing(Database(tmp_path / "carbonx.db")) as opened:
        yield opened


def test_the_first_update_backfills_and_forecasts_with_weather_and_flows(settings, services, database):
    outcome = update(settings(*GRIDS, days=45))
    assert outcome["ok"].all(), outcome.to_string()
    spans = {span.grid: span for span in database.spans()}
    assert {grid: span.factors for grid, span in spans.items()} == dict.fromkeys(GRIDS, "lifecycle") | {
        "Britain": "direct"
    }
    assert all(span.last - span.first >= 44 * 24 for span in spans.values())
    issued = {grid: database.forecasts(grid, span.factors)[0] for grid, span in spans.items()}
    assert {forecast.origin * 3600 for forecast in issued.values()} == {services.now.timestamp()}
    assert [grid for grid in issued if "weather" in issued[grid].stages] == ["Britain"]
    assert {grid for grid in issued if "head" in issued[grid].stages} >= {"Spain", "Portugal"}
    assert set(database.directions(["Portugal"])) == {("Spain", "Portugal"), ("Portugal", "Spain")}
    assert database.weather(["Britain"])["issued"].nunique() >= 45


def test_a_second_update_refetches_the_tail_and_takes_revisions(settings, services, database):
    def values():
        return {span.grid: database.series(*span[:2]).set_index("time")["value"] for span in database.spans()}

    file = settings("Britain", "DE", "Portugal", "California", days=12)
    update(file)
    before, recent, old = values(), services.now - DAY, services.now - 5 * DAY
    services.calls.clear()
    services.revised = {recent: 450, old: 450}
    assert update(file)["ok"].all()
    after = values()
    assert after["DE"][recent] == 450
    for grid in before:
        assert list(after[grid].index[(after[grid] - before[grid]).abs() > 0.01]) == [recent], grid
    routes = sorted(call.path.split("/")[1] for call in services.calls)
    assert routes == ["api"] * 3 + ["intensity"] * routes.count("intensity") + ["v2"] * 3 + ["v3"]


def test_a_failing_source_stops_no_other_and_shows_no_key(
    settings, database, fakes, carbonx, monkeypatch, caplog, tmp_path
):
    # The Carbon Aware SDK's client, in other tests, raises the level of this logger.
    caplog.set_level(logging.DEBUG, "urllib3")
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("ENTSOE_API_KEY", wrong := "a-key-that-is-echoed")
    code, output, errors = carbonx("update", "--config", settings("DE", "Spain", "California", days=5))
    assert code == 1
    failed = {status[:2]: status.error for status in database.statuses() if status.error}
    assert set(failed) == {("Spain", "fetch entsoe"), ("Spain", "forecast")}
    assert "ENTSOE_API_KEY" in failed["Spain", "fetch entsoe"]
    assert database.forecasts("DE", "lifecycle")
    assert database.forecasts("California", "lifecycle")
    stored = "".join(file.read_bytes().decode("latin-1") for file in tmp_path.glob("carbonx.db*"))
    assert "api_key=[key]" in caplog.text
    for key in (wrong, fakes.KEY):
        assert key not in stored + output + errors + caplog.text


def test_late_flows_do_not_hold_the_series_back(settings, services, database, caplog):
    update(settings("Portugal", days=12))
    [span], before = database.spans(), database.series("Portugal", "lifecycle")
    for table in ("flows", "observations"):
        database.query(f"DELETE FROM {table} WHERE time > ?", [(span.last - 48) * 3600])
    account_stored(database, ["Portugal"], "lifecycle", span.last - 72)
    assert database.series("Portugal", "lifecycle")["value"].tolist() == pytest.approx(
        before["value"].tolist(), rel=0.05
    )
    assert "are late" in caplog.text


def test_a_source_with_no_values_fails_its_step(settings, services, monkeypatch):
    monkeypatch.setattr(services, "published", lambda *_: [])
    outcome = update(settings("California", days=5)).set_index("step")
    assert "Check the zone" in outcome.loc["fetch eia", "error"]
