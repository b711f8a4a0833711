import json
import shutil
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from carbonx_graph import InputError, backtest, explain, finetune, forecast, score
from carbonx_graph.api.finetuning import weather as tuning
from carbonx_graph.core.panel import Forecasts, hour_of
from carbonx_graph.data.readers.series import read_panel
from carbonx_graph.data.readers.weather import read_weather
from carbonx_graph.stages.weather.reach import fade_uncovered
from carbonx_graph.stages.weather.stage import WeatherStage

DAYS = 150
TIMES = pd.date_range("2024-01-01", periods=24 * (DAYS + 5), freq="h", tz="UTC")
NUMBERS = ["forecast", "lower", "upper"]
LATE = {"model": "ewma", "start": "2024-04-20"}


def gusts(seed):
    return lfilter([0.25], [1, -0.97], np.random.default_rng(seed).standard_normal(len(TIMES)))


WIND, NOISE = gusts(0), 0.03 * np.random.default_rng(1).standard_normal(len(TIMES))
SERIES = pd.DataFrame(
    {"windy": 300 * np.exp(-0.25 * WIND + NOISE), "calm": 500 * np.exp(0.1 * gusts(2))}, TIMES
)[: 24 * DAYS]


def runs(grid="windy", **variables):
    """Daily three-hourly runs to 96 hours, which get the variables right."""
    hours = np.add.outer(24 * np.arange(DAYS + 1), np.arange(0, 97, 3))
    columns = {name: values[hours.ravel()] for name, values in variables.items()}
    return pd.DataFrame(
        {"issued": TIMES[hours[:, 0]].repeat(33), "time": TIMES[hours.ravel()], "grid": grid, **columns}
    )


WEATHER = runs(wind=WIND, temperature=280 + gusts(3))


def mape(rows, grid="windy"):
    return score(rows, by="grid").set_index("grid").loc[grid, "mape"]


def mae(rows):
    return (rows["forecast"] - rows["actual"]).abs().mean()


@pytest.fixture(scope="module")
def plain():
    return backtest(SERIES, **LATE)


def test_weather_lowers_the_error_and_narrows_the_intervals_of_its_grid_alone(plain, caplog):
    rows = backtest(SERIES, weather=WEATHER, **LATE)
    before, after = (score(frame, by="grid").set_index("grid").loc["windy"] for frame in (plain, rows))
    assert after["mape"] < 0.4 * before["mape"]
    assert after["width"] < 0.6 * before["width"]
    assert after["coverage"] > 92
    calm = rows["grid"] == "calm"
    pd.testing.assert_frame_equal(rows.loc[calm, NUMBERS], plain.loc[calm, NUMBERS])
    assert rows.groupby("grid")["stages"].last().tolist() == ["ewma+conformal", "ewma+weather+conformal"]
    assert "weather is off for 'calm'" in caplog.text


def test_weather_that_is_noise_does_next_to_no_harm(plain):
    rows = backtest(SERIES, weather=runs(**{f"v{seed}": gusts(seed) for seed in range(10, 16)}), **LATE)
    assert mape(rows) < 1.03 * mape(plain)


@settings(max_examples=8)
@given(hour=st.integers(800, 3000), delay=st.sampled_from([0, 5]), point=st.sampled_from(["mean", None]))
def test_nothing_unknown_at_the_origin_changes_a_forecast(hour, delay, point):
    origin, later_series, later_weather = TIMES[hour], SERIES.copy(), WEATHER.copy()
    later_series.iloc[hour:] = 77
    later_weather.loc[WEATHER["issued"] + pd.Timedelta(hours=delay) > origin, ["wind", "temperature"]] = 9
    options = {"origin": origin, "model": "ewma", "weather_delay": delay, "point": point}
    expected = forecast(SERIES, weather=WEATHER, **options)
    assert expected["stages"].str.contains("weather").any()
    pd.testing.assert_frame_equal(forecast(later_series, weather=later_weather, **options), expected)


def test_the_run_issued_at_the_origin_is_used_unless_it_is_delayed():
    stormy = WEATHER.assign(wind=WEATHER["wind"] + 2 * (WEATHER["issued"] == TIMES[24 * DAYS]))
    usual, storm, usual_late, storm_late = (
        forecast(SERIES["windy"], weather=weather, weather_delay=delay, model="ewma")["forecast"]
        for delay in (0, "30min")
        for weather in (WEATHER, stormy)
    )
    assert storm.mean() < 0.8 * usual.mean()
    assert storm_late.tolist() == usual_late.tolist()


