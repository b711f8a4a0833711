"""Time zones, clock changes, duplicates and steps."""

import numpy as np
import pandas as pd
import pytest

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.panel import hour_of
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.readers.series import read_panel, read_series


def table(day, readings, header="time,value", suffix=""):
    """Write readings such as `00:00=1 00:30=2` as CSV."""
    pairs = (reading.split("=") for reading in readings.split())
    return header + "\n" + "".join(f"{day} {clock}{suffix},{value}\n" for clock, value in pairs)


def utc(readings):
    return table("2024-05-06", readings, suffix="Z")


def local_day(day, zone, step="h"):
    times = pd.date_range(day, pd.Timestamp(day) + pd.Timedelta(days=1), freq=step, tz=zone, inclusive="left")
    return times, pd.Series(np.arange(len(times), dtype=float), times.tz_localize(None))


@pytest.mark.parametrize("step", ["h", "15min"])
@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize(
    ("day", "zone"),
    [("2024-03-31", "Europe/Berlin"), ("2024-10-27", "Europe/Berlin"), ("2024-11-03", "America/Denver")],
)
def test_days_of_23_and_25_hours_need_a_zone_and_keep_every_hour(day, zone, step, direction):
    times, series = local_day(day, zone, step)
    with pytest.raises(InputError, match="--timezone"):
        read_series(series[::direction])
    frame = read_series(series[::direction], ReadOptions(timezone=zone))
    assert list(frame["time"]) == list(times)
    assert list(frame["value"]) == list(series)


def test_the_repeated_hour_is_settled_within_each_grid():
    _, series = local_day("2024-10-27", "Europe/Paris")
    long = pd.DataFrame(
        {"time": series.index.repeat(2), "grid": ["A", "B"] * 25, "value": series.to_numpy().repeat(2)}
    )
    assert read_panel(long, ReadOptions(timezone="europe/paris")).values.tolist() == [list(range(25))] * 2


def test_a_repeated_hour_given_once_is_left_out(hours, caplog):
    text = table("2024-10-27", "01:00=1 02:00=2 03:00=3 04:00=4")
    assert hours(text, timezone="Europe/Berlin") == [1, None, None, 3, 4]
    assert "ambiguous" in caplog.text


def test_a_repeated_hour_in_shuffled_rows_is_left_out(hours):
    text = table("2024-10-27", "03:00=4 02:00=3 01:00=1 04:00=5 02:00=2")
    assert hours(text, timezone="Europe/Berlin") == [1, None, None, 4, 5]


def test_a_value_in_the_skipped_hour_shows_that_the_zone_is_wrong(hours):
    with pytest.raises(InputError, match=r"line 3.*does not exist"):
        hours(table("2024-03-31", "01:00=1 02:00=2 03:00=3"), timezone="Europe/Berlin")
    assert hours(table("2024-03-31", "01:00=1 02:00= 03:00=3"), timezone="Europe/Berlin") == [1, 3]


def test_times_without_a_zone_are_utc_with_a_warning(rows, caplog):
    assert rows(table("2024-07-01", "12:00=1"))[0][0] == "2024-07-01 12:00"
    assert "read as UTC" in caplog.text


@pytest.mark.parametrize(
    ("header", "option", "clock"),
    [
        ("Time (CET/CEST)", None, "10:00"),
        ("Time (CET)", "+01:00", "11:00"),
        ("Time (UTC+05:30)", None, "06:30"),
        ("Time (America/New_York)", None, "16:00"),
        ("datetime_utc", "Europe/Berlin", "12:00"),
    ],
)
def test_the_header_states_the_zone(rows, header, option, clock):
    assert rows(table("2024-07-01", "12:00=1", f"{header},value"), timezone=option)[0][0][11:] == clock


@pytest.mark.parametrize(
    "text", [table("2024-07-01", "12:00=1", "Local time,value"), table("2024-07-01", "12:00Z=1 13:00=2")]
)
def test_times_that_are_plainly_not_all_utc_need_a_zone(rows, text):
    with pytest.raises(InputError, match="--timezone"):
        rows(text)


