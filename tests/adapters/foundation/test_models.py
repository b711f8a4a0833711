"""Loading published checkpoints: the right weights, all of them, with the options that were asked for."""

import json
import logging
import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from safetensors.torch import load_file, save_file

import carbonx_graph
from carbonx_graph import InputError
from carbonx_graph.adapters.foundation.options import ModelOptions, parse_choice
from carbonx_graph.adapters.foundation.releases import FAMILIES
from carbonx_graph.adapters.registry import load_adapter, load_imputer

WEIGHTS = "model.safetensors"


def latest(adapter, panel):
    return panel.between(panel.end - adapter.context_hours, panel.end)


def points(adapter, history, horizon=16):
    return adapter.predict(history, np.zeros(len(history), int), horizon, (0.1, 0.9)).point


def load_from(tiny, release, folder):
    return load_adapter(tiny.model(release).replace(str(tiny.folder(release)), str(folder)))


def edit_weights(folder, change):
    save_file(change(load_file(folder / WEIGHTS)), folder / WEIGHTS)


def edit_config(folder, **settings):
    path = folder / "config.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | settings))


def test_every_weight_and_buffer_is_that_of_the_saved_network(tiny, release):
    saved, loaded = (
        dict(network.named_buffers()) | network.state_dict()
        for network in (tiny.original(release), load_adapter(tiny.model(release)).network)
    )
    torch.testing.assert_close(loaded, saved, rtol=0, atol=0)


@pytest.mark.parametrize("name", ["sundial", "time-moe"])
def test_rotary_tables_are_computed_though_no_checkpoint_holds_them(tiny, name):
    rotary = load_adapter(tiny.model(name)).network.model.layers[0].self_attn.rotary_emb
    angles = torch.outer(torch.arange(50.0), torch.tensor([1, 0.1, 0.01, 0.001])).repeat(1, 2)
    torch.testing.assert_close(rotary.cos_cached[:50], angles.cos())
    torch.testing.assert_close(rotary.sin_cached[:50], angles.sin())


def test_chronos_3_never_learns_from_a_later_origin_in_its_batch(tiny, synthetic):
    from chronos import Chronos3Pipeline

    adapter = load_adapter(tiny.model("chronos-3"))
    history = latest(adapter, synthetic)
    batches = history[[0, 1]], history[[0, 2]]
    library = Chronos3Pipeline(tiny.original("chronos-3"))
    leaky = [library.predict(torch.tensor(batch)[:, None].float(), 16)[0] for batch in batches]
    assert not torch.allclose(*leaky, rtol=1e-6, atol=0)
    np.testing.assert_array_equal(*(points(adapter, batch)[0] for batch in batches))


def test_a_checkpoint_without_its_output_layer_is_refused(tiny, release, tmp_path):
    folder = tiny.copy(release, tmp_path)
    outputs = ("output_p", "horizon_ff", "head.", "lm_head", "shared", "flow_loss")
    edit_weights(folder, lambda weights: {k: v for k, v in weights.items() if not k.startswith(outputs)})
    with pytest.raises(InputError, match="weights are missing"):
        load_from(tiny, release, folder)


@pytest.mark.parametrize("name", ["chronos-2", "time-moe"])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda weights: weights | {"adapter.weight": torch.ones(2)}, "do not fit"),
        (lambda weights: weights | {max(weights): torch.ones(3, 3)}, "do not fit|damaged"),
    ],
    ids=["foreign", "misshapen"],
)
def test_weights_that_do_not_fit_are_refused(tiny, tmp_path, name, change, message):
    folder = tiny.copy(name, tmp_path)
    edit_weights(folder, change)
    with pytest.raises(InputError, match=message):
        load_from(tiny, name, folder)


def test_cut_and_pickled_weights_are_refused(tiny, tmp_path):
    folder = tiny.copy("sundial", tmp_path)
    (folder / WEIGHTS).write_bytes((folder / WEIGHTS).read_bytes()[:-100])
    with pytest.raises(InputError, match="damaged"):
        load_adapter(f"sundial:{folder}")
    (folder / WEIGHTS).rename(folder / "pytorch_model.bin")
    with pytest.raises(InputError, match="pickled weights are never read"):
        load_adapter(f"sundial:{folder}")


@pytest.mark.parametrize("family", FAMILIES)
def test_another_familys_checkpoint_is_refused(tiny, family):
    with pytest.raises(InputError, match="this is not"):
        load_adapter(f"{family}:{tiny.folder('time-moe' if family == 'sundial' else 'sundial')}")


