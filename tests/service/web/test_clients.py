"""Other projects' clients, each pointed at the loopback server before its first call."""

import asyncio
import datetime as dt
import importlib
import json

import pandas as pd
import pytest

from carbonx_graph.service.config import GridConfig

BERLIN, LONDON = (52.52, 13.4), (51.5, -0.13)
NOW = dt.datetime(2024, 3, 1, 0, 20, 0, 250_000, dt.UTC)
HOUR = dt.timedelta(hours=1)


@pytest.fixture(autouse=True)
def real_grids(database, monkeypatch):
    """Germany's value of the present hour is stored, and Britain's feed died a year ago."""
    monkeypatch.setenv("no_proxy", "*")
    north = database.forecasts("north", "lifecycle")[0]
    for grid, end, value in (("DE", "2024-03-01T00:00Z", 380.6), ("GB", "2023-03-01T00:00Z", 120.0)):
        hours = pd.date_range(end=end, periods=48, freq="h")
        database.put_series(pd.DataFrame({"time": hours, "grid": grid, "value": value}), "lifecycle")
    database.put_forecasts([north._replace(grid="DE", origin=north.origin + 3, revision=None)])


@pytest.fixture
def sdk(client):
    """The Carbon Aware SDK's generated client, which refuses a reply with a field or type not its own."""
    package = pytest.importorskip("carbon_sdk_client.openapi_client", reason="`make test` installs it")
    routes = importlib.import_module(f"{package.__name__}.api.carbon_aware_api")
    with package.ApiClient(
        package.Configuration(host=str(client.base_url.join("carbon-aware")))
    ) as connection:
        api = routes.CarbonAwareApi(connection)
        api.models, api.Refusal = importlib.import_module(f"{package.__name__}.models"), package.ApiException
        yield api


def test_the_sdk_reads_past_hours(sdk):
    start = dt.datetime(2024, 2, 28, 2, 30, tzinfo=dt.UTC)
    hours = sdk.get_emissions_data_for_location_by_time("NORTH", time=start, to_time=start + HOUR)
    assert [(one.location, one.time.hour, one.rating) for one in hours] == [
        ("NORTH", 2, 204),
        ("NORTH", 3, 205),
    ]
    both = sdk.get_emissions_data_for_locations_by_time(["north", "island"])
    assert [(one.rating, one.duration) for one in both] == [(150, "01:00:00"), (50, "01:00:00")]
    (best,) = sdk.get_best_emissions_data_for_locations_by_time(["north", "Germany"])
    assert (best.location, best.rating) == ("north", 223)


def test_the_sdk_averages_by_the_time_spent_in_each_hour(sdk):
    start = dt.datetime(2024, 2, 28, 2, 45, tzinfo=dt.UTC)
    assert sdk.get_average_carbon_intensity("north", start, start + HOUR).carbon_intensity == 204.75
    batch = [
        sdk.models.CarbonIntensityBatchParametersDTO(
            location=grid, start_time=start, end_time=start + 3 * HOUR
        )
        for grid in ("north", "island")
    ]
    means = sdk.get_average_carbon_intensity_batch(carbon_intensity_batch_parameters_dto=batch)
    assert [(one.location, one.start_time, one.carbon_intensity) for one in means] == [
        ("north", start, 205.75),
        ("island", start, 50),
    ]


def test_the_sdks_windows_start_at_the_time_asked_for(sdk):
    (sample,) = sdk.get_current_forecast_data(
        ["north"], data_start_at=NOW + HOUR, data_end_at=NOW + 2 * HOUR, window_size=60
    )
    assert [(slot.timestamp, slot.value) for slot in sample.forecast_data] == [(NOW + HOUR, 300)]
    (day,) = sdk.get_current_forecast_data(
        ["north"], data_start_at=NOW, data_end_at=NOW + 24 * HOUR, window_size=90
    )
    assert (len(day.forecast_data), day.forecast_data[10].value) == (23, pytest.approx(73.3333))
    assert [(slot.timestamp, slot.duration) for slot in day.optimal_data_points] == [(NOW + 10 * HOUR, 90)]


def test_forecasts_cover_the_present_hour_whether_it_is_stored_or_not(sdk, client):
    firsts = [one.forecast_data[0] for one in sdk.get_current_forecast_data(["north", "DE"])]
    assert [(slot.timestamp.hour, slot.duration, slot.value) for slot in firsts] == [
        (0, 60, 10),
        (0, 60, 380.6),
    ]
    ahead = client.get("/v3/carbon-intensity/forecast?zone=DE").json()["forecast"]
    assert (len(ahead), ahead[0]) == (24, {"carbonIntensity": 381, "datetime": "2024-03-01T00:00:00.000Z"})


def test_the_sdks_batch_gives_the_forecast_of_an_earlier_moment(sdk):
    asked = dt.datetime(2024, 2, 27, 22, 40, tzinfo=dt.UTC)
    batch = [
        sdk.models.EmissionsForecastBatchParametersDTO(requested_at=asked, location="north", window_size=120)
    ]
    (then,) = sdk.batch_forecast_data_async(emissions_forecast_batch_parameters_dto=batch)
    assert then.generated_at <= then.requested_at == asked
    assert (len(then.forecast_data), then.optimal_data_points[0].value) == (23, pytest.approx(1.1 * 200.5))


