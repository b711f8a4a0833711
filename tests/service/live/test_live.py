"""`--live` and `--weather auto`, from a grid's name to its forecast, against loopback services."""

import io
import logging
import sys
from collections import Counter
from contextlib import closing
from functools import partial

import numpy as np
import pandas as pd
import pytest

import carbonx_graph
from carbonx_graph import InputError, Store
from carbonx_graph.api.jobs import open_job
from carbonx_graph.pipeline.inputs import InputFiles
from carbonx_graph.pipeline.job import Setup
from carbonx_graph.service.config import load_config
from carbonx_graph.service.live.settings import live_config, store_path
from carbonx_graph.service.store.database import Database
from carbonx_graph.service.updates.cycle import Update

HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
NEXT_HOUR = pd.Timestamp("2025-03-12T18:00Z")
forecast = partial(carbonx_graph.forecast, horizon=24, model="ewma")


def job_of(live, **options):
    """Fetch and read, without the cost of a forecast."""
    return open_job(None, Setup(24, 95, "ewma", "scaled", None, InputFiles()), {}, live=live, **options)


def routes(world):
    return Counter(call.path.split("/")[1] for call in world.calls)


def start_anew(monkeypatch, folder, world):
    monkeypatch.setenv("CARBONX_DATA", str(folder))
    world.tokens = {}


def test_a_name_gives_a_forecast_from_now_that_says_what_it_is(world, carbonx, tmp_path):
    world.configure(days=45)
    code, output, errors = carbonx("forecast", "--live", "Germany", "--plot", tmp_path / "de.png")
    assert code == 0, errors
    rows = pd.read_csv(io.StringIO(output), parse_dates=["time"])
    assert list(rows["time"]) == list(pd.date_range(NEXT_HOUR, periods=96, freq="h"))
    labels = rows[["grid", "data_age", "basis", "factors", "source"]].drop_duplicates()
    assert labels.to_numpy().tolist() == [["DE", 4, "production", "lifecycle", "Energy-Charts"]]
    assert "weather" in rows["stages"][0]
    for words in ("Fetching 45 days", "3.3 hours ago", "Energy-Charts.info (CC BY 4.0)", "Open-Meteo.com"):
        assert words in " ".join(errors.split())
    assert (tmp_path / "de.png").stat().st_size > 10_000
    assert "cbpf" not in routes(world)


def test_later_calls_fetch_only_what_is_new(world):
    first = job_of("DE")
    world.advance(0.9)
    direct = job_of("de", factors="direct")
    assert not world.calls
    assert direct.panel.values == pytest.approx(first.panel.values * 370 / 490, rel=0.1)
    assert first.panel.unit == first.attrs["unit"] == "gCO2eq/kWh"
    assert (first.attrs["timezone"], direct.attrs["factors"]) == ("Europe/Berlin", "direct")

    world.advance(1)
    assert job_of("DE").end == job_of("DE", factors="direct").end == first.end + 2
    # The day-ahead forecasts are not due again until tomorrow's deadline.
    assert set(routes(world)) == {"public_power", "v1"}
    assert [call.query["start"] for call in world.calls if "start" in call.query] == ["2025-03-09T13:00Z"]
    assert all("forecast_days" in call.query for call in world.calls if call.path == "/v1/forecast")

    world.advance(5 * 24)
    weather = job_of("DE").inputs.weather
    hours = np.arange(first.end, first.end + 5 * 24 + 20)
    known = pd.DataFrame(weather.known(np.array(0), hours, hours), columns=weather.variables)
    assert known.notna().all(axis=None)


def test_more_history_is_fetched_when_the_settings_ask_for_it(world):
    before = job_of("DE").panel.start
    world.configure(days=20)
    assert job_of("DE").panel.start == before - 8 * 24


@pytest.mark.parametrize("news", ["weather", "day_ahead"])
def test_what_was_issued_after_the_last_value_reaches_a_first_forecast_and_no_earlier_one(
    news, world, monkeypatch, tmp_path
):
    world.configure(40, f"[grids.DE]\n{'day_ahead' if news == 'weather' else 'weather'} = false")
    backtest = partial(carbonx_graph.backtest, live="DE", horizon=24, model="ewma", data_delay=4)
    results, weather, expected = [], world.weather, world.expected
    for wind in (0, 1):
        # Only the current run, or tomorrow's day-ahead forecast, tells of the calm or the storm.
        world.weather = lambda name, time, age, wind=wind: (
            3 + 9 * wind if name.startswith("wind") and not age else weather(name, time, age)
        )
        world.expected = lambda country, kind, time, wind=wind: (
            3000 * wind
            if kind == "wind_onshore" and time >= NEXT_HOUR + 5 * HOUR
            else expected(country, kind, time)
        )
        start_anew(monkeypatch, tmp_path / str(wind), world)
        now = forecast(live="DE")
        results.append((now, backtest(start="2025-03-09 16:00", end="2025-03-12 16:00")))
    (calm, calm_past), (storm, storm_past) = results
    assert (calm["forecast"] > 1.3 * storm["forecast"])[8:].all()
    assert calm_past["stages"].str.contains("weather").all()
    pd.testing.assert_frame_equal(calm_past, storm_past)


