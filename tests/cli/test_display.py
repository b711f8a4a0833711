import io
import json

import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from carbonx_graph.cli.display import deliver, show, with_format
from carbonx_graph.core.errors import InputError

TIMES = pd.date_range("2024-10-27 00:00", periods=2, freq="h", tz="UTC")
ROWS = pd.DataFrame({"grid": "DE", "time": TIMES, "value": [301.25, None]})


def shown(frame, **attrs):
    frame, screen = frame.copy(), io.StringIO()
    frame.attrs = attrs
    show(frame, screen)
    return screen.getvalue()


def printed(*arguments):
    def command(timezone: str | None = None):
        deliver(lambda: ROWS, None)

    app = typer.Typer()
    app.command()(with_format(command))
    return CliRunner().invoke(app, arguments, catch_exceptions=False).stdout


def test_a_table_is_in_the_machines_zone_and_names_it(monkeypatch):
    monkeypatch.setenv("TZ", "Asia/Tokyo")
    text = shown(ROWS)
    assert "2024-10-27 09:00" in text and "time (JST)" in text and "times in Asia/Tokyo" in text


def test_the_repeated_hour_can_be_told_apart():
    text = shown(ROWS, timezone="Europe/Berlin")
    assert "2024-10-27 02:00 CEST" in text and "2024-10-27 02:00 CET" in text


def test_a_wide_table_fits_80_columns_and_breaks_no_cell():
    numbers = {f"mix_fuel{number}": 10000.5 + number for number in range(14)}
    text = shown(ROWS.assign(**numbers, note="several words " * 9), timezone="UTC")
    assert max(map(len, text.splitlines())) <= 80
    assert all(text.count(str(value)) == 2 for value in numbers.values())
    assert text.count("2024-10-27 01:00") == text.count("time (UTC)") > 1


def test_pipes_stay_in_utc_whatever_the_zone():
    zone = ("--timezone", "Asia/Tokyo")
    assert printed(*zone).splitlines()[1] == "DE,2024-10-27T00:00:00Z,301.25"
    rows = json.loads(printed(*zone, "--format", "json"))
    assert rows[1] == {"grid": "DE", "time": "2024-10-27T01:00:00Z", "value": None}
    assert "2024-10-27 09:00" in printed(*zone, "--format", "table")


def test_an_unknown_format_is_refused():
    with pytest.raises(InputError, match="table, csv or json"):
        printed("--format", "xml")
