import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import carbonx_graph
from carbonx_graph.adapters.registry import load_adapter
from carbonx_graph.service.store import queries
from carbonx_graph.service.web import backend, errors, schemas

ORIGIN = "2024-02-29T22:00:00Z"


def test_a_stored_forecast_states_its_origin_age_and_true_end(client):
    reply = schemas.Forecast.model_validate_json(client.get("/v1/forecast?grid=NORTH").content)
    assert (reply.grid, reply.factors, reply.origin) == ("north", "lifecycle", ORIGIN)
    assert (reply.age_seconds, reply.end, len(reply.hours)) == (8400, "2024-03-02T22:00:00Z", 48)
    hour = {"time": "2024-03-01T11:00:00Z", "forecast": 60, "lower": 55, "upper": 65, "calibrated": True}
    assert reply.hours[13].model_dump() == hour
    assert client.get("/v1/forecast?grid=north&horizon=5").json()["end"] == "2024-03-01T03:00:00Z"


def test_a_forecast_that_has_run_out_is_an_error_unless_its_origin_is_asked_for(client):
    for route in ("forecast", "window", "cleanest-grid"):
        reply = client.get(f"/v1/{route}?grid=old")
        assert reply.status_code == 404
        assert "ran out at 2024-01-23T08:00:00Z" in reply.json()["error"]
    assert len(client.get("/v1/forecast?grid=old&origin=2024-01-19T08:00Z").json()["hours"]) == 96


def test_a_forecast_made_on_request_equals_that_of_python_and_follows_a_revision(client, config):
    def served():
        return [hour["forecast"] for hour in client.get("/v1/forecast?grid=unforecast").json()["hours"]]

    with carbonx_graph.Store(config.db) as store:
        first = served()
        assert first == store.get_ci_forecasts("unforecast")["forecast"].tolist()
        day = store.get_ci_historical("unforecast", "2024-02-28T22:00Z")
        store.add(day[["time"]].assign(grid="unforecast", value=2 * day["value"]), factors="lifecycle")
        assert served() == store.get_ci_forecasts("unforecast")["forecast"].tolist() != first


def test_history_marks_imputed_hours_and_keeps_to_its_range(client):
    hours = client.get("/v1/history?grid=north").json()["hours"]
    assert len(hours) == 24
    filled = {"time": "2024-02-29T19:00:00Z", "value": 221, "imputed": True, "lower": 210, "upper": 230}
    assert [hour for hour in hours if hour["imputed"]] == [filled]
    short = client.get("/v1/history?grid=north&start=2024-02-28T01:00%2B01:00&end=2024-02-28T02:00").json()
    assert [hour["time"][11:13] for hour in short["hours"]] == ["00", "01"]
    assert client.get("/v1/history?grid=north&start=2020-01-01").status_code == 404


def test_factors_never_stand_in_for_each_other(client):
    assert client.get("/v1/forecast?grid=north&factors=direct").json()["hours"][0]["forecast"] == 150
    for route in ("history", "forecast", "window", "cleanest-grid"):
        assert client.get(f"/v1/{route}?grid=island&factors=lifecycle").status_code == 404
    ranking = client.get("/v1/cleanest-grid?grid=north&grid=island").json()
    assert [(one["based_on"]["factors"], one["forecast"]) for one in ranking["windows"]] == [
        ("direct", 50),
        ("direct", 150),
    ]
    assert client.get("/v1/cleanest-grid?grid=unforecast&grid=island").status_code == 400


def test_accuracy_waits_for_the_last_hour(client):
    score = client.get("/v1/accuracy?grid=north&origin=2024-02-27T22:00Z&horizon=24").json()
    assert (score["mape"], score["coverage"], score["scored_hours"]) == (pytest.approx(10, 1e-4), 0, 24)
    assert score["mae"] == pytest.approx(21.15, 1e-4)
    assert client.get("/v1/accuracy?grid=north&origin=2024-02-27T22:00Z&horizon=49").status_code == 404


def test_accuracy_counts_hours_of_zero_in_grams(client, database, config):
    database.put_series(database.series("north", "lifecycle").assign(value=0.0), "lifecycle")
    score = client.get("/v1/accuracy?grid=north&origin=2024-02-27T22:00Z&horizon=1d").json()
    assert (score["mae"], score["mape"], score["scored_hours"]) == (pytest.approx(232.65), None, 24)
    with carbonx_graph.Store(config.db) as store:
        assert store.get_forecast_accuracy("north", "2024-02-27T22:00Z", 24, metric="mae") == score["mae"]
        with pytest.raises(carbonx_graph.InputError, match="no MAPE"):
            store.get_forecast_accuracy("north", "2024-02-27T22:00Z", 24)


def test_a_forecast_from_late_data_is_the_one_from_its_end_and_says_how_late(start):
    client = start(model="quick")
    whole = client.get("/v1/forecast?grid=unforecast&horizon=27").json()
    late = client.get("/v1/forecast?grid=unforecast&origin=now&horizon=24").json()
    assert (late["origin"], late["hours"]) == ("2024-03-01T01:00:00Z", whole["hours"][3:])
    ages = [(one["data_end"], one["data_age"], one["data_age_seconds"]) for one in (whole, late)]
    assert ages == [(ORIGIN, 0, 8400), (ORIGIN, 3, 8400)]


def test_posted_history_gives_the_forecast_of_python(client, history):
    values = history.iloc[:, 0]
    readings = [{"time": time.isoformat(), "value": value} for time, value in values.items()]
    reply = client.post("/v1/forecast", json={"history": readings, "horizon": 5, "model": "quick"}).json()
    expected = carbonx_graph.forecast(values, 5, model="ewma")
    assert (reply["model"], reply["grid"]) == ("quick", None)
    assert np.allclose([hour["upper"] for hour in reply["hours"]], expected["upper"])
    assert client.post("/v1/forecast", json={"history": readings[:3]}).status_code == 400


