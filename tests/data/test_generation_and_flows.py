import numpy as np
import pandas as pd
import pytest

from carbonx_graph import InputError, convert
from carbonx_graph.core.fuels import FUELS, find_fuel
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.parsing.areas import code_in, short_code
from carbonx_graph.data.readers.flows import read_flows
from carbonx_graph.data.readers.generation import read_generation

T0, T1, T2 = (f"2024-03-05T0{hour}:00Z" for hour in range(3))
TIDY = "time,from_grid,to_grid,mw\n"
BORDER = (
    "<in_Domain.mRID>10YNO-2--------T</in_Domain.mRID><out_Domain.mRID>10YNL----------L</out_Domain.mRID>"
)
nan = np.nan


def listed(path, kind, **options):
    return [(f"{time:%d %H:%M}", *rest) for time, *rest in convert(path, kind=kind, **options).to_numpy()]


def period(start, end, minutes, points):
    cells = "".join(f"<Point><position>{at}</position><quantity>{mw}</quantity></Point>" for at, mw in points)
    interval = f"<timeInterval><start>{start}</start><end>{end}</end></timeInterval>"
    return f"<Period>{interval}<resolution>PT{minutes}M</resolution>{cells}</Period>"


def document(*periods, curve="A03", kind="A11", about=BORDER):
    series = f"<TimeSeries>{about}<curveType>{curve}</curveType>{''.join(periods)}</TimeSeries>"
    return (
        f'<Publication_MarketDocument xmlns="urn:x"><type>{kind}</type>{series}</Publication_MarketDocument>'
    )


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        (
            "export.csv",
            "Area,MTU,Fossil Oil  - Actual Aggregated [MW],Fossil Oil  - Actual Consumption [MW],"
            "Marine  - Actual Aggregated [MW]\n"
            "BZN|SE3,05.03.2024 01:00 - 05.03.2024 02:00 (CET/CEST),7,2,n/e\n",
            [("05 00:00", "SE_3", "Fossil Oil", 7)],
        ),
        (
            "generation_DK_1_2024.csv",
            f",Solar,Solar\n,Actual Aggregated,Actual Consumption\n{T0},7,1\n",
            [("05 00:00", "DK_1", "Solar", 7)],
        ),
        (
            "bulk.csv",
            "DateTime\tResolutionCode\tAreaTypeCode\tMapCode\tProductionType\tActualGenerationOutput\t"
            "ActualConsumption\n2024-03-05 00:00:00\tPT60M\tCTY\tPT\tSolar\t7\t1\n"
            "2024-03-05 00:00:00\tPT60M\tCTA\tPT\tSolar\t6\t1\n",
            [("05 00:00", "PT", "Solar", 7)],
        ),
        (
            "balance.csv",
            "Balancing Authority,UTC Time at End of Hour,Net Generation (MW),Net Generation (MW) from Coal,"
            'Net Generation (MW) from Coal (Adjusted)\nPJM,03/05/2024 1:00:00 AM,9,"1,007",8\n',
            [("05 00:00", "PJM", "Coal", 1007)],
        ),
        (
            "erzeugung.csv",
            "Datum von;Datum bis;Erdgas [MWh] Originalauflösungen\n"
            "05.03.2024 01:00;05.03.2024 01:15;1.000,5\n",
            [("05 00:00", "DE", "Erdgas", 4002)],
        ),
        (
            "mix.xls",
            "Périmètre\tNature\tDate\tHeures\tConsommation\tGaz\tGaz - CCG\tGaz - TAC\tPompage\tEch. phys.\n"
            "France\tx\t2024-03-05\t01:00\t50\t7\t5\t2\t-1\t3\n".encode("latin-1"),
            [("05 00:00", "FR", "Gaz", 7)],
        ),
        (
            "reply.xml",
            document(
                period(T0, T1, 60, [(1, 7)]),
                kind="A75",
                about="<inBiddingZone_Domain.mRID>10YBE----------2</inBiddingZone_Domain.mRID>"
                "<MktPSRType><psrType>B14</psrType></MktPSRType>",
            ),
            [("05 00:00", "BE", "Nuclear", 7)],
        ),
    ],
)
def test_publishers_generation(save, name, content, expected):
    assert listed(save(content, name), "generation") == expected


