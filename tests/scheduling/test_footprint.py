import numpy as np
import pandas as pd
import pytest

from carbonx_graph import InputError, footprint

HOURS = pd.date_range("2024-10-01", "2024-11-05", freq="h", tz="UTC")
GRID = pd.Series(100.0 + 10 * HOURS.hour, HOURS, name="gCO2eq/kWh")


def meter(values, step="h", start="2024-10-02", name="kWh"):
    return pd.Series(values, pd.date_range(start, periods=len(values), freq=step, tz="UTC"), float, name)


def total(used, grid=GRID, **options):
    [row] = footprint(used, grid, model="linear", **options).itertuples()
    return row


@pytest.mark.parametrize(
    "used",
    [
        meter([2, 2, 2, 4, 4, 4]),
        meter([1] * 6 + [2] * 6, "30min"),
        meter([2000] * 1080 + [4000] * 1080, "10s", name="power (W)"),
        meter([2] * 12 + [4] * 12, "15min", name="kW"),
    ],
)
def test_energy_or_power_at_any_step_gives_one_total(used):
    row = total(used)
    assert (row.kwh, row.kg) == pytest.approx((18, (2 * 330 + 4 * 420) / 1000))
    assert row.lower == row.kg == row.upper
    assert (row.imputed_kwh, row.uncounted_kwh, row.unmetered_hours) == (0, 0, 0)


def test_a_reading_is_spread_over_the_hours_that_it_covers():
    assert total(meter([24, 48, 24], "D")).kg == pytest.approx(96 * 0.215)
    assert total(meter([2, 4], start="2024-10-02 00:30")).kg == pytest.approx(2 * 0.105 + 4 * 0.115)


@pytest.mark.parametrize("seconds", [(9, 12), (5, 300)])
def test_power_logged_at_uneven_times_holds_until_the_next_reading(seconds):
    times = HOURS[24] + pd.to_timedelta(np.random.default_rng(0).integers(*seconds, 500).cumsum(), "s")
    row = total(pd.Series(2.0, times, name="kW"))
    assert row.kwh == pytest.approx(2 * (times[-1] - times[0]) / pd.Timedelta(hours=1), rel=0.005)
    assert row.unmetered_hours == 0


def test_the_last_monthly_reading_ends_with_its_month():
    row = total(meter([100, 90, 100, 80], "MS", "2024-08-01"))
    assert (row.end, row.kwh + row.uncounted_kwh) == (
        pd.Timestamp("2024-12-01", tz="UTC"),
        pytest.approx(370),
    )


def test_days_are_local_and_one_has_25_hours(tmp_path, carbonx):
    local = pd.date_range("2024-10-26", "2024-10-28 23:00", freq="h", tz="Europe/Berlin").tz_localize(None)
    pd.DataFrame({"time": local, "kWh": 1}).to_csv(tmp_path / "meter.csv", index=False)
    GRID.rename_axis("time").to_csv(tmp_path / "grid.csv")
    words = ["footprint", tmp_path / "meter.csv", "--intensity", tmp_path / "grid.csv", "--model", "linear"]
    lines = carbonx(*words, "--timezone", "Europe/Berlin", "--per", "day")[1].splitlines()
    assert lines[0].startswith("start,end,kwh,kg,lower,upper,")
    assert lines[2].startswith("2024-10-26T22:00:00Z,2024-10-27T23:00:00Z,25,5.48,")
    assert len(lines) == 4


def test_months_add_up_to_the_total():
    used = meter(np.random.default_rng(0).random(800))
    months = footprint(used, GRID, per="month", timezone="Asia/Kolkata", model="linear")
    assert months["start"][1] == pd.Timestamp("2024-10-31 18:30", tz="UTC")
    assert (months["kwh"].sum(), months["kg"].sum()) == pytest.approx((used.sum(), total(used).kg))