@pytest.mark.parametrize("point", [None, "mean"])
def test_a_backtest_row_is_the_live_forecast_whatever_the_horizon(point):
    origin = TIMES[24 * 130 + 7]
    rows = backtest(SERIES, weather=WEATHER, model="ewma", point=point, start=origin - pd.Timedelta(days=9))
    live = forecast(SERIES[SERIES.index < origin], 5, weather=WEATHER, model="ewma", point=point)
    same = rows[rows["origin"] == origin].groupby("grid").head(5)
    np.testing.assert_allclose(same[NUMBERS], live[NUMBERS], rtol=1e-3)


def test_missing_runs_and_variables_still_help(plain):
    random = np.random.default_rng(0)
    patchy = WEATHER[(random.random(DAYS + 1) > 0.3).repeat(33)]
    patchy = patchy.assign(
        temperature=patchy["temperature"].mask(random.random(len(patchy)) < 0.5), never=np.nan, flat=1.0
    )
    assert mape(backtest(SERIES, weather=patchy, **LATE)) < 0.55 * mape(plain)


def test_the_correction_fades_back_to_the_model_after_the_weather_ends():
    with_weather, without = (
        forecast(SERIES["windy"], 168, weather=weather, model="ewma")["forecast"]
        for weather in (WEATHER, None)
    )
    assert (with_weather[:100] != without[:100]).all()
    assert with_weather[120:].tolist() == without[120:].tolist()
    faded = fade_uncovered(np.full((2, 40), 0.48), np.arange(40) < np.array([[10], [0]]))
    assert faded[0, [9, 10, 21, 33]] == pytest.approx([0.48, 0.46, 0.24, 0])
    assert np.isnan(faded[1]).all()


def test_with_little_history_there_is_no_correction(caplog):
    short = SERIES["windy"][-24 * 5 :]
    rows = forecast(short, weather=WEATHER, model="ewma")
    assert rows["forecast"].tolist() == forecast(short, model="ewma")["forecast"].tolist()
    assert "judging it takes 7 days" in caplog.text


def test_weather_without_issue_times_or_a_grid_works_and_warns(plain, caplog):
    undated = pd.DataFrame({"price": 40 - 9 * WIND}, TIMES)
    assert mape(backtest(SERIES, weather=undated, **LATE)) < 0.4 * mape(plain)
    assert "optimistic" in caplog.text
    with pytest.raises(InputError, match="issue times"):
        forecast(SERIES, weather=undated, weather_delay=3)


def test_a_neighbours_weather_crosses_the_border_and_is_explained():
    series = SERIES.assign(importer=0.6 * SERIES["windy"].shift(3) * np.exp(NOISE[::-1][: len(SERIES)]))
    flows = pd.DataFrame({"time": series.index, "from_grid": "windy", "to_grid": "importer", "mw": 500.0})
    alone, relayed = (
        mape(backtest(series, 24, flows=flows, weather=weather, **LATE), "importer")
        for weather in (None, WEATHER)
    )
    assert relayed < 0.65 * alone

    options = {"flows": flows, "weather": WEATHER, "model": "ewma"}
    rows = explain(series, 24, grid="importer", **options)
    refined = forecast(series, 24, **options).query("grid == 'importer'")["forecast"].mean()
    assert rows["neighbour"][0] == "windy"
    assert rows["unrefined"][0] + rows["contribution"].sum() == pytest.approx(refined, rel=1e-4)


def test_a_mean_is_lifted_from_zero_and_keeps_the_total():
    series = pd.Series((200 * (0.3 - WIND)).clip(0), TIMES, name="windy")[: 24 * DAYS]
    plain, rows = (backtest(series, weather=given, point="mean", **LATE) for given in (None, WEATHER))
    assert (rows["actual"] == 0).mean() > 0.2
    assert mae(rows) < 0.45 * mae(plain)
    assert rows["forecast"].sum() == pytest.approx(rows["actual"].sum(), rel=0.08)
    assert (
        (rows["lower"] >= 0) & (rows["lower"] <= rows["forecast"]) & (rows["forecast"] <= rows["upper"])
    ).all()

    origins = hour_of(TIMES[0]) + 24 * np.arange(2, DAYS - 4)
    panel, zeros = read_panel(series), np.zeros((len(origins), 1, 96), np.float32)
    stage, actual = WeatherStage(read_weather(WEATHER), additive=True), panel.windows(origins, 96)
    lifted, _ = stage.refine(panel, Forecasts(origins, zeros, zeros, zeros + 1, target="mean"), actual, 100)
    assert lifted.point[actual[100:] > 150].min() > 0
    assert lifted.without_weather().point.max() < 1e-6


