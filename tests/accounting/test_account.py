import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import carbonx_graph
from carbonx_graph import InputError

HOURS = 60
TIMES = pd.date_range("2024-05-01", periods=HOURS, freq="h", tz="UTC")
nan = np.nan


def tidy(columns, series):
    frames = [
        pd.DataFrame({"time": TIMES, **dict(zip(columns, name.split(":"), strict=True)), "mw": mw})
        for name, mw in series.items()
    ]
    return pd.concat(frames, ignore_index=True)


def generation(series):
    return tidy(["grid", "source"], series)


def flows(series):
    return tidy(["from_grid", "to_grid"], series)


def steady(usual, odd, hours=50):
    mw = np.full(HOURS, float(usual))
    mw[hours] = odd
    return mw


def values(generated, exchanged=None, **options):
    frame = carbonx_graph.account(generation(generated), exchanged and flows(exchanged), **options)
    return frame.pivot(index="time", columns="grid", values="value").reset_index(drop=True)


def test_results_are_labelled_with_basis_and_factors():
    mix = generation({"A:Fossil Hard coal": 100, "A:WND": 300})
    produced = carbonx_graph.account(mix, factors="direct").iloc[0]
    assert list(produced)[1:] == ["A", 190, "production", "production", "direct"]
    consumed = carbonx_graph.account(mix, flows({"A:B": 10})).iloc[0]
    assert list(consumed)[2:] == [pytest.approx(213.25), "consumption", "direct", "lifecycle"]


def test_negative_generation_keeps_the_hour(caplog):
    assert values({"A:coal": 100, "A:gas": steady(0, -5)})["A"][50] == pytest.approx(820)
    assert "1 negative" in caplog.text


def test_storage_takes_its_grids_mix_unless_it_has_a_factor():
    mix = {"A:gas": 100, "A:Hydro Pumped Storage": steady(100, nan), "B:wind": 1}
    assert values(mix)["A"].tolist() == pytest.approx([490] * HOURS)
    assert values(mix, {"B:A": 200})["A"][0] == pytest.approx((490 + 11) / 2)
    assert values(mix, factors={"gas": 400, "storage": 100, "wind": 0})["A"][0] == pytest.approx(250)


@pytest.mark.parametrize(
    ("coal", "cause"),
    [
        (nan, "a major source missing"),
        (3e6, "a spike in generation"),
        (9000, "a spike in generation"),
        (0, "implausibly low generation"),
    ],
)
def test_a_faulty_hour_is_unknown_and_counted_but_its_importer_is_not(coal, cause):
    mix = {"A:coal": steady(600, coal), "A:wind": 900, "B:hydro": 100}
    frame = carbonx_graph.account(generation(mix), flows({"A:B": 100}))
    assert frame.attrs["unknown"] == {cause: 1}
    assert frame.loc[frame["value"].isna(), ["time", "grid"]].to_numpy().tolist() == [[TIMES[50], "A"]]
    assert frame.loc[frame["grid"] == "B", "value"].tolist() == pytest.approx([(334.6 + 24) / 2] * HOURS)


def test_a_source_that_imports_replace_has_really_stopped():
    traced = values({"A:coal": steady(600, 0), "B:wind": 2000}, {"B:A": steady(0, 600)})
    assert traced["A"][49:52].tolist() == pytest.approx([820, 11, 820])


def test_a_minor_gap_and_solar_left_blank_at_night_keep_the_hour():
    solar = np.where(TIMES.hour.isin(range(6, 18)), 500, np.where(TIMES.hour == 18, 0, nan))
    assert values({"A:coal": 1000, "A:oil": steady(5, nan), "A:solar": solar})["A"].notna().all()


def test_zero_generation_is_valid_and_unreported_generation_is_not():
    traced = values({"A:gas": 500, "B:oil": steady(0, nan)}, {"A:B": 80})["B"]
    np.testing.assert_allclose(traced, steady(490, nan))


def test_a_grid_that_stops_reporting_exports_its_last_known_mix(caplog):
    mix = {"A:gas": steady(100, nan, slice(10, None)), "B:wind": 50}
    traced = values(mix, {"A:B": 50})
    assert traced["A"].count() == 10
    assert traced["B"].tolist() == pytest.approx([250.5] * HOURS)
    assert "last known" in caplog.text
    assert values(mix, {"A:B": 50}, assume={"A": 89})["B"][[9, 10]].tolist() == pytest.approx([250.5, 50])


@pytest.mark.parametrize(("assume", "expected"), [(None, 213.25), (189, 100), ({"X": 89, "*": 700}, 50)])
def test_a_neighbour_without_generation_has_a_stated_intensity(assume, expected, caplog):
    traced = values({"A:wind": 100, "B:coal": 100}, {"X:A": 100}, assume=assume)
    assert list(traced) == ["A", "B"]
    assert traced["A"][0] == pytest.approx(expected)
    assert ("no generation for 'X'" in caplog.text) == (not isinstance(assume, dict))


def test_imports_with_nothing_to_go_by_are_unknown_rather_than_zero():
    assert values({"A:oil": 0}, {"X:A": 100})["A"].isna().all()
    assert values({"A:oil": 0}, {"X:A": 100}, assume={"X": 70})["A"][0] == pytest.approx(70)


