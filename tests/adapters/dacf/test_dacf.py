import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from carbonx_graph import InputError, backtest, forecast, score
from carbonx_graph.adapters.dacf import fitting as dacf_fitting

TIMES = pd.date_range("2023-11-01", "2024-01-25", freq="h", tz="UTC", inclusive="left")
NEW_YEAR, ORIGIN = pd.Timestamp("2024-01-01", tz="UTC"), pd.Timestamp("2024-01-10", tz="UTC")
PERIOD = {"start": "2024-01-01", "end": "2024-01-20"}
NUMBERS = ["forecast", "lower", "upper", "mix_gas", "mix_wind"]


@pytest.fixture(autouse=True)
def brief_training(monkeypatch):
    monkeypatch.setattr(dacf_fitting, "SCHEDULE", replace(dacf_fitting.SCHEDULE, steps=60, check_every=20))
    monkeypatch.setattr(dacf_fitting, "_TRAINING_PAIRS", 4000)
    monkeypatch.setattr(dacf_fitting, "_VALIDATION_PAIRS", 500)


def tidy(grid="A", times=TIMES, **mw):
    frame = pd.DataFrame({"time": times, "grid": grid, **mw})
    return frame.melt(["time", "grid"], var_name="source", value_name="mw")


def runs(name, values, grid="A"):
    """Daily runs that know `values` exactly, every 3 hours to 96."""
    issued, leads = np.meshgrid(np.arange(0, len(TIMES) - 96, 24), np.arange(0, 97, 3))
    hours = (issued + leads).ravel()
    return pd.DataFrame(
        {"issued": TIMES[issued.ravel()], "time": TIMES[hours], "grid": grid, name: values[hours]}
    )


def windy(grid="A", seed=0):
    random = np.random.default_rng(seed)
    speed = lfilter([0.03], [1, -1.8, 0.81], random.normal(size=len(TIMES)))
    wind = 500 + 450 * np.tanh(speed)
    gas = 900 + 100 * np.sin(TIMES.hour.to_numpy() / 24 * 2 * np.pi) - wind / 2
    return {
        "data": pd.DataFrame({"time": TIMES, "grid": grid, "value": (490 * gas + 11 * wind) / (gas + wind)}),
        "generation": tidy(grid, gas=gas, wind=wind),
        "weather": runs("speed", speed, grid),
    }


def steady(value=500.0, **mw):
    return {"data": pd.DataFrame({"time": TIMES, "grid": "A", "value": value}), "generation": tidy(**mw)}


def live(given, model="dacf", horizon=24, origin=ORIGIN, **changes):
    return forecast(**given | changes, horizon=horizon, model=model, origin=origin)


def saved(frame, path):
    frame.to_csv(path, index=False)
    return path


@pytest.mark.parametrize(("model", "expected"), [("dacf", 349.6), ("dacf:factors=direct", 302.0)])
def test_a_known_mix_gives_the_intensity_worked_by_hand(model, expected, caplog):
    # 0.3 × 820 + 0.2 × 490 + 0.1 × 12 + 0.4 × 11, or 0.3 × 760 + 0.2 × 370. Storage has no factor.
    given = steady(expected, coal=300, gas=200, nuclear=100, wind=400, battery=250)
    rows = live(given, model)
    np.testing.assert_allclose(rows["forecast"], expected, rtol=1e-4)
    np.testing.assert_allclose(rows[["mix_coal", "mix_storage"]], [[300, 250]] * 24, rtol=1e-3)
    assert "implies" not in caplog.text


def test_a_table_rates_the_sources_of_one_fuel_apart(tmp_path, caplog):
    table = pd.DataFrame({"source": ["lignite", "coal", "wind"], "factor": [1100, 800, 0]})
    rows = live(
        steady(100, lignite=100, coal=300, wind=600), f"dacf:factors={saved(table, tmp_path / 'f.csv')}"
    )
    np.testing.assert_allclose(rows["forecast"], (110_000 + 240_000) / 1000, rtol=1e-4)
    assert "on average 250 gCO2eq/kWh from the series" in caplog.text