def test_the_sdk_gets_refusals_in_its_own_shape(sdk):
    later = [sdk.models.EmissionsForecastBatchParametersDTO(requested_at=NOW + HOUR, location="north")]
    for cause, call in (
        ("no grid", lambda: sdk.get_current_forecast_data(["nowhere"])),
        ("ran out", lambda: sdk.get_current_forecast_data(["old"])),
        ("runs from", lambda: sdk.get_current_forecast_data(["north"], data_end_at=NOW + 99 * HOUR)),
        ("no window", lambda: sdk.get_current_forecast_data(["north"], window_size=9000)),
        (
            "in the future",
            lambda: sdk.batch_forecast_data_async(emissions_forecast_batch_parameters_dto=later),
        ),
        ("no value for 3", lambda: sdk.get_average_carbon_intensity("north", NOW - 5 * HOUR, NOW)),
        ("does not end after", lambda: sdk.get_average_carbon_intensity("north", NOW, NOW - HOUR)),
    ):
        with pytest.raises(sdk.Refusal) as caught:
            call()
        problem = json.loads(caught.value.body)
        assert (list(problem), problem["status"]) == (["title", "status", "detail", "errors", "traceId"], 400)
        assert cause in problem["detail"]


def test_the_sdks_locations_have_coordinates_where_any_are_known(start):
    places = (
        start(grids=(GridConfig("north", latitude=60, longitude=10),)).get("/carbon-aware/locations").json()
    )
    assert places["north"] == {"name": "north", "latitude": 60, "longitude": 10}
    assert (round(places["DE"]["latitude"]), places["old"]["latitude"]) == (51, None)


def test_aioelectricitymaps_reads_zones_places_and_history(start, monkeypatch):
    import aioelectricitymaps as aio
    from aioelectricitymaps.const import ApiEndpoints

    server = str(start(token="sesame").base_url).rstrip("/")
    for name, url in vars(ApiEndpoints).copy().items():
        if name.isupper():
            monkeypatch.setattr(ApiEndpoints, name, server + url.partition("electricitymaps.com")[2])

    async def ask():
        async with aio.ElectricityMaps(token="sesame") as maps:
            place = aio.CoordinatesRequest(lat=str(BERLIN[0]), lon=str(BERLIN[1]))
            history = await maps.carbon_intensity_history(aio.ZoneRequest("north"))
            return await maps.latest_carbon_intensity(place), history.history, await maps.zones()

    latest, history, zones = asyncio.run(ask())
    assert (latest.zone, latest.carbon_intensity, len(history)) == ("DE", 381, 24)
    # It sends no token for the zones, and so learns nothing of the store.
    assert (zones["DE"].zone_name, "north" in zones) == ("Germany", False)


def test_codecarbon_reads_a_place_or_a_country_and_hears_of_a_dead_feed(start, monkeypatch):
    # Only this module is used. The tracker would look up other addresses.
    from codecarbon.core import electricitymaps_api as api
    from codecarbon.core.units import Energy
    from codecarbon.external.geography import GeoMetadata

    server = start(token="sesame", max_data_age=6).base_url
    monkeypatch.setattr(api, "URL", str(server.join("v3/carbon-intensity/latest")))
    api.reset_cache()
    for place in (
        GeoMetadata("DEU", latitude=BERLIN[0], longitude=BERLIN[1]),
        GeoMetadata("DEU", country_2letter_iso_code="DE"),
    ):
        assert api.get_emissions(Energy.from_energy(10), place, "sesame") == pytest.approx(3.81)
    with pytest.raises(api.ElectricityMapsAPIError, match="last value of 'GB' is from 2023-03-01"):
        api.get_carbon_intensity(GeoMetadata("GBR", latitude=LONDON[0], longitude=LONDON[1]), "sesame")


def test_the_age_after_which_a_feed_is_dead_counts_from_the_end_of_its_last_hour(start, set_clock):
    strict, lenient = start(max_data_age=3), start()
    paths = ["/v3/carbon-intensity/latest?zone=north", "/carbon-aware/emissions/bylocation?location=north"]
    assert [strict.get(path).status_code for path in paths] == [200, 200]
    set_clock(1)
    assert [client.get(path).status_code for client in (strict, lenient) for path in paths] == [
        404,
        400,
        200,
        200,
    ]
    assert strict.get("/v3/carbon-intensity/past?zone=north&datetime=2024-02-29").is_success


def test_evccs_header_carries_the_token(start):
    client = start(token="sesame")
    replies = [
        client.get("/v3/carbon-intensity/forecast?zone=NORTH", headers={"X-BLOBR-KEY": key})
        for key in ("sesame", "sesam")
    ]
    assert [reply.status_code for reply in replies] == [200, 401]


def test_zones_and_places_are_those_of_the_store(start):
    client = start(grids=(GridConfig("north", latitude=-60, longitude=10),))
    zones = client.get("/v3/zones").json()
    assert (zones["DE"]["zoneName"], zones["north"]["zoneName"], "FR" in zones) == ("Germany", "north", False)

    def latest(latitude, longitude):
        return client.get("/v3/carbon-intensity/latest", params={"lat": latitude, "lon": longitude}).json()

    assert (latest(*LONDON)["zone"], latest(-60.5, 10)["zone"]) == ("GB", "north")
    assert latest(*BERLIN)["createdAt"] == latest(*BERLIN)["updatedAt"]
    assert latest(48.86, 2.35)["message"].endswith("It lies in 'FR'.")
    assert latest(91, 0)["message"] == "lat must be less than or equal to 90."
