"""Headers that name a grid, a second figure for a source, or a bound, beside the values that count."""

# ruff: noqa: RUF001

import json

import pandas as pd
import pytest

from carbonx_graph import InputError, account, convert
from carbonx_graph.core.fuels import find_fuel

TIMES = pd.date_range("2024-03-05", periods=6, freq="h", tz="UTC")
RISING = pd.Series(range(6), TIMES)


def intensities(columns, **options):
    found = account(pd.DataFrame(columns, TIMES), **options)
    return found.groupby("grid")["value"].first().to_dict()


@pytest.mark.parametrize(
    ("output", "other"),
    [("{} gen", "{} hsl"), ("{}", "{}_cap"), ("{}_actual", "{}_fc"), ("{}", "{} scheduled")],
)
def test_a_second_figure_for_a_source_is_not_generation(output, other):
    columns = {output.format("coal"): 100, output.format("wind"): 300}
    columns |= {other.format("coal"): 900, other.format("wind"): 400}
    assert intensities(columns, grid="X") == {"X": pytest.approx((820 + 3 * 11) / 4)}


def test_an_unknown_figure_beside_each_output_is_refused():
    with pytest.raises(InputError, match=r"not known what 'coal xyz' .* 'wind xyz'"):
        intensities({"coal output": 100, "coal xyz": 900, "wind output": 300, "wind xyz": 550})


def test_scheduled_output_counts_when_it_repeats_nothing():
    columns = {"coal scheduled": 100, "wind scheduled": 100, "wind non-scheduled": 200}
    assert intensities(columns, grid="X") == {"X": pytest.approx((820 + 3 * 11) / 4)}


@pytest.mark.parametrize("header", ["{grid}_{fuel}", "{fuel} ({grid})", "{grid} {fuel} [MW]"])
def test_columns_of_several_grids_are_kept_apart(header):
    power = {("DE", "coal"): 100, ("DE", "wind"): 100, ("FR", "nuclear"): 300, ("FR", "wind"): 300}
    columns = {header.format(grid=grid, fuel=fuel): mw for (grid, fuel), mw in power.items()}
    assert intensities(columns) == pytest.approx({"DE": 415.5, "FR": 11.5})
    assert intensities(columns, grid="Both") == pytest.approx({"Both": (820 + 4 * 11 + 3 * 12) / 8})


@pytest.mark.parametrize("names", [("gas_CC", "gas_GT"), ("Wind North", "Wind South"), ("DE_gas", "DE_wind")])
def test_other_affixes_are_not_grids(names):
    assert len(intensities(dict.fromkeys(names, 200))) == 1


def test_shares_of_distinct_fuels_get_a_warning(caplog):
    intensities({"coal": 40 + RISING, "wind": 60 - RISING})
    assert "may be percentages" in caplog.text


def test_renewables_less_hydro_are_a_subtotal():
    wind, solar = 200 + RISING**2, 100 - RISING
    columns = {"wind": wind, "solar": solar, "Non-hydro renewables": wind + solar, "hydro": 100}
    assert intensities(columns, grid="X") == {"X": pytest.approx((2 * 11 + 45 + 24) / 4)}


@pytest.mark.parametrize(
    ("name", "fuel"),
    [
        ("Barajlı", "hydro"),
        ("Hídrica", "hydro"),
        ("Hidrocarburi", "gas"),
        ("Müll", "other"),
        ("renovable", "solar"),
        ("Non-renewable", None),
    ],
)
def test_fuel_names(name, fuel):
    assert find_fuel(name) == fuel


@pytest.mark.parametrize(
    ("headers", "value"),
    [
        ("Demanda Prevista,Demanda Real", 2),
        ("Load upper,Load", 2),
        ("Load factor,Total load", 2),
        ("intensity_max,intensity_avg", 2),
        ("note,Потребление (кВт)", 0.002),
        ("note,Emissionsfaktor [t CO2-Äq./MWh]", 2000),
    ],
)
def test_the_measured_column_is_read_in_standard_units(rows, headers, value):
    found = rows(f"time,{headers}\n2024-03-05T00:00Z,1,2\n2024-03-05T01:00Z,1,2\n")
    assert [row[2] for row in found] == [value, value]


def test_places_are_not_bounds():
    frame = pd.DataFrame({"Lower Saxony load": 1, "Bavaria load": 2}, TIMES)
    assert set(convert(frame)["grid"]) == {"Lower Saxony", "Bavaria"}


def test_borders_may_be_spelled_with_to():
    found = convert(pd.DataFrame({"DE_to_FR": 5}, TIMES), kind="flows")
    assert found.iloc[0].tolist()[1:] == ["DE", "FR", 5]


def test_hours_across_may_carry_a_suffix(rows):
    headers, values = ",".join(f"{hour}시" for hour in range(1, 25)), ",".join(map(str, range(24)))
    found = rows(f"날짜,{headers}\n2024-03-05,{values}\n2024-03-06,{values}\n")
    assert (len(found), found[3]) == (48, ("2024-03-05 03:00", "grid", 3))


def test_records_may_be_text_inside_a_reply(rows):
    records = [{"time": f"2024-03-05T0{hour}:00Z", "load": 7} for hour in range(2)]
    assert rows(json.dumps({"d": json.dumps(records)}), "grid.json")[1] == ("2024-03-05 01:00", "grid", 7)


def test_demand_reports_with_numbered_hours(rows):
    ontario = "Date,Hour,Market Demand,Ontario Demand\n2024-07-05,1,9,7\n2024-07-05,2,9,8\n"
    assert rows(ontario)[0] == ("2024-07-05 05:00", "CA-ON", 7)
    poland = "Data;Godz.;Prognoza;Rzeczywiste zapotrzebowanie KSE\n20240705;1;9;7,125\n20240705;2;9;8,250\n"
    assert rows(poland)[0] == ("2024-07-04 22:00", "PL", 7.125)