@pytest.mark.parametrize("origin", [NEW_YEAR, ORIGIN + pd.Timedelta(hours=7)])
def test_nothing_from_the_origin_on_changes_a_forecast(origin):
    given, changed = windy(), windy()
    changed["data"].loc[origin <= TIMES, "value"] *= 3
    changed["generation"].loc[changed["generation"]["time"] >= origin, "mw"] *= 3
    changed["generation"] = pd.concat([changed["generation"], tidy(times=TIMES[origin <= TIMES], coal=900)])
    later = changed["weather"]["issued"] > origin
    changed["weather"].loc[later, "speed"] += 5
    changed["weather"].loc[later, "cloud"] = np.arange(later.sum())
    pd.testing.assert_frame_equal(live(given, origin=origin), live(changed, origin=origin))


def test_a_live_forecast_is_that_days_row_of_a_backtest_across_a_retraining():
    given = windy()
    for frame in given.values():
        for column in {"time", "issued"} & set(frame):
            frame[column] -= pd.Timedelta(days=20)
    given["generation"] = pd.concat(
        [given["generation"], tidy(times=TIMES - pd.Timedelta(days=200), gas=700)]
    )
    rows = backtest(**given, horizon=24, model="dacf", start="2023-12-29", end="2024-01-03")
    for origin in (NEW_YEAR - pd.Timedelta(days=1), NEW_YEAR + pd.Timedelta(days=1)):
        np.testing.assert_allclose(
            live(given, origin=origin)[NUMBERS], rows[rows["origin"] == origin][NUMBERS], 1e-4
        )


def test_weather_helps_a_windy_grid_and_reaches_gas_only_when_asked():
    given = windy()
    plain, renewables, every = (
        backtest(**given | changes, horizon=48, model=model, **PERIOD)
        for model, changes in [("dacf", {"weather": None}), ("dacf", {}), ("dacf:weather=all", {})]
    )
    errors = [score(rows)["mape"][0] for rows in (plain, renewables, every)]
    assert errors[2] < errors[1] < 0.7 * errors[0]
    assert 85 < score(renewables)["coverage"][0] < 100
    assert (renewables["upper"] - renewables["lower"]).mean() < (plain["upper"] - plain["lower"]).mean()


def test_other_grids_change_nothing_and_a_fuel_that_a_grid_lacks_is_blank(caplog):
    given, other = windy(), windy("B", seed=1)
    other["generation"] = other["generation"].replace({"source": {"gas": "coal"}})
    other["weather"] = other["weather"].rename(columns={"speed": "breeze"})
    both = {name: pd.concat([other[name], given[name]]) for name in given}
    rows = live(both, data=pd.concat([both["data"], given["data"].assign(grid="C")]))
    np.testing.assert_array_equal(rows[rows["grid"] == "A"][NUMBERS], live(given)[NUMBERS])
    assert rows["mix_coal"].isna().tolist() == [True] * 24 + [False] * 24
    assert "cannot forecast 'C'" in caplog.text


def test_gaps_missing_runs_and_long_horizons_give_a_whole_forecast():
    given = windy()
    generation = given["generation"].sample(frac=0.8, random_state=0)
    given["generation"] = generation[~generation["time"].between("2024-01-09 15:00Z", ORIGIN)]
    given["weather"] = given["weather"][~given["weather"]["issued"].between("2024-01-05 00:00Z", ORIGIN)]
    rows = live(given, horizon=200)
    assert (rows[NUMBERS] >= 0).all(axis=None)
    assert rows["mix_gas"].between(300, 1000).all()
    np.testing.assert_array_equal(rows["mix_wind"][96:120], rows["mix_wind"][120:144])


def test_a_source_is_never_negative():
    solar = 500 * np.sin(TIMES.hour.to_numpy() / 24 * 2 * np.pi) * np.random.default_rng(0).random(len(TIMES))
    assert live(steady(gas=500, solar=solar), horizon=96)["mix_solar"].min() == 0


