import pandas as pd
import pytest

from carbonx_graph import InputError, convert

TIMES = pd.date_range("2024-01-01", periods=4, freq="15min", tz="UTC")


@pytest.mark.parametrize(
    ("header", "value"),
    [
        ("Load (W)", 2),
        ("solar [W]", 2),
        ("value (W)", 2),
        ("Load (W) total", 2),
        ("Load W", 2e6),
        ("Load (W. Europe)", 2e6),
        ("Watts", 2),
        ("use (Wh)", 8),
        ("power_w", 2),
        ("energy_wh", 8),
        ("DK (W)", 2e6),
        ("Watts Bar", 2e6),
    ],
)
def test_watts_become_megawatts_unless_they_may_mean_west(header, value):
    assert convert(pd.DataFrame({"time": TIMES, header: 2e6}))["value"].tolist() == pytest.approx([value] * 4)


def test_west_beside_east_takes_a_stated_unit():
    frame = pd.DataFrame({"time": TIMES, "Load (E)": 2e6, "Load (W)": 2e6})
    with pytest.raises(InputError, match="`unit`"):
        convert(frame)
    assert set(convert(frame, unit="MW")["value"]) == {2e6}
    assert set(convert(frame, unit="W")["value"]) == {2}


def test_sources_are_read_in_watts_and_whatever_letters_follow_a_slash():
    frame = pd.DataFrame({"time": TIMES, "Solar (W)": 5e6, "Hydro/Wheeling (MW)": 6.0})
    rows = convert(frame, kind="generation").groupby("source")["mw"].mean()
    assert rows.to_dict() == pytest.approx({"Solar": 5, "Hydro/Wheeling": 6})


def test_a_class_of_plants_is_no_unit():
    frame = pd.DataFrame({"Solar < 10 kW": 2.0, "WindGe50kW_MW": 3.0}, TIMES)
    rows = convert(frame, kind="generation").groupby("source")["mw"].mean()
    assert rows.to_dict() == {"Solar < 10 kW": 2, "WindGe50kW": 3}


def test_a_name_that_is_not_text_is_refused():
    with pytest.raises(InputError, match="not valid text"):
        convert(pd.Series(1.0, TIMES), grid="K\udcf6ln")


@pytest.mark.parametrize(
    ("headers", "options", "value"),
    [
        ("PT TW", {}, 5),
        ("TW", {}, 5),
        ("KW MW GW", {}, 5),
        ("SA KW", {"column": "KW"}, 5),
        ("load_SA load_KW", {}, 5),
        ("DE_MW GW_MW", {}, 5),
        ("DE_GW FR_GW", {}, 5000),
        ("GW", {}, 5000),
    ],
)
def test_a_grids_code_is_no_unit(headers, options, value):
    rows = convert(pd.DataFrame(5.0, TIMES, headers.split()), **options)
    assert set(rows["value"]) == {value}
    assert rows["grid"].nunique() == (1 if options else len(headers.split()))


def test_a_grids_code_is_no_unit_in_a_border_or_as_a_name():
    assert convert(pd.DataFrame({"SA > KW": 5.0}, TIMES), kind="flows").iloc[0].tolist()[1:] == [
        "SA",
        "KW",
        5,
    ]
    assert convert(pd.Series(5.0, TIMES, name="GW")).iloc[0].tolist()[1:] == ["GW", 5]


def test_units_may_stand_in_the_cells():
    frame = pd.DataFrame({"load": ["1.5 GW", "900 MW", "n/a", "2GW"]}, TIMES)
    assert convert(frame)["value"].fillna(0).tolist() == pytest.approx([1500, 900, 0, 2000])
    with pytest.raises(InputError, match="unlike units"):
        convert(frame.replace("2GW", "2 GWh"))