def test_caiso_supply_is_turned_upright_without_its_imports(save, caplog):
    rows = ["Supply 03/05/2024," + ",".join(f"0:{minute:02}" for minute in range(0, 30, 5))]
    rows += [name + ",4" * 6 for name in ("Renewables", "Large hydro", "Imports")]
    assert listed(save("\n".join(rows)), "generation")[::6] == [
        ("05 08:00", "CISO", "Large hydro", 4),
        ("05 08:00", "CISO", "Renewables", 4),
    ]
    assert "'Imports'" in caplog.text


def test_generation_is_named_by_the_option_and_summed_by_fuel(save):
    path = save(f"time,Lignite,Hard coal,Wind,Total\n{T0},1,2,,3\n{T1},,4,5,9\n", "mix.csv")
    generation = read_generation(path, ReadOptions(grid="Home"))
    assert generation.grids == ("Home",)
    by_fuel = generation.by_fuel()[0]
    np.testing.assert_equal(by_fuel[[FUELS.index("coal"), FUELS.index("wind")]], [[3, 4], [nan, 5]])


def test_subtotals_and_parts_are_not_counted_twice(save):
    header = "time,wind,wind onshore,wind offshore,renewables,oil,oil shale"
    generation = read_generation(save(f"{header}\n{T0},3,1,2,3,4,5\n"))
    assert [source for _, source in generation.series] == ["oil", "oil shale", "wind"]


def test_a_name_spelled_two_ways_is_one_grid(save, caplog):
    flows = read_flows(save(f"{TIDY}{T0},de.,FR,1\n{T1},DE,FR,2\n{T2},FR,DE,3\n"))
    assert flows.net().values.tolist() == [[1, 2, -3]]
    assert "'de.'" in caplog.text


def test_the_repeated_autumn_hour_is_kept_twice(save):
    spans = ["01:00 - 27.10.2024 02:00", *["02:00 - 27.10.2024 03:00"] * 2, "03:00 - 27.10.2024 04:00"]
    rows = "".join(f"27.10.2024 {span},{mw},0\n" for mw, span in enumerate(spans))
    flows = read_flows(save("Time (CET/CEST),Spain (ES) > Portugal (PT) [MW],PT > ES [MW]\n" + rows))
    assert flows.borders == (("ES", "PT"),)
    assert flows.net().values.tolist() == [[0, 1, 2, 3]]


def test_both_sides_of_a_border_give_one_figure_an_hour_earlier(save, caplog):
    path = save(
        "period,fromba,toba,value\n2024-03-05T01,A,B,-100\n2024-03-05T01,B,A,80\n2024-03-05T02,A,B,5\n"
    )
    assert listed(path, "flows") == [
        ("05 00:00", "A", "B", 0),
        ("05 01:00", "A", "B", 5),
        ("05 00:00", "B", "A", 90),
        ("05 01:00", "B", "A", 0),
    ]
    assert "disagree" in caplog.text


@pytest.mark.parametrize("turned", ["A,B,-40", "B,A,40"])
def test_a_flow_that_turns_within_the_hour_is_averaged_over_all_of_it(save, turned):
    rows = f"{T0},A,B,100\n2024-03-05T00:30Z,{turned}\n{T1},A,B,8\n2024-03-05T01:30Z,A,B,8\n"
    assert read_flows(save(TIDY + rows)).mw[:, 0].tolist() == [[50, 8], [20, 0]]