@pytest.mark.parametrize(
    ("text", "starts"),
    [
        (table("2024-05-06", "01:00=1 24:00=2", "Hour ending,value"), ["00:00", "23:00"]),
        (table("2024-05-06", "00:05=1 00:10=2", "Interval end,value"), ["00:00", "00:05"]),
        ("date,hour,value\n2024-05-06,1,1\n2024-05-06,24,2\n", ["00:00", "23:00"]),
        ("date,hour,value\n2024-05-06,0,1\n2024-05-06,23,2\n", ["00:00", "23:00"]),
        ("end,start,value\n2024-05-06 01:00,2024-05-06 00:00,1\n", ["00:00"]),
    ],
)
def test_end_labels_are_shifted_once(rows, text, starts):
    assert [time for time, _, _ in rows(text)] == [f"2024-05-06 {start}" for start in starts]


@pytest.mark.parametrize(
    ("day", "labels"),
    [
        ("2024-03-10", [1, 2, *range(4, 25)]),
        ("2024-03-10", [1, *range(3, 25)]),
        ("2024-03-10", list(range(1, 24))),
        ("2024-11-03", [1, 2, *range(2, 25)]),
        ("2024-11-03", list(range(1, 26))),
    ],
)
def test_every_way_of_numbering_hours_at_a_clock_change(hours, day, labels):
    text = "Date,Hour Ending,value\n" + "".join(f"{day},{hour},{n}\n" for n, hour in enumerate(labels))
    assert hours(text, timezone="America/Chicago") == list(range(len(labels)))


def test_of_duplicates_the_last_value_is_kept_with_a_warning(rows, caplog):
    assert [row[2] for row in rows(utc("00:30=1 00:00=5 00:30=2 00:30="))] == [5, 2]
    assert "2 duplicate readings, 1 of them with a different value" in caplog.text


@pytest.mark.parametrize(
    ("readings", "means"),
    [
        ("00:00=10 00:30=20 01:00=40 01:30=60", [15, 50]),
        ("00:00=10 00:30=20 00:45=40", [20]),
        ("00:00=10 01:00=20 02:00=1 02:15=2 02:30=3 02:45=6", [10, 20, 3]),
        ("00:00=10 00:15=20 02:00=5 02:15= 02:30=7", [15, None, 6]),
        ("00:30=10 01:30=20 02:30=40", [10, 15, 30, 40]),
        ("00:00:02=10 01:00:03=20 03:00:01=40", [10, 20, None, 40]),
    ],
    ids=["halves", "weights", "step changes", "gaps", "half-hour zone", "late stamps"],
)
def test_hours_are_duration_weighted_means(hours, readings, means):
    assert hours(utc(readings)) == means


def test_where_steps_overlap_the_finer_counts_once(hours, rows, tmp_path):
    assert hours(utc("00:00=20 00:15=40"), utc("00:00=100 01:00=200")) == [65, 200]
    assert [row[2] for row in rows(tmp_path)] == [20, 40, 200]


def test_stated_ends_give_the_weights(hours):
    text = "from,to,value\n2024-05-06T00:00Z,2024-05-06T01:00Z,100\n2024-05-06T00:15Z,2024-05-06T00:30Z,20\n"
    assert hours(text) == [80]


def test_later_readings_never_change_an_earlier_hour():
    random = np.random.default_rng(0)
    times = pd.date_range("2024-05-06", periods=96, freq="15min", tz="UTC")
    series = pd.Series(random.uniform(0, 500, 96), times)[random.random(96) < 0.8]
    whole = read_panel(series)
    for cut in times[8::4]:
        past = read_panel(series[series.index < cut])
        np.testing.assert_array_equal(
            past.between(past.start, hour_of(cut)), whole.between(past.start, hour_of(cut))
        )


def test_daily_data_converts_but_makes_no_panel():
    daily = pd.Series([1.0, 2, 3], pd.date_range("2024-05-06", periods=3, tz="UTC"))
    assert len(read_series(daily)) == 3
    with pytest.raises(InputError, match="24 hours apart"):
        read_panel(daily)


def test_a_daily_or_empty_grid_among_others_stays_as_a_row_of_nan(caplog):
    times = pd.date_range("2024-05-06", periods=49, freq="h", tz="UTC")
    hourly = pd.Series(1.0, times, name="A")
    panel = read_panel([hourly[::24].rename("C"), hourly, (hourly * np.nan).rename("B")])
    assert panel.grids == ("A", "B", "C")
    assert panel.start == hour_of(times[0])
    assert np.isnan(panel.values).sum(axis=1).tolist() == [0, 49, 49]
    assert "'C' that are coarser than hourly" in caplog.text
