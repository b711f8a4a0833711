import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import carbonx_graph
from carbonx_graph import InputError, backtest, forecast, score, window

NUMBERS = ["forecast", "lower", "upper"]
HOUR = pd.Timedelta(hours=1)


def assert_same(left, right):
    assert left["time"].tolist() == right["time"].tolist()
    np.testing.assert_allclose(left[NUMBERS], right[NUMBERS], rtol=2e-4)


def test_the_first_call_gives_96_calibrated_hours_after_the_data(history):
    frame = forecast(history)
    assert list(frame) == ["grid", "origin", "time", *NUMBERS, "calibrated", "stages", "data_age"]
    assert frame.groupby("grid").size().tolist() == [96] * 3
    assert frame["time"].min() == history.index[-1] + HOUR
    assert frame["calibrated"].all()
    assert ((frame["lower"] < frame["forecast"]) & (frame["forecast"] < frame["upper"])).all()


@given(hours=st.integers(30, 1400), seed=st.integers(0, 99), intervals=st.sampled_from(["scaled", "paper"]))
def test_nothing_from_the_origin_on_changes_a_forecast(history, hours, seed, intervals):
    random = np.random.default_rng(seed)
    gappy = history.mask(random.random(history.shape) < 0.1)
    changed = gappy.copy()
    changed.iloc[hours:] = random.choice([0, 5, 900, np.nan], changed.iloc[hours:].shape)
    options = {"origin": history.index[hours], "intervals": intervals}
    pd.testing.assert_frame_equal(forecast(changed, 50, **options), forecast(gappy, 50, **options))


def test_a_backtest_row_is_the_live_forecast_of_that_day(history):
    origin = history.index[50 * 24 + 7]
    rows = backtest(history, start=origin - 240 * HOUR, end=origin + 48 * HOUR)
    assert_same(rows[rows["origin"] == origin], forecast(history[history.index < origin]))


def test_a_grid_does_not_depend_on_the_others_or_on_where_they_end(history):
    ragged = history.copy()
    ragged.iloc[-30:, 0] = ragged.iloc[:100, 0] = np.nan
    together = forecast(ragged)
    assert_same(together[together["grid"] == "synthetic-1"], forecast(ragged["synthetic-1"].dropna()))


def test_every_pandas_layout_gives_the_same_forecast(history):
    long = history.stack().rename("value").reset_index()
    nixtla = long.rename(columns={"grid": "unique_id", "time": "ds", "value": "y"})
    for layout in (long, nixtla, [history[grid] for grid in history]):
        assert_same(forecast(layout, 5), forecast(history, 5))


def test_one_day_of_history_is_served_and_marked_not_calibrated(history, caplog):
    frame = forecast(history[-24:])
    assert not frame["calibrated"].any()
    assert (frame["upper"] > frame["lower"] * 1.01).all()
    assert set(frame["stages"]) == {"bundled"}
    assert "not calibrated" in caplog.text


def test_a_hopeless_grid_is_named_and_the_rest_are_served(history, caplog):
    frame = forecast(history.assign(empty=np.nan, brief=history.iloc[-3:, 0]))
    assert set(frame["grid"]) == set(history)
    assert "Skipped 'brief', 'empty'" in caplog.text


@pytest.mark.parametrize("constant", [0.0, 412.3456789])
def test_a_constant_is_covered_by_a_hairline_interval(history, constant):
    rows = backtest(pd.Series(constant, history.index), start="2024-02-10")
    assert rows["calibrated"].all()
    assert rows["actual"].between(rows["lower"], rows["upper"]).all()
    assert (rows["upper"] - rows["lower"]).max() <= 1e-4 * constant


def test_a_higher_level_is_wider(history):
    narrow, wide = forecast(history, level=61.5), forecast(history, level=97.5)
    assert (wide["upper"] > narrow["upper"]).all()
    assert (wide["lower"] <= narrow["lower"]).all()


