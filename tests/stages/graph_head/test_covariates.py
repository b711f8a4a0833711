from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from carbonx_graph import backtest, explain, forecast
from carbonx_graph.core.panel import Flows
from carbonx_graph.graph.network import Network
from carbonx_graph.stages.graph_head.messages import Neighbourhood
from carbonx_graph.stages.weather.stage import WeatherStage

DAYS = 100
TIMES = pd.date_range("2024-01-01", periods=24 * (DAYS + 2), freq="h", tz="UTC")
WIND, LOAD, OTHER = lfilter([0.25], [1, -0.97], np.random.default_rng(0).standard_normal((3, len(TIMES))))
# Spain's carbon follows the wind of Portugal, which has no series, down to zero.
SERIES = pd.DataFrame({"ES": (120 - 100 * WIND).clip(0), "FR": 100 * np.exp(0.2 * LOAD)}, TIMES)[: 24 * DAYS]
RUNS = pd.concat(
    pd.DataFrame({"issued": TIMES.floor("D"), "time": TIMES, "grid": grid, "load": load, "wind": wind})
    for grid, load, wind in [("PT", OTHER, WIND), ("FR", LOAD, OTHER[::-1])]
)
OPTIONS = {"horizon": 24, "model": "ewma", "point": "mean", "weather": RUNS, "graph": "borders"}
NUMBERS = ["forecast", "lower", "upper"]
FORMAT_1 = Path(__file__).parents[2] / "released/0.1.0/head"


def mae(rows):
    return (rows["forecast"] - rows["actual"]).abs().groupby(rows["grid"]).mean()


@pytest.fixture(scope="module")
def refined():
    return backtest(SERIES, start="2024-03-10", **OPTIONS)


def test_a_neighbour_with_covariates_and_no_series_is_heard(refined):
    alone = backtest(SERIES, start="2024-03-10", **OPTIONS | {"graph": None})
    assert mae(refined)["ES"] < 0.7 * mae(alone)["ES"]
    assert mae(refined)["FR"] < 1.02 * mae(alone)["FR"]
    assert refined[NUMBERS].min(axis=None) >= 0


def test_a_backtest_row_is_the_live_forecast_whatever_the_names_and_units(refined):
    origin = TIMES[24 * 90]
    known = RUNS[RUNS["issued"] <= origin].assign(wind=lambda rows: 1e3 * rows["wind"] + 5)
    renamed = known.rename(columns={"load": "a", "wind": "b"})
    live = forecast(SERIES[SERIES.index < origin], **OPTIONS | {"weather": renamed})
    np.testing.assert_allclose(
        refined.loc[refined["origin"] == origin, NUMBERS], live[NUMBERS], rtol=2e-3, atol=0.05
    )


def test_explain_names_the_neighbour_and_its_variable(refined):
    change = pd.Series(WIND, TIMES).resample("D").mean().diff()["2024-03-10":"2024-04-08"]
    origin = change.idxmin()
    rows = explain(SERIES, origin=origin, grid="ES", **OPTIONS)
    assert rows.loc[0, ["neighbour", "variable"]].tolist() == ["PT", "wind"]
    assert rows["from_wind"][0] > 5 * abs(rows["from_load"][0])
    assert rows["from_wind"][0] + rows["from_load"][0] == pytest.approx(rows["contribution"][0], rel=0.05)
    served = refined.query("origin == @origin and grid == 'ES'")["forecast"].mean()
    assert rows["unrefined"][0] + rows["contribution"].sum() == pytest.approx(served, rel=1e-3)


def test_a_far_node_is_credited_to_the_neighbours_on_its_shortest_ways():
    borders = (("a", "b"), ("a", "c"), ("b", "d"), ("c", "d"), ("c", "e"))
    around = Neighbourhood.all_of(Network.of(tuple("abcde"), Flows(borders, 0, np.empty((2, 5, 0)))), 1)[0]
    assert around.hops.tolist() == [0, 1, 1, 2, 2]
    assert around.routes[3:].tolist() == [[0, 0.5, 0.5], [0, 0, 1]]


def test_a_head_of_format_1_relays_the_weather_as_it_did():
    series = SERIES.assign(ES=SERIES["FR"].shift(3).bfill() * 2)
    flows = pd.DataFrame({"time": series.index, "from_grid": "FR", "to_grid": "ES", "mw": 500.0})
    rows = forecast(series, 24, model="ewma", weather=RUNS, flows=flows, head=FORMAT_1, grid="ES")
    # Release 0.1.0 gave these.
    assert rows["forecast"][::6].tolist() == pytest.approx([268.25, 246.71, 230.12, 221.31], rel=1e-3)


def test_a_spike_reruns_only_its_grid_and_gives_the_live_forecast(monkeypatch):
    origin, spiked, grids = TIMES[24 * 95], SERIES.copy(), []
    spiked.loc[origin - pd.Timedelta(hours=5), "FR"] = 900
    correct = WeatherStage.correct
    monkeypatch.setattr(
        WeatherStage, "correct", lambda *given: grids.append(given[1].grids) or correct(*given)
    )
    rows = backtest(spiked, start=TIMES[24 * 93], **OPTIONS)
    assert grids == [("ES", "FR"), ("FR",)]
    live = forecast(spiked[spiked.index < origin], **OPTIONS)
    np.testing.assert_allclose(
        rows.loc[rows["origin"] == origin, NUMBERS], live[NUMBERS], rtol=2e-3, atol=0.05
    )


def test_where_reruns_cost_too_much_only_the_faulty_grid_skips_the_head(monkeypatch, caplog):
    origin, spiked = TIMES[24 * 95], SERIES.copy()
    spiked.loc[origin - pd.Timedelta(hours=5), "FR"] = 900
    monkeypatch.setattr("carbonx_graph.pipeline.reruns._MOST_RERUN_FORECASTS", 0)
    rows = backtest(spiked, start=TIMES[24 * 93], **OPTIONS).query("origin == @origin").set_index("grid")
    assert "1 forecasts from late or faulty data skip the head" in caplog.text
    assert ["head" in stages for stages in rows["stages"][::24]] == [True, False]
    alone = forecast(spiked[spiked.index < origin], grid="FR", **OPTIONS | {"graph": None})
    np.testing.assert_allclose(rows.loc["FR", NUMBERS], alone[NUMBERS], rtol=2e-3)