def test_failed_covariates_are_left_out_and_fetched_next_time(world, caplog):
    world.down = {"v1", "public_power_forecast"}
    assert "weather" not in forecast(live="DE")["stages"][0]
    assert "the weather could not be fetched" in caplog.text
    assert "the operators' forecasts could not be fetched" in caplog.text
    world.down = set()
    world.advance(0.1)
    assert {"wind_power", "load"} <= set(job_of("DE").inputs.weather.variables)
    assert "public_power" not in routes(world)


def test_an_outage_midway_through_the_weather_stores_none_of_it(world, fakes):
    answer = world.open_meteo
    world.open_meteo = lambda call: (
        fakes.Answer('{"hourly": {"ti') if "end_date" in call.query else answer(call)
    )
    assert "wind_power" not in job_of("DE").inputs.weather.variables
    world.open_meteo = answer
    weather = job_of("DE").inputs.weather
    assert not np.isnan(weather.known(np.array(0), *[np.array(job_of("DE").end - 10 * 24)] * 2)).any()


def test_a_source_that_is_down_gives_way_to_the_store_and_its_age(world, caplog):
    world.down = {"public_power"}
    with pytest.raises(InputError, match=r"nothing is stored yet.*HTTP 503"):
        job_of("DE")
    world.down = set()
    job_of("DE")
    world.advance(30)
    world.down = {"public_power"}
    rows = forecast(live="DE")
    assert (rows["origin"][0], rows["data_age"][0]) == (NEXT_HOUR + 30 * HOUR, 34)
    assert "what is stored is used" in caplog.text
    assert "33.3 hours ago" in caplog.text


def test_a_country_without_day_ahead_forecasts_is_not_asked_again_within_the_hour(world):
    world.day_ahead = lambda *_: {"unix_seconds": []}
    assert set(job_of("DE").inputs.weather.variables) == {"radiation", "temperature", "wind_power"}
    world.advance(0.5)
    job_of("DE")
    assert not world.calls


def test_consumption_traces_the_neighbours_and_hears_their_forecasts(world, fakes):
    produced, french = job_of("ES").panel.values[0, -1], job_of("FR").panel.values[0, -1]
    job = job_of("ES", basis="consumption")
    assert (job.wanted, job.panel.grids) == (("ES",), ("ES", "FR", "PT"))
    assert job.inputs.weather.grids == ("ES", "FR", "PT")
    assert len(job.inputs.flows.borders) == 2
    last = NEXT_HOUR - 5 * HOUR
    own = 2000 + 5 * (fakes.wave(last) + fakes.wave(last + HOUR / 2))
    consumed = job.panel.values[0, -1]
    assert consumed == pytest.approx((own * produced + 700 * french) / (own + 700), rel=1e-4)
    world.advance(0.2)
    assert job_of("ES").panel.values[0, -1] == produced != consumed
    job_of("ES", basis="consumption")
    assert not world.calls


def test_a_major_suppliers_own_imports_are_traced(world, fakes, monkeypatch):
    world.configure(3, "[grids.PT]\nweather = false\nday_ahead = false")
    monkeypatch.setitem(fakes.NEIGHBOURS, "pt", {"Spain": 2.0})
    monkeypatch.setitem(fakes.NEIGHBOURS, "es", {"France": 0.7, "Portugal": -2.0})
    assert job_of("PT", basis="consumption").panel.grids == ("ES", "FR", "PT")
    assert [call.query["country"] for call in world.calls if call.path == "/cbpf"] == ["pt", "es"]


@pytest.mark.parametrize(
    "command", ["backtest", "window --duration 2h", "run --duration 1h --by 23:00 --dry-run -- true"]
)
def test_other_commands_take_a_name(command, world, carbonx):
    name, *rest = command.split()
    code, output, errors = carbonx(name, "--live", "DE", "--model", "ewma", *rest)
    assert code == 0, errors
    assert "DE" in output + errors and "Energy-Charts.info" in errors


