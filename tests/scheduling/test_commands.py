"""`window` and `run`, from data to decision."""

import json
import sys

import numpy as np
import pandas as pd
import pytest

from carbonx_graph import InputError, Store, forecast, run, window

HOUR = pd.Timedelta(hours=1)
TIMES = pd.date_range("2024-01-01", "2024-03-30 11:00", freq="h", tz="UTC")
# Cleanest from 03:00 to 04:00 UTC.
DAILY = pd.Series(200.0 + 10 * abs(TIMES.hour - 3), TIMES, name="gCO2eq/kWh")
NOISY = (DAILY + np.random.default_rng(0).normal(0, 8, len(TIMES))).rename(DAILY.name)
QUICK = {"model": "seasonal-naive"}


def at(text):
    return pd.Timestamp(text, tz="UTC")


@pytest.fixture
def set_time(monkeypatch, clock):
    def set_to(text):
        clock.now = at(text).timestamp()
        for module in ("scheduling", "running"):
            monkeypatch.setattr(f"carbonx_graph.api.{module}.Clock", lambda: clock)

    return set_to


@pytest.fixture
def file(tmp_path):
    DAILY.rename_axis("time").to_csv(tmp_path / "grid.csv")
    return tmp_path / "grid.csv"


def test_a_night_on_which_the_clocks_change(set_time, monkeypatch):
    set_time("2024-03-30 12:10")
    monkeypatch.setenv("TZ", "Europe/Berlin")
    [row] = window(DAILY, "90min", after="22:00", by="05:00", energy="20kWh", **QUICK).itertuples()
    assert (row.start, row.end) == (at("2024-03-31 01:30"), at("2024-03-31 03:00"))
    assert (row.forecast, row.now) == pytest.approx((640 / 3, 1150 / 3))
    assert (row.saving, row.saving_kg, row.kg) == pytest.approx((170, 3.4, 12.8 / 3))
    assert row.calibrated and not row.start_now


@pytest.mark.parametrize("now", ["2024-03-30 11:20", "2024-03-30 12:20"])
def test_a_job_can_start_in_the_present_hour_whether_or_not_the_data_holds_it(set_time, now):
    set_time(now)
    [row] = window(DAILY, "30min", "6h", **QUICK).itertuples()
    assert (row.start, row.start_now, row.saving, row.data_age) == (at(now), True, 0, 0)
    assert row.forecast == 200 + 10 * (at(now).hour - 3) and row.calibrated


def test_late_data_gives_the_numbers_of_a_forecast_from_its_end(set_time):
    set_time("2024-03-31 18:00")
    late = window(NOISY, "2h", "24h", model="ewma").iloc[0]
    cut = window(
        NOISY, "2h", "54h", after="2024-03-31T18:00Z", origin="2024-03-30T12:00Z", model="ewma"
    ).iloc[0]
    assert (late["data_age"], cut["data_age"]) == (30, 0)
    assert late.drop("data_age").to_dict() == cut.drop("data_age").to_dict()
    hours = forecast(NOISY, 54, model="ewma").set_index("time")["forecast"]
    assert late["forecast"] == pytest.approx(hours[30:].rolling(2).mean().min())


def test_nothing_after_the_origin_bears_on_the_window():
    options = {"origin": "2024-03-20T06:20Z", "model": "ewma"}
    changed = NOISY.mask(at("2024-03-20 06:00") <= TIMES, 900)
    pd.testing.assert_frame_equal(window(NOISY, **options), window(changed, **options))


def test_noise_that_only_looks_like_a_saving_is_not_claimed():
    noise = (NOISY - DAILY + 300).rename(DAILY.name)
    noise.iloc[-24] = 320
    hours = forecast(noise, 48, **QUICK)["forecast"]
    assert hours[0] - hours.min() > 25
    assert window(noise, "1h", **QUICK)["saving"][0] < 8


def test_the_parts_of_a_split_job_share_its_kilograms():
    rows = window(DAILY, "2h", split=True, energy=10, **QUICK)
    assert rows["start"].tolist() == [at("2024-03-31 03:00"), at("2024-04-01 03:00")]
    assert (rows["kg"].tolist(), rows["saving_kg"].sum()) == ([1, 1], pytest.approx(0.95))


def test_the_store_gives_the_window_of_its_files(tmp_path, set_time):
    set_time("2024-03-30 14:05")
    (config := tmp_path / "carbonx.toml").write_text('model = "e"\n[models]\ne = "ewma"\n')
    with Store(config=config) as store:
        store.add(NOISY, grid="here", factors="direct")
    expected = window(NOISY, by="07:00", grid="here", model="ewma")
    for options in ({}, {"model": "ewma"}):
        pd.testing.assert_frame_equal(
            window(config=config, by="07:00", **options), expected, check_dtype=False
        )
    with pytest.raises(InputError, match="forecast ends at"):
        window(config=config, by="2024-04-10")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "2024-03-30T09:00Z"}, "has passed"),
        ({"by": "2024-05-01"}, "reaches 504 hours past the data"),
        ({"energy": "5kWh", "unit": "MW"}, "needs carbon intensity"),
        ({"db": "some.db"}, "Give one of them"),
    ],
)
def test_an_impossible_window_is_refused(set_time, options, message):
    set_time("2024-03-30 12:10")
    with pytest.raises(InputError, match=message):
        window(DAILY, **options, **QUICK)


