from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from carbonx_graph import InputError, backtest, explain, forecast
from carbonx_graph.adapters.registry import load_adapter
from carbonx_graph.adapters.regression.effects import local_effects
from carbonx_graph.adapters.regression.fitting import NothingLearnedError
from carbonx_graph.adapters.regression.model import Gam
from carbonx_graph.core.forecaster import Inputs
from carbonx_graph.core.panel import Panel, Weather, hour_of
from carbonx_graph.data.readers.series import read_panel
from carbonx_graph.data.readers.weather import read_weather
from carbonx_graph.graph.inference.methods import Inference

TIMES = pd.date_range("2024-02-20", "2024-07-10", freq="h", tz="UTC", inclusive="left")
APRIL, JULY = (hour_of(pd.Timestamp(day, tz="UTC")) for day in ("2024-04-01", "2024-07-01"))
ORIGIN = APRIL + 5 * 24
RANDOM = np.random.default_rng(0)
TEMPERATURE = 12 + lfilter([1.5], [1, -0.97], RANDOM.standard_normal((3, len(TIMES))))
DAILY = 100 * np.sin(2 * np.pi * TIMES.hour.to_numpy() / 24)
LOAD = 1000 + 30 * (15 - TEMPERATURE).clip(0) + DAILY + 10 * RANDOM.standard_normal(TEMPERATURE.shape)
HEATED = pd.DataFrame(LOAD.T, TIMES, ["a", "b", "c"])
PANEL = read_panel(HEATED)
WEATHER_ROWS = replace(PANEL, values=TEMPERATURE).to_frame().rename(columns={"value": "temperature"})
QUICK = ["gam", "gcn:steps=20", "sage:steps=20", "gat:steps=20"]


def runs(temperature=TEMPERATURE, changed_from=None):
    """Issue a run each midnight for two days. Those issued after `changed_from` are far off."""
    rows, days, leads = np.indices((3, len(TIMES) // 24 - 1, 48)).reshape(3, -1)
    issued = PANEL.start + 24 * days
    values = temperature[rows, 24 * days + leads] + 50 * (issued > (changed_from or np.inf))
    return Weather.of(PANEL.grids, ("temperature",), rows, issued + leads, issued, values[:, None])


def replay(model, panel=PANEL, weather=None, origins=(ORIGIN,), horizon=24):
    inputs = Inputs(weather=weather, graph=Inference("correlation"))
    served = load_adapter(model).replay(panel, inputs, np.array(origins), horizon, 90)
    return np.stack([served.lower, served.point, served.upper])


@pytest.fixture(scope="module")
def valley():
    """Only `a` has a thermometer. `b` shares its weather, and `c` has weather of its own."""
    return HEATED.assign(b=HEATED["a"] + 10 * np.random.default_rng(1).standard_normal(len(TIMES)))


@pytest.mark.parametrize("model", QUICK)
def test_the_longest_horizon_outruns_the_weather_and_starts_as_the_shortest(model):
    served = replay(model, weather=runs(), horizon=504)
    lower, point, upper = served
    assert ((lower > 0) & (lower < point) & (point < upper)).all()
    np.testing.assert_allclose(point[0].mean(axis=1), LOAD.mean(axis=1), rtol=0.2)
    np.testing.assert_allclose(replay(model, weather=runs(), horizon=1), served[..., :1], rtol=1e-5)


@pytest.mark.parametrize("model", ["gam", "sage:steps=20"])
@pytest.mark.parametrize("origin", [APRIL, ORIGIN + 7])
def test_nothing_from_the_origin_on_changes_a_forecast(model, origin):
    later = np.arange(PANEL.start, PANEL.end) >= origin
    values = np.vstack([np.where(later, 9 * PANEL.values[::-1], PANEL.values), np.where(later, 5, np.nan)])
    panel = Panel((*PANEL.grids, "new"), PANEL.start, values.astype(PANEL.values.dtype))
    changed = replay(model, panel, runs(changed_from=origin), [origin], 200)
    np.testing.assert_allclose(changed[:, :, :3], replay(model, PANEL, runs(), [origin], 200), rtol=1e-5)
    assert np.isnan(changed[:, :, 3]).all()


def test_a_live_mixture_equals_that_day_of_a_backtest_and_has_no_head():
    options = {"model": ["gcn:steps=20", "sage:steps=20"], "graph": "correlation", "weather": WEATHER_ROWS}
    rows = backtest(HEATED, 24, start="2024-06-29", end="2024-07-04", **options)
    live = forecast(HEATED[:"2024-07-01"], 24, **options)
    numbers = ["forecast", "lower", "upper", "weight_sage:steps=20"]
    np.testing.assert_allclose(rows.loc[rows["origin"] == "2024-07-02", numbers], live[numbers], atol=0.01)
    assert set(live["stages"]) == {"mix(gcn:steps=20, sage:steps=20)+conformal"}


@pytest.mark.parametrize("model", ["gam", "gam:lags=no", "gcn:steps=200,lags=no"])
def test_the_weather_is_learned_and_the_own_bounds_cover(model):
    origins = APRIL + 24 * np.arange(60)
    lower, point, upper = replay(model, weather=runs(), origins=origins)
    actual = PANEL.windows(origins, 24)
    assert np.abs(point - actual).mean() < 0.25 * np.abs(LOAD - DAILY - LOAD.mean()).mean()
    assert 0.75 < ((lower < actual) & (actual < upper)).mean() < 0.98


@pytest.mark.parametrize("family", ["gcn", "sage", "gat"])
def test_edges_lend_a_grid_its_neighbours_weather(valley, family):
    panel, origins = read_panel(valley), APRIL + 24 * np.arange(60)
    weather = read_weather(WEATHER_ROWS.query("grid == 'a'"))
    joined, alone = (
        np.abs(replay(model, panel, weather, origins)[1] - panel.windows(origins, 24))[:, 1].mean()
        for model in (f"{family}:steps=80", f"{family}:steps=80,graph=identity")
    )
    assert joined < 0.5 * alone


@pytest.mark.parametrize("model", ["gam", "sage:steps=20"])
def test_gaps_zeros_and_constants_are_served_and_a_stale_grid_is_not(model):
    values = np.vstack([PANEL.values, PANEL.values[:1]])
    values[0, ::5] = values[0, ORIGIN - 72 - PANEL.start :] = values[3, 30 * 24 :] = np.nan
    values[1], values[2] = 0, 412.3
    served = replay(model, Panel((*PANEL.grids, "d"), PANEL.start, values), origins=[ORIGIN, ORIGIN + 480])
    assert np.isfinite(served[:, :, :3]).all()
    np.testing.assert_allclose(served[:, :, 1], 0, atol=1e-6)
    np.testing.assert_allclose(served[:, :, 2], 412.3, rtol=1e-3)
    assert np.isnan(served[1, :, 3, 0]).tolist() == [False, True]


def test_a_quarter_with_too_little_history_has_no_forecast():
    early, late = replay("gam", origins=[APRIL - 24, APRIL]).swapaxes(0, 1)
    assert np.isnan(early).all()
    assert np.isfinite(late).all()
    with pytest.raises(InputError, match="28 days of values before 2024-01-01"):
        forecast(HEATED[:"2024-03-30"], model="gam")


def test_what_a_forecast_does_without_is_named(caplog):
    history = HEATED[:"2024-04-10"].assign(young=HEATED["a"]["2024-03-20":])
    weather = WEATHER_ROWS.query("grid == 'a' or (grid == 'b' and time < '2024-04-05T00:00Z')")
    assert set(forecast(history, 24, model="gam", weather=weather)["grid"]) == {"a", "b", "c"}
    for notice in ("No forecast for 'young'", "no weather of 'c'", "lacks weather of 'b'"):
        assert notice in caplog.text


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("sage", "Add graph=METHOD"),
        ("sage:dtw", "OPTION=VALUE"),
        ("gam:graph=dtw", "for lags"),
        ("gcn:graph=near", "or identity"),
        ("gat:steps=0", "whole number from 1"),
        ("gam:lags=7", "yes or no"),
        ("gam:lags=no,lags=no", "once"),
    ],
)
def test_bad_options_name_the_remedy(model, message):
    with pytest.raises(InputError, match=message):
        forecast(HEATED, model=model)