def test_imputing_changes_only_what_is_missing(client):
    body = {"values": [100, None, 102, 999, 104], "mask": [1, 1, 1, 0, 1]}
    filled = client.post("/v1/impute", json=body).json()["values"]
    assert filled[::2] == [100, 102, 104]
    assert 90 < min(filled) <= max(filled) < 115


def test_a_request_picks_only_among_the_configured_models(client, tmp_path):
    reading = {"time": "2024-01-01", "value": 1}
    for model in ("ewma", str(tmp_path), "chronos:some/model", "quick:0.5"):
        assert client.put("/v1/model", json={"model": model}).status_code == 400
        assert (
            "not configured" in client.post("/v1/forecast", json={"model": model, "history": [reading]}).text
        )
    assert client.get("/v1/forecast?grid=island").json()["model"] == "bundled"
    assert client.put("/v1/model", json={"model": "quick"}).status_code == 200
    assert client.get("/v1/forecast?grid=island").json()["model"] == "quick"


def test_no_request_starts_training_or_shows_a_path(start, config):
    tuned, lost = config.db.parent / "tuned", config.db.parent / "lost"
    model = load_adapter("bundled")
    model.trained_until = 400_000
    model.save(tuned, {})
    client = start(models={"bundled": "bundled", "lstm": "lstm", str(tuned): str(tuned), "gone": str(lost)})
    assert client.get("/v1/models").json()["models"] == ["bundled", "lstm", "tuned", "gone"]
    assert "never starts training" in client.put("/v1/model", json={"model": "bundled", "mode": "FT"}).text
    assert client.put("/v1/model", json={"model": "tuned", "mode": "FT"}).status_code == 200
    reply = client.get("/v1/forecast?grid=island")
    assert (reply.json()["model"], "my store" in reply.text) == ("tuned", False)
    missing = client.put("/v1/model", json={"model": "gone"})
    assert missing.status_code == 400
    assert "The model lost: no such" in missing.text
    client.put("/v1/model", json={"model": "lstm"})
    assert "only an update can run it" in client.get("/v1/forecast?grid=unforecast").text


def test_a_model_is_not_set_while_the_store_lacks_what_it_needs(start):
    client = start(models={"bundled": "bundled", "dacf": "dacf"})
    reply = client.put("/v1/model", json={"model": "dacf"})
    assert (reply.status_code, "needs the generation" in reply.text) == (400, True)
    assert client.get("/v1/forecast?grid=north").json()["model"] == "bundled"


def test_a_route_without_parameters_refuses_them(client):
    replies = [
        client.get("/v1/grids?factors=direct"),
        client.get("/v1/models?grid=north"),
        client.post("/v1/impute?step=5", json={"values": [1]}),
        client.post("/v1/forecast?horizon=5", json={"history": [{"time": "2024-01-01", "value": 1}]}),
        client.put("/v1/model?grid=north", json={"model": "quick"}),
    ]
    assert {(reply.status_code, "takes no query" in reply.text) for reply in replies} == {(400, True)}


def test_errors_and_failed_steps_name_no_flag(client, database):
    empty = [{"time": f"2024-01-01T0{hour}:00", "value": None} for hour in range(3)]
    refused = client.post("/v1/forecast", json={"history": empty}).json()["error"]
    assert refused == "The history: every value is missing. Correct the data."
    database.put_statuses([("north", "forecast", "--model cfcg needs the flows. Add --flows FILE.")])
    [failure] = client.get("/health").json()["failures"]
    assert failure["error"] == "The model cfcg needs the flows. Choose another model."


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("--horizon 900: too long. Lower --horizon.", "horizon 900: too long. Lower horizon."),
        ("No border in --flows. Add --flows FILE. Or wait.", "No border in flows. Or wait."),
        ("The grid's name is '--a. --b'. Lower --level.", "The grid's name is '--a. --b'. Lower level."),
    ],
)
def test_flags_become_parameters_but_quoted_names_stay(config, message, expected):
    assert errors.for_clients(message, config) == expected


def test_an_unknown_grid_is_quoted_as_it_was_asked_for(client):
    assert "'/eu/--north'" in client.get("/v1/forecast", params={"grid": "/eu/--north"}).json()["error"]


def test_stored_forecasts_are_served_while_computations_fill_the_queue(client, monkeypatch, eventually):
    release = threading.Event()
    monkeypatch.setattr(backend, "MAX_COMPUTATIONS", 2)
    monkeypatch.setattr(queries, "fill_masked", lambda *_: release.wait(60) * np.ones(1))
    with ThreadPoolExecutor(3) as pool:
        posts = [pool.submit(client.post, "/v1/impute", json={"values": [1]}) for _ in range(3)]
        refused = eventually(lambda: [post.result() for post in posts if post.done()])[0]
        stored = client.get("/v1/forecast?grid=north")
        release.set()
    assert (refused.status_code, refused.headers["Retry-After"], stored.status_code) == (429, "2", 200)
    assert sorted(post.result().status_code for post in posts) == [200, 200, 429]


def test_a_broken_store_is_a_503_that_does_not_say_where_it_is(client, database):
    database.query("DROP TABLE series")
    for path in (
        "/v1/forecast?grid=north",
        "/health",
        "/v3/carbon-intensity/latest?zone=north",
        "/locations",
    ):
        reply = client.get(path)
        assert (reply.status_code, "carbonx.db" in reply.text) == (503, False)
    assert "carbonx_healthy 0.0" in client.get("/metrics").text