def in_turns(minutes, count, first=0):
    times = pd.date_range(T0, periods=first + count, freq=f"{minutes}min")[first:]
    return "".join(f"{time},{'B,A,4' if row % 2 else 'A,B,8'}\n" for row, time in enumerate(times))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (TIDY + in_turns(15, 8), [[4, 4], [2, 2]]),
        (TIDY + in_turns(15, 8) + f"{T0},B,A,4\n", [[4, 4], [3, 2]]),
        (TIDY + in_turns(60, 6), [[8, 0] * 3, [0, 4] * 3]),
        (TIDY.replace("mw", "mwh") + in_turns(15, 4), [[16], [8]]),
        (TIDY.replace("time", "end time") + in_turns(15, 4, first=1), [[4], [2]]),
    ],
    ids=["quarter hours", "both ways once", "hours", "energy", "interval ends"],
)
def test_directions_that_take_turns_share_one_step(save, content, expected):
    flows = read_flows(save(content))
    assert flows.start == pd.Timestamp(T0).timestamp() / 3600
    assert flows.mw[:, 0].tolist() == expected


def test_a_flow_may_turn_in_the_repeated_autumn_hour(save):
    rows = ["00:00,A,B,1", "01:00,A,B,2", "02:00,A,B,3", "02:00,B,A,4", "03:00,B,A,5"]
    path = save(TIDY + "".join(f"2024-10-27 {row}\n" for row in rows))
    assert read_flows(path, ReadOptions(timezone="Europe/Berlin")).net().values.tolist() == [
        [1, 2, 3, -4, -5]
    ]


def test_directions_at_different_steps_keep_their_own(save):
    rows = f"{T0},A,B,8\n{T1},A,B,8\n" + in_turns(30, 4).replace("A,B,8", "B,A,4")
    assert read_flows(save(TIDY.replace("mw", "mwh") + rows)).mw[:, 0].tolist() == [[8, 8], [8, 8]]


def test_a_source_that_skips_rows_adds_no_hour(save):
    rows = in_turns(15, 4).replace("B,A", "A,oil").replace("A,B", "A,coal")
    assert read_generation(save("time,grid,source,mw\n" + rows)).mw.tolist() == [[8], [4]]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([(T0, "wind"), (T0, "wind onshore"), (T0, "wind offshore")], ["wind"]),
        (
            [(T0, "wind"), (T1, "wind onshore"), (T1, "wind offshore")],
            ["wind", "wind offshore", "wind onshore"],
        ),
        ([(T0, "coal"), (T0, "wind total"), (T0, "total")], ["coal", "wind total"]),
        ([(T0, "wind onshore"), (T0, "total wind")], ["wind onshore"]),
        ([(T0, "wind"), (T0, "wind capacity"), (T0, "total without solar")], ["wind"]),
    ],
)
def test_rows_of_generation_count_once(save, rows, expected):
    path = save("time,grid,source,mw\n" + "".join(f"{time},A,{source},1\n" for time, source in rows))
    assert [source for _, source in read_generation(path).series] == expected


def test_rows_in_other_units_are_not_power(save, caplog):
    path = save(f"time,grid,source,value,unit\n{T0},A,coal,2,GW\n{T0},A,wind,40,%\n")
    assert listed(path, "generation") == [("05 00:00", "A", "coal", 2000)]
    assert "'%'" in caplog.text


@pytest.mark.parametrize(
    ("kind", "content", "message"),
    [
        ("generation", f"time,grid,source,emissions (t)\n{T0},A,coal,4\n", "does not hold power"),
        ("generation", f"time,grid,source,value,unit\n{T0},A,coal,4,GJ\n", "`unit`"),
        ("generation", f"time,plant,source,mw\n{T0},a,coal,4\n{T0},b,coal,6\n", "told apart by 'plant'"),
        ("flows", f"time,from,to,line,mw\n{T0},A,B,a,4\n{T0},A,B,b,6\n", "told apart by 'line'"),
        ("flows", f"time,from,to,EUR/MWh\n{T0},A,B,4\n", "does not hold power"),
        ("flows", f"time,A <-> B\n{T0},4\n", "which way"),
    ],
)
def test_what_would_pass_for_power_is_refused(save, kind, content, message):
    with pytest.raises(InputError, match=message):
        convert(save(content), kind=kind)


def test_gases_are_told_by_their_origin():
    assert list(map(find_fuel, ["Landfill gas", "Coal seam gas", "Natural gas"])) == ["biomass", "gas", "gas"]


