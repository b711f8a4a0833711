from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from carbonx_graph import InputError
from carbonx_graph.grids.catalogue import borders_among
from carbonx_graph.plots.layout import map_positions, place_nodes, spread_boxes
from carbonx_graph.plots.network import drawable, plot_explanation

ZONES = ["DE_LU", "DK_1", "DK_2", "SE_4", "SE_3", "NO_2", "FR", "ES", "PT", "BE", "NL", "PL", "IT_NORD", "CH"]


def explained(borders):
    pairs = [*borders, *((b, a) for a, b in borders), *{(name, name) for pair in borders for name in pair}]
    rows = pd.DataFrame(pairs, columns=["grid", "neighbour"])
    origin = pd.Timestamp("2026-01-01", tz="UTC")
    return rows.assign(origin=origin, contribution=1.5, import_mw=np.nan, forecast=300.0)


def labels_drawn(rows, chosen=(), size=(12, 8)):
    axes = Figure(figsize=size).add_subplot()
    plot_explanation(rows, chosen, axes, unit="gCO2eq/kWh")
    axes.figure.draw_without_rendering()
    return {text.get_text().split("\n")[0]: text for text in axes.texts if text.get_bbox_patch()}


def test_known_grids_lie_where_they_are_with_north_up():
    labels = labels_drawn(explained(borders_among(ZONES)))
    east, north = ({name: text.get_position()[axis] for name, text in labels.items()} for axis in (0, 1))
    assert north["NO_2"] > north["DK_1"] > north["DE_LU"] > north["IT_NORD"] > north["ES"]
    assert east["PT"] < east["ES"] < east["FR"] < east["DE_LU"] < east["PL"]


@pytest.mark.parametrize("size", [(12, 8), (6, 4)])
def test_labels_do_not_overlap_even_for_two_names_of_one_grid(size):
    borders = [*borders_among([*ZONES, "Germany"]), ("BE", "a long name of the user's own")]
    frames = [
        t.get_bbox_patch().get_window_extent() for t in labels_drawn(explained(borders), size=size).values()
    ]
    assert len(frames) == len(ZONES) + 2
    assert not any(one.overlaps(other) for one, other in combinations(frames, 2))


def test_only_the_chosen_grids_and_their_neighbours_are_drawn():
    labels = labels_drawn(explained(borders_among(ZONES)), ["ES", "DK_2"])
    assert set(labels) == {"ES", "PT", "FR", "DK_2", "DK_1", "DE_LU", "SE_4"}


def test_an_unknown_grid_stands_between_the_known_ones_that_it_links():
    fixed = map_positions(["ES", "FR", "DE", "PL", "mine"])
    places = place_nodes(fixed, np.array([0, 1, 2, 4, 4]), np.array([1, 2, 3, 2, 3]))
    np.testing.assert_array_equal(places[:4], fixed[:4])
    assert set(np.linalg.norm(places[:4] - places[4], axis=1).argsort()[:2]) == {2, 3}


def test_a_name_that_is_known_by_chance_makes_no_map():
    assert np.isnan(map_positions(["north", "south", "NE", "SE", "west"])).all()


def test_neighbours_across_the_date_line_stay_together():
    (fiji, _), (samoa, _) = map_positions(["Fiji", "Samoa"])
    assert 0 < samoa - fiji < 15


def test_a_crowd_of_boxes_is_spread_without_overlap():
    places = np.vstack([np.random.default_rng(0).normal(size=(60, 2)), [[100, 0]]])
    spread = spread_boxes(places, np.ones((61, 2)), side=10)
    assert (np.abs(spread[:, None] - spread).max(axis=2) + np.eye(61)).min() >= 1


def test_too_many_grids_are_refused_unless_some_are_chosen():
    rows = explained([(f"g{number}", f"g{number + 1}") for number in range(200)])
    assert set(drawable(rows, ["g5"])["neighbour"]) == {"g4", "g5", "g6"}
    with pytest.raises(InputError, match="at most 150"):
        drawable(rows, ())