def test_each_point_is_aimed_at():
    noisy = SERIES["windy"] * np.exp(0.6 * np.random.default_rng(2).standard_normal(len(SERIES)))
    panel, origins = read_panel(noisy), hour_of(TIMES[0]) + 24 * np.arange(2, DAYS - 4)
    flat, stage = np.full((len(origins), 1, 96), 300, np.float32), WeatherStage(read_weather(WEATHER), True)
    median = read_panel(SERIES["windy"]).windows(origins, 96)[100:].mean()
    for target, ratio in {"mean": np.exp(0.18), "median": 1, "mape": np.exp(-0.36)}.items():
        forecasts = Forecasts(origins, flat, flat, flat, target=target)
        points = stage.correct(panel, forecasts, panel.windows(origins, 96), 100).points(flat[100:])
        assert points.mean() / median == pytest.approx(ratio, abs=0.1)


def test_the_first_hour_of_a_model_that_starts_from_the_last_value_is_not_spoilt():
    panel, origins = read_panel(SERIES["calm"]), hour_of(TIMES[0]) + 24 * np.arange(2, DAYS - 4)
    last, actual = panel.windows(origins - 1, 1).repeat(96, axis=2), panel.windows(origins, 96)
    stage = WeatherStage(read_weather(runs("calm", wind=gusts(2) + 0.7 * gusts(9))), additive=True)
    refined, _ = stage.refine(panel, Forecasts(origins, last, last, last, target="mean"), actual, 60)
    before, after = (np.abs(point - actual[60:]).mean(axis=(0, 1)) for point in (last[60:], refined.point))
    assert after[0] < 1.01 * before[0]
    assert after[48] < 0.7 * before[48]


def test_each_variable_is_used_as_far_as_it_reaches():
    rough = runs(weather=WIND + 0.7 * gusts(7))
    exact = runs(operator=WIND)["operator"].where(rough["time"] - rough["issued"] <= pd.Timedelta(hours=24))
    errors = {}
    for name, weather in {"far": rough, "both": rough.assign(operator=exact)}.items():
        rows = backtest(SERIES["windy"], weather=weather, point="mean", **LATE)
        errors[name] = [mae(day) for _, day in rows.groupby((rows["time"] - rows["origin"]).dt.days)]
    assert errors["both"][0] < 0.6 * errors["far"][0]
    assert errors["both"][2:] == pytest.approx(errors["far"][2:], rel=0.02)


@pytest.fixture(scope="module")
def stepped():
    """A grid whose turbines run only in a band of wind speeds, and its generation."""
    wind_mw = pd.Series(600 * (np.abs(WIND) < 0.7) + 20.0, TIMES)[: 24 * DAYS]
    generation = pd.DataFrame({"wind": wind_mw, "gas": 1000 - wind_mw}).rename_axis("time")
    return (0.49 * generation["gas"] * np.exp(NOISE[: 24 * DAYS])).rename("windy"), generation


@pytest.fixture(scope="module")
def trained(stepped, tmp_path_factory):
    folder = tmp_path_factory.mktemp("trained") / "own"
    options = {"weather": WEATHER, "generation": stepped[1], "model": "ewma", "until": LATE["start"]}
    return folder, finetune(stepped[0], folder, steps=150, **options).iloc[0]


def test_a_trained_model_beats_the_stage_on_later_data(stepped, trained):
    (series, generation), (folder, summary) = stepped, trained
    assert summary["improved"]
    assert summary["after"] < summary["before"]
    rows = backtest(series, weather=WEATHER, generation=generation, model=folder, start=LATE["start"])
    assert mape(rows) < 0.95 * mape(backtest(series, weather=WEATHER, **LATE))
    assert set(rows["stages"]) == {"own+weather+conformal"}
    assert sorted(path.name for path in folder.iterdir()) == ["carbonx.json", "weights.safetensors"]
    assert json.loads((folder / "carbonx.json").read_text())["format_version"] == 2


def test_a_trained_model_sees_nothing_after_its_origin_and_finds_variables_by_name(stepped, trained):
    (series, generation), origin = stepped, TIMES[24 * 140 + 3]
    expected = forecast(series, weather=WEATHER, generation=generation, model=trained[0], origin=origin)
    known = WEATHER[WEATHER["issued"] <= origin].iloc[:, ::-1].assign(extra=1.0)
    before = series.index < origin
    live = forecast(series[before], weather=known, generation=generation[before], model=trained[0])
    np.testing.assert_allclose(live[NUMBERS], expected[NUMBERS], rtol=1e-5)


def test_missing_or_needless_inputs_name_the_remedy(stepped, trained, tmp_path):
    series, generation = stepped
    cases = {
        "Add generation": {"model": trained[0], "weather": WEATHER},
        "trained on 'wind'": {
            "model": trained[0],
            "weather": WEATHER.drop(columns="wind"),
            "generation": generation,
        },
        "same grid names": {"weather": WEATHER.assign(grid="elsewhere")},
        "is read by": {"generation": generation},
        "from 0 to 7d": {"weather": WEATHER, "weather_delay": "-1"},
    }
    for message, options in cases.items():
        with pytest.raises(InputError, match=message):
            forecast(series, **options)
    with pytest.raises(InputError, match="Add weather"):
        finetune(series, tmp_path / "model", generation=generation)
    with pytest.raises(InputError, match="No grid has a week"):
        finetune(series, tmp_path / "model", weather=WEATHER[-100:], model="ewma")
    with pytest.raises(InputError, match="Add weather"):
        finetune(series, tmp_path / "model", weather_delay="4h")
    assert not list(tmp_path.iterdir())


