"""Publishers' layouts, and the choice of columns, grids and units."""

import json
import logging

import pytest

from carbonx_graph.core.errors import InputError
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.readers.series import read_panel, read_series

INTENSITY = "gCO2eq/kWh"
NOON = "2024-07-01 12:00"
MAPS = (
    "Datetime (UTC),Country,Zone name,Zone id,Carbon intensity gCO₂eq/kWh (direct),"
    "Carbon intensity gCO₂eq/kWh (Life cycle),Renewable energy percentage (RE%),Data estimated\n"
    "2024-07-01T12:00:00.000000,Peru,Peru,PE,150,210,55,false\n"
)
LAYOUTS = {
    "Electricity Maps": (MAPS, "PE", 210, INTENSITY),
    "NESO": (
        "Datetime (UTC),Forecast Carbon Intensity (gCO2/kWh),Actual Carbon Intensity (gCO2/kWh),Index\n"
        "2024-07-01T12:00Z,90,95,low\n",
        *("GB", 95, INTENSITY),
    ),
    "NESO API": (
        '{"data": [{"from": "2024-07-01T12:00Z", "to": "2024-07-01T12:30Z",'
        ' "intensity": {"forecast": 90, "actual": 95, "index": "low"}}]}',
        *("GB", 95, INTENSITY),
    ),
    "RTE": (
        "Périmètre\tNature\tDate\tHeures\tConsommation\tGaz\tTaux de Co2\n"
        "France\tBrut\t2024-07-01\t14:00\t50000\t900\t17\t\nAvertissement.\n".encode("latin-1"),
        *("France", 17, INTENSITY),
    ),
    "EirGrid": ("01-Jul-2024 13:00:00,CO2_INTENSITY,NI,301.0\n", "NI", 301, INTENSITY),
    "SMARD": (
        "Datum von;Datum bis;Netzlast [MWh];Residuallast [MWh]\n"
        "01.07.2024 14:00;01.07.2024 14:15;1.000,50;7\n",
        *("grid", 4002, "MW"),
    ),
    "ENTSO-E": (
        "Time (CET/CEST),Day-ahead Total Load Forecast [MW] - BZN|NO1,Actual Total Load [MW] - BZN|NO1\n"
        "01.07.2024 14:00 - 01.07.2024 15:00,2000,2100\n",
        *("NO1", 2100, "MW"),
    ),
    "EIA-930": (
        "Balancing Authority,Data Date,Hour Number,Local Time at End of Hour,UTC Time at End of Hour,"
        "Demand Forecast (MW),Demand (MW),Demand (MW) (Adjusted)\n"
        'XYZ,07/01/2024,8,07/01/2024 8:00:00 AM,07/01/2024 1:00:00 PM,900,"1,200",5\n',
        *("XYZ", 1200, "MW"),
    ),
    "WattTime": (
        json.dumps(
            {
                "data": [{"point_time": "2024-07-01T12:00:00+00:00", "value": 1000}],
                "meta": {"region": "WEST", "units": "lbs_co2_per_mwh", "model": {"date": "2020-01-01"}},
            }
        ),
        *("WEST", 453.59237, INTENSITY),
    ),
}


@pytest.mark.parametrize("publisher", LAYOUTS)
def test_a_publishers_layout_needs_no_option(save, rows, publisher):
    content, grid, value, unit = LAYOUTS[publisher]
    assert rows(content) == [(NOON, grid, value)]
    assert read_panel(save(content)).unit == unit


def test_the_column_taken_is_reported_and_can_be_chosen(rows, caplog):
    caplog.set_level(logging.INFO)
    rows(MAPS)
    assert "(Life cycle)" in caplog.text
    assert rows(MAPS, column="direct")[0][2] == 150
    with pytest.raises(InputError, match="several columns"):
        rows(MAPS, column="carbon intensity")


def test_variables_stacked_in_rows_are_chosen_like_columns(rows):
    text = f"time,zone,type,value\n{NOON},PE,lifecycle,2\n{NOON},PE,direct,1\n"
    assert rows(text) == [(NOON, "PE", 2)]
    assert rows(text, column="direct") == [(NOON, "PE", 1)]


def test_a_column_that_tells_repeated_times_apart_is_the_grid(rows):
    assert rows(f"time,site,value\n{NOON},b,2\n{NOON},a,1\n") == [(NOON, "a", 1), (NOON, "b", 2)]
    with pytest.raises(InputError, match="told apart by 'scenario'"):
        rows(f"time,grid,scenario,value\n{NOON},PE,low,1\n{NOON},PE,high,2\n")


@pytest.mark.parametrize(
    ("headers", "grids"),
    [("BA,HR,ID", "BA HR ID"), ("x,y,z", "x y z"), ("load_a,load_b,price", "a b"), ("1,2,3", "1 2 3")],
)
def test_wide_columns_are_grids(rows, headers, grids):
    assert [row[1] for row in rows(f"time,{headers}\n{NOON},1,2,3\n")] == grids.split()