def test_a_window_reads_the_same_forecast_and_takes_a_postcode(world):
    world.configure(days=45)
    weather = world.weather
    # Only the current run tells of a storm from 19:00 on.
    world.weather = lambda name, time, age: (
        14 if name.startswith("wind") and not age else weather(name, time, age)
    )
    [best] = carbonx_graph.window(
        live="DE", duration="2h", after="20:00", by="12:00", model="ewma"
    ).itertuples()
    hours = forecast(live="DE").set_index("time")["forecast"]
    assert best.forecast == pytest.approx(hours[best.start : best.end - HOUR].mean(), rel=0.005)
    world.configure(days=3)
    assert list(carbonx_graph.window(live="RG10", duration="2h", model="ewma")["grid"]) == ["RG10"]


def test_a_job_runs_at_once_if_nothing_can_be_fetched(world, carbonx):
    world.down = {"public_power"}
    job = "--duration", "1h", "--by", "23:00", "--", sys.executable, "-S", "-c", "raise SystemExit(7)"
    code, _, errors = carbonx("run", "--live", "DE", *job)
    assert (code, "HTTP 503" in errors) == (7, True)
    assert carbonx("run", "--live", "Germny", *job)[0] == 2


def test_a_neighbour_whose_generation_has_stopped_is_named(world, caplog):
    world.configure(5, "[grids.ES]\nweather = false\nday_ahead = false")
    power, stop = world.power, world.now - 2 * DAY
    world.power = lambda country, start, end: power(country, start, stop if country == "fr" else end)
    job_of("ES", basis="consumption")
    assert "no generation of 'FR' is known for a day or more" in caplog.text
    caplog.clear()
    world.power = power
    world.advance(4)
    job_of("ES", basis="consumption")
    assert "no generation" not in caplog.text


def test_a_neighbour_that_no_source_covers_is_named(world, caplog):
    job_of("IE", basis="consumption")
    assert "no generation of 'GB' is known" in caplog.text


@pytest.mark.parametrize(
    ("name", "grid", "path"),
    [
        ("sw1a 1aa", "SW1A", "postcode/SW1A"),
        ("GB-SE1", "GB-SE1", "postcode/SE1"),
        ("GB-13", "GB-13", "regionid/13"),
    ],
)
def test_a_postcode_or_region_gets_estimates_and_the_nations_forecasts(name, grid, path, world, caplog):
    world.configure(days=3)
    job = job_of(name)
    assert (job.wanted, job.attrs["factors"], job.attrs["timezone"]) == ((grid,), "direct", "Europe/London")
    assert world.calls and all(call.path.endswith(path) for call in world.calls if "regional" in call.path)
    assert {"wind", "load", "wind_power"} <= set(job.inputs.weather.variables)
    assert "its own estimates" in caplog.text
    assert "Elexon Limited" in job.attrs["credit"]
    assert "1AA" not in str(world.calls).upper()


def test_grids_that_are_compared_share_their_factors(world):
    world.configure(days=3)
    job = job_of(["DE", "GB"])
    assert job.labels["factors"] == {"DE": "direct", "GB": "direct"}
    assert job.labels["basis"] == {"DE": "production", "GB": "consumption"}


def test_a_key_or_the_settings_open_other_sources_which_get_their_own_store(world, fakes, monkeypatch):
    world.configure(3, '[grids.PT]\nsource = "entsoe"')
    for variable in ("EIA_API_KEY", "ENTSOE_API_KEY", "ELECTRICITY_MAPS_API_KEY"):
        monkeypatch.setenv(variable, fakes.KEY)
    config = live_config(load_config(), ["CISO", "DE", "NO2"])
    assert [(grid.source, grid.zone) for grid in config.grids] == [
        ("eia", "CISO"),
        ("energy-charts", "de"),
        ("entsoe", "NO_2"),
    ]
    assert config.db == store_path() != live_config(load_config(), ["PT"]).db
    assert {"load", "solar", "wind_onshore"} <= set(job_of("PT").inputs.weather.variables)
    assert job_of("AU-QLD").labels["source"] == {"AU-QLD": "Electricity Maps"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--live Germny", "Did you mean DE"),
        ("--live CISO", "EIA_API_KEY"),
        ("--live NO2", "ENTSOE_API_KEY. Norway as a whole is available as NO"),
        ("--live SE1", "write GB-SE1"),
        ("--live AU-QLD", "ELECTRICITY_MAPS_API_KEY"),
        ("--live RG10 --factors lifecycle", "NESO has its consumption intensity with direct factors"),
        ("--live DE --basis marginal", "use production or consumption"),
        ("--live DE --unit GW", "--unit is for reading files"),
        ("--live DE --model nothing", "nothing"),
        ("--live DE carbonx.toml", "stands in for files"),
        ("carbonx.toml --basis consumption", "choose what --live fetches"),
        ("carbonx.toml --weather auto --weather carbonx.toml", "cannot be combined"),
        ("", "--live"),
    ],
)
def test_a_mistake_is_named_before_any_call(arguments, message, world, carbonx):
    code, _, errors = carbonx("forecast", *arguments.split())
    assert (code, world.calls) == (2, [])
    assert message in " ".join(errors.split())


