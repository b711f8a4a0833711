"""Energy-Charts, Elexon, NESO's regions, the weather of whole grids, and `fetch --check`."""

import io
import json
from functools import partial

import numpy as np
import pandas as pd
import pytest

from carbonx_graph import InputError, fetch
from carbonx_graph.grids.catalogue import all_grids, find_grid
from carbonx_graph.service.config import Config
from carbonx_graph.sources import day_ahead, open_meteo
from carbonx_graph.sources.registry import FETCHERS

T = partial(pd.Timestamp, tz="UTC")
START, HOUR, DAY = T("2025-03-01"), pd.Timedelta(hours=1), pd.Timedelta(days=1)


@pytest.fixture
def get(services):
    return partial(fetch, start=START, end=START + DAY, url=services.url)


def test_energy_charts_stops_where_a_type_is_late_unless_it_is_long_silent(get, services, fakes):
    times = fakes.steps(services.now - 10 * HOUR, services.now)
    series = {
        "Solar": [5] * 10,
        "Fossil gas": [7] * 8 + [None] * 2,
        "Waste": [1] + [None] * 9,
        "Geothermal": [],
        "Battery Consumption": [-3] * 5 + [None] * 5,
    }
    services.power = lambda *_: (times, "production_types", series)
    rows = get("energy-charts", "de", start=times[0], end=None, kind="generation")
    assert rows["source"].value_counts().to_dict() == {"Fossil gas": 8, "Solar": 8, "Waste": 1}


def test_energy_charts_joins_its_calls_and_tells_an_empty_period_from_a_wrong_address(get, services, fakes):
    services.script = [fakes.Answer("no content available", 404)]
    rows = get("energy-charts", "ES", start=START - 366 * DAY, kind="flows")
    assert rows["time"].nunique() == 367 * 24
    assert rows.groupby(["from_grid", "to_grid"])["mw"].mean().to_dict() == pytest.approx(
        {("FR", "ES"): 700, ("ES", "FR"): 0, ("ES", "PT"): 400, ("PT", "ES"): 0}
    )
    with pytest.raises(InputError, match="HTTP 404"):
        get("energy-charts", "ES", url=f"{services.url}/wrong")


@pytest.mark.parametrize("seconds", [[None], [1e30], [1, 2], ["noon"]])
def test_energy_charts_with_odd_times_is_malformed(seconds, get, services, fakes):
    reply = {"unix_seconds": seconds, "production_types": [{"name": "Solar", "data": [1]}]}
    services.script = [fakes.as_json(reply)]
    with pytest.raises(InputError, match="malformed"):
        get("energy-charts", "DE")


def test_a_new_type_of_generation_counts_as_other(get, services, fakes, caplog):
    services.power = lambda *_: (
        [START, START + HOUR],
        "production_types",
        {"Fusion": [1, 1], "Nuclear": [1, 1]},
    )
    assert list(get("energy-charts", "DE")["value"]) == [(700 + 12) / 2] * 2
    assert "'Fusion'" in caplog.text


@pytest.mark.parametrize(
    ("time", "deadline"),
    [
        ("2025-01-10 22:45", "2025-01-09 17:00"),
        ("2025-01-10 23:00", "2025-01-10 17:00"),
        ("2025-03-30 21:00", "2025-03-29 17:00"),
        ("2025-03-30 22:00", "2025-03-30 16:00"),
        ("2025-10-26 23:00", "2025-10-26 17:00"),
    ],
)
def test_a_deadline_is_18_00_in_brussels_on_the_day_before(time, deadline):
    assert day_ahead.deadlines(pd.Series([T(time)]))[0] == T(deadline)
    assert (
        day_ahead.latest_deadline(T(deadline))
        == T(deadline)
        > day_ahead.latest_deadline(T(deadline) - HOUR / 60)
    )


@pytest.mark.parametrize(("source", "zone"), [("energy-charts", "ES"), ("entsoe", "ES")])
def test_day_ahead_forecasts_are_issued_at_their_deadline(source, zone, get, fakes):
    rows = get(source, zone, kind="day-ahead")
    assert list(rows["issued"].unique()) == [START + 17 * HOUR]
    assert list(rows["time"]) == list(pd.date_range(START + 23 * HOUR, periods=24, freq="h"))
    assert list(rows["load"]) == list(map(fakes.wave, rows["time"]))
    assert list(rows.dropna(axis=1).columns[3:]) == ["load", "solar", "wind_onshore"]