def test_the_commands_take_weather(carbonx, tmp_path):
    SERIES[["windy"]].to_csv(tmp_path / "series.csv")
    WEATHER.to_csv(tmp_path / "weather.csv", index=False)
    inputs = tmp_path / "series.csv", "--weather", tmp_path / "weather.csv", "--weather-delay", "4h"
    code, out, _ = carbonx("finetune", *inputs, "--model", "ewma", "--steps", 4, "-o", tmp_path / "own")
    assert (code, "gain_percent" in out) == (0, True)
    code, out, _ = carbonx("forecast", *inputs, "--model", tmp_path / "own")
    assert (code, out.count("own+weather")) == (0, 96)


def test_another_grids_variables_change_nothing():
    others = runs("calm", **{f"a{seed}": gusts(seed) for seed in range(6)})
    alone, beside = (
        forecast(SERIES["windy"], weather=given, model="ewma") for given in (WEATHER, [WEATHER, others])
    )
    pd.testing.assert_frame_equal(beside, alone)


def test_generation_that_misses_the_series_is_named(stepped, trained, tmp_path, caplog):
    series, generation = stepped
    forecast(series, weather=WEATHER, generation=generation[:-30], model=trained[0])
    assert "No generation of 'windy'" in caplog.text
    with pytest.raises(InputError, match="same period"):
        finetune(series[2000:], tmp_path / "own", weather=WEATHER, generation=generation[:100])


def test_a_trained_model_carries_its_base_wherever_it_goes(tmp_path):
    series = SERIES["windy"][: 24 * 60]
    finetune(series, tmp_path / "base", steps=20)
    finetune(series, tmp_path / "own", model=tmp_path / "base", weather=WEATHER, steps=8)
    expected = forecast(SERIES["windy"], weather=WEATHER, model=tmp_path / "own")
    shutil.rmtree(tmp_path / "base")
    (tmp_path / "elsewhere").mkdir()
    moved = (tmp_path / "own").rename(tmp_path / "elsewhere/own")
    pd.testing.assert_frame_equal(forecast(SERIES["windy"], weather=WEATHER, model=moved), expected)


def test_training_does_not_resume_over_a_base_that_has_changed(tmp_path, monkeypatch):
    options = {"weather": WEATHER.drop(columns="grid"), "model": tmp_path / "base", "steps": 4}
    finetune(SERIES, tmp_path / "base", model="mlp:1", steps=2)
    with monkeypatch.context() as patch:
        patch.setattr(tuning.WeatherTunedModel, "save", Mock(side_effect=KeyboardInterrupt))
        with pytest.raises(KeyboardInterrupt):
            finetune(SERIES, tmp_path / "own", **options)
    finetune(SERIES, tmp_path / "base", model="mlp:1", steps=2, seed=1)
    with pytest.raises(InputError, match="other data or settings"):
        finetune(SERIES, tmp_path / "own", **options)


def test_interrupted_training_repeats_only_the_unfinished_grid(tmp_path, monkeypatch):
    options = {"weather": WEATHER.drop(columns="grid"), "model": "ewma", "steps": 40}
    unbroken = finetune(SERIES, tmp_path / "unbroken", **options)
    started, fit_grid = [], tuning.fit_grid

    def interrupted_once(base, stage, panel, *arguments, **keywords):
        started.append(panel.grids[0])
        if len(started) == 2:
            raise KeyboardInterrupt
        return fit_grid(base, stage, panel, *arguments, **keywords)

    monkeypatch.setattr(tuning, "fit_grid", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        finetune(SERIES, tmp_path / "own", **options)
    for other in ({"weather": options["weather"].assign(wind=1.0)}, {"seed": 1}):
        with pytest.raises(InputError, match="other data or settings"):
            finetune(SERIES, tmp_path / "own", **options | other)
    with pytest.raises(InputError, match="other data or settings"):
        finetune(SERIES, tmp_path / "own", target="calm", steps=2)
    pd.testing.assert_frame_equal(finetune(SERIES, tmp_path / "own", **options), unbroken)
    assert started == ["calm", "windy", "windy"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["own", "unbroken"]
    weights = [(tmp_path / name / "weights.safetensors").read_bytes() for name in ("own", "unbroken")]
    assert weights[0] == weights[1]
