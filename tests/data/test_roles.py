"""Each column of generation gets a role, from its numbers as well as its header."""

import numpy as np
import pandas as pd
import pytest

from carbonx_graph import InputError, account, convert, forecast
from carbonx_graph.core.fuels import find_fuel

TIMES = pd.date_range("2024-03-05", periods=24, freq="h", tz="UTC")
FACTORS = {"coal": 820, "gas": 490, "nuclear": 12, "hydro": 24, "wind": 11, "solar": 45}
SPELLINGS = {
    "coal": ["Coal", "Steinkohle", "Carbón", "石炭", "importCoal", "Fossil Hard coal (MW)"],
    "gas": ["CCGT", "Erdgas", "Ciclo combinado", "火力(LNG)", "natural_gas", "Doğal Gaz"],
    "nuclear": ["Nuclear", "Nucléaire", "原子力", "Kärnkraft"],
    "hydro": ["Large hydro", "Hidráulica", "水力", "val_gerhidraulica", "Vannkraft"],
    "wind": ["Wind", "Éolien", "風力発電実績", "OnshoreWindPower", "Tuulivoima"],
    "solar": ["Solar PV", "Photovoltaik", "Fotovoltaica", "太陽光", "SOLAR_ROOFTOP"],
}
GRIDS = ["TW", "MW", "KW", "NA", "NG", "PS", "Wind River", "Total", "Sun Valley", "1", "=A1", "Ørsted, Øst"]


def noise(seed, size=1000):
    return np.random.default_rng(seed).uniform(0.3 * size, size, len(TIMES)).round()


A, B, C, D = map(noise, range(4))


def roles(columns, **options):
    found = convert(pd.DataFrame(columns, TIMES), kind="generation", **options).attrs["roles"]
    return " ".join(found[name] for name in columns)


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"coal": A, "wind": B, "Σύνολο": A + B}, "coal wind total"),
        ({"coal": 10, "wind": 30, "jumla": 40}, "coal wind total"),
        ({"coal": A, "wind": B, "solar": C, "zielone": B + C}, "coal wind solar total"),
        ({"coal": A, "wind": B, "gas": C, "x": A + B, "y": A + B + C}, "coal wind gas total total"),
        ({"coal": A, "wind": B, "Exports": C / 2, "x": A + B - C / 2}, "coal wind exchange total"),
        ({"coal": A, "wind": B, "x": C - D, "y": A + B + C - D}, "coal wind exchange total"),
        ({"Hydro": A + B, "Run of river": A, "Water reservoir": B, "gas": C}, "hydro part part gas"),
        ({"Solar": A, "Solar rooftop": B, "Solar thermal": C}, "solar solar solar"),
        ({"Wind": A + B, "Wind offshore": B, "gas": C, "Total": A + B + C}, "wind part gas total"),
        ({"Wind": A + B, "Wind offshore": B, "gas": C, "Total": A + 2 * B + C}, "wind wind gas total"),
        ({"Total wind": A + B, "Wind offshore": B}, "wind part"),
        ({"coal": A, "gas": B, "wind": A + B}, "coal gas wind"),
        ({"Thermal": A + B, "coal": A, "gas": B}, "total coal gas"),
        ({"Thermal": A / 9, "coal": B, "wind": C}, "other coal wind"),
        ({"Renewables": A, "Large hydro": B, "gas": C}, "solar hydro gas"),
        ({"Renewables": A / 9, "wind": B, "gas": C}, "biomass wind gas"),
        ({"coal": A, "wind": B, "FR": C, "KW": D, "FR > ES": D}, "coal wind exchange exchange exchange"),
        ({"coal": A, "Import coal": B, "Hydro imports": C}, "coal coal exchange"),
        ({"coal": A / 9, "f": 50 + B / 1e4, "Wind (m/s)": C, "Solar forecast": D}, "coal" + " metadata" * 3),
        ({"Hydro (excl. pumping)": A, "Solar self-consumption": B, "Carbón": C}, "hydro solar coal"),
        ({"Wind + solar": A + B, "wind": A, "solar": B, "Gas/Oil": C, "gas": D}, "total wind solar oil gas"),
        ({"coal": np.where(A > 900, np.nan, A), "Hydro > 10 MW": B, "x": A + B}, "coal hydro total"),
        ({"Battery (Charging)": A, "Battery (Discharging)": B, "gas": C}, "load storage gas"),
        (
            {"oil E": A, "wind E": B, "oil P": 100 * A / (A + B), "wind P": 100 * B / (A + B)},
            "oil wind metadata metadata",
        ),
    ],
)
def test_roles(columns, expected, caplog):
    assert roles(columns) == expected
    left_out = [name for name, role in zip(columns, expected.split(), strict=True) if not find_fuel(role)]
    assert all(repr(name) in caplog.text for name in left_out)


@pytest.mark.parametrize(
    "columns",
    [
        {"x": C},
        {"x": C, "y": A + B + C},
        {"x": C, "Demand": A + B + C},
        {"x": np.where(np.arange(24) < 4, -9999, C)},
        {"x": 1.05 * (A + B)},
    ],
)
def test_only_the_unknown_column_is_named_in_a_refusal(columns):
    with pytest.raises(InputError, match=r"not known what 'x' \(\d+\.\d%\) is\. .* at most 1%"):
        roles({"coal": A, "wind": B, **columns})