def test_a_direction_that_goes_missing_is_not_zero(save):
    flows = read_flows(save(f"{TIDY}{T0},A,B,9\n{T0},B,A,0\n{T1},B,A,0\n{T2},B,A,3\n"))
    np.testing.assert_equal(flows.net().values, [[9, nan, -3]])


def test_the_options_of_the_series_leave_flows_alone():
    frame = pd.DataFrame({"time": [T0], "from_grid": "B", "to_grid": "A", "mw": 5})
    flows = read_flows(frame, ReadOptions(grid="C", column="direct", unit="lb/MWh"))
    assert flows.mw.tolist() == [[[0]], [[5]]]


def test_columns_of_neighbours_take_their_direction_from_the_file_name(save):
    content = f",ES,sum\n{T0},4,4\n"
    assert listed(save(content, "export_PT.csv"), "flows") == [("05 00:00", "PT", "ES", 4)]
    assert listed(save(content, "imports.csv"), "flows", grid="PT") == [("05 00:00", "ES", "PT", 4)]
    with pytest.raises(InputError, match="import_NL"):
        read_flows(save(content, "borders.csv"))


@pytest.mark.parametrize(
    ("periods", "curve", "expected"),
    [
        (
            [period(T0, T1, 15, [(1, 8), (2, 4)]), period(T2, "2024-03-05T04:00Z", 60, [(1, 3)])],
            "A03",
            [5, nan, 3, 3],
        ),
        ([period(T0, "2024-03-05T03:00Z", 60, [(1, 8), (3, 4)])], "A01", [8, nan, 4]),
        ([period(T0, T2, 60, [(1, 10)]), period(T1, "2024-03-05T01:30Z", 15, [(1, 2)])], "A03", [10, 6]),
        ([period(T0, T1, 30, [(1, 1), (1, 2), (2, 4)])], "A01", [3]),
    ],
    ids=["repeats end with their period", "true gaps stay", "overlapping steps", "repeated positions"],
)
def test_xml_curves(save, periods, curve, expected):
    flows = read_flows(save(document(*periods, curve=curve), "folder/reply.xml").parent)
    assert flows.borders == (("NL", "NO_2"),)
    np.testing.assert_equal(flows.mw[0, 0], expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('<!DOCTYPE MarketDocument [<!ENTITY a "b">]>' + document(), "DOCTYPE"),
        (document(period(T0, "2060-01-01T00:00Z", 1, [(1, 1)])), "limit"),
        (document(period(T0, T1, 60, [(2, 1)])), "outside its period"),
        (document(period(T0, T1, 60, [(1, 1)]))[:-30], "cut short"),
        (document(kind="A44"), "A44"),
        (document(), "no values"),
        (f"time,coal,wind\n{T0},1,2\n", "flows between two grids"),
    ],
)
def test_what_is_not_flows_is_refused(save, content, message):
    with pytest.raises(InputError, match=message):
        read_flows(save(content))


def test_names_of_areas_and_fuels():
    assert {short_code(name) for name in ("BZN|DE-LU", "10Y1001A1001A82H", "DE_LU")} == {"DE_LU"}
    assert [code_in([name]) for name in ("import_NO2", "FR_ES", "generation")] == ["NO_2", None, None]
    sources = ("Fossil Coal-derived gas", "Biogas", "nat_gas", "Hydro Pumped Storage", "Nucléaire", "mystery")
    assert list(map(find_fuel, sources)) == ["coal", "biomass", "gas", "storage", "nuclear", None]


@pytest.mark.parametrize(
    ("kind", "patterns"),
    [
        ("generation", ["*generation*", "*Erzeugung*", "CAISO-supply*", "eCO2*", "rte*", "*balance*"]),
        ("flows", ["*flows*", "*import*", "*interchange*"]),
    ],
)
def test_real_exports_need_no_options(shared_data, kind, patterns):
    for path in (path for pattern in patterns for path in (shared_data / "formats").glob(pattern)):
        frame = convert(path, kind=kind)
        assert 0 < frame["mw"].max() < 70_000, path.name
        assert kind == "flows" or all(map(find_fuel, frame["source"].unique())), path.name