def test_much_unnamed_fuel_or_missing_solar_is_doubted(world, caplog):
    power = world.power

    def with_others(*arguments):
        times, key, series = power(*arguments)
        return times, key, {**series, "Others": [2500] * len(times)}

    job_of("DE")
    assert "doubtful" not in caplog.text
    world.power = with_others
    job_of("FR")
    assert "names no fuel" in caplog.text
    job_of("NL")
    assert "almost none of its solar" in caplog.text


def test_an_update_the_store_and_live_give_one_forecast(world):
    world.configure(40, '[grids.DE]\nmodel = "ewma"')
    config = live_config(load_config(), ["DE"])
    with closing(Database(config.db)) as database:
        assert Update(database, config).run()["ok"].all()
    world.advance(0.1)
    live = forecast(live="DE", horizon=48)
    assert not world.calls
    with Store(config.db) as store:
        stored = store.get_ci_forecasts("DE", "2025-03-12T18:00Z", horizon=48, PI=True)
    assert "weather" in stored.attrs["stages"]
    numbers = ["forecast", "lower", "upper"]
    np.testing.assert_allclose(stored[numbers], live[numbers], rtol=1e-5)


@pytest.mark.parametrize("age", [0, 100])
def test_auto_weather_covers_a_users_own_series_and_is_kept(age, world, fakes, caplog):
    caplog.set_level(logging.INFO)
    world.configure(days=60)
    hours = pd.date_range(end=NEXT_HOUR - 3 * HOUR - age * DAY, periods=40 * 24, freq="h")
    series = pd.DataFrame(
        {"Germany": [500 - 300 * fakes.windiness(hour) for hour in hours], "attic": 1.0}, hours
    )
    forecast(series)
    assert not world.calls
    rows = forecast(series, weather="auto")
    assert list(rows["grid"][rows["stages"].str.contains("weather")].unique()) == ["Germany"]
    assert set(routes(world)) == {"v1"}
    assert "no grid called 'attic'" in caplog.text
    assert "Open-Meteo" in rows.attrs["credit"]
    world.advance(0.5)
    pd.testing.assert_frame_equal(forecast(series, weather="auto"), rows)
    assert not world.calls


def test_auto_weather_says_why_it_has_none(world, caplog):
    series = pd.Series(100.0, pd.date_range("2025-01-01", periods=240, freq="h", tz="UTC"))
    with pytest.raises(InputError, match="no grid called"):
        forecast(series, weather="auto")
    with pytest.raises(InputError, match="from 2024-01-01"):
        forecast(series.shift(-400, "D"), grid="DE", weather="auto")
    world.down = {"v1"}
    assert len(forecast(series, grid="DE", weather="auto")) == 24
    assert "the weather could not be fetched" in caplog.text


def test_a_neighbours_day_ahead_forecast_moves_the_consumption_forecast(world, fakes, monkeypatch, tmp_path):
    world.configure(70, "[grids.PT]\nweather = false")
    monkeypatch.setitem(fakes.NEIGHBOURS, "pt", {"Spain": 4.0})
    monkeypatch.setitem(fakes.NEIGHBOURS, "es", {"Portugal": -4.0})
    results = []
    for wind in (0, 1):

        def expected(country, kind, time, wind=wind):
            """Portugal's own forecasts say nothing of the wind."""
            if country == "pt" or kind != "wind_onshore":
                return fakes.wave(time)
            return 3000 * (wind if time >= NEXT_HOUR + 5 * HOUR else fakes.windiness(time))

        world.expected = expected
        start_anew(monkeypatch, tmp_path / str(wind), world)
        results.append(forecast(live="PT", basis="consumption"))
    calm, storm = results
    assert "head" in calm["stages"][0]
    assert "ES" in carbonx_graph.explain(live="PT", basis="consumption", model="ewma").to_string()
    assert (calm["forecast"] > 1.1 * storm["forecast"])[8:].all()
