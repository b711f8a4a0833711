from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from carbonx_graph import InputError, backtest, explain, forecast, score, train_head
from carbonx_graph.adapters.registry import load_adapter
from carbonx_graph.adapters.replay import replay
from carbonx_graph.data.simulator import simulate
from carbonx_graph.graph.network import Network
from carbonx_graph.stages.corrections import Correction
from carbonx_graph.stages.graph_head import refinement
from carbonx_graph.stages.graph_head.head import Head, fade
from carbonx_graph.stages.graph_head.network import HeadConfig, HeadNetwork
from carbonx_graph.stages.shrinkage import estimate

NUMBERS = ["forecast", "lower", "upper"]


@pytest.fixture(scope="module")
def grids():
    return simulate(6, 70, seed=2)


@pytest.fixture(scope="module")
def series(grids):
    return grids.intensity.to_frame().pivot(index="time", columns="grid", values="value")


@pytest.fixture(scope="module")
def flows(grids):
    return grids.flows().to_frame()


@pytest.fixture(scope="module")
def downwind():
    """A grid that repeats its supplier's weather twelve hours later, and the flow between them."""
    upwind = simulate(1, 150, seed=5).intensity.to_frame().set_index("time")["value"]
    weather = np.random.default_rng(0).standard_normal(len(upwind) + 23)
    upwind = upwind * 0 + 300 * np.exp(0.05 * np.convolve(weather, np.ones(24), "valid"))
    series = pd.DataFrame({"west": upwind, "east": upwind.shift(12)})
    return series, pd.DataFrame({"time": series.index, "from_grid": "west", "to_grid": "east", "mw": 500.0})


@pytest.fixture(scope="module")
def trained(downwind, tmp_path_factory):
    series, flows = downwind
    folder = tmp_path_factory.mktemp("heads") / "downwind"
    options = {"model": "ewma", "from_scratch": True, "until": "2024-04-20", "steps": 50}
    return folder, train_head(series, folder, flows=flows, **options).iloc[0]


def correct(head, panel, flows, horizon=96):
    forecasts = replay(load_adapter("ewma"), panel, np.array([panel.end]), horizon, 95)
    return head.history_correction(panel, Network.of(panel.grids, flows), forecasts)[0]


def test_a_new_history_network_is_the_identity(grids):
    assert not correct(Head(HeadNetwork(HeadConfig()), None), grids.intensity, grids.flows()).any()


def test_the_correction_fades_out_between_96_and_168_hours():
    faded = fade(np.ones(96), 200)
    assert faded[[0, 95, 168, 199]].tolist() == [1, 1, 0, 0]
    assert faded[131] == pytest.approx(37 / 73)


def test_the_head_ignores_order_units_and_later_leads(grids):
    head, panel, flows = Head.load(), grids.intensity, grids.flows()
    expected = correct(head, panel, flows)
    assert np.abs(expected).max() > 1e-3
    order = np.array([3, 0, 5, 1, 4, 2])
    np.testing.assert_allclose(correct(head, panel.select(order), flows), expected[order], atol=1e-5)
    np.testing.assert_allclose(
        correct(head, replace(panel, values=panel.values / 1e3), flows), expected, atol=1e-4
    )
    np.testing.assert_allclose(correct(head, panel, flows, 24), expected[:, :24], atol=1e-5)


@pytest.mark.parametrize(("node_aware", "heard"), [(True, [False, False, True, True]), (False, [True] * 4)])
def test_carbon_heads_hear_only_those_that_export_to_a_grid(node_aware, heard):
    attention = HeadNetwork(HeadConfig(node_aware=node_aware)).first
    index, live = torch.tensor([[0, 1], [1, 0]]), torch.ones(2, 1, dtype=torch.bool)
    weights = attention.weigh(
        torch.randn(2, 1, HeadConfig().width), index, 2, live, torch.tensor([[True], [False]])
    )
    assert (weights[0, 0] > 0).all()
    assert (weights[1, 0] > 0).tolist() == heard


@pytest.mark.parametrize("missing", [np.s_[..., -48:], np.s_[:, :2], np.s_[...]])
def test_stale_or_missing_flows_give_a_modest_correction(grids, missing):
    flows = grids.flows()
    flows.mw[missing] = np.nan
    assert np.abs(correct(Head.load(), grids.intensity, flows)).max() < 1


