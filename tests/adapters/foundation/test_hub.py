"""Downloads, against a hub on the loopback interface."""

import hashlib
import json
import os
import socket
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import torch
from huggingface_hub import constants
from safetensors.torch import load_file, save

from carbonx_graph import InputError
from carbonx_graph.adapters.foundation import hub as hub_module
from carbonx_graph.adapters.registry import load_adapter

HUB_ID = "thuml/sundial-base-128m"


class Handler(BaseHTTPRequestHandler):
    def do_HEAD(self):
        hub = self.server
        hub_id, _, rest = self.path[1:].partition("/resolve/")
        revision, _, name = rest.partition("/")
        hub.requests.append((self.command, name))
        commits = {hashlib.sha1(tag.encode()).hexdigest(): files for tag, files in hub.revisions.items()}
        commit = revision if revision in commits else hashlib.sha1(revision.encode()).hexdigest()
        if hub.silent:
            hub.finished.wait()
        elif hub.refusal:
            self.answer(*hub.refusal)
        elif hub_id != HUB_ID:
            self.answer(404, {"X-Error-Code": "RepoNotFound"})
        elif commit not in commits:
            self.answer(404, {"X-Error-Code": "RevisionNotFound"})
        elif (body := commits[commit].get(name)) is None:
            self.answer(404, {"X-Error-Code": "EntryNotFound", "X-Repo-Commit": commit})
        else:
            self.answer(200, {"X-Repo-Commit": commit, "ETag": hashlib.sha256(body).hexdigest()}, body)

    do_GET = do_HEAD

    def answer(self, status, headers, body=b""):
        self.send_response(status)
        for name, value in (headers | {"Content-Length": len(body)}).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def hub(tiny, tmp_path, monkeypatch):
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    files = {path.name: path.read_bytes() for path in tiny.folder("sundial").iterdir()}
    server.revisions = {"main": files | {"modeling.py": b"raise SystemExit", "pytorch_model.bin": b"pickle"}}
    server.requests, server.refusal, server.silent, server.finished = [], None, False, threading.Event()
    endpoint = f"http://127.0.0.1:{server.server_port}"
    # The library reads its variables once, when it is imported.
    settings = {
        "ENDPOINT": endpoint,
        "HUGGINGFACE_CO_URL_TEMPLATE": endpoint + "/{repo_id}/resolve/{revision}/{filename}",
        "HF_HUB_CACHE": str(tmp_path / "downloads"),
        "HF_HUB_OFFLINE": False,
        "HF_HUB_DISABLE_IMPLICIT_TOKEN": True,
        "HF_HUB_DISABLE_TELEMETRY": True,
    }
    for name, value in settings.items():
        monkeypatch.setattr(constants, name, value)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.finished.set()
    server.shutdown()
    server.server_close()


def downloads(hub):
    return [name for method, name in hub.requests if method == "GET"]


def test_a_name_downloads_its_settings_and_weights_once_and_nothing_else(hub, tiny):
    for _ in range(2):
        assert load_adapter("sundial").fingerprint == load_adapter(tiny.model("sundial")).fingerprint
    assert downloads(hub) == ["config.json", "model.safetensors"]


def test_a_revision_chooses_its_own_weights_which_may_be_split(hub, tiny):
    weights = {
        name: 2 * value for name, value in load_file(tiny.folder("sundial") / "model.safetensors").items()
    }
    places = {name: f"model-{number % 2}.safetensors" for number, name in enumerate(weights)}
    hub.revisions["v2"] = {
        "config.json": hub.revisions["main"]["config.json"],
        "model.safetensors.index.json": json.dumps({"weight_map": places}).encode(),
    }
    for shard in set(places.values()):
        hub.revisions["v2"][shard] = save({name: weights[name] for name in weights if places[name] == shard})
    torch.testing.assert_close(load_adapter(f"sundial:{HUB_ID},revision=v2").network.state_dict(), weights)


def test_an_earlier_download_serves_when_the_hub_is_down_but_not_for_another_revision(hub):
    online = load_adapter("sundial").fingerprint
    hub.refusal = (503, {})
    assert load_adapter("sundial").fingerprint == online
    with pytest.raises(InputError, match="out of reach"):
        load_adapter("sundial:revision=v2")


@pytest.mark.parametrize("silent", [False, True])
def test_a_failing_hub_is_asked_just_once(hub, silent, monkeypatch):
    monkeypatch.setattr(hub_module, "_PATIENCE_SECONDS", 0.5)
    hub.refusal, hub.silent = (503, {}), silent
    with pytest.raises(InputError, match=r"out of reach.*sundial:FOLDER"):
        load_adapter("sundial")
    assert len(hub.requests) <= 1


@pytest.mark.parametrize(
    ("model", "refusal", "message"),
    [
        ("sundial:someone/else", None, "no such folder, or model on the hub"),
        ("sundial:revision=v9", None, "no revision v9"),
        ("sundial", (403, {"X-Error-Code": "GatedRepo"}), "gated.*HF_TOKEN"),
    ],
)
def test_the_hubs_refusals_name_the_remedy(hub, model, refusal, message):
    hub.refusal = refusal
    with pytest.raises(InputError, match=message):
        load_adapter(model)


def test_a_model_with_only_pickled_weights_is_not_downloaded(hub):
    del hub.revisions["main"]["model.safetensors"]
    with pytest.raises(InputError, match="pickled weights are never read"):
        load_adapter("sundial")
    assert downloads(hub) == ["config.json"]


def test_a_model_in_another_layout_is_refused_before_its_weights_are_downloaded(hub):
    settings = {"model_type": "timesfm", "quantile_horizon_length": 1024}
    hub.revisions["main"]["config.json"] = json.dumps(settings).encode()
    with pytest.raises(InputError, match=r"layout of Google's library\. Write --model timesfm-2\.5"):
        load_adapter(f"timesfm:{HUB_ID}")
    assert downloads(hub) == ["config.json"]


def test_the_command_reports_an_unreachable_hub_before_importing_the_model(history, tmp_path):
    history[-48:].to_csv(tmp_path / "history.csv")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # Reserved, and never listening.
        variables = {
            "HF_ENDPOINT": f"http://127.0.0.1:{closed.getsockname()[1]}",
            "HF_HOME": str(tmp_path / "home"),
            "HF_HUB_OFFLINE": "0",
            "no_proxy": "127.0.0.1",
            "PYTHONPROFILEIMPORTTIME": "1",
        }
        command = ["-m", "carbonx_graph", "forecast", tmp_path / "history.csv", "--model", "chronos-2"]
        result = subprocess.run(
            [sys.executable, *command],
            env=os.environ | variables,
            capture_output=True,
            text=True,
            check=False,
        )
    assert (result.returncode > 0, result.stdout) == (True, "")
    assert "amazon/chronos-2: the hub is out of reach" in result.stderr
    assert "Traceback" not in result.stderr
    assert "transformers" not in result.stderr
