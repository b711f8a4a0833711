import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter
from scipy.sparse.csgraph import connected_components

from carbonx_graph import InputError, backtest, explain, forecast, score, train_head
from carbonx_graph.data.readers.series import read_panel
from carbonx_graph.graph.inference import similarity as similarity
from carbonx_graph.graph.inference.methods import Inference, choose_edges

TIMES = pd.date_range("2024-01-01", periods=24 * 150, freq="h", tz="UTC")
NUMBERS = ["forecast", "lower", "upper"]


@pytest.fixture(scope="module")
def chain():
    """Two valleys of three grids. In each, the weather reaches one grid eight hours after the last."""
    weather = lfilter([0.05], [1, -0.97], np.random.default_rng(0).standard_normal((2, len(TIMES) + 16)))
    columns = {
        f"{valley}{place}": 300 * np.exp(own[16 - 8 * place :][: len(TIMES)])
        for valley, own in zip("ab", weather, strict=True)
        for place in range(3)
    }
    return pd.DataFrame(columns, TIMES)


def test_the_kernel_is_one_over_e_at_the_median_distance():
    # On the equator these lie 1, 2 and 3 degrees apart.
    weights = similarity.geography(np.array([[0, 0], [0, 1], [0, 3.0]]))
    np.testing.assert_allclose(weights[[0, 1, 0], [1, 2, 2]], np.exp([-0.25, -1, -2.25]))


def test_the_threshold_is_the_highest_that_keeps_the_graph_connected():
    alike = np.array([[1, 0.9, 0.6, 0.1], [0.9, 1, 0.8, 0.2], [0.6, 0.8, 1, 0.5], [0.1, 0.2, 0.5, 1]])
    assert np.argwhere(np.triu(choose_edges(alike))).tolist() == [[0, 1], [0, 2], [1, 2], [2, 3]]


@given(seed=st.integers(0, 999), size=st.integers(2, 40))
def test_any_likeness_gives_a_connected_sparse_graph(seed, size):
    alike = np.random.default_rng(seed).random((size, size))
    edges = choose_edges(alike + alike.T)
    assert connected_components(edges)[0] == 1
    assert not edges.diagonal().any()
    assert edges.sum() <= 10 * size


@pytest.mark.parametrize("method", ["correlation", "dtw", "gl3sr", "fusion"])
def test_grids_that_share_weather_are_joined_and_empty_or_constant_ones_are_not(chain, method):
    panel = read_panel(chain.assign(x=5.0, y=chain["a0"][:50]))
    weights = Inference(method).weights(panel, None, panel.end)
    assert (weights[[0, 1, 3, 4], [1, 2, 4, 5]] > weights[:3, 3:].max()).all()
    assert not weights[6:].any()


@pytest.fixture(scope="module")
def head(chain, tmp_path_factory):
    folder = tmp_path_factory.mktemp("heads") / "inferred"
    train_head(chain, folder, graph="correlation", model="ewma", until="2024-04-15", steps=100)
    return folder


def test_a_head_on_an_inferred_graph_helps_the_grids_downwind(chain, head):
    options = {"horizon": 8, "model": "ewma", "start": "2024-04-20", "graph": "correlation", "head": head}
    refined = score(backtest(chain, **options), by="grid").set_index("grid")["mape"]
    assert refined[["a1", "a2", "b1", "b2"]].mean() < 0.9 * refined[["a0", "b0"]].mean()


@settings(max_examples=5)
@given(hour=st.integers(100, 3000))
def test_nothing_from_the_origin_on_changes_the_graph_or_the_forecast(chain, hour):
    later = chain.copy()
    later.iloc[hour:] = chain.to_numpy()[hour:, ::-1] ** 2
    options = {"origin": TIMES[hour], "model": "ewma", "graph": "correlation"}
    pd.testing.assert_frame_equal(forecast(later, 24, **options), forecast(chain, 24, **options))


@pytest.mark.parametrize("with_weather", [False, True])
def test_a_backtest_row_is_the_live_forecast_after_a_new_quarter(chain, with_weather):
    weather = (
        chain["a0"].rename("wind").rename_axis("time").reset_index().assign(grid="a0")
        if with_weather
        else None
    )
    options, origin = (
        {"model": "ewma", "graph": "dtw", "weather": weather},
        pd.Timestamp("2024-04-03", tz="UTC"),
    )
    rows = backtest(chain, 24, start="2024-03-28", end="2024-04-05", **options)
    live = forecast(chain[chain.index < origin], 24, **options)
    assert live["stages"].str.contains("head").all()
    np.testing.assert_allclose(rows.loc[rows["origin"] == origin, NUMBERS], live[NUMBERS], rtol=1e-3)


def test_a_lone_grid_passes_through(chain):
    assert set(forecast(chain["a0"], graph="fusion", model="ewma")["stages"]) == {"ewma+conformal"}
    assert explain(chain["a0"], graph="dtw", model="ewma")["contribution"].tolist() == [0]


def test_places_come_from_a_file_however_it_is_saved(chain, tmp_path, carbonx):
    rows = "".join(f"{grid};{place},5;{40 * (grid[0] == 'b')}\r\n" for place, grid in enumerate(chain))
    (tmp_path / "places.csv").write_text(f"Where they are\r\n\r\nZone;Lat;Lon\r\n{rows}", encoding="utf-16")
    graph = f"geography:{tmp_path / 'places.csv'}"
    assert set(explain(chain, graph=graph, model="ewma", grid="a0")["neighbour"]) == {"a0", "a1", "a2"}
    chain.to_csv(tmp_path / "chain.csv")
    assert (
        carbonx("explain", tmp_path / "chain.csv", "--graph", graph, "--plot", tmp_path / "graph.png")[0] == 0
    )
    with pytest.raises(InputError, match="no place for 'c'"):
        forecast(chain.assign(c=1.0), graph=graph)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"graph": "nearness"}, "one of correlation"),
        ({"graph": "geography"}, "geography:FILE"),
        ({"graph": "dtw:places.csv"}, "takes no file"),
        ({"graph": "dtw", "flows": "flows.csv"}, "Give one of them"),
    ],
)
def test_bad_options_name_the_remedy(chain, options, message):
    with pytest.raises(InputError, match=message):
        forecast(chain, **options)
