import pytest

from carbonx_graph import InputError
from carbonx_graph.service.config import Config, GridConfig, load_config


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Read settings from a folder that is not the working one."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "etc/m").mkdir(parents=True)
    (tmp_path / "etc/f.csv").touch()

    def read(text):
        (tmp_path / "etc/own.toml").write_text(text)
        return load_config("etc/own.toml")

    return read


def test_a_file_with_every_key_of_the_first_release_reads_as_it_did(load, tmp_path):
    config = load(
        'db = "g.db"\nhorizon = "2d"\nlevel = 80\nhistory_days = 30\nmodel = "quick"\n'
        '[models]\nquick = "ewma:.5"\n[urls]\nneso = "http://127.0.0.1:1"\n'
        '[grids.GB]\nsource = "neso"\nzone = "UK"\nmodel = "arima"\nlatitude = 54\nlongitude = -2.5\n'
        "[grids.b]"
    )
    grids = GridConfig("GB", "neso", "UK", "direct", "arima", 54, -2.5), GridConfig("b")
    models, urls = {"quick": "ewma:.5", "arima": "arima"}, {"neso": "http://127.0.0.1:1"}
    assert config == Config(tmp_path / "etc/g.db", 48, 80, 30, "quick", models, urls, grids)
    assert load("") == Config(db=tmp_path / "etc/carbonx.db")


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        ("bundled:./m", "bundled:{}/m"),
        ("chronos:m,device=cpu", "chronos:{}/m,device=cpu"),
        ("chronos:amazon/chronos-2", "chronos:amazon/chronos-2"),
        ("dacf:factors=f.csv,weather=all", "dacf:factors={}/f.csv,weather=all"),
        (
            "dacf:factors=direct,wind=bundled:./m,solar=ewma",
            "dacf:factors=direct,wind=bundled:{}/m,solar=ewma",
        ),
        ("sage:graph=geography:f.csv", "sage:graph=geography:{}/f.csv"),
    ],
)
def test_paths_inside_a_models_name_are_relative_to_the_file(load, tmp_path, model, expected):
    assert load(f'[grids.a]\nmodel = "{model}"').models[model] == expected.format(tmp_path / "etc")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("history_days = 0", "history_days must be greater than or equal to 1."),
        ("history_days = true", "history_days has the wrong type. Give a whole number."),
        ('max_data_age = "soon"', "max_data_age soon: give whole hours"),
        ("db = 5", "db has the wrong type. Give text in quotes."),
        ("grids = 5", "grids has the wrong type."),
        ("[models]\nquick = 1", "models.quick has the wrong type. Give text in quotes."),
        ('[urls]\nnowhere = "x"', "[urls] has no 'nowhere'."),
        ('[grids.a]\nweather = "yes"', "grids.a.weather has the wrong type. Give true or false."),
        ('[grids.a]\nbasis = "both"', "grids.a.basis must be 'production' or 'consumption'."),
        ("[grids.a]\nlatitude = nan\nlongitude = 0", "grids.a.latitude must be"),
        ('[grids.a]\ntoken = "secret"', "grids.a.token is no setting."),
    ],
)
def test_an_error_names_the_key(load, text, message):
    with pytest.raises(InputError) as caught:
        load(text)
    assert str(caught.value).startswith(f"etc/own.toml: {message}")
    assert "secret" not in str(caught.value)
