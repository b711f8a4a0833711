import numpy as np
import pandas as pd
import pytest

from carbonx_graph import InputError, convert
from carbonx_graph.core.panel import hour_of
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.readers.weather import read_weather

MIDNIGHT = hour_of(pd.Timestamp("2024-01-13", tz="UTC"))
CLEAN = """issued,time,grid,wind,sun
2024-01-13T00:00Z,2024-01-13T00:00Z,DE,3,10
2024-01-13T00:00Z,2024-01-13T03:00Z,DE,6,40
2024-01-13T00:00Z,2024-01-13T06:00Z,DE,9.5,70
2024-01-13T03:00Z,2024-01-13T03:00Z,DE,20,
2024-01-13T03:00Z,2024-01-13T06:00Z,DE,23,100
"""
NAN, SUN, WIND = np.nan, 0, 1


@pytest.fixture
def file(tmp_path):
    def write(text, name="weather.csv", encoding="utf-8"):
        (tmp_path / name).write_text(text, encoding=encoding)
        return tmp_path / name

    return write


def known(weather, by, hours=range(8)):
    return weather.known(np.array(0), MIDNIGHT + np.array(hours), np.array(MIDNIGHT + by))


def test_each_hour_comes_from_the_latest_run_known_and_earlier_runs_fill_in(file):
    weather = read_weather(file(CLEAN))
    assert np.isnan(known(weather, -1)).all()
    np.testing.assert_allclose(known(weather, 2)[:, SUN], [10, 20, 30, 40, 50, 60, 70, NAN])
    np.testing.assert_allclose(known(weather, 3)[:, WIND], [3, 4, 5, 20, 21, 22, 23, NAN])
    np.testing.assert_allclose(known(weather, 3)[:, SUN], [10, 20, 30, 40, 50, 60, 100, NAN])


def test_a_delayed_run_is_known_from_the_next_whole_hour(file):
    weather = read_weather(file(CLEAN), delay_minutes=61)
    assert [known(weather, by, [6])[0, WIND] for by in (4, 5)] == [9.5, 23]


def test_finer_steps_are_averaged_and_long_holes_stay_open():
    times = pd.to_datetime(["2024-01-13 00:00", "2024-01-13 00:30", "2024-01-15 00:00"], utc=True)
    weather = read_weather(pd.DataFrame({"price": [1.0, 3, 8]}, times))
    assert (weather.dated, weather.rows_of(("any", "other")).tolist()) == (False, [0, 0])
    np.testing.assert_allclose(known(weather, -999, [0, 1, 48])[:, 0], [2, NAN, 8])


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace("issued,time,grid,wind,sun", "Init Time,Valid Time,Zone,WIND,Sun"),
        CLEAN.replace("issued,time", "run,datetime"),
        CLEAN.replace("2024-01-13T00:00Z", "45304")
        .replace("2024-01-13T03:00Z", "45304.125")
        .replace("2024-01-13T06:00Z", "45304.25"),
        CLEAN.replace("DE,20,", "DE,20,9.97e36"),
        CLEAN.replace(",", ";").replace("9.5", "9,5"),
        "Forecast runs\n\n" + CLEAN.replace("2024-01-13T", "13.01.2024 ").replace("Z", "") + "\n\n",
        "\n".join([CLEAN.splitlines()[0], *CLEAN.splitlines()[:0:-1], CLEAN.splitlines()[1]]),
    ],
    ids=[
        "other headers",
        "run",
        "spreadsheet days",
        "fill value",
        "semicolons",
        "title and day first",
        "reversed with a repeat",
    ],
)
def test_however_it_is_saved_it_reads_the_same(file, text):
    expected = convert(file(CLEAN), kind="weather")
    assert list(expected) == ["issued", "time", "grid", "sun", "wind"]
    pd.testing.assert_frame_equal(convert(file(text, encoding="utf-16"), kind="weather"), expected)


def test_local_issue_times_follow_the_timezone(file):
    rows = convert(file(CLEAN.replace("Z", "")), kind="weather", timezone="Europe/Berlin")
    assert rows["issued"][0] == rows["time"][0] == pd.Timestamp("2024-01-12 23:00", tz="UTC")


def test_a_zone_named_in_the_header_of_the_times_applies_to_issue_times_too(file):
    text = CLEAN.replace("Z", "").replace("time", "time (America/New_York)")
    rows = convert(file(text), kind="weather")
    assert rows["issued"][0] == rows["time"][0] == pd.Timestamp("2024-01-13 05:00", tz="UTC")


def test_files_of_different_variables_are_joined(file):
    whole = convert(file(CLEAN), kind="weather")
    parts = [whole.drop(columns=name) for name in ("sun", "wind")]
    pd.testing.assert_frame_equal(convert(parts, kind="weather"), whole)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("issued,", "made,"), "issued"),
        (CLEAN.replace("\n2024-01-13T03:00Z,", "\n,", 1), "no issue time"),
        ("issued,wind\n2024-01-13T00:00Z,3\n", "no column says for when"),
        ("time,grid\n2024-01-13T00:00Z,DE\n", "holds numbers"),
        (CLEAN.replace("sun", "Wind"), "two columns"),
        ("time," + ",".join(f"v{n}" for n in range(33)) + "\n2024-01-13T00:00Z" + ",1" * 33, "limit of 32"),
    ],
)
def test_what_cannot_be_read_in_one_way_names_the_cause(file, text, message):
    with pytest.raises(InputError, match=message):
        read_weather(file(text), ReadOptions())


def test_a_variable_with_a_coarser_step_is_joined_too():
    times = pd.date_range("2024-01-13", periods=5, freq="h", tz="UTC")
    weather = read_weather(pd.DataFrame({"sun": 0.0, "wind": [1, NAN, NAN, 4, NAN]}, times))
    np.testing.assert_allclose(known(weather, 0, range(5))[:, WIND], [1, 2, 3, 4, NAN])
