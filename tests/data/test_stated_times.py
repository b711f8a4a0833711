"""Zones that a file states beside its times, settlement periods, interval ends and logs of changes."""

import json

import pandas as pd
import pytest

from carbonx_graph import InputError

LOCAL = "2024-07-01 14:00"


@pytest.mark.parametrize(
    "text",
    [
        f"time,Time Zone,value\n{LOCAL},CEST,1\n",
        f"time,tz,value\n{LOCAL},+02:00,1\n",
        f"time,utc_offset,value\n{LOCAL},120,1\n",
        f"DateTimeCET,value\n{LOCAL},1\n",
        f"Minutes5DK,Minutes5UTC,value\n{LOCAL},2024-07-01 12:00,1\n",
        f"lat,utc_offset_seconds,timezone\n52,7200,Europe/London\n\ntime,value\n{LOCAL},1\n",
        f"# UTC offset: +02:00\ntime,value\n{LOCAL},1\n",
        "Load for 7 days (Pacific Time)\ntime,value\n2024-07-01 05:00,1\n",
        json.dumps({"utc_offset_seconds": 7200, "offset": 0, "data": [{"time": LOCAL, "value": 1}]}),
    ],
)
def test_a_stated_zone_is_used(rows, text, caplog):
    assert rows(text) == [("2024-07-01 12:00", "grid", 1)]
    assert "no zone" not in caplog.text


@pytest.mark.parametrize(
    ("summer", "winter", "first"), [("EDT", "EST", 5), ("CDT", "CST", 6), ("-04:00", "-05:00", 5)]
)
def test_each_row_may_state_its_zone(rows, summer, winter, first):
    text = f"time,timezone,value\n2024-11-03 01:00,{winter},2\n2024-11-03 01:00,{summer},1\n"
    assert rows(text) == [(f"2024-11-03 0{first + hour}:00", "grid", 1 + hour) for hour in range(2)]


def test_the_option_outranks_zones_named_by_row(rows):
    text = f"time,grid,timezone,value\n{LOCAL},A,Europe/Berlin,1\n{LOCAL},B,Asia/Tokyo,1\n"
    assert [row[0][11:] for row in rows(text)] == ["12:00", "05:00"]
    assert [row[0] for row in rows(text, timezone="UTC")] == [LOCAL, LOCAL]


def periods(day, count, header="date,period,value"):
    return f"{header}\n" + "".join(f"{day},{period},{period}\n" for period in range(1, count + 1))


@pytest.mark.parametrize(
    ("day", "count", "first", "minutes"),
    [
        ("2024-03-31", 46, "2024-03-31 00:00", 30),
        ("2024-10-27", 50, "2024-10-26 23:00", 30),
        ("2024-10-27", 100, "2024-10-26 23:00", 15),
        ("2024-07-01", 288, "2024-06-30 23:00", 5),
    ],
)
def test_periods_count_from_local_midnight(rows, day, count, first, minutes):
    times = pd.date_range(first, periods=count, freq=f"{minutes}min").strftime("%Y-%m-%d %H:%M")
    assert rows(periods(day, count), timezone="Europe/London") == [
        (t, "grid", n) for n, t in enumerate(times, 1)
    ]


@pytest.mark.parametrize(("count", "message"), [(50, "--timezone"), (7, "period_minutes")])
def test_periods_that_cannot_be_placed_are_refused(rows, count, message):
    with pytest.raises(InputError, match=message):
        rows(periods("2024-10-27", count))


@pytest.mark.parametrize(("count", "last"), [(24, "23:00"), (96, "23:45")])
def test_a_count_through_the_day_is_a_time_under_any_header(rows, count, last):
    assert rows(periods("2024-07-01", count, "dzień,godzina,value"))[-1] == (
        f"2024-07-01 {last}",
        "grid",
        count,
    )


@pytest.mark.parametrize(
    "headers",
    [
        [f"H{hour}" for hour in range(1, 25)],
        [f"{hour}:00" for hour in range(24)],
        [f"{half // 2 % 24}:{half % 2 * 3}0" for half in range(1, 49)],
        list(map(str, range(1, 49))),
    ],
)
def test_a_row_may_hold_a_whole_day(rows, headers):
    cells = ",".join(map(str, range(len(headers))))
    found = rows(f"date,zone,{','.join(headers)}\n2024-07-01,A,{cells}\n2024-07-02,A,{cells}\n")
    times = pd.date_range("2024-07-01", "2024-07-03", 2 * len(headers) + 1)[:-1].strftime("%Y-%m-%d %H:%M")
    assert found == [(time, "A", step % len(headers)) for step, time in enumerate(times)]


def test_periods_may_divide_numbered_hours(rows):
    text = "date,hour,interval,value\n" + "".join(
        f"2024-07-01,{h},{n},1\n" for h in (1, 24) for n in range(1, 5)
    )
    assert [row[0][11:] for row in rows(text)][3:5] == ["00:45", "23:00"]


@pytest.mark.parametrize("gap", [",", " "])
def test_days_that_run_to_24_00_are_labelled_by_ends(rows, gap):
    text = f"date{gap}time,value\n" + "".join(
        f"2024-07-01{gap}{n // 2}:{n % 2 * 3}0,{n}\n" for n in range(1, 49)
    )
    assert rows(text)[0] == ("2024-07-01 00:00", "grid", 1)


def test_times_that_look_like_ends_are_reported(rows, caplog):
    times = pd.date_range("2024-07-01 00:30", "2024-07-02", freq="30min")
    assert rows("time,value\n" + "".join(f"{time},1\n" for time in times))[0][0] == "2024-07-01 00:30"
    assert 'times = "end"' in caplog.text


def test_a_state_holds_until_the_next_change(rows):
    changes = {
        "00:00:07": 10,
        "00:30:09": 20,
        "01:45:00": 40,
        "02:00:02": "unavailable",
        "02:30:00": 50,
        "03:00:00": 5,
    }
    text = "entity_id,state,last_changed\n" + "".join(
        f"sensor.x,{v},2024-07-01T{t}Z\n" for t, v in changes.items()
    )
    assert [row[2] for row in rows(text)] == [10, 20, 20, 30, None, 50, 5]