def test_a_remark_that_names_a_fuel_does_not_make_generation(rows):
    assert len(rows(f"time,load,marginal fuel\n{NOON},5,Gas\n2024-07-01 13:00,6,Coal\n")) == 2
    with pytest.raises(InputError, match="this holds generation"):
        rows(f"time,category,output\n{NOON},Gas,5\n{NOON},Coal,6\n")


def test_a_header_that_mentions_time_can_hold_values(rows):
    assert rows(f"time,Real time demand\n{NOON},45000\n") == [(NOON, "grid", 45000)]


@pytest.mark.parametrize(
    ("header", "value", "unit"),
    [
        ("intensity (kg/MWh)", 2, INTENSITY),
        ("intensity [tCO2e/MWh]", 2000, INTENSITY),
        ("kg_co2_per_kwh", 2000, INTENSITY),
        ("g CO2 / k Wh", 2, INTENSITY),
        ("lb/MWh", 0.90718474, INTENSITY),
        ("Load (GW)", 2000, "MW"),
        ("demand_kw", 0.002, "MW"),
        ("Load (MWh)", 4, "MW"),
        ("value", 2, None),
    ],
)
def test_units_are_converted(save, header, value, unit):
    frame = read_series(save(f"time,{header}\n{NOON},2\n2024-07-01 12:30,2\n"))
    assert list(frame["value"]) == pytest.approx([value, value])
    assert frame.attrs["unit"] == unit


def test_an_unknown_unit_is_asked_for(rows):
    text = f"time,intensity (tons/MWh)\n{NOON},0.5\n"
    with pytest.raises(InputError, match="--unit"):
        rows(text)
    assert rows(text, unit="t/MWh")[0][2] == 500


def test_daily_energy_is_divided_by_the_true_length_of_the_day(rows):
    text = "date,load MWh\n2024-03-30,24\n2024-03-31,23\n2024-04-01,24\n2024-04-02,24\n"
    assert [row[2] for row in rows(text, timezone="Europe/Berlin")] == [1, 1, 1, 1]


def test_a_negative_intensity_is_missing(rows):
    assert rows(f"time,intensity\n{NOON},-999\n")[0][2] is None


def test_intensity_and_load_do_not_join(save):
    with pytest.raises(InputError, match="separately"):
        read_series([save(MAPS), save(f"time,load MW\n{NOON},1\n", "load.csv")])


def test_yearly_files_join_and_grid_names_or_selects(save, rows, tmp_path):
    for name, year in [("NO_1_2023", 2023), ("NO_1 2024 (1)", 2024), ("NO_2/2024", 2024)]:
        save(f"time,value\n{year}-01-01,1\n", f"{name}.csv")
    assert [row[1] for row in rows(tmp_path)] == ["NO_1", "NO_1", "NO_2"]
    assert [row[1] for row in rows(tmp_path, grid="no_1")] == ["NO_1", "NO_1"]
    assert [row[1] for row in rows(tmp_path / "NO_2", grid="South")] == ["South"]
    assert [row[1] for row in rows(f"time,A,B,C\n{NOON},1,2,3\n", grid=["C", "A"])] == ["A", "C"]


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        (f"time,Solar,Fossil Gas\n{NOON},1,2\n", "generation"),
        (f"time,grid,source,mw\n{NOON},PE,coal,2\n", "generation"),
        (f"time,from_grid,to_grid,mw\n{NOON},PE,EC,2\n", "flows"),
        (f"time,grid,temperature\n{NOON},PE,290\n", "weather"),
    ],
)
def test_other_kinds_of_data_are_named(rows, text, kind):
    with pytest.raises(InputError, match=f"this holds {kind}"):
        rows(text)


@pytest.mark.parametrize(
    ("pattern", "unit"),
    [
        *((name, INTENSITY) for name in ("em_portal*", "em_api_[hl]*", "neso*", "eirgrid*", "watttime*")),
        *((name, INTENSITY) for name in ("*En-cours*", "*.xlsx")),
        *((name, "MW") for name in ("*Bretagne*", "eia930_balance*", "*total_load*", "*verbrauch*")),
    ],
)
def test_real_series_read_with_no_options(shared_data, pattern, unit):
    frames = [read_series(path) for path in (shared_data / "formats").glob(pattern)]
    assert frames
    for frame in frames:
        assert frame.attrs["unit"] == unit
        assert frame["value"].count() >= len(frame) / 2
        assert not frame.duplicated(["grid", "time"]).any()


@pytest.mark.parametrize(
    ("pattern", "kind"),
    [
        *((name, "generation") for name in ("CAISO*", "*generation*", "*Erzeugung*")),
        *((name, "flows") for name in ("*flows*", "*import*", "*interchange*")),
        ("*error*", "API error"),
    ],
)
def test_other_real_files_are_named_for_what_they_are(shared_data, pattern, kind):
    paths = list((shared_data / "formats").glob(pattern))
    assert paths
    for path in paths:
        with pytest.raises(InputError, match=f": this .*{kind}"):
            read_series(path)


def test_a_real_repeated_autumn_hour_leaves_no_gap(shared_data):
    path = shared_data / "formats" / "entsoe_gui_generation_FR.csv"
    steps = read_series(path, ReadOptions(column="nuclear"))["time"].diff().dropna()
    assert set(steps.dt.total_seconds()) == {3600}
