"""The two promises. Each folder here is what one release offered and stored, and is never edited."""

import inspect
import json
import re
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer

import carbonx_graph
from carbonx_graph.cli.main import app
from carbonx_graph.core.forecaster import Forecaster
from carbonx_graph.data.arguments import Reading
from carbonx_graph.service.store.database import Database

HERE = Path(__file__).parent
RELEASES = sorted(path.parent for path in HERE.glob("*/interface.json"))
SAMPLES = sorted(path.parent for path in HERE.glob("*/*/carbonx.json"))
TIMES = pd.date_range("2024-01-01", periods=24 * 64, freq="h", tz="UTC")
HOURS = np.arange(len(TIMES))
WIND = np.sin(HOURS / 17) + np.sin(HOURS / 41)
WAVES = pd.DataFrame(
    {"a": 300 + 50 * np.sin(HOURS * np.pi / 12) - 60 * WIND, "b": 200 - 40 * np.roll(WIND, 6)}, TIMES
)[: 24 * 60]
WEATHER = pd.DataFrame({"time": TIMES, "wind": WIND})
FLOWS = pd.DataFrame({"time": WAVES.index, "from_grid": "a", "to_grid": "b", "mw": 100.0})
ADAPTER_ATTRIBUTES = ("name", "description", "context_hours", "batch_size", "fingerprint")


def interface():
    """List what programs can rely on: arguments with their positions, flags, settings, models and routes."""
    from carbonx_graph.service.config import Config, GridConfig
    from carbonx_graph.service.web.app import build_app

    offered = {name: getattr(carbonx_graph, name) for name in carbonx_graph.__all__}
    methods = {f"Store.{name}": member for name, member in vars(offered["Store"]).items() if name[0] != "_"}
    entries = set(offered) | {f"--model {name}" for name in carbonx_graph.models()["model"]}
    entries |= {f"reading {key}" for key in Reading.__annotations__}
    entries |= {f"setting {key}" for table in (Config, GridConfig) for key in table.__annotations__}
    entries |= {f"Prediction.{field} at {place}" for place, field in enumerate(offered["Prediction"]._fields)}
    entries |= {f"Adapter.{name}" for name in ADAPTER_ATTRIBUTES if hasattr(offered["Adapter"], name)}
    methods |= {
        f"Adapter.{name}": inspect.unwrap(vars(owner)[name])
        for owner, name in ((offered["Adapter"], "predict"), (Forecaster, "load"))
    }
    for name, function in (offered | methods).items():
        if inspect.isfunction(function) or name == "Store":
            for place, parameter in enumerate(inspect.signature(function).parameters.values()):
                position = f" at {place}" if parameter.kind == parameter.POSITIONAL_OR_KEYWORD else ""
                entries.add(f"{name}({parameter.name}{position})")
    for name, command in typer.main.get_command(app).commands.items():
        entries |= {f"carbonx {name} {flag}" for parameter in command.params for flag in parameter.opts}
    for path, operations in build_app(Config()).openapi()["paths"].items():
        for method, operation in operations.items():
            names = ["", *(parameter["name"] for parameter in operation.get("parameters", ()))]
            entries |= {f"{method.upper()} {path} {name}".strip() for name in names}
    return entries


def columns(folder):
    """List the columns that each function gives."""
    quick, short = {"model": "ewma"}, WAVES[: 24 * 30]
    generation = pd.DataFrame({"time": TIMES[:2], "grid": "a", "source": "wind", "mw": 5.0})
    rows = carbonx_graph.backtest(short, 2, **quick)
    frames = {
        "account": carbonx_graph.account(generation),
        "backtest": rows,
        "cluster": carbonx_graph.cluster(short),
        "convert": carbonx_graph.convert(short),
        "explain": carbonx_graph.explain(short, flows=FLOWS, **quick),
        "finetune": carbonx_graph.finetune(short, folder / "tuned", model="mlp:1", steps=1),
        "forecast": carbonx_graph.forecast(short, **quick),
        "impute": carbonx_graph.impute(short, clean=True),
        "models": carbonx_graph.models(),
        "score": carbonx_graph.score(rows),
        "train": carbonx_graph.train(short, folder / "trained", model="lstm", steps=1),
        "train_head": carbonx_graph.train_head(short, folder / "head", flows=FLOWS, steps=1, **quick),
        "window": carbonx_graph.window(short, **quick),
    }
    return {f"{name} gives {column}" for name, frame in frames.items() for column in frame}


def results(sample):
    """Use a stored model or head in the way that its folder's name says."""
    if sample.name == "imputer":
        return carbonx_graph.impute(WAVES["a"].mask(HOURS[: len(WAVES)] % 700 < 4), model=sample).query(
            "imputed"
        )["value"]
    options = {
        "head": {"model": "ewma", "head": sample, "flows": FLOWS},
        "cfcg": {"model": sample, "flows": FLOWS},
        "specialist": {"model": sample, "weather": WEATHER},
    }
    return carbonx_graph.forecast(
        WAVES, 6, **options.get(sample.name.removesuffix("-with-base"), {"model": sample})
    )["forecast"]


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_all_that_a_release_offered_is_still_offered(release, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert not set(json.loads((release / "interface.json").read_text())) - interface() - columns(tmp_path)


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_stored_model_gives_what_it_gave(sample):
    expected = json.loads((sample.parent / "results.json").read_text())[sample.name]
    np.testing.assert_allclose(results(sample), expected, rtol=5e-3)


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_a_store_opens_whole(release, tmp_path):
    with closing(sqlite3.connect(tmp_path / "old.db")) as file:
        file.executescript((release / "store.sql").read_text())
    store, database = carbonx_graph.Store(tmp_path / "old.db"), Database(tmp_path / "old.db")
    day = store.get_ci_historical("a", "2024-01-01")
    np.testing.assert_allclose(day["value"], WAVES["a"][:24], rtol=0.05)
    assert np.flatnonzero(day["imputed"]).tolist() == [5]
    issued = store.get_ci_forecasts("a", horizon=2)
    assert (issued.attrs["model"], issued.attrs["issued"].year) == ("seasonal-naive", 2026)
    assert [len(rows(["a"])) for rows in (database.generation, database.flows, database.weather)] == [2, 2, 2]


def test_the_reference_names_every_command_flag_and_name():
    text = (HERE.parents[1] / "docs/reference.md").read_text(encoding="utf-8")
    commands = typer.main.get_command(app).commands
    flags = {flag for command in commands.values() for parameter in command.params for flag in parameter.opts}
    names = {name.replace("_", "-") for name in carbonx_graph.__all__}
    assert not {*commands, *names, *(flag for flag in flags if flag[0] == "-")} - set(
        re.findall(r"`([\w-]+)", text)
    )