def test_a_missing_border_blanks_only_an_importer_that_depends_on_it():
    mix = {"A:coal": 900, "B:wind": 100, "C:wind": 5000}
    hour = values(mix, {"A:B": steady(100, nan), "A:C": steady(10, nan), "B:C": 0, "A:X": 1}).loc[50]
    np.testing.assert_allclose(hour, [820, nan, 11])


def test_an_unknown_source_gets_no_factor_but_the_users(caplog):
    with pytest.raises(InputError, match=r"'moonbeams' \(25.0%\)"):
        values({"A:wind": 300, "A:moonbeams": 100})
    assert values({"A:wind": 300, "A:moonbeams": 100}, factors={"wind": 0, "Moonbeams": 8})["A"][
        0
    ] == pytest.approx(2)
    assert values({"A:wind": 300, "A:moonbeams": 2})["A"][0] == pytest.approx(11)
    assert "'moonbeams' (unknown, and under 1% of the power)" in caplog.text


def test_a_grids_own_factor_beats_the_general_one_and_a_source_beats_its_fuel(tmp_path):
    table = tmp_path / "mine.csv"
    table.write_text("My factors\ngrid;source;factor (kg/kWh)\n;coal;0,8\n;Lignite;1,1\nB;coal;0,95\n")
    traced = values({"A:Hard coal": 1, "B:Hard coal": 1, "C:lignite": 1}, factors=table)
    assert traced.loc[0].tolist() == pytest.approx([800, 950, 1100])


def test_consumption_by_origin_includes_neighbours_without_generation():
    frame = carbonx_graph.account(
        generation({"A:gas": 100, "B:gas": 10}), flows({"X:A": 50, "A:B": 30}), by_origin=True, grid="b"
    )
    first = frame[frame["time"] == TIMES[0]].set_index("origin_grid")["mw"]
    assert first.to_dict() == pytest.approx({"A": 20, "B": 10, "X": 10})


@given(st.integers(0, 2**32), st.integers(5, HOURS - 1), st.sampled_from(["direct", "aggregate", "one-hop"]))
def test_no_hour_depends_on_a_later_one(seed, cut, scheme):
    random = np.random.default_rng(seed)

    def messy(names):
        faults = random.choice([1, 0, nan, 40, -0.01], (len(names), HOURS), p=[0.88, 0.03, 0.05, 0.02, 0.02])
        faults[:, 0] = 1
        return dict(zip(names, random.uniform(500, 900, faults.shape) * faults, strict=True))

    tables = generation(messy(["A:coal", "A:wind", "B:gas", "C:hydro"])), flows(messy(["A:B", "B:C", "X:A"]))
    whole = carbonx_graph.account(*tables, scheme=scheme)
    early = carbonx_graph.account(*(table[table["time"] < TIMES[cut]] for table in tables), scheme=scheme)
    both = early.merge(whole, on=["time", "grid"])
    assert len(both) == len(early)
    np.testing.assert_allclose(both["value_x"], both["value_y"], rtol=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheme": "best"}, "one-hop"),
        ({"factors": "lifecyle"}, "lifecycle, direct or a path"),
        ({"factors": {"coal": 900}}, "no factor for 'gas'"),
        ({"factors": {"gas": -1}}, "0 or more"),
        ({"assume": nan}, "from 0 up"),
        ({"assume": {"Z": 1}}, "'Z' has no flows"),
        ({"grid": "Z"}, "no grid 'Z'"),
        ({"flows": flows({"P:Q": 1})}, "same names"),
        ({"flows": flows({"A:B": 1}).assign(time=TIMES + pd.Timedelta(days=9))}, "one period"),
    ],
)
def test_bad_input_names_its_cause(options, message):
    with pytest.raises(InputError, match=message):
        carbonx_graph.account(generation({"A:gas": 1}), **{"flows": flows({"A:B": 1}), **options})


def test_the_command_writes_what_the_other_commands_read(carbonx, tmp_path):
    generated, exchanged, result = (tmp_path / f"{name}.csv" for name in ("generation", "flows", "result"))
    generation({"A:wind": 100}).to_csv(generated, index=False)
    flows({"X:A": 100}).to_csv(exchanged, index=False)
    command = ["account", "--generation", generated, "--flows", exchanged]
    assert carbonx(*command, "--assume", "X=189", "-o", result)[0] == 0
    code, out, _ = carbonx("forecast", result, "--horizon", 2, "--model", "seasonal-naive")
    assert code == 0
    assert pd.read_csv(io.StringIO(out))["forecast"].tolist() == pytest.approx([100, 100])
    assert carbonx(*command, "--assume", "X=high")[0] == 2
    assert carbonx("convert", exchanged, "--kind", "flows")[1].startswith("time,from_grid,to_grid,mw\n")
    assert "carbonx account --generation" in carbonx("forecast", generated)[2]


@pytest.mark.parametrize("name", ["europe_zones", "us_sample"])
def test_real_networks_give_plausible_values(shared_data, name):
    frame = carbonx_graph.account(
        *(shared_data / name / f"{kind}.parquet" for kind in ("generation", "flows"))
    )
    assert frame["value"].dropna().between(10.99, 820.01).all()
    assert frame["value"].isna().sum() == sum(frame.attrs["unknown"].values()) < len(frame) / 100
