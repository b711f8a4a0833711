import subprocess
import sys
import zoneinfo

import numpy as np
import pandas as pd
import pytest

from carbonx_graph import InputError, grids
from carbonx_graph.grids.catalogue import all_grids, ancestors, borders_among, find_grid, grid_at, lookup


@pytest.mark.parametrize(
    ("grid", "names"),
    [
        ("DE", ["Germany", " germany ", "de", "DE_LU", "DE-LU", "10Y1001A1001A82H", "10Y1001A1001A83F"]),
        ("US-CAL-CISO", ["CISO", "caiso", "US_CAL_CISO"]),
        ("SE-SE4", ["SE_4", "SE4", "10Y1001A1001A47J"]),
        ("NO-NO2", ["NO_2", "no2"]),
        ("AU-QLD", ["AUS_QLD", "Queensland"]),
        ("GB", ["United Kingdom", "UK"]),
        ("GB-13", ["London"]),
        ("CA-QC", ["Quebec", "Québec", "HQT"]),
        ("CZ", ["Czechia", "Czech Republic"]),
        ("NA", ["NA", "Namibia"]),
    ],
)
def test_every_spelling_finds_its_grid(grid, names):
    assert {find_grid(name).id for name in names} == {grid}


def test_no_name_or_code_means_two_grids():
    for grid in all_grids():
        codes = [code for code in grid.codes.values() if not code.isdecimal()]
        assert {lookup(name) for name in (*grid.names, *codes)} == {grid}


@pytest.mark.parametrize(
    ("name", "advice"),
    [("Germny", r"mean DE \(Germany\)"), ("SE5", "SE-SE"), ("scot", "GB-16"), ("", "''. `carbonx grids`")],
)
def test_an_unknown_name_suggests_near_ones(name, advice):
    assert lookup(name) is None
    with pytest.raises(InputError, match=advice):
        find_grid(name)


def test_every_grid_is_whole():
    zones = zoneinfo.available_timezones()
    for grid in all_grids():
        assert grid.timezone in zones
        assert all(grid.id in find_grid(other).borders for other in grid.borders)
        assert grid not in ancestors(grid)
        assert grid.codes
        points = np.array(grid.weather_points)
        np.testing.assert_allclose(points[:, 2:].sum(axis=0), 1, atol=1e-3)
        assert (np.abs(points[:, :2]) <= [90, 180]).all()
        assert len(points) <= 16
        assert np.count_nonzero(points[:, 2:]) <= 40


@pytest.mark.parametrize(
    ("name", "zone"),
    [("BA", "Europe/Sarajevo"), ("AUS_QLD", "Australia/Brisbane"), ("ERCO", "America/Chicago")],
)
def test_time_zones(name, zone):
    assert find_grid(name).timezone == zone


def test_weather_points_follow_the_plants():
    latitude, _, wind, solar, load = np.array(find_grid("DE").weather_points).T
    assert latitude @ wind > latitude @ solar + 0.5
    assert 0.05 < wind[load == 0].sum() < 0.2
    latitude, longitude, wind, _, load = np.array(find_grid("GB").weather_points).T
    assert wind[load == 0].sum() > 0.4
    assert latitude.min() > 49 and longitude.max() < 3


def test_only_grids_with_a_coast_have_points_at_sea():
    at_sea = {grid.id for grid in all_grids() if any(point.offshore for point in grid.weather_points)}
    assert at_sea >= {"BE", "DE", "DK-DK1", "GB", "NL"}
    assert not at_sea & {"AT", "CA", "CH", "CZ", "US-CENT-SWPP", "US-NW-WACM"}


def test_borders_keep_the_callers_names_and_hold_at_every_level():
    assert borders_among(["DE_LU", "SE_4", "mine", "SE_3"]) == [("DE_LU", "SE_4"), ("SE_4", "SE_3")]
    assert borders_among(["Denmark", "Norway", "Spain"]) == [("Denmark", "Norway")]
    assert borders_among(["DK", "DK_1"]) == []


