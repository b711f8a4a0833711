"""The present is 2024-03-01T00:20Z. North's forecast is 300, but for 90, 60 and 120 from 10:00."""

import numpy as np
import pandas as pd
import pytest

from carbonx_graph.service.store.database import Issued


@pytest.fixture
def window(client):
    def ask(grid="north", **job):
        return client.get("/v1/window", params={"grid": grid, "timezone": "UTC", **job}).json()

    return ask


def times(window):
    return [(part["start"][8:16], part["end"][8:16]) for part in window["parts"]]


@pytest.mark.parametrize("duration", [3, "3h", "180min", "PT3H"])
def test_a_duration_is_spelled_as_on_the_command_line(window, duration):
    found = window(duration=duration, within="1d", energy="20kWh")
    assert (found["start"], found["end"]) == ("2024-03-01T10:00:00Z", "2024-03-01T13:00:00Z")
    assert (found["forecast"], found["now"], found["kg"]) == (90, pytest.approx(235.5556), 1.8)
    assert found["saving_kg"] == pytest.approx(20 * found["saving"] / 1000, abs=1e-5)


def test_a_job_starts_now_or_on_a_quarter_hour_and_meets_its_deadline(window):
    assert times(window(duration="90min", within=24, after="01:00")) == [("01T10:30", "01T12:00")]
    assert times(window(duration="90min", after="01:00", by="11:15")) == [("01T09:45", "01T11:15")]
    at_once = window(duration="30min")
    assert (times(at_once), at_once["start_now"], at_once["saving"]) == ([("01T00:20", "01T00:50")], True, 0)
    paused = window(duration="100min", by="12:00", split=True)
    assert times(paused) == [("01T00:20", "01T01:00"), ("01T11:00", "01T12:00")]


def test_clock_times_are_in_the_zone_asked_for_or_else_the_grids_own(client, window, database):
    job = {"duration": 1, "after": "02:00", "by": "12:00"}
    assert times(window(**job, timezone="Europe/Berlin")) == [("01T10:00", "01T11:00")]
    north = database.forecasts("north", "lifecycle")[0]
    database.put_series(database.series("north", "lifecycle").assign(grid="DE"), "lifecycle")
    database.put_forecasts([north._replace(grid="DE", revision=None)])
    own = client.get("/v1/window", params={"grid": "Germany", **job}).json()
    assert (own["timezone"], times(own)) == ("Europe/Berlin", [("01T10:00", "01T11:00")])
    mixed = client.get("/v1/cleanest-grid", params={"grid": ["DE", "north"], **job})
    assert mixed.json()["error"] == "after 02:00: these grids have different time zones. Add timezone."


@pytest.mark.parametrize(
    ("job", "message"),
    [
        ({"duration": "soon"}, "duration soon: give a length of time"),
        ({"by": "2024-02-29T07:00"}, "by 2024-02-29T07:00: 2024-02-29 07:00 UTC has passed"),
        ({"by": "02:00"}, "by 02:00: a job of 3h does not fit"),
        ({"by": "2024-03-05T07:00"}, "The forecast of 'north' ends at 2024-03-02 22:00 UTC"),
        ({"energy": "20kW"}, "energy 20kW: give the energy"),
        ({"timezone": "Mars"}, "timezone Mars: unknown zone"),
        ({"split": "perhaps"}, "split has the wrong type"),
        ({"deadline": "07:00"}, "deadline is not known"),
    ],
)
def test_a_refusal_names_the_parameter(client, job, message):
    reply = client.get("/v1/window", params={"grid": "north", "timezone": "UTC", **job})
    assert (reply.status_code, reply.json()["error"][: len(message)]) == (400, message)


def test_a_search_without_a_deadline_stops_where_the_forecast_ends(client, window, set_clock):
    assert window()["searched_until"] == "2024-03-02T22:00:00Z"
    set_clock(43)
    assert client.get("/v1/window?grid=north").status_code == 404
    assert window(duration=2)["forecast"] == 160


def test_a_job_can_start_in_an_hour_that_is_stored_already(window, database):
    hours = pd.date_range(end="2024-03-01T00:00Z", periods=24, freq="h")
    database.put_series(pd.DataFrame({"time": hours, "grid": "prompt", "value": 40.0}), "direct")
    origin, ahead = database.spans("prompt")[0].last + 1, np.full(48, 100, np.float32)
    details = 3600 * origin, "bundled", "bundled", 95, "scaled"
    database.put_forecasts([Issued("prompt", "direct", origin, *details, ahead, ahead, ahead, ahead)])
    found = window("prompt", duration="1h")
    assert (found["start_now"], found["forecast"]) == (True, 60)


def test_the_cleanest_grid_depends_on_the_job(client, markup):
    def cleanest(duration):
        job = {"grid": [markup, "north"], "duration": duration}
        return client.get("/v1/cleanest-grid", params=job).json()["grid"]

    assert (cleanest("3h"), cleanest("6h")) == ("north", markup)