@pytest.mark.parametrize(("helpful", "strength"), [(1, 1), (-1, 0), (0, 0)])
def test_a_correction_is_applied_only_as_far_as_it_helped(helpful, strength):
    random = np.random.default_rng(0)
    signal, noise, unrelated = 0.05 * random.standard_normal((3, 60, 4, 24))
    correction = helpful * signal if helpful else unrelated
    decision = estimate(
        np.ones_like(signal), Correction(correction, False), np.exp(signal + noise), None, np.zeros(4, int), 0
    )
    assert decision.strength[-1] == pytest.approx(strength, abs=0.15)
    assert not decision.strength[:7].any()


def test_networks_that_share_no_border_are_judged_apart():
    signal = 0.05 * np.random.default_rng(0).standard_normal((30, 4, 24))
    correction = signal * np.array([1, 1, -1, -1])[:, None]
    decision = estimate(
        np.ones_like(signal), Correction(correction, False), np.exp(signal), None, np.array([0, 0, 1, 1]), 29
    )
    assert decision.strength[0, :, 0].tolist() == [1, 1, 0, 0]


def test_a_grid_that_is_clearly_harmed_is_spared_however_much_its_network_gains():
    signal = 10 * np.random.default_rng(0).standard_normal((30, 4, 24))
    shift, point = Correction(signal * np.array([1, 1, 1, -0.2])[:, None], True), np.full_like(signal, 100)
    decision = estimate(point, shift, point + signal, "mean", np.zeros(4, int), 29)
    assert decision.strength[0, :, -1].tolist() == [1, 1, 1, 0]


def test_an_island_passes_through_and_a_new_grid_is_refined(series, flows, caplog):
    mixed = series.assign(island=series["synthetic-1"])
    mixed.iloc[:-30, 1] = np.nan
    refined = forecast(mixed, flows=flows, model="seasonal-naive").set_index("grid")
    plain = forecast(mixed, model="seasonal-naive").set_index("grid")
    pd.testing.assert_frame_equal(refined.loc["island", NUMBERS], plain.loc["island", NUMBERS])
    assert set(refined.loc["island", "stages"]) == {"seasonal-naive+conformal"}
    assert set(refined.loc["synthetic-2", "stages"]) == {"seasonal-naive+head"}
    assert "off for 'island'" in caplog.text


@settings(max_examples=6)
@given(hours=st.integers(600, 1600), seed=st.integers(0, 99))
def test_nothing_from_the_origin_on_changes_a_refined_forecast(series, flows, hours, seed):
    origin, random = series.index[hours], np.random.default_rng(seed)
    later = series.copy()
    later.iloc[hours:] = random.uniform(0, 900, later.iloc[hours:].shape)
    later_flows = flows.assign(
        mw=flows["mw"].where(flows["time"] < origin, random.uniform(0, 900, len(flows)))
    )
    options = {"origin": origin, "model": "seasonal-naive"}
    expected = forecast(series, 30, flows=flows, **options)
    assert expected["stages"].str.contains("head").any()
    pd.testing.assert_frame_equal(forecast(later, 30, flows=later_flows, **options), expected)


def test_a_refined_backtest_row_is_the_live_forecast(downwind, trained):
    (series, flows), origin = downwind, pd.Timestamp("2024-05-20", tz="UTC")
    options = {"flows": flows, "head": trained[0], "model": "ewma"}
    rows = backtest(series, 30, start="2024-05-10", end="2024-05-25", **options)
    live = forecast(series[series.index < origin], 30, **options)
    np.testing.assert_allclose(rows.loc[rows["origin"] == origin, NUMBERS], live[NUMBERS], rtol=1e-4)


def test_a_trained_head_learns_who_lies_upwind_and_narrows_the_intervals(downwind, trained):
    (series, flows), (folder, summary) = downwind, trained
    assert summary["gain_percent"] > 10
    options = {"horizon": 12, "model": "ewma", "start": "2024-04-25"}
    plain = score(backtest(series, **options), by="grid").set_index("grid")
    refined = score(backtest(series, flows=flows, head=folder, **options), by="grid").set_index("grid")
    assert refined.loc["east", "mape"] < 0.6 * plain.loc["east", "mape"]
    assert refined.loc["east", "mape"] < refined.loc["west", "mape"]
    assert refined.loc["east", "width"] < plain.loc["east", "width"]