def test_a_checkpoint_given_without_its_family_says_how_to_write_it(tiny):
    with pytest.raises(InputError, match="name this checkpoint's family"):
        load_adapter(tiny.folder("sundial"))


def test_half_precision_files_that_name_remote_code_load_without_it(tiny, release, synthetic, tmp_path):
    folder = tiny.copy(release, tmp_path)
    edit_weights(folder, lambda weights: {name: value.bfloat16() for name, value in weights.items()})
    edit_config(folder, dtype="bfloat16", torch_dtype="bfloat16", auto_map={"AutoConfig": "remote.Config"})
    (folder / "remote.py").write_text("raise SystemExit")
    adapter = load_from(tiny, release, folder)
    assert {weight.dtype for weight in adapter.network.parameters()} == {torch.float32}
    assert np.isfinite(points(adapter, latest(adapter, synthetic)[:1], 2)).all()


@pytest.mark.parametrize(
    ("name", "renames"),
    [
        ("timesfm-2.5", {".fc1.": ".ff0.", ".fc2.": ".ff1."}),
        ("chronos-t5", {"shared.weight": "lm_head.weight"}),
    ],
)
def test_older_names_of_weights_are_understood(tiny, tmp_path, name, renames):
    folder = tiny.copy(name, tmp_path)
    weights = load_file(folder / WEIGHTS)
    for before, after in renames.items():
        weights = {key.replace(before, after): value for key, value in weights.items()}
    assert all(any(after in key for key in weights) for after in renames.values())
    save_file(weights, folder / WEIGHTS)
    torch.testing.assert_close(
        load_from(tiny, name, folder).network.state_dict(), tiny.original(name).state_dict()
    )


def test_moment_forecasts_through_its_pretrained_head_alone(tiny, synthetic):
    adapter = load_adapter(tiny.model("moment"))
    history = latest(adapter, synthetic)[:1]
    before = points(adapter, history, 96)
    adapter.trainable("head", "forecast")
    np.testing.assert_array_equal(points(adapter, history, 96), before)
    with torch.no_grad():
        adapter.network.head.linear.bias += 1
    np.testing.assert_allclose(points(adapter, history, 96) - before, history.std(), rtol=0.01)


def test_moment_prefers_the_users_momentfm(tiny, monkeypatch):
    class Theirs(import_module("sktime.libs.momentfm").MOMENT):
        pass

    library = SimpleNamespace(MOMENT=Theirs, __spec__=ModuleSpec("momentfm", None, origin="theirs"))
    monkeypatch.setitem(sys.modules, "momentfm", library)
    assert type(load_imputer(tiny.model("moment")).network) is Theirs


def test_a_folder_named_momentfm_is_not_taken_for_the_library(tiny, tmp_path, monkeypatch):
    (tmp_path / "momentfm").mkdir()
    monkeypatch.syspath_prepend(tmp_path)
    assert type(load_imputer(tiny.model("moment")).network).__name__ == "MOMENT"


@pytest.mark.parametrize("family", FAMILIES)
def test_a_missing_extra_names_the_command_that_installs_it(family, monkeypatch):
    for module in FAMILIES[family].needs[0].split("|"):
        monkeypatch.setitem(sys.modules, module, None)
    command = f'pip install "carbonx-graph[{family}]"'
    with pytest.raises(InputError, match="needs an extra") as refusal:
        load_adapter(family)
    listed = carbonx_graph.models().set_index("model").loc[family]
    assert not listed["installed"]
    assert command in str(refusal.value)
    assert command in listed["description"]


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        (None, ModelOptions()),
        ("a/b", ModelOptions("a/b")),
        ("batch-size=4,context=168", ModelOptions(batch_size=4, context=168)),
        ("a/b,revision=v1,device=cuda:1, precision=float16", ModelOptions("a/b", "v1", "cuda:1", "float16")),
    ],
)
def test_options_follow_the_location(source, expected):
    assert parse_choice("chronos", source) == expected


