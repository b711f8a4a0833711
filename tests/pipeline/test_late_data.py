"""Late and faulty last values."""

import numpy as np
import pandas as pd
import pytest

import carbonx_graph
from carbonx_graph.adapters.baselines.profiles import Ewma
from carbonx_graph.data.simulator import simulate

NUMBERS = ["forecast", "lower", "upper"]
HOUR = pd.Timedelta("1h")
QUICK = {"model": "ewma"}


@pytest.fixture(scope="module")
def series(history):
    return history["synthetic-1"]


def assert_same(rows, expected, columns=NUMBERS):
    assert len(rows) and rows["time"].tolist() == expected["time"].tolist()
    np.testing.assert_allclose(rows[columns], expected[columns], rtol=1e-4)


@pytest.mark.parametrize("model", ["bundled", "ewma"])
@pytest.mark.parametrize("late", [1, 3, 24, 75])
def test_a_late_origin_is_a_forecast_from_the_end_of_the_data_cut(series, model, late):
    options = {"model": model, "quantiles": [0.1]}
    rows = carbonx_graph.forecast(series, 30, origin=series.index[-1] + (1 + late) * HOUR, **options)
    assert_same(rows, carbonx_graph.forecast(series, 30 + late, **options)[late:], [*NUMBERS, "q0.1"])
    assert set(rows["data_age"]) == {late} and rows["calibrated"].all()


def test_the_age_of_old_data_is_stated(series, caplog):
    carbonx_graph.forecast(series, 3, origin=series.index[-1] + 73 * HOUR, **QUICK)
    assert "the data ends 72 hours before the origin" in caplog.text


def test_hours_beyond_any_lead_are_not_called_calibrated(series):
    rows = carbonx_graph.forecast(series, 24, origin=series.index[-1] + 495 * HOUR, **QUICK)
    assert rows["calibrated"].tolist() == [True] * 10 + [False] * 14
    assert rows["forecast"].notna().all() and set(rows["data_age"]) == {494}


def test_each_grid_of_a_network_is_forecast_from_its_own_end():
    world = simulate(3, 50, seed=2)
    data = world.intensity.to_frame()
    options = {"flows": world.flows().to_frame(), **QUICK}
    end = data["time"].max() + HOUR
    data = data[(data["grid"] != "synthetic-2") | (data["time"] < end - 3 * HOUR)]
    rows = carbonx_graph.forecast(data, 24, **options)
    earlier = carbonx_graph.forecast(data, 27, origin=end - 3 * HOUR, grid="synthetic-2", **options)
    assert_same(rows[rows["grid"] == "synthetic-2"], earlier[3:])
    assert rows.groupby("grid")["data_age"].max().tolist() == [0, 3, 0]


def test_a_run_published_while_the_data_was_late_is_used(series):
    issued = series.index[series.index.hour == 0]
    wind = np.random.default_rng(0).normal(size=len(issued)).repeat(24)
    weather = pd.DataFrame({"issued": issued.repeat(24), "time": series.index, "wind": wind})
    windy = pd.Series(300 - 40 * wind, series.index)
    options = {"weather": weather, "start": issued[-8], "data_delay": "2h", **QUICK}
    rows = carbonx_graph.backtest(windy, 20, **options)
    assert (rows["forecast"] - rows["actual"]).abs().mean() < 20


def test_a_backtest_with_a_delay_sees_nothing_of_the_delay(series):
    origin = series.index[-48]
    rows = carbonx_graph.backtest(series, 24, start=origin, end=origin, data_delay="3h", **QUICK)
    assert_same(rows, carbonx_graph.forecast(series[: origin - 4 * HOUR], 24, origin=origin, **QUICK))
    with pytest.raises(carbonx_graph.InputError, match="`data_delay` and `horizon` add up"):
        carbonx_graph.backtest(series, 504, data_delay=1, **QUICK)


def spoiled(series, fault, end):
    values = series.copy()
    hours = slice(end - {"false zeros": 2, "a spike": 1, "a stuck feed": 8, "a gap": 5}[fault], end)
    values.iloc[hours] = {
        "false zeros": 0,
        "a spike": 5 * series.max(),
        "a stuck feed": series.iloc[hours.start - 1],
        "a gap": np.nan,
    }[fault]
    return values, hours


