"""Record this version's interface and a small sample of each stored format, from synthetic waves."""

import json
import os
import sqlite3
import tempfile
from contextlib import closing
from functools import partial
from importlib.metadata import version
from pathlib import Path
from unittest.mock import patch

import pandas as pd
from defaults import defaults
from test_released import FLOWS, HERE, TIMES, WAVES, WEATHER, columns, interface, results

import carbonx_graph
from carbonx_graph.adapters.bundled import network
from carbonx_graph.adapters.cfcg.network import CfcgConfig
from carbonx_graph.adapters.mlp import model as mlp
from carbonx_graph.imputation.bundled import network as imputer
from carbonx_graph.stages.graph_head import network as head

SMALL = {
    "adapters.bundled.pretraining.Architecture": partial(
        network.Architecture, width=8, series_width=8, blocks=1
    ),
    "imputation.bundled.pretraining.ImputerArchitecture": partial(imputer.ImputerArchitecture, 8, 4),
    "api.heads.HeadConfig": partial(head.HeadConfig, width=8),
    "adapters.cfcg.fitting.CfcgConfig": partial(CfcgConfig, hidden_width=4, embedding_width=4),
}


def record_models(folder):
    for name, small in SMALL.items():
        patch(f"carbonx_graph.{name}", small).start()
    for name, model in {"bundled": "bundled", "imputer": "bundled-imputer", "cfcg": "cfcg"}.items():
        carbonx_graph.train(
            WAVES, folder / name, model=model, flows=FLOWS if model == "cfcg" else None, steps=60
        )
    carbonx_graph.train_head(WAVES, folder / "head", flows=FLOWS, model="ewma", from_scratch=True, steps=40)
    carbonx_graph.finetune(WAVES, folder / "specialist", model="ewma", weather=WEATHER, grid="a", steps=100)
    carbonx_graph.finetune(
        WAVES, folder / "mlp", model=mlp.Mlp(mlp.Settings(widths=(4,), members=2)), steps=60
    )
    os.chdir(folder)
    carbonx_graph.finetune(
        WAVES, "specialist-with-base", model="./bundled", weather=WEATHER, grid="a", steps=100
    )
    carbonx_graph.finetune(WAVES, "per-grid", model="./bundled", per_grid=True, steps=10)
    samples = sorted(path.parent for path in folder.glob("*/carbonx.json"))
    return {sample.name: results(sample).round(3).tolist() for sample in samples}


def record_store():
    with carbonx_graph.Store() as store:
        store.add(WAVES["a"][:30].drop(TIMES[5]).round(1), factors="lifecycle")
        store.add(
            pd.DataFrame({"time": TIMES[:2], "grid": "a", "source": "wind", "mw": 5.0}), kind="generation"
        )
        store.add(FLOWS[:2], kind="flows")
        store.add(WEATHER[:2].assign(grid="a", issued=TIMES[0]), kind="weather")
        store.set_model("seasonal-naive")
    carbonx_graph.update()
    with closing(sqlite3.connect("carbonx.db")) as file:
        marks = [
            f"PRAGMA {name} = {file.execute(f'PRAGMA {name}').fetchone()[0]};"
            for name in ("application_id", "user_version")
        ]
        return "\n".join([*marks, *file.iterdump(), ""])


if __name__ == "__main__":
    release = HERE.absolute() / version("carbonx-graph")
    release.mkdir()
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        (release / "store.sql").write_text(record_store())
        (release / "interface.json").write_text(
            json.dumps(sorted(interface() | columns(Path(scratch))), indent=0) + "\n"
        )
        (release / "defaults.json").write_text(json.dumps(defaults(), indent=0) + "\n")
        (release / "results.json").write_text(json.dumps(record_models(release)) + "\n")