def test_calabria_takes_over_the_border_with_sicily():
    assert borders_among(["IT_SUD", "IT_SICI"]) == [("IT_SUD", "IT_SICI")]
    assert borders_among(["IT_SUD", "IT_SICI", "IT_CALA"]) == [("IT_SUD", "IT_CALA"), ("IT_SICI", "IT_CALA")]


@pytest.mark.parametrize(
    "border", ["ME IT_CSUD", "GR IT_SUD", "RO MD", "XK AL", "XK ME", "XK MK", "XK RS", "UA_IPS PL", "GB DK_1"]
)
def test_borders_that_published_lists_lack(border):
    assert borders_among(border.split())


@pytest.mark.parametrize(
    ("latitude", "longitude", "grid"),
    [
        (52.52, 13.40, "DE"),
        (48.58, 7.75, "FR"),
        (55.60, 13.00, "SE-SE4"),
        (55.68, 12.57, "DK-DK2"),
        (51.51, -0.13, "GB-13"),
        (54.60, -5.93, "GB-NIR"),
        (39.04, -77.49, "US-MIDA-PJM"),
        (37.77, -122.42, "US-CAL-CISO"),
        (-33.87, 151.21, "AU-NSW"),
        (40.0, -40.0, None),
    ],
)
def test_the_grid_at_a_place(latitude, longitude, grid):
    assert grid_at(latitude, longitude) == (grid and find_grid(grid))


@pytest.mark.parametrize("place", [(91, 0), (0, 181), (float("nan"), 0)])
def test_a_place_must_be_on_earth(place):
    with pytest.raises(InputError, match="no place"):
        grid_at(*place)


def test_a_search_gives_the_named_grid_and_then_its_parts():
    assert list(grids("se")["grid"]) == ["SE", "SE-SE1", "SE-SE2", "SE-SE3", "SE-SE4"]
    assert set(grids("duke")["grid"]) == {"US-CAR-CPLE", "US-CAR-CPLW", "US-CAR-DUK", "US-FLA-FPC"}
    sources = grids().set_index("grid")["source"]
    assert list(sources[["GB", "DE", "NO-NO2", "US-TEX-ERCO", "JP"]]) == [
        *("neso", "energy-charts", "entsoe", "eia", "electricity-maps")
    ]


def test_the_command_takes_several_words_and_refuses_what_matches_nothing(carbonx):
    code, out, _ = carbonx("grids", "north", "scotland")
    assert code == 0
    assert out.splitlines()[1].startswith("GB-1,North Scotland,Europe/London,neso,")
    code, _, error = carbonx("grids", "Swedn")
    assert code == 2
    assert "SE (Sweden)" in error


def test_the_function_keeps_its_name_and_the_catalogue_loads_no_heavy_library():
    script = """
import sys
from carbonx_graph.grids.catalogue import find_grid
find_grid("DE")
assert "numpy" not in sys.modules
import carbonx_graph
print(carbonx_graph.grids("DE")["name"][0], carbonx_graph.grids("FR")["name"][0])
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "Germany France\n"


@pytest.mark.parametrize(
    "file", ["world/test", "world_direct/test", "benchmark13/lifecycle", "europe_dayahead/forecasts"]
)
def test_the_benchmarks_grids_are_known_and_distinct(shared_data, file):
    names = pd.read_parquet(shared_data / f"{file}.parquet", columns=["grid"])["grid"].unique()
    assert len({find_grid(name) for name in names}) == len(names)


def real_and_listed_borders(rows):
    real = {frozenset(pair) for pair in rows[["from_grid", "to_grid"]].drop_duplicates().to_numpy()}
    return real, set(map(frozenset, borders_among(set().union(*real))))


def test_europes_borders_are_exactly_those_of_the_real_flows(shared_data):
    for rows in (
        pd.read_parquet(shared_data / "europe_zones/flows.parquet"),
        pd.read_csv(shared_data / "europe_dayahead/borders.csv"),
    ):
        real, listed = real_and_listed_borders(rows)
        assert real == listed


def test_every_border_that_the_eia_reports_is_listed(shared_data):
    real, listed = real_and_listed_borders(pd.read_parquet(shared_data / "us_sample/flows.parquet"))
    assert real <= listed