def test_short_gaps_are_imputed_with_bounds_and_long_ones_are_reported(caplog):
    noisy = (GRID + np.random.default_rng(0).normal(0, 5, len(GRID))).rename(GRID.name)
    gappy = noisy.drop([*HOURS[29:32], *HOURS[48:72]])
    caplog.set_level("INFO")
    row = total(meter([1] * 72), gappy, max_gap="12h")
    assert (row.kwh, row.imputed_kwh, row.uncounted_kwh) == pytest.approx((48, 3, 24))
    truth = (noisy.iloc[24:48].sum() + noisy.iloc[72:96].sum()) / 1000
    assert row.lower < truth < row.upper < truth + 1
    assert "imputed for 3.0 kWh (4.2%)" in caplog.text and "24.0 kWh (33.3%) could not be" in caplog.text


def test_energy_outside_the_intensity_and_time_without_readings_are_stated():
    row = total(meter([1, 1, 1, np.nan, 1, -5], start="2024-09-30 22:00"))
    assert (row.kwh, row.kg, row.uncounted_kwh, row.unmetered_hours) == pytest.approx((2, 0.22, 2, 1))


def test_a_running_total_is_never_added_up_as_use():
    register = meter(5000 + np.array([0, 2, 4, 6, 10, 14, 18]))
    with pytest.raises(InputError, match="running total"):
        total(register)
    assert total(register, cumulative=True).kg == pytest.approx(2.34)
    register.iloc[2] = 0
    assert total(register, cumulative=True).kwh == pytest.approx(18)


@pytest.mark.parametrize(
    ("used", "grid", "options", "message"),
    [
        (meter([1, 2], name="value"), GRID, {}, "unit"),
        (GRID, meter([1, 2]), {}, "not energy or power"),
        (meter([1, 2]), meter([1, 2]), {}, "file of carbon intensity"),
        (meter([1, 2]), pd.DataFrame({"a": GRID, "b": GRID}), {}, "Choose one with `grid`"),
        (meter([1, 2], start="2020-01-01"), GRID, {}, "has no values then"),
        (meter([1, 2]), GRID, {"per": "week"}, "day, month or year"),
    ],
)
def test_unusable_input_is_refused(used, grid, options, message):
    with pytest.raises(InputError, match=message):
        total(used, grid, **options)


@pytest.mark.parametrize("register", [meter([41000, 41300, 41600, 41900], "D"), meter(np.arange(48))])
def test_short_running_totals_are_noticed_too(register):
    with pytest.raises(InputError, match="running total"):
        total(register)
    assert total(register, cumulative=False).kwh == pytest.approx(register.sum())


@pytest.mark.parametrize("strays", [[500], [0, 0, 0], [99999]])
def test_readings_that_stray_from_a_running_total_add_nothing(strays):
    totals = 1000 + np.arange(97)
    totals[50 : 50 + len(strays)] = strays
    assert total(meter(totals), cumulative=True).kwh == pytest.approx(96)


def test_a_total_that_is_reset_each_day_loses_only_that_interval():
    row = total(meter(np.r_[np.arange(24), 2 * np.arange(24)]), cumulative=True)
    assert (row.kwh, row.unmetered_hours) == pytest.approx((69, 1))


def test_false_zeros_in_the_intensity_are_reported_or_filled(caplog):
    broken = GRID.mask(HOURS[26] == HOURS, 0)
    assert total(meter([1] * 4), broken).kg == pytest.approx(0.34)
    assert "false zeros" in caplog.text
    assert total(meter([1] * 4), broken, clean=True).kg == pytest.approx(0.46)


def test_the_intensity_may_have_a_zone_of_its_own():
    used, bare = meter([1, 1]).tz_localize(None), GRID.tz_localize(None)
    with pytest.raises(InputError, match="intensity_timezone"):
        total(used, bare[:-1].shift(-200, freq="D"), timezone="Europe/Berlin")
    assert total(used, bare, timezone="Europe/Berlin", intensity_timezone="UTC").kg == pytest.approx(0.65)