def test_new_and_silent_sources_and_unusable_weather_are_named(caplog):
    given = steady(
        gas=500, wind=np.where(TIMES >= NEW_YEAR, 500, np.nan), oil=np.where(TIMES.month == 11, 9, np.nan)
    )
    rows = live(given, weather=windy()["weather"].query("issued > @NEW_YEAR"))
    np.testing.assert_allclose(rows["forecast"], (490 + 11) / 2, rtol=1e-3)
    for notice in ("'wind' had too few values", "'oil' reported nothing", "no weather before 2024-01-01"):
        assert notice in caplog.text


def test_an_adapter_replaces_one_source():
    given = windy()
    rows = live(given, "dacf:wind=seasonal-naive")
    yesterday = given["generation"].query("source == 'wind' and time < @ORIGIN")["mw"][-24:]
    np.testing.assert_allclose(rows["mix_wind"], yesterday, rtol=1e-5)
    np.testing.assert_array_equal(rows["mix_gas"], live(given)["mix_gas"])


def test_a_published_forecast_counts_once_issued_and_the_network_fills_the_rest(tmp_path, caplog):
    hours = pd.date_range(ORIGIN, periods=24, freq="h")
    early = pd.DataFrame({"issued": ORIGIN, "time": hours[:12], "wind onshore": 1000, "wind offshore": 500})
    late = pd.DataFrame({"issued": hours[1], "time": hours, "wind onshore": 7, "wind offshore": 7})
    rows = live(steady(gas=500, wind=500), f"dacf:wind={saved(pd.concat([early, late]), tmp_path / 'w.csv')}")
    np.testing.assert_allclose(rows["forecast"], [(490 + 3 * 11) / 4] * 12 + [(490 + 11) / 2] * 12, rtol=1e-3)
    assert "no wind forecast for 12 of the 24 hours" in caplog.text
    with pytest.raises(InputError, match="Name the column of its MW gas"):
        live(windy(), f"dacf:gas={tmp_path / 'w.csv'}")


@pytest.mark.parametrize(
    ("model", "changes", "message"),
    [
        ("dacf:sun=bundled", {}, "for factors, weather, biomass, coal"),
        ("dacf:wind", {}, "with a value"),
        ("dacf:wind=ewma,wind=ewma", {}, "once"),
        ("dacf:factors=nope", {}, "lifecycle, direct or a path"),
        ("dacf:weather=nope", {}, "renewables or all"),
        ("dacf:wind=nope", {}, "no model or file.*bundled"),
        ("dacf:wind=lstm", {}, "from its past alone"),
        ("dacf:solar=ewma", {}, "no 'solar' to replace. Use gas, wind"),
        ("dacf", {"generation": None}, "Add generation=FILE"),
        ("dacf", {"origin": "2023-12-20"}, "28 days of generation before 2023-07-01"),
    ],
)
def test_bad_input_names_the_remedy(model, changes, message):
    with pytest.raises(InputError, match=message):
        live(steady(gas=500, wind=500), model, **changes)


def test_stale_generation_gives_no_forecast_and_says_why(caplog):
    with pytest.raises(InputError):
        live(steady(gas=500), generation=tidy(times=TIMES[TIMES < NEW_YEAR], gas=500))
    assert "12 hours in the week before the origin. Give more `generation`" in caplog.text


def test_the_command_writes_the_mix_behind_the_intensity(carbonx, tmp_path):
    series, generation, weather = (saved(frame, tmp_path / f"{name}.csv") for name, frame in windy().items())
    inputs = "--generation", generation, "--weather", weather
    code, out, _ = carbonx(
        "forecast", series, "--model", "dacf:wind=bundled", *inputs, "--origin", "2024-01-10"
    )
    rows = pd.read_csv(io.StringIO(out))
    assert (code, len(rows)) == (0, 96)
    gas, wind = rows["mix_gas"], rows["mix_wind"]
    np.testing.assert_allclose(rows["forecast"], (490 * gas + 11 * wind) / (gas + wind), rtol=1e-3)