@pytest.mark.parametrize("fault", ["false zeros", "a spike", "a stuck feed"])
def test_bad_last_values_are_set_aside_with_a_warning(series, fault, caplog):
    values, hours = spoiled(series + 100, fault, len(series))
    rows = carbonx_graph.forecast(values, 12)
    assert f"set aside {fault}" in caplog.text
    assert_same(rows, carbonx_graph.forecast(values.iloc[: hours.start], 12, origin=rows["origin"][0]))


@pytest.mark.parametrize("fault", ["false zeros", "a spike"])
def test_a_fault_that_has_just_ended_is_set_aside_too(series, fault):
    values, hours = spoiled(series + 100, fault, len(series) - 2)
    without = values.copy()
    without.iloc[hours] = np.nan
    assert_same(carbonx_graph.forecast(values, 24, **QUICK), carbonx_graph.forecast(without, 24, **QUICK))


@pytest.mark.parametrize("delay", [0, 2])
def test_a_backtest_gives_each_origin_what_a_forecast_gives(series, delay):
    values = series + 100
    for day, fault in enumerate(["false zeros", "a spike", "a stuck feed", "a gap", "a gap"]):
        values, _ = spoiled(values, fault, 24 * (45 + 2 * day) - delay)
    rows = carbonx_graph.backtest(values, 24, start=series.index[24 * 45], data_delay=delay, **QUICK)
    ages = rows.groupby("origin")["data_age"].max() - delay
    assert ages.tolist()[:10] == [2, 0, 1, 0, 8, 0, 5, 0, 5, 0]
    for origin, own in list(rows.groupby("origin"))[:10]:
        known = values[: origin - (delay + 1) * HOUR]
        assert_same(own, carbonx_graph.forecast(known, 24, origin=origin, **QUICK))
    np.testing.assert_array_equal(rows["actual"], values[rows["time"]])


@pytest.mark.parametrize(
    "values",
    [
        pytest.param(np.tile(np.r_[np.full(20, 400.0), np.zeros(4)], 40), id="zero every day"),
        pytest.param(
            np.maximum(np.linspace(150, 48, 960) + 50 * np.cos(np.arange(960) * np.pi / 12 + 3.4), 0),
            id="first zero",
        ),
        pytest.param(np.full(960, 300.0), id="constant"),
        pytest.param(
            np.r_[300 + 20 * np.sin(np.arange(950)), 600 + 20 * np.sin(np.arange(10))], id="new level"
        ),
    ],
)
def test_what_a_grid_really_does_is_kept(values, caplog):
    series = pd.Series(values, pd.date_range("2024-01-01", periods=len(values), freq="h", tz="UTC"))
    assert set(carbonx_graph.forecast(series, 3, **QUICK)["data_age"]) == {0}
    assert "set aside" not in caplog.text


def test_false_zeros_in_part_of_an_hour_leave_its_other_readings(shared_data, caplog):
    data = pd.read_parquet(shared_data / "subhourly/britain_30min.parquet")
    data, origin = data[data["time"] < "2023-06-07 11:30Z"], "2023-06-07T12:00Z"
    rows = carbonx_graph.forecast(data, 3, origin=origin)
    assert "set aside false zeros" in caplog.text
    assert_same(rows, carbonx_graph.forecast(data[:-4], 3, origin=origin))


@pytest.mark.parametrize(
    ("value", "hours", "missing"), [(0, 120, 31), (0, 120, 9), (None, 30, 3), (9999, 6, 3)]
)
def test_a_long_fault_is_set_aside_whole_though_an_hour_of_it_is_missing(series, value, hours, missing):
    values = series + 100
    values.iloc[-hours:] = values.iloc[-hours - 1] if value is None else value
    values.iloc[-missing] = np.nan
    assert set(carbonx_graph.forecast(values, 3, **QUICK)["data_age"]) == {hours}


def test_a_model_that_trains_is_not_trained_again_for_every_late_origin(series, caplog):
    class Training(Ewma):
        trains_as_it_goes, calls = True, 0

        def replay(self, *arguments):
            Training.calls += 1
            return super().replay(*arguments)

    values = series.copy()
    for late in range(1, 5):
        values.iloc[24 * (45 + late) - late : 24 * (45 + late)] = np.nan
    rows = carbonx_graph.backtest(values, 24, start=series.index[24 * 45], model=Training())
    assert Training.calls == 1 and "4 forecasts read late or faulty data as it is" in caplog.text
    assert rows["calibrated"].equals(rows["data_age"] == 0)
