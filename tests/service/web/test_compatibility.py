import json

import openapi
import pytest
from electricitymaps.client import ElectricityMapsClient

from carbonx_graph.service.config import GridConfig

CURRENT = "/emissions/forecasts/current?location=north"


def official(client, release="v3", token="sesame"):
    settings = openapi.Configuration(host=str(client.base_url.join(release)), api_key={"authToken": token})
    connection = openapi.ApiClient(settings)
    return ElectricityMapsClient(connection).carbon_intensity, openapi.CarbonIntensityAPI(connection)


@pytest.mark.parametrize("release", ["v3", "v4"])
def test_the_official_electricity_maps_client_reads_every_route(start, release):
    simple, full = official(start(token="sesame"), release)
    latest = simple.latest("north")
    assert (latest.carbon_intensity, latest.dt) == (223, "2024-02-29T21:00:00.000Z")
    assert [point.is_estimated for point in simple.history("north").history] == [False] * 21 + [1, 0, 0]
    assert len(full.get_carbon_intensity_history(zone_key="north", disable_estimations="true").history) == 23
    past = full.get_carbon_intensity_past("2024-02-29T19:45:00Z", zone_key="north").data
    assert (past.carbon_intensity, past.is_estimated) == (221, True)
    direct = full.get_carbon_intensity_past_range(
        "2024-02-28T00:00Z",
        "2024-02-28T02:00Z",
        zone_key="north",
        emission_factor_type=openapi.EmissionFactorType.DIRECT,
    )
    assert [point.carbon_intensity for point in direct.data] == [150, 150]
    ahead = simple.forecast("north").forecast
    assert (len(ahead), ahead[0].dt, ahead[11].carbon_intensity) == (24, "2024-03-01T00:00:00.000Z", 60)
    assert len(simple.forecast("north", horizon_hours=72.0).forecast) == 46


def test_the_official_client_gets_errors_in_the_shapes_that_it_knows(start):
    client = start(token="sesame")
    simple, full = official(client)
    lifecycle = openapi.EmissionFactorType.LIFECYCLE
    for status, call in (
        (401, lambda: official(client, token="wrong")[0].latest("north")),
        (404, lambda: simple.latest("nowhere")),
        (404, lambda: simple.forecast("old")),
        (404, lambda: full.get_carbon_intensity_latest(zone_key="island", emission_factor_type=lifecycle)),
        (404, lambda: simple.latest(lat=1, lon=1)),
        (400, lambda: simple.latest("north", temporal_granularity=openapi.TemporalGranularity.DAILY)),
    ):
        with pytest.raises(openapi.ApiException) as caught:
            call()
        assert caught.value.status == status
        assert set(json.loads(caught.value.body)) == ({"error"} if status == 401 else {"status", "message"})


def test_a_zone_has_several_names_and_states_its_factors(start):
    client = start(grids=(GridConfig("island", "electricity-maps", "IS", "direct"),))
    for query in ("zone=island", "zoneKey=IS", "countryCode=IS"):
        point = client.get(f"/v3/carbon-intensity/past?{query}&datetime=2024-02-29").json()
        assert (point["carbonIntensity"], point["emissionFactorType"]) == (50, "direct")


def test_a_short_range_is_trimmed_under_either_pair_of_names(client):
    for start, end in (("time", "toTime"), ("startTime", "endTime")):
        query = {"location": "north", start: "2024-02-28T03:30:00.1234567+01:00", end: "2024-02-28T04:00Z"}
        hours = client.get("/emissions/bylocation", params=query).json()
        assert [(hour["time"], hour["rating"], hour["duration"]) for hour in hours] == [
            ("2024-02-28T02:00:00+00:00", 204, "01:00:00"),
            ("2024-02-28T03:00:00+00:00", 205, "01:00:00"),
        ]
    for unusable in ("from=2024-02-28", "toTime=2024-02-28", "time=2024-02-28&toTime=2024-02-27"):
        problem = client.get(f"/emissions/bylocation?location=north&{unusable}").json()
        assert (problem["status"], problem["title"]) == (400, "Bad Request")
    assert client.get("/emissions/bylocation?location=north&time=2020-01-01").status_code == 204


def test_locations_are_compared_at_one_hour_and_with_one_kind_of_factors(client, markup):
    assert markup in client.get("/locations").json()
    both = client.get("/emissions/bylocations?location=north&location=island").json()
    assert [(hour["rating"], hour["factors"]) for hour in both] == [(150, "direct"), (50, "direct")]
    best = client.get("/emissions/bylocations/best", params={"location": ["north", markup]}).json()
    assert [(hour["location"], hour["time"]) for hour in best] == [(markup, "2024-02-29T21:00:00+00:00")]
    assert client.get("/emissions/bylocations/best?location=old&location=island").status_code == 400
    many = "location=north&location=old&location=unforecast&time=2023-03-02&toTime=2024-03-01"
    assert "limit of 20,000 hours" in client.get(f"/emissions/bylocations?{many}").text


def test_only_complete_future_windows_are_offered(client):
    (outlook,) = client.get(f"{CURRENT}&windowSize=180").json()
    best = {"location": "north", "timestamp": "2024-03-01T10:00:00+00:00", "duration": 180, "value": 90}
    assert outlook["optimalDataPoints"] == [best]
    stamps = [slot["timestamp"][5:13] for slot in outlook["forecastData"]]
    assert (stamps[0], stamps[-1]) == ("03-01T01", "03-02T19")
    assert (outlook["dataEndAt"], outlook["ageSeconds"]) == ("2024-03-02T22:00:00+00:00", 8400)


def test_a_window_weighs_its_last_hour_by_the_minutes_in_it(client):
    period = "dataStartAt=2024-03-01T09:10Z&dataEndAt=2024-03-01T12:30Z"
    (outlook,) = client.get(f"{CURRENT}&windowSize=90&{period}").json()
    assert [slot["value"] for slot in outlook["forecastData"]] == [80, 80]


def test_a_forecast_that_ends_early_is_never_an_empty_success(client, set_clock):
    for bounds in ("dataEndAt=2024-03-03", "dataStartAt=2024-02-01", "dataEndAt=2024-03-01T01:30Z"):
        assert client.get(f"{CURRENT}&{bounds}").status_code == 400
    assert client.get(f"{CURRENT}&dataStartAt=2024-03-01T00:19Z").status_code == 200
    assert client.get(f"{CURRENT}&location=old").status_code == 404
    set_clock(45)
    assert client.get(CURRENT).status_code == 404
