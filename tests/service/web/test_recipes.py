"""The recipes of the manual, as written there, with the store in place of a live grid."""

import io
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import jinja2
import pandas as pd
import pytest
import yaml

from carbonx_graph.service.web import starting

PAGE = (Path(__file__).parents[3] / "docs/guides/integrations.md").read_text(encoding="utf-8")


def block(holding):
    (text,) = (text for text in re.findall(r"(?s)```\w+\n(.*?)```", PAGE) if holding in text)
    return text


def from_the_store(command, config):
    """Give the arguments of a `carbonx` command, which then asks the test's store at 2024-03-01T01:00Z."""
    name, live, _, *rest = shlex.split(command.partition("carbonx ")[2])
    assert live == "--live"
    return [
        name,
        "--db",
        config.db,
        "--grid",
        "unforecast",
        "--timezone",
        "UTC",
        "--model",
        "ewma",
        "--origin",
        "2024-03-01T01:00",
        *rest,
    ]


@pytest.fixture
def germany(start, database):
    north = database.forecasts("north", "lifecycle")[0]
    database.put_series(database.series("north", "lifecycle").assign(grid="DE"), "lifecycle")
    database.put_forecasts([north._replace(grid="DE", revision=None)])
    client = start(token="TOKEN")
    return lambda url, headers: client.get(url.removeprefix("http://carbonx.local:8000"), headers=headers)


def test_home_assistant_sees_the_value_and_the_time_to_charge(germany, set_clock):
    settings = yaml.safe_load(block("configuration.yaml").replace("!secret carbonx_token", "TOKEN"))

    def states():
        found = {}
        for resource in settings["rest"]:
            reply = germany(resource["resource"], resource["headers"]).json()
            for sensor in resource["sensor"] + resource.get("binary_sensor", []):
                state, available = (
                    jinja2.Template(sensor.get(key, "True")).render(value_json=reply)
                    for key in ("value_template", "availability")
                )
                found[sensor["name"]] = state if available == "True" else None
        return list(found.values())

    assert states() == ["223", "2024-03-01T00:20:00Z", "True"]
    set_clock(4)
    assert states() == ["223", None, "False"]
    set_clock(12)
    assert states() == ["223", "2024-03-01T21:00:00Z", "False"]


def test_evcc_gets_a_day_from_the_present_hour(germany):
    tariff = yaml.safe_load(block("evcc.yaml"))["tariffs"]["co2"]
    url = f"{tariff['uri']}/carbon-intensity/forecast?zone={tariff['zone']}"
    slots = germany(url, {"X-BLOBR-KEY": tariff["token"]}).json()["forecast"]
    assert (len(slots), slots[0]["datetime"]) == (24, "2024-03-01T00:00:00.000Z")


@pytest.mark.parametrize("recipe", ["0 22 * * *", "# backup.service"])
def test_the_timers_command_plans_a_start(recipe, config, carbonx):
    name, *arguments = from_the_store(block(recipe).replace("/usr/local/bin/backup", "true"), config)
    code, out, _ = carbonx(name, "--dry-run", "--format", "csv", *arguments)
    start = pd.read_csv(io.StringIO(out))["start"][0]
    assert (code, "2024-03-01T01:00" <= start < "2024-03-01T05:01") == (0, True)


def test_the_servers_unit_serves_the_network_and_updates_hourly(carbonx, monkeypatch):
    calls = []
    monkeypatch.setattr(starting, "serve", lambda _, *options, **__: calls.append(options))
    assert carbonx(*shlex.split(re.search(r"carbonx (serve .*)", block("DynamicUser"))[1]))[0] == 0
    assert calls == [("0.0.0.0", 8000, "1h")]


@pytest.mark.skipif(sys.platform != "linux", reason="the recipe is for GNU date")
def test_slurm_is_given_the_start_in_local_time_or_else_the_present(config, carbonx):
    recipe = block("sbatch")
    command = re.search(r"carbonx window [^|]*", recipe)[0]
    rows = carbonx(*from_the_store(command, config))[1]

    def begin(output):
        script = f'carbonx() {{ printf %s "$ROWS"; }}; sbatch() {{ echo "$1"; }}\n{recipe}'
        environment = {**os.environ, "ROWS": output, "TZ": "CET-1"}
        return subprocess.check_output(["sh", "-c", script], env=environment, text=True).strip()

    start = pd.Timestamp(pd.read_csv(io.StringIO(rows))["start"][0])
    assert begin(rows) == f"--begin={start + pd.Timedelta(hours=1):%FT%T}"
    at_once = pd.Timestamp(begin("").removeprefix("--begin=") + "+01:00")
    assert abs(at_once - pd.Timestamp.now("UTC")) < pd.Timedelta(minutes=5)