def test_a_harmful_head_is_switched_off_and_says_so(downwind, trained, monkeypatch, caplog):
    helpful = refinement.correct

    def contrary(*arguments):
        correction, parts = helpful(*arguments)
        return replace(correction, values=-correction.values), parts

    monkeypatch.setattr(refinement, "correct", contrary)
    series, flows = downwind
    guarded = forecast(series, 24, flows=flows, head=trained[0], model="ewma")
    assert guarded["forecast"].tolist() == forecast(series, 24, model="ewma")["forecast"].tolist()
    assert "did not clearly help" in caplog.text


def test_a_backtest_over_the_heads_training_data_warns(downwind, trained, caplog):
    series, flows = downwind
    rows = backtest(
        series, 24, flows=flows, head=trained[0], model="ewma", start="2024-02-20", end="2024-02-21"
    )
    assert "was trained on data until" in caplog.text
    assert not rows["calibrated"].any()


def test_contributions_add_up_to_the_refined_forecast(series, flows):
    options = {"flows": flows, "model": "seasonal-naive"}
    rows = explain(series, 30, **options).groupby("grid")
    refined = forecast(series, 30, **options).groupby("grid")["forecast"].mean()
    assert rows.size().tolist() == [3] * 6
    assert rows["contribution"].sum().abs().max() > 0.1
    np.testing.assert_allclose(rows["unrefined"].first() + rows["contribution"].sum(), refined, rtol=1e-5)


def test_the_commands_explain_with_a_picture(carbonx, downwind, trained, tmp_path):
    names = {"west": "$west_$"}
    downwind[0].rename(columns=names).to_csv(tmp_path / "series.csv")
    downwind[1].replace(names).to_csv(tmp_path / "flows.csv", index=False)
    inputs = (
        tmp_path / "series.csv",
        "--flows",
        tmp_path / "flows.csv",
        "--model",
        "ewma",
        "--head",
        trained[0],
    )
    code, out, _ = carbonx("explain", *inputs, "--grid", "east", "--plot", tmp_path / "network.png")
    assert (code, len(out.splitlines())) == (0, 3)
    assert (tmp_path / "network.png").read_bytes().startswith(b"\x89PNG")
    code, out, _ = carbonx("train-head", *inputs, "--steps", 2, "-o", tmp_path / "adapted")
    assert (code, "gain_percent" in out) == (0, True)
    assert Head.load(tmp_path / "adapted").trained_until > Head.load(trained[0]).trained_until


def test_bad_combinations_name_the_remedy(series, flows, trained, tmp_path):
    with pytest.raises(InputError, match="Add flows"):
        forecast(series, head=trained[0])
    with pytest.raises(InputError, match="same grid names"):
        forecast(series.add_prefix("other-"), flows=flows)
    with pytest.raises(InputError, match="folder of a model"):
        forecast(series, model=trained[0])
    with pytest.raises(InputError, match="28 days"):
        train_head(series[:100], tmp_path / "head", flows=flows)


def test_a_chosen_grid_still_hears_its_neighbours(downwind, trained):
    series, flows = downwind
    options = {"flows": flows, "model": "ewma", "head": trained[0], "horizon": 24}
    whole, east = (forecast(series, grid=grid, **options) for grid in (None, "EAST"))
    assert set(east["stages"]) == {"ewma+head+conformal"}
    pd.testing.assert_frame_equal(east, whole[whole["grid"] == "east"].reset_index(drop=True))
    explained = explain(series, grid="east", **options)["forecast"]
    np.testing.assert_allclose(explained, east["forecast"].mean(), rtol=1e-5)
    named = forecast(series["east"].rename(None), grid="east", **options)
    assert set(named["grid"]) == {"east"}
    assert set(forecast(series, grid=["east", "East"], **options)["grid"]) == {"east"}
    apart = forecast(
        [
            series["east"].rename(None),
            series["west"].rename_axis("time").reset_index(name="value").assign(grid="west"),
        ],
        grid="east",
        **options,
    )
    pd.testing.assert_frame_equal(apart, east)
    early = series.assign(east=series["east"][:-100])
    assert forecast(early, grid="east", **options)["origin"].iloc[0] == series.index[-100]
    with pytest.raises(InputError, match="no grid 'north'"):
        forecast(series, grid="north", **options)