def test_the_command_speaks_local_time_to_people_and_utc_to_scripts(carbonx, file):
    words = [
        "window",
        file,
        "--model",
        "ewma",
        "--duration",
        "1h",
        "--energy",
        "20kWh",
        "--timezone",
        "Asia/Tokyo",
    ]
    table = carbonx(*words, "--format", "table")[1]
    assert "Start at 2024-03-31 12:00 JST. That should save 1.8 kg (31%)." in table
    assert max(map(len, table.splitlines())) <= 80
    assert json.loads(carbonx(*words, "--format", "json")[1])[0]["start"] == "2024-03-31T03:00:00Z"


def test_run_follows_a_file_that_changes_while_it_waits(set_time, clock, file):
    set_time("2024-03-30 12:10")
    plans, earlier = [], DAILY.shift(-2, freq="h").rename_axis("time")
    clock.events[clock.now + 3600] = lambda: earlier.to_csv(file)
    code = run(file, [sys.executable, "-S", "-c", "raise SystemExit(5)"], "1h", on_plan=plans.append, **QUICK)
    assert [plan["start"][0] for plan in plans] == [at("2024-03-31 03:00"), at("2024-03-31 01:00")]
    assert (code, clock.now) == (5, at("2024-03-31 01:00").timestamp())


def test_run_does_not_wait_on_old_data_and_a_dry_run_runs_nothing(carbonx, file):
    words = ["run", file, "--model", "ewma"]
    job = ["--", sys.executable, "-S", "-c", "print('ran')"]
    code, output, errors = carbonx(*words, *job)
    assert (code, output) == (0, "ran\n") and "over a week ago" in errors
    code, output, errors = carbonx(*words, "--dry-run", "--origin", "2024-03-30", "--timezone", "UTC", *job)
    assert (code, output) == (0, "") and "Start at 2024-03-30 02:00 UTC" in errors


@pytest.mark.parametrize(
    "wrong",
    [
        "--by 2020-01-01",
        "--duration soon",
        "--level 120",
        "--model nonesuch",
        "--graph nonesuch",
        "--column nonesuch",
        "--timezone Mars",
        "--live GB",
        "--format json",
    ],
)
def test_a_bad_option_stops_run_before_anything_runs(carbonx, file, wrong):
    model = [] if "--model" in wrong else ["--model", "ewma"]
    words = ["run", file, *model, *wrong.split(), "--", sys.executable, "-c", "print('ran')"]
    assert carbonx(*words)[:2] == (2, "")


@pytest.mark.parametrize(("grid", "message"), [(None, "one grid"), ("c", "no grid 'c'")])
def test_run_needs_one_grid_that_the_data_has(grid, message):
    with pytest.raises(InputError, match=message):
        run(pd.DataFrame({"a": DAILY, "b": DAILY}), [sys.executable, "-c", ""], grid=grid, **QUICK)


def test_run_reads_clock_times_in_the_stored_grids_zone(tmp_path, set_time, monkeypatch):
    set_time("2024-03-30 12:10")
    monkeypatch.setenv("TZ", "UTC")
    with Store(db := tmp_path / "a.db") as store:
        store.add(DAILY, grid="DE", factors="direct")
        store.set_model("seasonal-naive")
    plans, options = [], {"duration": "1h", "by": "04:00", "db": db}
    run(command=[sys.executable], dry_run=True, on_plan=plans.append, **options)
    assert plans[0]["end"][0] == window(**options)["end"][0] == at("2024-03-31 02:00")


def test_a_limit_beyond_the_stored_forecast_is_reported(tmp_path, caplog):
    with Store(db := tmp_path / "a.db") as store:
        store.add(DAILY, grid="DE", factors="direct")
        store.set_model("seasonal-naive")
    window(db=db, within="200h")
    assert "the forecast ends at 2024-04-03 14:00 CEST" in caplog.text


def test_data_from_the_future_does_not_move_the_clock(set_time, caplog):
    set_time("2024-03-30 04:14")
    assert window(DAILY, "1h", by="07:00", timezone="UTC", **QUICK)["start"][0] == at("2024-03-30 04:14")
    [row] = window(DAILY.clip(upper=200), **QUICK).itertuples()
    assert (row.start, row.start_now) == (at("2024-03-30 12:00"), False)
    assert caplog.text.count("runs into the future") == 2


def test_a_dead_grid_does_not_stop_the_others(set_time, caplog):
    set_time("2024-03-30 12:10")
    both = pd.DataFrame({"dead": DAILY[: -24 * 30], "fresh": DAILY})
    assert window(both, by="2024-03-31T07:00Z", **QUICK)["grid"].tolist() == ["fresh"]
    assert "Skipped 'dead'" in caplog.text


def test_the_longest_job_starts_on_the_next_hour(set_time):
    set_time("2024-03-30 12:10")
    [row] = window(DAILY, 504, 504, **QUICK).itertuples()
    assert (row.start, row.end - row.start, row.start_now) == (at("2024-03-30 13:00"), 504 * HOUR, False)


def test_a_dry_run_without_a_forecast_still_writes_its_plan(carbonx, set_time):
    set_time("2024-03-30 12:10")
    words = ["run", "absent.csv", "--model", "ewma", "--dry-run", "--format"]
    [row] = json.loads(carbonx(*words, "json", "--", sys.executable)[1])
    assert (row["start"], row["start_now"], row["forecast"]) == ("2024-03-30T12:10:00Z", True, None)
    assert carbonx(*words, "table", "--", sys.executable)[0] == 0
