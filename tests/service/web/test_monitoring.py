import multiprocessing
import sys
import time

from prometheus_client.parser import text_string_to_metric_families

from carbonx_graph.service.config import GridConfig
from carbonx_graph.service.web.updater import Updater


def states(client):
    health = client.get("/health").json()
    return health["status"], {one["grid"]: one["state"] for one in health["forecasts"]}


def test_health_follows_the_age_of_the_forecasts_that_are_kept_up(start, set_clock):
    status, found = states(start())
    assert (status, found["old"], found["unforecast"]) == ("degraded", "ended", "missing")
    client = start(grids=(GridConfig("NORTH"),))
    assert states(client) == ("ok", {"north": "fresh"})
    set_clock(23)
    assert states(client) == ("degraded", {"north": "stale"})


def test_a_failed_step_shows_without_its_path_until_it_succeeds(start, database, config):
    client = start(grids=(GridConfig("north"),))
    database.put_statuses([("north", "forecast", f"{config.db}: it broke.")])
    health = client.get("/health").json()
    assert (health["status"], health["failures"][0]["error"]) == ("degraded", "carbonx.db: it broke.")
    database.put_statuses([("north", "forecast", None)])
    assert states(client)[0] == "ok"


def test_metrics_keep_names_as_text_and_take_no_label_from_a_request(client, markup):
    for path in ("/one", "/two", "/v1/forecast?grid=north", "/v1/forecast?grid=nowhere"):
        client.get(path)
    families = text_string_to_metric_families(client.get("/metrics").text)
    found = {
        (one.name, *map(one.labels.get, sorted(one.labels))): one.value for f in families for one in f.samples
    }
    assert found["carbonx_forecast_age_seconds", "lifecycle", markup] == 8400
    assert {key[1:]: count for key, count in found.items() if key[0] == "carbonx_request_seconds_count"} == {
        ("other", "404"): 2,
        ("/v1/forecast", "200"): 1,
        ("/v1/forecast", "404"): 1,
    }


def test_an_update_that_crashes_is_reported_and_tried_again(start, config, eventually):
    updater = Updater(config, 0.01, work=sys.exit)
    client = start(updater=updater, grids=(GridConfig("north"),))
    eventually(lambda: updater.error)
    health = client.get("/health").json()
    assert (health["status"], "ended with code 1" in health["updates"]["error"]) == ("degraded", True)
    assert "carbonx_update_failed 1.0" in client.get("/metrics").text
    eventually(lambda: updater.running and multiprocessing.active_children())


def test_an_update_that_hangs_is_killed(eventually):
    others = set(multiprocessing.active_children())
    updater = Updater(600, 600, patience=0.2, work=time.sleep)
    updater.start()
    assert "was stopped" in eventually(lambda: updater.error)
    assert set(multiprocessing.active_children()) <= others
    updater.stop()
