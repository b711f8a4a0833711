import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from carbonx_graph import Adapter, InputError, Prediction, forecast, impute
from carbonx_graph.data.simulator import simulate
from carbonx_graph.imputation.faults import FAULTS, find_faults
from carbonx_graph.imputation.intervals import remoteness
from carbonx_graph.imputation.resolution import subdivide


@pytest.fixture
def series(history):
    return history["synthetic-2"].copy()


def test_observations_come_back_unchanged_and_filled_values_are_flagged(series):
    series.iloc[[0, 1, 500, *range(700, 760), -1]] = np.nan
    rows = impute(series)
    assert list(rows) == ["grid", "time", "value", "imputed", "lower", "upper", "calibrated"]
    assert rows["time"].tolist() == series.index.tolist()
    assert rows["imputed"].tolist() == series.isna().tolist()
    observed, filled = rows[~rows["imputed"]], rows[rows["imputed"]]
    for column in ("value", "lower", "upper"):
        assert observed[column].tolist() == series.dropna().tolist()
    assert ((filled["lower"] >= 0) & (filled["lower"] < filled["value"])).all()
    assert (filled["value"] < filled["upper"]).all()


def test_absent_rows_are_gaps_at_the_files_own_step():
    times = pd.date_range("2024-01-01", periods=8, freq="15min", tz="UTC")
    rows = impute(pd.Series(np.arange(8.0), times, name="g").drop(times[[3, 4]]), model="linear")
    assert rows["time"].tolist() == times.tolist()
    np.testing.assert_allclose(rows["value"], np.arange(8), rtol=1e-6)


def test_the_interval_grows_with_the_distance_from_an_observation(series):
    series.iloc[700:741] = series.iloc[[100, 300]] = np.nan
    rows = impute(series)
    radius = (rows["upper"] - rows["value"]).to_numpy()
    assert (np.diff(radius[700:721]) >= -1e-9).all()
    assert (np.diff(radius[720:741]) <= 1e-9).all()
    assert radius[720] > 1.5 * radius[700]


def test_remoteness_is_the_variance_of_a_pinned_walk():
    seen = np.array([0, 0, 1, 0, 0, 0, 1], bool)
    assert remoteness(seen).tolist() == [2, 1, 0, 0.75, 1, 0.75, 0]


