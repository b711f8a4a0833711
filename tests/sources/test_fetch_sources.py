"""Each service's quirks, and the `fetch` function and command."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

from carbonx_graph import InputError, Store, fetch
from carbonx_graph.service.store.database import Database

START, HOUR, DAY = pd.Timestamp("2025-03-01T00:00Z"), pd.Timedelta(hours=1), pd.Timedelta(days=1)
PLACE = {"latitude": 50, "longitude": 8}


@pytest.fixture
def get(services):
    return partial(fetch, start=START, end=START + DAY, url=services.url)


def mean_flows(rows):
    return rows.groupby(["from_grid", "to_grid"])["mw"].mean().to_dict()


def test_neso_gives_direct_actuals_without_false_zeros_and_the_later_of_two(get, services, fakes, caplog):
    points = [("00:00", 10), ("00:00", 12), ("00:30", None), ("01:00", 7), ("01:00", None), ("01:30", 0)]
    data = [{"from": f"2025-03-01T{at}Z", "intensity": {"forecast": 9, "actual": g}} for at, g in points]
    services.script = [fakes.as_json({"data": data})]
    assert get("neso").to_numpy().tolist() == [[START, "GB", 12, "direct"], [START + HOUR, "GB", 7, "direct"]]
    assert "two values" in caplog.text


@pytest.mark.parametrize("value", ["high", True, [1], float("inf")])
def test_a_value_that_is_no_number_is_an_error(value, get, services, fakes):
    services.script = [fakes.as_json({"data": [{"datetime": "2025-03-01", "carbonIntensity": value}]})]
    with pytest.raises(InputError, match="is no number"):
        get("electricity-maps", "DE")


def test_electricity_maps_gives_only_the_factors_asked(get, services, fakes):
    assert get("electricity-maps", "DE", factors="direct")["value"][0] == fakes.wave(START) - 50
    point = {"datetime": "2025-03-01", "carbonIntensity": 1, "emissionFactorType": "lifecycle"}
    services.script = [fakes.as_json({"data": [point]})]
    with pytest.raises(InputError, match="not the direct ones"):
        get("electricity-maps", "DE", factors="direct")


def test_a_free_key_gives_the_last_day_and_says_so(get, services, caplog):
    services.licensed_from = services.now + DAY
    assert len(get("electricity-maps", "DE", start=None, end=None)) == 24
    assert "only the last 24 hours" in caplog.text
    assert len(services.calls) == 2
    with pytest.raises(InputError, match="only the last 24 hours"):
        get("electricity-maps", "DE")


def test_a_plan_with_limited_history_gives_what_it_has(get, services, caplog):
    services.licensed_from = START + 10 * DAY
    assert get("electricity-maps", "DE", end=START + 30 * DAY)["time"].min() == START + 10 * DAY
    assert "before 2025-03-11" in caplog.text


def test_eia_pages_to_its_total_and_keeps_negatives(get, services):
    whole, services.page_rows = get("eia", "CISO", kind="generation"), 10
    assert get("eia", "CISO", kind="generation").equals(whole)
    assert len(services.calls) == 1 + 10
    assert list(whole["mw"][whole["source"] == "BAT"]) == [-5] * 24


@pytest.mark.parametrize("second_page", [0, 1])
def test_eia_pages_that_stop_or_repeat_are_an_error(second_page, get, services, fakes):
    row = {"period": "2025-03-01T01", "respondent": "CISO", "fueltype": "NG", "value": "1"}
    services.script = [
        fakes.as_json({"response": {"total": "2", "data": [row] * n}}) for n in (1, second_page)
    ]
    with pytest.raises(InputError, match="do not add up"):
        get("eia", "CISO")


def test_both_sides_of_an_eia_border_get_one_figure(get):
    border = {("BPAT", "CISO"): 35, ("CISO", "BPAT"): 0}
    assert mean_flows(get("eia", "BPAT", kind="flows")) == border
    assert mean_flows(get("eia", "CISO", kind="flows")) == border | {
        ("CISO", "AZPS"): 10,
        ("AZPS", "CISO"): 0,
    }


def test_entsoe_weighs_mixed_steps_and_fills_only_within_a_period(get, services, fakes):
    def series(first, last, *rest, **options):
        return fakes.time_series(START + first * HOUR, START + last * HOUR, *rest, **options)

    document = fakes.market_document(
        "A75",
        series(0, 0.5, 15, {1: 20, 2: 40}),
        series(0, 2, 60, {1: 100, 2: 200}),
        series(3, 5, 15, {1: 10, 4: 50}, curve="A03"),
        series(0, 5, 60, {1: 999}, curve="A03", side="out"),
        series(6, 9, 60, {1: 1, 3: 3}),
    )
    services.script = [fakes.Answer(document)]
    rows = get("entsoe", "ES", kind="generation")
    hours = (rows["time"] - START) // HOUR
    assert dict(zip(hours, rows["mw"], strict=True)) == {0: 65, 1: 200, 3: 20, 4: 50, 6: 1, 8: 3}


def test_entsoe_tells_no_data_from_other_acknowledgements(get, services, fakes):
    services.script = [
        fakes.acknowledgement("No matching data found", 400),
        fakes.Answer(fakes.market_document("A75")),
        fakes.acknowledgement("Out of order"),
    ]
    assert get("entsoe", "ES").empty
    assert get("entsoe", "ES").empty
    with pytest.raises(InputError, match="Out of order"):
        get("entsoe", "ES")


def test_entsoe_names_its_own_end_and_the_neighbours(get):
    flows = mean_flows(get("entsoe", "ES", kind="flows", grid="Spain"))
    assert flows == {("FR", "Spain"): 70, ("Spain", "FR"): 0, ("PT", "Spain"): 0, ("Spain", "PT"): 40}


def test_entsoe_asks_for_each_present_border_once(get, services, caplog):
    get("entsoe", "FR", kind="flows")
    assert len(services.calls) == 1 + 2 * len(["BE", "CH", "DE_LU", "ES", "GB", "IT_NORD"])
    assert get("entsoe", "DE", kind="flows").empty
    assert "no borders of DE" in caplog.text


@pytest.mark.parametrize(("source", "zone"), [("entsoe", "ES"), ("eia", "CISO")])
def test_generation_is_accounted_into_a_series(source, zone, get, services, fakes):
    rows = get(source, zone, factors="direct")
    gas = np.array([fakes.wave(time) for time in rows["time"]])
    factor_of_gas = rows["value"] * (gas + 200) / gas
    assert list(factor_of_gas) == pytest.approx([factor_of_gas[0]] * 24, rel=1e-4)
    assert 300 < factor_of_gas[0] < 500
    assert len(services.calls) == 1
    assert (get(source, zone)["value"] > rows["value"]).all()


def test_the_live_weather_is_issued_now_and_starts_its_hours(get, services, fakes):
    before = pd.Timestamp.now("UTC")
    rows = get("open-meteo", "DE", start=services.now - 6 * HOUR, end=None, **PLACE)
    assert (len(services.calls), rows["issued"].nunique()) == (1, 1)
    assert rows["issued"][0] >= before
    for name, lag in {
        "wind_speed": 0,
        "temperature": 0,
        "dew_point": 0,
        "radiation": 1,
        "precipitation": 1,
    }.items():
        assert list(rows[name]) == [fakes.wave(time + lag * HOUR) for time in rows["time"]]


@pytest.mark.parametrize(("name", "lag"), [("wind_speed", 0), ("radiation", 1)])
def test_earlier_weather_was_published_before_its_issue_time(name, lag, get, fakes):
    rows = get("open-meteo", "DE", end=START + 3 * DAY, **PLACE)
    stamps, age = rows["time"] + lag * HOUR, rows[name] // 1000
    assert list(rows[name] % 1000) == pytest.approx(list(map(fakes.wave, stamps)))
    assert (rows["issued"] - (stamps - age * DAY)).between(12 * HOUR, 36 * HOUR).all()
    assert (rows["time"] - rows["issued"]).max() > 5 * DAY


def test_weather_before_the_archive_is_empty_with_a_warning(get, services, caplog):
    assert get("open-meteo", "DE", start="2020-01-01", end="2020-02-01", **PLACE).empty
    assert "from 2024-01-01" in caplog.text
    assert not services.calls


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("watt", "Use one of eia"),
        ("eia", "Name the grid"),
        ("neso FR", "GB alone"),
        ("neso --factors lifecycle", "has direct"),
        ("neso --kind flows", "Use series"),
        ("neso --latitude 1", "goes by zone"),
        ("neso --end 2099-01-01", "at the latest"),
        ("neso --start 2001-01-01", "limit of 3,660"),
        ("neso --start yesterday", "write the time like"),
        ("neso -o gb.docx", "gb.docx"),
        ("eia ciso", "Write it as CISO"),
        ("entsoe de-lu", "Write it as DE_LU"),
        ("entsoe NO2", "Write it as NO_2"),
        ("entsoe 10YES-REE------0", "Write it as ES"),
        ("entsoe Atlantis", "has no zone"),
        ("open-meteo DE --latitude 50", "needs a place"),
        ("open-meteo DE --latitude nan --longitude 0", "needs a place"),
    ],
)
def test_bad_arguments_are_refused_before_any_call(arguments, message, carbonx, services):
    code, _, errors = carbonx("fetch", *arguments.split(), "--url", services.url)
    assert (code, services.calls) == (2, [])
    assert message in errors


def test_the_default_fetch_gives_a_calibrated_forecast(carbonx, services, tmp_path):
    assert carbonx("fetch", "neso", "-o", tmp_path / "gb.csv", "--url", services.url)[0] == 0
    assert carbonx("forecast", tmp_path / "gb.csv", "-o", tmp_path / "next.csv")[0] == 0
    rows = pd.read_csv(tmp_path / "next.csv", parse_dates=["time"])
    assert (rows["time"][0], set(rows["grid"]), rows["calibrated"].all()) == (services.now, {"GB"}, True)
    with Store(tmp_path / "store.db") as store:
        assert store.add(tmp_path / "gb.csv") >= 239 * 24


def test_a_store_gets_every_kind(carbonx, services, tmp_path):
    period = "--start", "2025-03-01", "--end", "2025-03-02"
    assert carbonx("fetch", "entsoe", "ES", *period, "--db", tmp_path / "a.db", "--url", services.url)[0] == 0
    database = Database(tmp_path / "a.db")
    stored = database.series("ES", "lifecycle"), database.generation(["ES"]), database.flows(["ES"])
    database.close()
    assert list(map(len, stored)) == [24, 2 * 24, 4 * 24]


@pytest.mark.parametrize(
    ("outer", "inner"),
    [
        ({}, {"estimationMethod": "SANDBOX_MODE_DATA"}),
        ({"_disclaimer": "Sandbox data: not for real use."}, {}),
    ],
)
def test_made_up_values_of_a_sandbox_key_are_refused(outer, inner, get, services, fakes):
    point = {"datetime": "2025-03-01", "carbonIntensity": 1}
    services.script = [fakes.as_json({"data": [point | inner], **outer})]
    with pytest.raises(InputError, match="sandbox key"):
        get("electricity-maps", "DE")


@pytest.mark.parametrize(("day", "lag"), [("2023-06-10", 3), ("2023-01-10", 4)])
def test_the_clock_errors_of_pjm_are_undone_and_disagreement_is_named(day, lag, get, services, fakes, caplog):
    def reply(hour, mw, **names):
        return fakes.as_json(
            {"response": {"total": 1, "data": [{"period": f"{day}T{hour}", "value": mw, **names}]}}
        )

    start = pd.Timestamp(day, tz="UTC")
    solar = reply(17, 5, respondent="PJM", fueltype="SUN")
    flows = [reply(13 + lag, 9000, fromba="PJM", toba="MISO"), reply(13, -5600, fromba="MISO", toba="PJM")]
    services.script = [solar, solar, *flows]
    period = {"start": start, "end": start + DAY}
    assert list(get("eia", "PJM", kind="generation", **period)["time"]) == [start + 17 * HOUR]
    rows = get("eia", "PJM", kind="flows", **period).query("mw > 0")
    assert rows.to_numpy().tolist() == [[start + 12 * HOUR, "PJM", "MISO", 7300]]
    assert "3,400 MW with 'MISO'" in caplog.text


@pytest.mark.parametrize(
    ("zone", "others"),
    [
        ("ME", "AL BA RS IT_CSUD XK"),
        ("GR", "AL BG IT_BRNN IT_SUD MK TR"),
        ("RO", "BG HU MD RS UA_IPS"),
        ("XK", "AL ME MK RS"),
        ("UA", "HU MD PL RO SK"),
    ],
)
def test_entsoe_asks_for_the_borders_that_its_library_lacks(zone, others, get, services):
    from entsoe import Area

    get("entsoe", zone, kind="flows")
    asked = {call.query["out_Domain"] for call in services.calls if "out_Domain" in call.query}
    assert asked == {Area[name].code for name in (*others.split(), zone.replace("UA", "UA_IPS"))}
