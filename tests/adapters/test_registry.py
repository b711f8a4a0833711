import json

import numpy as np
import pytest

import carbonx_graph
from carbonx_graph import Adapter, InputError, Prediction
from carbonx_graph.adapters.registry import adapter_class, load_adapter, model_names
from carbonx_graph.api.models import abilities_of

PLUGIN = """
import numpy as np
from carbonx_graph import Adapter, Prediction

class Seven(Adapter):
    description = "Always seven."

    def predict(self, history, origins, horizon, probabilities):
        point = np.full((len(history), horizon), 7.0)
        return Prediction(point, np.repeat(point[..., None], len(probabilities), axis=2))
"""


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    (tmp_path / "seven_plugin.py").write_text(PLUGIN)
    metadata = tmp_path / "seven_plugin-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Name: seven-plugin\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text(
        "[carbonx_graph.adapters]\nseven = seven_plugin:Seven\nbroken = seven_plugin:Absent\n"
    )
    monkeypatch.syspath_prepend(tmp_path)


@pytest.fixture
def stored(tmp_path):
    load_adapter("bundled").save(tmp_path / "mine", {})
    return tmp_path / "mine"


def test_another_package_adds_a_model_through_an_entry_point(plugin, history):
    frame = carbonx_graph.forecast(history, 3, model="seven")
    assert set(frame["forecast"]) == {7}
    assert set(frame["stages"]) == {"seven+conformal"}


def test_a_broken_plugin_is_listed_and_refused(plugin):
    installed = carbonx_graph.models().set_index("model")["installed"]
    assert installed[["bundled", "seven", "broken"]].tolist() == [True, True, False]
    with pytest.raises(InputError, match="fails to import"):
        load_adapter("broken")


@pytest.mark.parametrize("name", model_names())
def test_the_listed_abilities_are_just_those_of_the_class(name):
    listed, found = carbonx_graph.models().set_index("model").loc[name, "abilities"], adapter_class(name)
    methods = {"forecast": ("predict", "replay"), "impute": ("fill",), "finetune": ("trainable",)}
    able = [ability for ability, names in methods.items() if any(hasattr(found, one) for one in names)]
    assert listed.split() == abilities_of(found).split() == able


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("nope", "bundled, "),
        ("", "no such model"),
        ("ewma:2", "between 0 and 1"),
        ("seasonal-naive:x", "Remove"),
    ],
)
def test_a_bad_name_says_what_would_work(model, message):
    with pytest.raises(InputError, match=message):
        load_adapter(model)


@pytest.mark.parametrize(
    ("value", "hours", "message"), [(np.nan, 96, "no finite forecast"), (1, 5, "shapes")]
)
def test_faulty_output_is_refused_rather_than_served(history, value, hours, message):
    class Faulty(Adapter):
        def predict(self, history, origins, horizon, probabilities):
            return Prediction(np.full((len(history), hours), value), np.ones((len(history), hours, 2)))

    with pytest.raises(InputError, match=message):
        carbonx_graph.forecast(history, model=Faulty())


def test_crossed_and_negative_quantiles_are_repaired(history):
    class Crossed(Adapter):
        def predict(self, history, origins, horizon, probabilities):
            return Prediction(
                np.full((len(history), horizon), 5.0), np.tile([9.0, -2], (len(history), horizon, 1))
            )

    frame = carbonx_graph.forecast(history[-48:], 1, model=Crossed())
    assert frame[["lower", "forecast", "upper"]].to_numpy().tolist() == [[0, 5, 9]] * 3


def test_a_stored_model_forecasts_as_before(stored, history):
    again = carbonx_graph.forecast(history, model=stored)
    assert again["forecast"].tolist() == carbonx_graph.forecast(history)["forecast"].tolist()
    assert again.attrs["model"] == "mine"


def test_a_model_from_a_newer_release_is_refused(stored):
    manifest = json.loads((stored / "carbonx.json").read_text())
    (stored / "carbonx.json").write_text(json.dumps(manifest | {"format_version": 99}))
    with pytest.raises(InputError, match="newer release"):
        load_adapter(stored)


@pytest.mark.parametrize("name", ["carbonx.json", "weights.safetensors"])
def test_a_damaged_model_is_refused(stored, name):
    (stored / name).write_bytes((stored / name).read_bytes()[:50])
    with pytest.raises(InputError, match="damaged"):
        load_adapter(stored)


def test_storing_never_replaces_other_files(stored):
    (stored / "notes.txt").write_text("keep")
    with pytest.raises(InputError, match="other files"):
        load_adapter("bundled").save(stored, {})
    assert (stored / "notes.txt").read_text() == "keep"