def test_a_folder_may_be_named_like_an_option(tmp_path):
    (tmp_path / "run,seed=1").mkdir()
    choice = parse_choice("chronos", f"{tmp_path}/run,seed=1,batch_size=2")
    assert choice == ModelOptions(f"{tmp_path}/run,seed=1", batch_size=2)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("chronos-2:speed=9", "Use revision, device, precision, batch-size"),
        ("chronos-2:batch-size=0", "whole number"),
        ("chronos-2:context=7d", "hours of history as a whole number"),
        ("chronos-2:context=3", "24 or more"),
        ("chronos-2:precision=int8", "float32, bfloat16, float16"),
        ("chronos-2:device=cpu,device=cpu", "once"),
        ("chronos-2:device=abacus", "device=cpu"),
        ("chronos-2:a/b", "chronos:ID_OR_FOLDER"),
        ("chronos:./absent/folder", "no folder, and no hub id"),
        ("fracast:precision=bfloat16", "cannot run in bfloat16"),
        ("fracast:revision=v1", "only a hub model has revisions"),
        ("chronos:a/b,token=hf_private", "HF_TOKEN"),
    ],
)
def test_a_bad_option_names_the_remedy(model, message):
    with pytest.raises(InputError, match=message) as refusal:
        load_adapter(model)
    assert "hf_private" not in str(refusal.value)


def test_the_context_option_gives_the_forecast_of_that_much_history(tiny, release, synthetic):
    full, short = (load_adapter(tiny.model(release) + option) for option in ("", ",context=72"))
    history = latest(full, synthetic)[:1]
    cut = np.where(np.arange(full.context_hours) < full.context_hours - 72, np.nan, history)
    found = points(short, latest(short, synthetic)[:1], 8)
    np.testing.assert_allclose(found, points(full, cut, 8), rtol=1e-4)
    assert not np.array_equal(found, points(full, history, 8))


def test_the_context_may_pass_the_default_but_not_the_checkpoints_limit(tiny, tmp_path):
    longer = load_adapter(f"{tiny.model('time-moe')},context=1000")
    longer.save(tmp_path / "tuned", {})
    assert load_adapter(tiny.model("time-moe")).context_hours == 720
    assert longer.context_hours == load_adapter(tmp_path / "tuned").context_hours == 1000
    with pytest.raises(InputError, match=r"at most 1024 hours\. Lower context=1025"):
        load_adapter(f"{tiny.model('time-moe')},context=1025")


def test_loading_moment_gives_the_root_logger_no_handler_to_repeat_our_notices(tiny, monkeypatch):
    model = tiny.model("moment")
    with monkeypatch.context() as patch:
        patch.setattr(logging.root, "handlers", [])
        load_adapter(model)
        assert logging.root.handlers == []


def test_timesfm_2_0_is_not_scaled_by_a_flat_first_patch(tiny, synthetic):
    adapter = load_adapter(tiny.model("timesfm-2.0"))
    flat, cut = latest(adapter, synthetic)[[0, 0]]
    flat[:32], cut[:32] = 300, np.nan
    np.testing.assert_allclose(points(adapter, flat[None]), points(adapter, cut[None]), rtol=1e-4)


def test_ttm_r2_continues_a_daily_cycle_with_its_real_weights(shared_data):
    adapter, cycle = (
        load_adapter(f"ttm:{shared_data / 'ttm-r2'}"),
        300 + 80 * np.sin(np.arange(608) * np.pi / 12),
    )
    assert np.abs(points(adapter, cycle[None, :512], 96) - cycle[512:]).mean() < 8


def test_reduced_precision_changes_a_forecast_only_a_little(tiny, release, synthetic):
    exact, rough = (load_adapter(tiny.model(release) + option) for option in ("", ",precision=bfloat16"))
    history = latest(exact, synthetic)[:1]
    change = np.abs(points(rough, history) - points(exact, history)).mean() / history.std()
    assert change < 0.3
    assert change > 0 or release == "chronos-t5"  # Its values are rounded to tokens.


def test_the_command_forecasts_in_batches_of_the_chosen_size(carbonx, tiny, history, tmp_path):
    sizes = []

    def count(module, inputs):
        if type(module).__name__ == "TimesFmResidualBlock":
            sizes.append(len(inputs[0]))

    history[-20:].to_csv(tmp_path / "history.csv")
    with torch.nn.modules.module.register_module_forward_pre_hook(count):
        model = f"{tiny.model('timesfm-2.0')},batch-size=2,device=cpu"
        code, out, _ = carbonx("forecast", tmp_path / "history.csv", "--model", model, "--horizon", 2)
    assert (code, len(out.splitlines()), max(sizes)) == (0, 7, 2)
