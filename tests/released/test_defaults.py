import json
import runpy
from pathlib import Path

HERE = Path(__file__).parent


def test_the_defaults_of_every_release_that_recorded_them_still_hold():
    current = runpy.run_path(str(HERE / "defaults.py"))["defaults"]()
    assert (current["forecast(horizon)"], current["carbonx backtest --intervals"]) == ("96", "scaled")
    for record in HERE.glob("*/defaults.json"):
        assert not json.loads(record.read_text()).items() - current.items()