def test_elexon_keeps_true_issue_times_and_the_newest_of_each_six_hours(get, fakes):
    rows = get("elexon")
    assert list(rows["issued"].unique()) == list(
        pd.date_range(START + 3.5 * HOUR, periods=4, freq="6h").union(
            pd.date_range(START + HOUR / 2, periods=4, freq="6h")
        )
    )
    assert (rows["time"] > rows["issued"]).all()
    assert list(rows["wind"] // 1000) == list((rows["time"] - rows["issued"]) // HOUR)
    assert rows[rows["time"] == START + 23 * HOUR]["issued"].dt.hour.tolist() == [3, 9, 15, 21]


def test_neso_gives_a_regions_past_estimates_zeros_included(get, services, caplog):
    services.revised = {services.now - 2 * HOUR: 150}
    rows = get("neso", "rg10 9ny", start=services.now - DAY, end=None).set_index("time")["value"]
    assert rows[services.now - 2 * HOUR] == 0
    assert rows.index.max() + HOUR / 2 <= pd.Timestamp.now("UTC")
    assert "its own estimates" in caplog.text


def test_wind_becomes_power_at_each_point_before_the_weighted_mean(get, services, fakes):
    points, answer = find_grid("DE").weather_points, services.open_meteo

    def by_place(call):
        """A full wind north of 52°, and calm elsewhere. The other variables are the latitude."""
        reply = json.loads(answer(call).body)
        replies = []
        for latitude in map(float, call.query["latitude"].split(",")):
            one = reply[0] if isinstance(reply, list) else reply
            hourly = {
                name: values
                if name == "time"
                else [20 * (latitude > 52) if "wind" in name else latitude] * len(values)
                for name, values in one["hourly"].items()
            }
            replies.append({**one, "hourly": hourly})
        return fakes.as_json(replies)

    services.open_meteo = by_place
    rows = get("open-meteo", "Germany")
    latitudes, _, wind, solar, load = np.transpose(points)
    expected = [
        latitudes @ solar / solar.sum(),
        latitudes @ load / load.sum(),
        wind[latitudes > 52].sum() / wind.sum(),
    ]
    assert rows[list(open_meteo.GRID_VARIABLES)].to_numpy() == pytest.approx(
        np.tile(expected, (132, 1)), abs=1e-3
    )
    at_sea = [call.query for call in services.calls if call.query["cell_selection"] == "sea"]
    assert at_sea and all("wind" in name for query in at_sea for name in query["hourly"].split(","))


def test_a_first_call_for_any_grid_fits_in_a_minute_of_the_free_quota(get, monkeypatch):
    weights = []
    monkeypatch.setattr(open_meteo.Client, "json", lambda _, path, query, weight: weights.append(weight))
    largest = max(
        all_grids(),
        key=lambda grid: sum(1 if point.offshore else 3 for point in grid.weather_points),
    )
    get("open-meteo", largest.id, start=None, end=None)
    assert Config().history_days == 240
    assert 100 < sum(weights) <= 600


def test_a_paid_key_has_its_own_hosts_and_no_quota(get, services, fakes, monkeypatch):
    assert len(open_meteo.service_at("api", None).limits) == 3
    monkeypatch.setenv("OPEN_METEO_API_KEY", fakes.KEY)
    paid = open_meteo.service_at("previous-runs-api", None)
    assert (paid.address, paid.limits) == ("https://customer-previous-runs-api.open-meteo.com", ())
    get("open-meteo", "LU")
    assert {call.query["apikey"] for call in services.calls} == {fakes.KEY}


def test_the_check_tries_every_source_that_it_can(carbonx, services, monkeypatch, tmp_path):
    urls = "".join(f'{source} = "{services.url}"\n' for source in FETCHERS)
    (tmp_path / "carbonx.toml").write_text(f"[urls]\n{urls}")
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("EIA_API_KEY")

    def check():
        code, output, _ = carbonx("fetch", "--check")
        rows = pd.read_csv(io.StringIO(output))
        assert set(rows["source"]) == set(FETCHERS)
        return code, dict(rows.query("status != 'ok'")[["source", "status"]].to_numpy())

    assert check() == (0, {"eia": "skipped"})
    services.down, services.lag = {"bmrs"}, 2.5 * DAY
    assert check() == (1, {"eia": "skipped", "elexon": "failed", "energy-charts": "failed"})


def test_the_check_notices_a_wrong_unit(services):
    services.value = lambda time: 0.3
    [detail] = fetch("neso", url=services.url, check=True).query("status == 'failed'")["detail"]
    assert "implausible" in detail
