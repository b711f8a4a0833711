"""Layouts: the built-in declarations, users' own, and the starter that a refusal offers."""

import tomllib
from pathlib import Path

import pytest

from carbonx_graph import InputError, account, convert
from carbonx_graph.data import layouts
from carbonx_graph.data.layouts.declaration import check_layout, to_layout

MIX = 'when,wind,"Block ""A""",Kabel\n2024-07-01 14:00,300,100,70\n2024-07-01 15:00,100,100,90\n'


@pytest.mark.parametrize(
    "file", sorted(Path(layouts.__file__).parent.glob("*.toml")), ids=lambda file: file.stem
)
def test_built_in_declarations_are_what_users_could_write(file):
    content = tomllib.loads(file.read_text(encoding="utf-8"))
    check_layout(file.name, content, to_layout(content))
    assert content["name"] and content["match"]


def test_the_starter_of_a_refusal_is_a_layout(carbonx, save):
    command = ["account", "--generation", save(MIX)]
    code, _, err = carbonx(*command)
    starter = err[err.index("# Save this") :]
    assert code == carbonx(*command, "--layout", save(starter, "layout.toml"))[0] == 2
    edited = (
        starter.replace('"unknown"', '"gas"', 1)
        .replace('"unknown"', '"exchange"')
        .replace("# timez", "timez")
    )
    code, out, _ = carbonx(*command, "--layout", save(edited.encode("utf-8-sig"), "layout.toml"))
    assert out.splitlines()[1].startswith("2024-07-01T12:00:00Z,grid,130.75")


def test_a_declared_fuel_survives_conversion(save):
    layout = {"columns": {'Block "A"': "gas", "/kab.*/": "exchange"}}
    tidy = convert(save(MIX), kind="generation", layout=layout)
    assert set(tidy["source"]) == {'Block "A" [gas]', "wind"}
    assert account(tidy)["value"].tolist() == pytest.approx([130.75, 250.5])


def test_a_layout_can_state_everything(save):
    content = "01/02/2024;1;Łódź;K1;1,5\n01/02/2024;2;Łódź;K1;2,5\n".encode("cp1250")
    layout = {
        "headers": ["d", "p", "where", "what", "much"],
        "encoding": "cp1250",
        "timezone": "Europe/Warsaw",
        "date_order": "dmy",
        "decimal": ",",
        "period_minutes": 15,
        "unit": "GW",
        "columns": {
            "d": "time",
            "p": "period",
            "where": "grid",
            "what": "source",
            "much": "value",
            "K1": "coal",
        },
    }
    rows = convert(save(content), kind="generation", layout=layout).astype({"time": str})
    assert rows.to_numpy().tolist() == [
        ["2024-01-31 23:00:00+00:00", "Łódź", "K1 [coal]", 1500],
        ["2024-01-31 23:15:00+00:00", "Łódź", "K1 [coal]", 2500],
    ]


def test_a_layout_picks_a_series_and_names_a_flows_ends(save, rows):
    text = "t,a,b\n2024-07-01T12:30Z,1,2\n2024-07-01T13:00Z,3,4\n"
    layout = {"times": "end", "grid": "X", "unit": "kg/kWh", "columns": {"b": "intensity"}}
    assert rows(text, layout=layout)[0] == ("2024-07-01 12:00", "X", 2000)
    layout = {"columns": {"de": "from grid", "a": "to grid", "p": "value"}}
    flows = convert(save("t,de,a,p,q\n2024-07-01T12:00Z,ES,PT,5,6\n"), kind="flows", layout=layout)
    assert flows.iloc[0].tolist()[1:] == ["ES", "PT", 5]


def test_a_layout_leaves_other_files_alone(rows, caplog):
    layout = {"timezone": "+09:00", "columns": {"time": "time", "Kabel": "exchange"}}
    assert rows("time,value\n2024-07-01 12:00,1\n", layout=layout)[0][0] == "2024-07-01 12:00"
    assert "read without the layout" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('timzone = "UTC"', "Did you mean 'timezone'"),
        ('timezone = "Mars"', "Europe/Berlin"),
        ("timezone = 1", "in quotes"),
        ('times = "middle"', "'start', 'end'"),
        ('unit = "furlongs"', "g/kWh"),
        ('encoding = "x"', "cp1250"),
        ("format = 2", "upgrade"),
        ('columns = "a"', r"\[columns\]"),
        ('[columns]\na = "gass"', "Did you mean 'gas'"),
        ('match = ["/(/"]', "no regular expression"),
        ("a = ", "not valid TOML"),
    ],
)
def test_a_faulty_layout_names_its_fault(save, text, message):
    with pytest.raises(InputError, match=message):
        convert(save(MIX), layout=save(text, "layout.toml"))


def test_a_code_page_is_suggested(save):
    with pytest.raises(InputError, match="such as cp932"):
        convert(save("time,原子力,太陽光,合計\n2024-07-01T12:00Z,1,2,3\n".encode("cp932")), kind="generation")
