import numpy as np
import pandas as pd
import pytest

from carbonx_graph import InputError
from carbonx_graph.core.panel import Panel
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.readers.weather import read_weather
from carbonx_graph.graph.building import graph_network, parse_graph

PANEL = Panel(("ES", "fr", "JP-TK"), 0, np.ones((3, 24)))
WEATHER = read_weather(pd.DataFrame({"time": "2024-01-01T00:00Z", "grid": ["PT", "FI"], "wind": 1.0}))


def borders(text, weather=None):
    return graph_network(parse_graph(text, ReadOptions()), PANEL, weather, 24).net.grids


def test_the_catalogue_joins_grids_and_neighbours_that_have_only_weather():
    assert borders("borders") == ("ES>fr",)
    assert borders("borders", WEATHER) == ("ES>PT", "ES>fr")
    assert parse_graph("borders", ReadOptions()).weights(PANEL, WEATHER, 24).tolist() == [
        [0, 1, 0],
        [1, 0, 0],
        [0, 0, 0],
    ]


@pytest.mark.parametrize(
    "text",
    [
        "from_grid,to_grid\nJP-TK,fr\nPT,ES\n",
        "Our borders\n\nTo;From;MW\nFR;jp-tk;1\njp-tk;FR;2\n\nSpain;Portugal;3\nES;ES;0\nES;Mu;0\nPT;FI;1\n",
        "grid,neighbour\nJP-TK,fr\nPT,ES\n",
    ],
)
def test_a_list_gives_the_same_borders_however_it_is_written(text, tmp_path):
    (tmp_path / "list.csv").write_text(text)
    assert borders(f"borders:{tmp_path / 'list.csv'}", WEATHER) == ("ES>PT", "JP-TK>fr")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ES,fr\nES,PT\n", "columns from_grid and to_grid"),
        ("from,to\nES,fr\nES,\n", "needs two grids"),
        ("from,to\na,b\n", "same grid names"),
    ],
)
def test_a_bad_list_names_the_cause(text, message, tmp_path):
    (tmp_path / "list.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        borders(f"borders:{tmp_path / 'list.csv'}")


def test_grids_that_the_catalogue_does_not_join_are_refused():
    with pytest.raises(InputError, match="borders:FILE"):
        parse_graph("borders", ReadOptions()).pairs(("north", "south"), None)