@pytest.mark.parametrize(("share", "level"), [(0.15, 95), (0.75, 95), (0.5, 80)])
def test_intervals_hold_their_level(share, level):
    truth = simulate(3, 250, seed=3).intensity.to_frame()
    hidden = (np.random.default_rng(0).random(len(truth) // 8) < share).repeat(8)
    rows = impute(truth.assign(value=truth["value"].mask(hidden)), level=level)
    covered = truth["value"].between(rows["lower"], rows["upper"])[rows["imputed"]]
    assert 100 * covered.mean() == pytest.approx(level, abs=3)


def test_a_gap_past_the_limit_stays_empty_and_is_named(series, caplog):
    series.iloc[100:149] = series.iloc[300:348] = np.nan
    rows = impute(series, max_gap="2d")
    assert np.flatnonzero(rows["value"].isna()).tolist() == list(range(100, 149))
    assert rows["imputed"].sum() == 48
    assert "over 48 hours are left empty: 1, with 49 values (3.4% of all)" in caplog.text
    start, end = (f"{series.index[row]:%Y-%m-%dT%H:%MZ}" for row in (100, 149))
    assert rows.attrs["gaps"] == [{"grid": series.name, "start": start, "end": end, "steps": 49}]
    assert f"empty from {start} to {end}" in caplog.text


def test_too_few_values_give_no_bounds_and_say_so(series, caplog):
    series.iloc[4] = np.nan
    row = impute(series[:10]).iloc[4]
    assert (row["imputed"], row["calibrated"], np.isnan(row["upper"])) == (True, False, True)
    assert "too few values" in caplog.text


def test_a_finer_step_keeps_each_hours_mean(series):
    rows = impute(series, step="5min").set_index("time")
    assert len(rows) == 12 * len(series)
    assert rows["imputed"].all()
    np.testing.assert_allclose(rows["value"].resample("h").mean(), series)
    assert rows["value"].diff().abs().max() < 0.5 * series.diff().abs().max()


@given(st.lists(st.sampled_from([0, 0, 0.1, 5, 900]), min_size=1, max_size=30), st.integers(2, 12))
def test_subdividing_keeps_means_and_makes_nothing_negative(values, parts):
    fine = subdivide(np.array(values, float), parts)
    np.testing.assert_allclose(fine.mean(axis=1), values, atol=1e-9)
    assert fine.min() >= -1e-9


def test_cleaning_lists_and_replaces_faults(series, caplog):
    truth = series.copy()
    series.iloc[200], series.iloc[400], series.iloc[601:612] = 0, 9000, series.iloc[600]
    rows = impute(series, clean=True)
    expected = {200: "false zero", 400: "spike", **dict.fromkeys(range(601, 612), "stuck")}
    assert rows["fault"][rows["fault"] != ""].to_dict() == expected
    assert rows["original"][[200, 400]].tolist() == [0, 9000]
    np.testing.assert_allclose(rows["value"][[200, 400]], truth.iloc[[200, 400]], rtol=0.15)
    assert "spike of 9000" in caplog.text
    assert not impute(series)["imputed"].any()


@pytest.mark.parametrize("glitch", [45, 0, 2000])
def test_a_glitch_is_found_however_often_it_recurs(glitch, caplog):
    times = pd.date_range("2024-01-01", periods=1000, freq="15min", tz="UTC")
    truth = (300 + 70 * np.sin(np.arange(1000) / 15) + np.random.default_rng(0).normal(0, 3, 1000)).round(1)
    faulty = np.isin(np.arange(1000), range(500, 800, 3))
    rows = impute(pd.Series(np.where(faulty, glitch, truth), times), clean=True, model="linear")
    assert rows["fault"].tolist() == np.where(faulty, "glitch", "").tolist()
    np.testing.assert_allclose(rows["value"], truth, atol=15)
    assert caplog.text.count(f"glitch of {glitch} ") == 1


def test_a_meters_unit_stays_in_sight(carbonx, tmp_path):
    rows = [
        f"2024-01-01T{half // 2:02}:{half % 2 * 30:02}Z,{kwh}"
        for half, kwh in enumerate([0.24, "", 0.3, 0.7])
    ]
    (tmp_path / "meter.csv").write_text("\n".join(["time,kWh", *rows]))
    command = ["impute", tmp_path / "meter.csv", "--model", "linear"]
    header, observed, filled, *_ = carbonx(*command)[1].splitlines()
    assert header.endswith(",unit,file_value,file_unit")
    assert observed.endswith(",0.00048,false,0.00048,0.00048,true,MW,0.24,kWh")
    assert filled.endswith(",0.00054,true,,,false,MW,0.27,kWh")
    table = carbonx(*command, "--format", "table", "--timezone", "UTC")[1]
    assert ("00:30" in table, "0.27" in table, "kWh" in table, "01:00" in table) == (True, True, True, False)


def test_the_plot_has_an_overview_and_the_longest_gaps(series):
    from matplotlib.figure import Figure

    for first, steps in [(50, 2), (200, 9), (400, 30), (600, 5), (900, 100)]:
        series.iloc[first : first + steps] = np.nan
    figure = Figure()
    impute(series, model="linear", max_gap=48, plot=figure.add_subplot())
    overview, *close_ups = figure.axes
    assert overview.get_title("right") == "46 of 1,440 values filled, 100 left empty; UTC"
    assert [axes.get_title("left")[:7] for axes in close_ups] == ["1: 9 h ", "2: 30 h", "3: 5 h "]


def test_real_zeros_and_flat_series_are_no_faults(series):
    for values in (np.maximum(series - series.median(), 0), np.full(500, 7.0), (series / 100).round()):
        assert {FAULTS[fault] for fault in find_faults(np.asarray(values), 60)} == {""}


def test_the_forecast_pipeline_fills_inner_gaps_from_the_past_alone(series):
    class Spy(Adapter):
        context_hours = 400

        def predict(self, history, origins, horizon, probabilities):
            seen.update(zip(origins, history, strict=True))
            return Prediction(np.ones((len(history), horizon)), np.ones((len(history), horizon, 2)))

    seen, truth = {}, series.to_numpy()[597:997].copy()
    series.iloc[950:954] = series.iloc[997:1003] = np.nan
    forecast(series, model=Spy(), origin=series.index[1000])
    history = seen[max(seen)]
    np.testing.assert_allclose(history, truth, rtol=0.2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"step": "7min"}, "divides"),
        ({"step": "2h"}, "from 1 to 60"),
        ({"model": "ewma"}, "does not impute"),
        ({"level": 100}, "level=100"),
        ({"max_gap": "1y"}, "max_gap=1y"),
    ],
)
def test_bad_options_name_the_remedy(series, options, message):
    with pytest.raises(InputError, match=message):
        impute(series, **options)


def test_daily_values_are_refused_and_an_imputer_does_not_forecast(series):
    with pytest.raises(InputError, match="hourly or finer"):
        impute(series.resample("D").mean())
    with pytest.raises(InputError, match="every value is missing"):
        impute(series * np.nan)
    with pytest.raises(InputError, match="does not forecast"):
        forecast(series, model="linear")


def test_the_command_writes_rows_and_a_picture(carbonx, series, tmp_path):
    series.drop(series.index[500:520]).to_csv(tmp_path / "gappy.csv")
    code, out, err = carbonx("impute", tmp_path / "gappy.csv", "--plot", tmp_path / "filled.png")
    assert (code, len(out.splitlines())) == (0, len(series) + 1)
    assert "Filled 20 of 1,440" in err
    assert (tmp_path / "filled.png").read_bytes().startswith(b"\x89PNG")


def test_britains_false_zeros_are_found(shared_data):
    rows = impute(shared_data / "subhourly/britain_30min.parquet", clean=True, model="linear")
    assert (rows["fault"] == "false zero").sum() == 5


def test_one_stray_reading_does_not_set_the_step(series, caplog):
    stray = pd.Series([1.0], [series.index[9] + pd.Timedelta(minutes=5)], name=series.name)
    assert impute(pd.concat([series, stray]))["value"].tolist() == series.tolist()
    assert "left out 1 readings" in caplog.text