def test_local_effects_are_not_misled_by_an_input_that_moves_along():
    first = np.random.default_rng(0).uniform(-1, 1, (2000, 1))
    inputs = np.stack([first, first + 0.01], axis=2)
    edges, effects = local_effects(lambda given: given[..., 0] ** 2 + 5 * given[..., 1], inputs, 0)
    np.testing.assert_allclose(effects, edges**2 - 1 / 3, atol=0.02)


def test_the_gam_is_explained_by_effects_in_the_units_given(tmp_path):
    rows = explain(HEATED, model="gam:lags=no", weather=WEATHER_ROWS, grid="b", plot=tmp_path / "gam.png")
    curve = rows[rows["input"] == "temperature"]
    cold, mild, warm = np.interp([5, 17, 22], curve["at"], curve["effect"])
    assert (cold - mild, warm - mild) == pytest.approx((300, 0), abs=20)
    assert set(rows["grid"]) == {"b"}
    assert (tmp_path / "gam.png").stat().st_size > 10_000


def test_the_explainer_finds_the_neighbour_that_informs_a_grid(valley, carbonx, tmp_path):
    valley[:"2024-07-03"].to_csv(tmp_path / "valley.csv")
    WEATHER_ROWS.query("grid == 'a'").to_csv(tmp_path / "weather.csv", index=False)
    options = ["--model", "sage:steps=200", "--graph", "correlation", "--weather", tmp_path / "weather.csv"]
    outputs = ["-o", tmp_path / "rows.csv", "--plot", tmp_path / "graph.svg"]
    assert carbonx("explain", tmp_path / "valley.csv", *options, *outputs)[0] == 0
    importance = pd.read_csv(tmp_path / "rows.csv").set_index(["grid", "neighbour"])["importance"]
    assert importance["b", "a"] > 0.5 > importance["c"].max()
    assert "Who informs whom" in (tmp_path / "graph.svg").read_text()


def test_a_network_without_edges_is_explained_by_its_effects(caplog):
    assert "effect" in explain(HEATED, model="gcn:graph=identity,steps=20")
    assert "no edges" in caplog.text


def test_an_earlier_quarter_that_teaches_nothing_is_skipped(monkeypatch, caplog):
    learn = Gam.fit_correction

    def learn_only_from_april(self, examples, training, inputs):
        if training.end <= APRIL:
            raise NothingLearnedError("nothing")
        return learn(self, examples, training, inputs)

    monkeypatch.setattr(Gam, "fit_correction", learn_only_from_april)
    assert np.isnan(replay("gam", origins=(JULY - 24, JULY))[1, :, 0, 0]).tolist() == [True, False]
    assert "skips that quarter" in caplog.text
    with pytest.raises(InputError, match="nothing"):
        replay("gam")
