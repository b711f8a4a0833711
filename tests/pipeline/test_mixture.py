"""Mixing several models with ML-Poly."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import carbonx_graph
from carbonx_graph.conformal.calibration import find_method
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.forecaster import Inputs, PanelForecaster
from carbonx_graph.core.panel import Forecasts, Panel
from carbonx_graph.core.stage import Stage
from carbonx_graph.data.simulator import simulate
from carbonx_graph.pipeline.mixture import Mixture
from carbonx_graph.pipeline.ml_poly import expert_weights
from carbonx_graph.pipeline.pipeline import Pipeline

pytestmark = pytest.mark.filterwarnings("error")

FLAT = Panel(("A", "B"), 0, np.full((2, 24 * 60), 100.0))
MODELS = ["ewma:0.2", "seasonal-naive"]


def weigh(forecasts, actual, **options):
    """Give the weights (origin, expert) for one grid and lead day, from one value for each day."""
    points = np.array(forecasts, np.float32)[:, :, None, None].repeat(24, axis=3)
    actual = np.broadcast_to(np.array(actual, np.float32)[:, None, None], points.shape)
    return expert_weights(points, actual, 0, **options)[:, :, 0, 0].T


class Constant(PanelForecaster):
    """Forecasts `value`, which broadcasts to (grid, lead), from the hour `wakes` on."""

    def __init__(self, name, value, wakes=0, detail=None, **attributes):
        self.name, self.value, self.wakes, self.detail = name, value, wakes, detail
        vars(self).update(attributes)

    def replay(self, panel, inputs, origins, horizon, level):
        point = np.full((len(origins), len(panel.grids), horizon), self.value, np.float32)
        point[origins < self.wakes] = np.nan
        details = dict.fromkeys(self.detail or (), point)
        return Forecasts(origins, point, point - 10, point + 20, details=details)


class Halving(Stage):
    """A stage that brings weather corrections, and works on more hours than were asked for."""

    name, shortest_horizon = "weather", 96

    def replayed_days(self, horizon):
        return 5

    def refine(self, panel, forecasts, actual, first):
        kept = forecasts.since(first)
        return replace(
            kept.scaled(0.5), weather_log_correction=np.full_like(kept.point, np.log(0.5))
        ), kept.served


def alone(model, *stages):
    return Pipeline(model, 24, 95, Inputs(), stages, intervals=find_method("scaled"))


def mix(*experts, horizon=24, first_day=0):
    mixture = Mixture([expert if isinstance(expert, Pipeline) else alone(expert) for expert in experts])
    return mixture.replay(FLAT, Inputs(), 24 * np.arange(first_day, 50), horizon, 95)


def test_two_updates_worked_by_hand():
    # Day 1: errors of 10, 20 and 60% mix to 30%, so the regrets are 0.2, 0.1 and -0.3. With the largest
    # square, 0.09, the claims are 0.2 / 0.13 and 0.1 / 0.10.
    # Day 2: errors of -33, 0 and 10% mix to -20%. The gradient is -1, so the regrets are -0.13, 0.2 and 0.3.
    weights = weigh([[110, 67, 1], [120, 100, 1], [160, 110, 1]], [100, 100, 100])
    claims = np.array([0.07 / (0.09 + 0.04 + 0.0169), 0.3 / (0.09 + 0.01 + 0.04), 0])
    np.testing.assert_allclose(
        weights, [[1 / 3] * 3, [20 / 33, 13 / 33, 0], claims / claims.sum()], atol=1e-5
    )


def test_the_loss_is_relative_and_leaves_out_zero_and_missing_actuals():
    plain = weigh([[110, 67, 1], [120, 100, 1], [160, 110, 1]], [100, 100, 100])
    padded = weigh(
        [[110, 5, 9, 670, 1], [120, 0, 7, 1000, 1], [160, 3, 2, 1100, 1]], [100, 0, np.nan, 1000, 1]
    )
    np.testing.assert_allclose(padded[-1], plain[-1], atol=1e-5)


def test_errors_older_than_the_window_are_forgotten():
    weights = weigh([[101] + [110] * 4, [150] + [110] * 4], [100] * 5, window=3)
    assert weights[:, 0].tolist() == [0.5, 1, 1, 1, 0.5]


def test_each_grid_and_lead_day_converges_to_its_own_better_expert_once_errors_are_known():
    good = np.array([[True, False], [False, True]]).repeat(24, axis=1)
    mixed = mix(Constant("a", np.where(good, 102, 130)), Constant("b", np.where(good, 130, 102)), horizon=48)
    weights = mixed.details["weight_a"]
    np.testing.assert_allclose(weights[-1], good)
    assert (weights[0] == 0.5).all()
    assert (weights[1, :, 24:] == 0.5).all()
    assert (weights[1, :, :24] != 0.5).all()


def test_oppositely_biased_experts_mix_to_beat_both_and_their_plain_mean():
    actual = 100 + np.random.default_rng(0).normal(0, 2, (1, 120, 1, 24))
    points = np.broadcast_to(np.array([90.0, 130.0])[:, None, None, None], (2, 120, 1, 24))
    weights = expert_weights(points, actual.repeat(2, axis=0), 90)
    assert weights[0].mean() == pytest.approx(0.75, abs=0.05)
    assert np.abs((weights * points[:, 90:]).sum(axis=0) / actual[0, 90:] - 1).mean() < 0.04


def test_a_sleeping_expert_has_no_weight_and_earns_it_on_waking(caplog):
    late = Constant("late", np.array([[101], [np.nan]]), wakes=24 * 20)
    mixed = mix(Constant("early", 120, wakes=24 * 2), late)
    assert not mixed.served[:2].any()
    assert (mixed.point[2:20] == 120).all()
    assert (mixed.point[2:, 1] == 120).all()
    assert mixed.details["weight_late"][19:22, 0, 0].tolist() == [0, 0.5, 1]
    assert "--model late has no forecast for 'B'" in caplog.text


def test_errors_on_training_data_earn_no_weight():
    weights = mix(Constant("fitted", 100, trained_until=24 * 30), Constant("b", 120)).details["weight_fitted"]
    assert (weights[:31] == 0.5).all()
    assert (weights[31:] == 1).all()


def test_the_mixture_declares_what_any_expert_does():
    first = Constant("a", 1, trained_until=5, validated_until=9, reads=("flows",), needs=("flows",))
    second = Constant("b", 1, trained_until=7, joint=True, context_hours=2000, reads=("weather", "flows"))
    mixture = Mixture([alone(first), alone(second)])
    assert (mixture.trained_until, mixture.validated_until, mixture.context_hours) == (7, 9, 2000)
    assert (mixture.joint, mixture.reads, mixture.needs) == (True, ("flows", "weather"), ("flows",))


def test_bounds_and_weather_corrections_are_mixed_across_working_horizons():
    mixed = mix(alone(Constant("a", 180), Halving()), Constant("b", 130), horizon=30, first_day=20)
    a, b = mixed.details["weight_a"], mixed.details["weight_b"]
    assert a.shape == (30, 2, 30)
    assert ((a > 0) & (b > 0)).any()
    found = [mixed.point, mixed.lower, mixed.upper, mixed.without_weather().point]
    wanted = [90 * a + 130 * b, 85 * a + 120 * b, 100 * a + 150 * b, 180 * a + 130 * b]
    np.testing.assert_allclose(found, wanted, rtol=1e-5)
    assert mix(Constant("a", 1), Constant("b", 2)).weather_log_correction is None


def test_experts_keep_their_details():
    mixed = mix(Constant("a", 1, detail=["mix_coal", "mix_wind"]), Constant("b", 2, detail=["mix_wind"]))
    own = {name: values[-1, 0, 0] for name, values in mixed.details.items() if name.startswith("mix_")}
    assert own == {"mix_coal": 1, "mix_wind_a": 1, "mix_wind_b": 2}


def test_nothing_from_the_origin_on_changes_a_forecast(history):
    origin = history.index[24 * 40]
    changed = history.copy()
    changed[origin:] *= np.random.default_rng(0).uniform(0.2, 3, changed[origin:].shape)
    before, after = (carbonx_graph.forecast(data, model=MODELS, origin=origin) for data in (history, changed))
    pd.testing.assert_frame_equal(before, after)
    assert before["weight_seasonal-naive"].nunique() > 3


def test_a_live_forecast_equals_that_days_backtest_whatever_the_horizon():
    # Longer than the windows of the mixture and the intervals together.
    series = simulate(2, 420, seed=2).intensity.to_frame()
    start, origin = series["time"].min() + pd.to_timedelta([380, 410], unit="D")
    rows = carbonx_graph.backtest(series, 48, model=MODELS, start=start, end=origin)
    rows, past = rows[rows["origin"] == origin], series[series["time"] < origin]
    live, shorter = (carbonx_graph.forecast(past, hours, model=MODELS) for hours in (48, 30))
    columns = ["forecast", "lower", "upper", "weight_ewma:0.2"]
    np.testing.assert_allclose(live[columns], rows[columns], rtol=1e-5)
    np.testing.assert_allclose(shorter["forecast"], live.groupby("grid").head(30)["forecast"], rtol=1e-5)


def test_the_command_mixes_repeated_models_and_reports_the_weights(carbonx, history, tmp_path):
    history.to_csv(tmp_path / "history.csv")
    options = ["--model", MODELS[0], "--model", MODELS[1], "--horizon", 24, "--report", tmp_path / "r.html"]
    code, output, _ = carbonx("backtest", tmp_path / "history.csv", *options)
    rows = pd.read_csv(io.StringIO(output))
    assert code == 0
    assert rows["stages"].iloc[-1] == "mix(ewma:0.2, seasonal-naive)+conformal"
    np.testing.assert_allclose(rows["weight_ewma:0.2"] + rows["weight_seasonal-naive"], 1, atol=1e-3)
    assert "Weights on lead day 1" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_a_model_given_twice_is_refused(history):
    with pytest.raises(InputError, match="`model` ewma is given more than once"):
        carbonx_graph.forecast(history, model=["ewma", "seasonal-naive", "ewma"])