def test_the_bundled_model_beats_both_baselines_on_real_grids(shared_data):
    source = shared_data / "world" / "test.parquet"
    options = {"grid": ["DE", "US-CAL-CISO", "AU-QLD"], "start": "2024-03-01", "end": "2024-05-30"}
    errors = {
        model: score(backtest(source, model=model, **options))["mae"].item()
        for model in ("bundled", "ewma", "seasonal-naive")
    }
    assert errors["bundled"] < 0.9 * min(errors["ewma"], errors["seasonal-naive"])


def test_the_bundled_model_continues_a_weekly_pattern():
    times = pd.date_range("2024-01-01", periods=24 * 74, freq="h", tz="UTC")
    truth = pd.Series(400 + 60 * np.sin(times.hour * np.pi / 12) - 80 * (times.day_of_week > 4), times)
    frame = forecast(truth, 168, origin=times[-168])
    assert np.abs(frame["forecast"].to_numpy() / truth[-168:] - 1).mean() < 0.04


def test_a_backtest_carries_actuals_and_the_scale_of_mase():
    times = pd.date_range("2024-01-01", periods=24 * 6, freq="h", tz="UTC")
    rising = pd.Series(100.0 + 10 * (np.arange(len(times)) // 24), times)
    rows = backtest(rising, 48, model="seasonal-naive", start="2024-01-04", end="2024-01-05")
    assert rows["origin"].unique().day.tolist() == [4, 5]
    assert score(rows, by="lead_day")[["mae", "mase"]].to_numpy().tolist() == [[10, 1], [20, 2]]


def test_default_origins_are_midnights_whose_horizon_is_known(history):
    rows = backtest(history[:-5], model="ewma")
    assert set(rows["origin"].dt.hour) == {0}
    assert rows["actual"].notna().all()
    assert rows["origin"].max() == pd.Timestamp("2024-02-25", tz="UTC")


def test_an_origin_without_a_zone_is_read_in_the_given_one(history):
    frame = forecast(history, 1, origin="2024-02-01 06:00", timezone="Europe/Berlin", model="ewma")
    assert frame["time"][0] == pd.Timestamp("2024-02-01 05:00", tz="UTC")


def test_a_window_never_starts_in_an_hour_that_is_over():
    now = pd.Timestamp.now("UTC")
    times = pd.date_range(end=now.floor("h") - 10 * HOUR, periods=240, freq="h")
    values = pd.Series(np.where(times.hour == (now - 5 * HOUR).hour, 50.0, 300.0), times)
    found = window(values, "1h", "24h", model="seasonal-naive").iloc[0]
    assert found["start"] == now.floor("h") + 19 * HOUR
    assert (found["forecast"], found["saving"]) == (50, 250)


@pytest.mark.parametrize(
    ("call", "options", "message"),
    [
        (forecast, {"horizon": 10**9}, "1 to 504"),
        (forecast, {"horizon": 0}, "1 to 504"),
        (forecast, {"horizon": 1.5}, "whole hours"),
        (forecast, {"level": 100}, "percentage"),
        (forecast, {"level": float("nan")}, "percentage"),
        (forecast, {"intervals": "magic"}, "scaled, paper, mapie"),
        (forecast, {"origin": "01/02/2024"}, "write the time like"),
        (forecast, {"origin": "2024-02-01 06:30"}, "start of a UTC hour"),
        (forecast, {"origin": "2024-10-27 02:00", "timezone": "Europe/Berlin"}, "clocks change"),
        (forecast, {"origin": "2150-01-01"}, "the data runs from 2024-01-01"),
        (forecast, {"origin": "9999-01-01"}, "give a year"),
        (forecast, {"plot": "plot.doc"}, "png"),
        (backtest, {"start": "2024-02-10", "end": "2024-02-01"}, "Swap"),
        (backtest, {"start": "2031-01-01"}, "miss the data"),
        (window, {"duration": "3d", "within": "48h"}, "does not fit"),
    ],
)
def test_a_bad_option_names_the_remedy(history, call, options, message):
    with pytest.raises(InputError, match=message):
        call(history, **options)


def test_every_public_name_resolves():
    assert all(callable(getattr(carbonx_graph, name)) for name in carbonx_graph.__all__)
