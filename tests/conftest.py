import itertools
import os
from pathlib import Path

import pytest
from hypothesis import settings

from carbonx_graph.cli.main import main
from carbonx_graph.data.simulator import simulate

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=20)
settings.load_profile("seeded")

# No test may touch the user's cache of forecasts, or the model hub.
os.environ.update(CARBONX_CACHE="off", HF_HUB_OFFLINE="1")

_TESTS = itertools.count()
SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(autouse=True)
def _private_data_folder(monkeypatch, tmp_path_factory):
    """No test may touch the user's live stores, or spend their paid key."""
    monkeypatch.setenv("CARBONX_DATA", str(tmp_path_factory.getbasetemp() / f"data-{next(_TESTS)}"))
    monkeypatch.delenv("OPEN_METEO_API_KEY", raising=False)


@pytest.fixture(scope="session")
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("the real data is not beside this checkout")
    return SHARED_DATA


@pytest.fixture(scope="session")
def synthetic():
    """Three simulated grids over 60 days. Shared between tests: copy before changing."""
    return simulate(3, 60, seed=1).intensity


@pytest.fixture(scope="session")
def history(synthetic):
    """The same grids as a wide frame."""
    return synthetic.to_frame().pivot(index="time", columns="grid", values="value")


@pytest.fixture
def carbonx(capfd):
    """Run the command in this process; gives its exit code, standard output and standard error."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capfd.readouterr()

    return run
