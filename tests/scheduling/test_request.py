import datetime as dt
from zoneinfo import ZoneInfo

import pandas as pd
import pytest

from carbonx_graph.core.errors import InputError
from carbonx_graph.scheduling.clock import local_zone, zone_name
from carbonx_graph.scheduling.request import parse_duration, parse_energy, parse_request

BERLIN = ZoneInfo("Europe/Berlin")


def moment(text):
    return int(pd.Timestamp(text).timestamp())


def period(now, duration="1h", within=None, **options):
    request = parse_request(duration, within, now=moment(now), zone=BERLIN, **options)
    return request.earliest, request.deadline


@pytest.mark.parametrize(
    "spelling", ["90min", "90m", "1.5h", "1h30m", "1 hour 30 minutes", "PT1H30M", "5400s", "1.5", 1.5]
)
def test_spellings_of_one_duration(spelling):
    assert parse_duration(spelling, "--duration") == parse_duration(dt.timedelta(minutes=90), "") == 5400


@pytest.mark.parametrize("spelling", ["", "0", "-1h", "soon", "P1M", "22d", "1h30", float("nan"), None, True])
def test_an_unusable_duration_is_refused(spelling):
    with pytest.raises(InputError, match=r"--duration .*such as 90min"):
        parse_duration(spelling, "--duration")


def test_energy_is_read_in_kwh():
    assert [parse_energy(one) for one in ("20kWh", "0.02 MWh", "20000wh", 20, 20.0)] == [20] * 5
    for wrong in ("7kW", "0", -1.0, float("inf")):
        with pytest.raises(InputError, match="such as 20kWh"):
            parse_energy(wrong)


@pytest.mark.parametrize(
    ("now", "earliest", "deadline"),
    [
        ("2024-07-01T15:00+02:00", "2024-07-01T22:00+02:00", "2024-07-02T07:00+02:00"),
        ("2024-07-01T23:40+02:00", "2024-07-01T23:40+02:00", "2024-07-02T07:00+02:00"),
        ("2024-07-02T01:10+02:00", "2024-07-02T01:10+02:00", "2024-07-02T07:00+02:00"),
        ("2024-07-02T07:00+02:00", "2024-07-02T22:00+02:00", "2024-07-03T07:00+02:00"),
        ("2024-03-30T15:00+01:00", "2024-03-30T22:00+01:00", "2024-03-31T07:00+02:00"),
        ("2024-10-26T15:00+02:00", "2024-10-26T22:00+02:00", "2024-10-27T07:00+01:00"),
    ],
)
def test_two_clock_times_name_the_coming_or_present_night(now, earliest, deadline):
    assert period(now, after="22:00", by="7am") == (moment(earliest), moment(deadline))


def test_a_night_that_has_begun_may_end_at_a_dated_deadline():
    now = "2024-07-02T01:10+02:00"
    assert period(now, after="22:00", by="2024-07-02T07:00")[0] == moment(now)


def test_a_skipped_clock_time_means_the_jump():
    now, jump = "2024-03-30T20:00+01:00", moment("2024-03-31T03:00+02:00")
    assert period(now, by="02:30")[1] == period(now, after="02:30")[0] == jump


def test_a_repeated_clock_time_holds_under_both_readings():
    now, first, second = "2024-10-26T20:00+02:00", "2024-10-27T02:30+02:00", "2024-10-27T02:30+01:00"
    assert (period(now, by="02:30")[1], period(now, after="02:30")[0]) == (moment(first), moment(second))
    assert period("2024-10-27T02:40+02:00", "10min", by="02:30")[1] == moment(second)


def test_a_timer_that_fires_just_after_the_opening_means_today():
    assert period("2024-07-01T22:00:04+02:00", after="22:00")[0] == moment("2024-07-01T22:00:04+02:00")
    assert period("2024-07-01T23:00+02:00", after="06:00")[0] == moment("2024-07-02T06:00+02:00")


def test_a_deadline_replaces_the_default_limit_but_not_a_given_one():
    now = "2024-07-01T00:00Z"
    assert period(now)[1] == moment("2024-07-03T00:00Z")
    assert period(now, by="2024-07-05T07:00")[1] == moment("2024-07-05T05:00Z")
    assert period(now, within="6h", by="2024-07-05T07:00Z")[1] == moment("2024-07-01T06:00Z")
    assert period(now, after="2024-07-04T22:00", by=dt.time(7))[1] == moment("2024-07-05T05:00Z")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "2024-06-30T07:00"}, "2024-06-30 07:00 CEST has passed"),
        ({"by": "07:00", "duration": "2h"}, "2h does not fit between 2024-07-01 06:00 CEST and"),
        ({"after": "22:00", "within": "3h"}, "does not fit in --within 3h"),
        ({"after": "22:00", "by": "2024-07-01T20:00"}, "does not fit between 2024-07-01 22:00"),
        ({"by": "25:00"}, "like 07:00"),
        ({"by": "7"}, "like 07:00"),
        ({"after": "13pm"}, "like 07:00"),
        ({"by": "9999-01-01"}, "give a year"),
    ],
)
def test_an_impossible_request_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        period("2024-07-01T06:00+02:00", **options)


def test_the_default_zone_is_the_machines(monkeypatch):
    monkeypatch.setenv("TZ", "Asia/Kolkata")
    assert zone_name(local_zone()) == "Asia/Kolkata"
    assert zone_name(local_zone("+05:45")) == "UTC+05:45"