@pytest.mark.parametrize("name", ["Thermal", "Coal imports", "GT", "Carbon", "Fossil/Biomass"])
def test_what_may_or_may_not_be_a_source_is_refused(name):
    with pytest.raises(InputError, match=name):
        roles({"coal": A, "wind": B, name: A + B + C})


def test_sources_that_miss_their_total_are_reported(caplog):
    roles({"coal": A, "wind": B, "Total": 2 * (A + B)})
    assert "add up to 50% of the stated total" in caplog.text


def test_a_tidy_table_keeps_its_own_names_until_they_need_a_factor(caplog):
    tidy = pd.DataFrame({"time": TIMES, "grid": "A", "source": "Plant 1", "mw": A})
    assert convert(tidy, kind="generation")["mw"].tolist() == A.tolist()
    assert "the fuel of 'Plant 1' is not known" in caplog.text


def test_the_terminal_shows_each_columns_role(carbonx, save):
    path = save("time,zone,Gas,Load,note\n2024-03-05T00:00Z,A,1,2,ok\n")
    lines = carbonx("convert", path, "--kind", "generation", "--format", "table")[1].splitlines()
    expected = ["time time", "zone grid", "Gas source (gas)", "Load load", "note metadata"]
    assert [" ".join(line.split()) for line in lines[-5:]] == expected


@pytest.mark.parametrize(
    ("header", "options", "warned"),
    [
        ("CO2 emissions", {}, True),
        ("sensor 7", {}, True),
        ("Solar (MW)", {}, True),
        ("price", {"column": "price"}, True),
        ("sensor 7", {"unit": "g/kWh"}, False),
        *((header, {}, False) for header in ("value", "DE", "taux_co2", "Demanda", "x (g/kWh)")),
    ],
)
def test_forecasting_something_else_is_warned_of(header, options, warned, caplog):
    forecast(pd.DataFrame({header: A}, TIMES), horizon=1, model="ewma", **options)
    assert caplog.text.count("carbon intensity") == warned


def random_table(random):
    """Give a wide frame of generation among other columns, and the true intensity of each grid and hour."""
    hours = int(random.choice([1, 3, 30]))
    grids = list(random.choice(GRIDS, random.integers(1, 3), replace=False))
    fuels = list(random.choice(list(FACTORS), random.integers(2, 7), replace=False))
    shape = (len(grids) * hours,)
    mw = {fuel: (random.uniform(200, 9000) * random.uniform(0.3, 1, shape)).round(1) for fuel in fuels}
    total, exchange = sum(mw.values()), random.uniform(-900, 900, shape).round()
    fossil = sum(mw.get(fuel, 0) for fuel in ("coal", "gas")) + 0 * total
    green = sum(mw.get(fuel, 0) for fuel in ("hydro", "wind", "solar")) + 0 * total
    extras = [
        (["Total", "Generation", "合計", "Σύνολο", "Összesen"], total),
        (["Supply", "dostawa"], total + exchange),
        (["Fossil", "Thermal", "kopalne"], fossil),
        (["Renewables", "RES", "megújuló"], green),
        (["Demand", "エリア需要", "terhelés"], 1.04 * total),
        (["Net imports", "french_ict", "連系線", "wymiana"], exchange),
        (["FR", "KW", "Imports", "kabel"], random.uniform(100, 900, shape).round()),
        (["frequency", "f"], random.normal(50, 0.03, shape)),
        (["id", "n"], np.arange(shape[0]) + 10 ** random.integers(6)),
        (
            ["Price (EUR/MWh)", "Wind capacity", "Solar %", "CO2 intensity", "ár"],
            random.uniform(9, 99, shape),
        ),
    ]
    columns = {str(random.choice(SPELLINGS[fuel])): mw[fuel] for fuel in fuels}
    columns |= {str(random.choice(names)): values for names, values in extras if random.random() < 0.35}
    columns = {name: columns[name] for name in map(str, random.permutation(list(columns)))}
    keys = {"time": np.tile(pd.date_range(TIMES[0], periods=hours, freq="h"), len(grids))}
    keys["grid"] = np.repeat(grids, hours)
    truth = pd.DataFrame(keys).assign(truth=sum(FACTORS[fuel] * mw[fuel] for fuel in fuels) / total)
    return pd.DataFrame(keys | columns), truth


def test_a_random_table_gives_its_intensity_or_is_refused(tmp_path):
    read = 0
    for seed in range(120):
        table, truth = random_table(np.random.default_rng(seed))
        if seed % 2:
            table = table.melt(["time", "grid"], var_name=["source", "Fuel Category"][seed % 4 // 2])
        table.to_csv(tmp_path / "mix.csv", index=False)
        try:
            result = truth.merge(account(tmp_path / "mix.csv"), how="outer")
        except InputError as error:
            assert "not known what" in str(error), seed
            continue
        np.testing.assert_allclose(result["value"], result["truth"], err_msg=f"seed {seed}")
        read += 1
    assert read >= 70
