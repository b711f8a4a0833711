"""The manual's offline examples run, and the links that `mkdocs build` does not see lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import carbonx_graph
from carbonx_graph.data.simulator import SOURCES, simulate

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"(<!-- not run -->\s*)?^```(sh|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)
# These need a service, the model hub, a cluster or the benchmarks' data, or else never end.
NOT_OFFLINE = re.compile(
    r"--live|live=|\b(auto|fetch|serve|update|pip|dask|curl|chronos|timesfm|sundial|moment|time-moe|ttm)\b"
    r"|^make |benchmarks/|DATA|tcp://",
    re.MULTILINE,
)


def examples(page):
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [(language, code) for skip, language, code in blocks if not (skip or NOT_OFFLINE.search(code))]


PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))] if examples(page)]


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    """A folder of the synthetic files that the examples name."""
    folder, world = tmp_path_factory.mktemp("samples"), simulate(3, 180)
    carbonx_graph.demo(folder / "carbonx-demo")
    for name in ("history", "flows"):
        shutil.copy(folder / f"carbonx-demo/synthetic-{name}.csv", folder / f"{name}.csv")
    times = pd.date_range("2024-01-01", periods=180 * 24, freq="h", tz="UTC", name="time")
    rows = pd.MultiIndex.from_product(
        [world.intensity.grids, SOURCES, times], names=["grid", "source", "time"]
    )
    mw = pd.Series(world.generation.ravel().round(), rows, name="mw")
    mw.to_csv(folder / "generation.csv")
    weather = np.sqrt(mw.unstack("source")[["wind", "solar"]]).round(2).reset_index()
    weather.assign(issued=weather["time"].dt.floor("D") - pd.Timedelta(days=4)).to_csv(
        folder / "weather.csv", index=False
    )
    pd.Series(0.5, times[-24 * 60 :], name="kWh").to_csv(folder / "meter.csv")
    return folder


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_the_offline_examples_run(page, samples, tmp_path, monkeypatch, carbonx):
    monkeypatch.chdir(shutil.copytree(samples, tmp_path / "work"))
    names = {}
    for language, code in examples(page):
        if language == "python":
            exec(code, names)
            continue
        for line in filter(str.strip, code.replace("\\\n", " ").splitlines()):
            program, *arguments = shlex.split(line, comments=True)
            assert program == "carbonx", line
            if arguments[0] in ("train", "train-head", "finetune"):
                arguments = shlex.split(re.sub(r"--steps \d+", "", shlex.join(arguments)) + " --steps 2")
            status, _, errors = carbonx(*arguments)
            assert status == 0, f"{line}\n{errors}"


@pytest.mark.parametrize("page", sorted(ROOT.glob("*.md")), ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text(encoding="utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in {re.sub(r"[^\w\- ]", "", one.lower()).replace(" ", "-") for one in headings}, (
                link
            )


def test_the_python_reference_shows_every_public_name():
    shown = re.findall(
        r"(?m)^::: .*\.(\w+)$", (ROOT / "docs/reference/python.md").read_text(encoding="utf-8")
    )
    assert sorted(shown) == sorted(carbonx_graph.__all__)
