import numpy as np
import pandas as pd
import pytest

from carbonx_graph.core.errors import InputError
from carbonx_graph.scheduling.windows import cleanest_windows

ORIGIN = pd.Timestamp("2024-03-01 05:00", tz="UTC")
HOUR = pd.Timedelta(hours=1)


def outlook(values, grid="A", origin=ORIGIN, calibrated=True):
    times = pd.date_range(origin, periods=len(values), freq="h")
    frame = pd.DataFrame({"grid": grid, "origin": origin, "time": times, "forecast": np.float32(values)})
    return frame.assign(lower=frame["forecast"] / 2, upper=frame["forecast"] * 2, calibrated=calibrated)


def best(frame, duration, within=48):
    return cleanest_windows(frame, duration=duration, within=within).iloc[0]


def test_the_lowest_mean_wins_and_the_saving_is_against_starting_now():
    assert best(outlook([300, 100, 400, 140, 160, 500]), 2).to_dict() == {
        "grid": "A",
        "start": ORIGIN + 3 * HOUR,
        "end": ORIGIN + 5 * HOUR,
        "forecast": 150,
        "lower": 75,
        "upper": 300,
        "calibrated": True,
        "now": 200,
        "saving": 50,
        "saving_percent": 25,
    }


@pytest.mark.parametrize(("within", "start"), [(2, 0), (3, 1), (4, 2), (10**12, 3)])
def test_the_window_ends_inside_the_limit(within, start):
    assert best(outlook([50, 40, 30, 20, 10]), 2, within)["start"] == ORIGIN + start * HOUR


def test_rounding_noise_does_not_beat_an_earlier_start():
    just_below = np.nextafter(np.float32(700), np.float32(0))
    assert best(outlook([900, 700, 700, just_below, just_below]), 2)["start"] == ORIGIN + HOUR
    assert best(outlook([900, 700, 700, 699.9, 699.9]), 2)["start"] == ORIGIN + 3 * HOUR


def test_a_window_with_an_empty_or_absent_hour_is_never_chosen():
    frame = outlook([10, np.nan, 10, 90, 80, 70])
    for gappy in (frame, frame.dropna()):
        window = best(gappy, 2)
        assert (window["start"], window["forecast"]) == (ORIGIN + 2 * HOUR, 50)
        assert window[["now", "saving", "saving_percent"]].isna().all()


def test_an_all_zero_forecast_saves_nothing():
    assert best(outlook([0, 0, 0]), 1)[["start", "saving", "saving_percent"]].tolist() == [ORIGIN, 0, 0]


def test_one_uncalibrated_hour_makes_the_window_uncalibrated():
    frame = outlook([9, 1, 2], calibrated=[True, True, False])
    assert best(frame, 1)["calibrated"]
    assert not best(frame, 2)["calibrated"]


def test_each_grid_counts_from_its_own_origin():
    frame = pd.concat([outlook([3, 2, 1]), outlook([5, 6, 1], "B", ORIGIN + 30 * HOUR)]).iloc[::-1]
    windows = cleanest_windows(frame.astype({"grid": "category"}), duration=1, within=2)
    assert windows.set_index("grid")["start"].to_dict() == {"A": ORIGIN + HOUR, "B": ORIGIN + 30 * HOUR}


def test_a_grid_without_a_complete_window_is_named_and_skipped(caplog):
    frame = pd.concat([outlook([1, np.nan, 1], "gappy"), outlook([3, 2, 1])])
    assert cleanest_windows(frame, duration=2, within=3)["grid"].tolist() == ["A"]
    assert "gappy" in caplog.text


@pytest.mark.parametrize(
    ("duration", "within", "message"),
    [
        (0, 3, "1 or more"),
        (-1, 3, "1 or more"),
        (1.5, 3, "whole number"),
        (3, 2, "does not fit within 2"),
        (4, 48, "forecast of 3 hours"),
        (2, 3, "No grid has 2"),
    ],
)
def test_an_impossible_search_is_refused(duration, within, message):
    with pytest.raises(InputError, match=message):
        cleanest_windows(outlook([1, np.nan, 1]), duration=duration, within=within)


def test_several_origins_for_one_grid_are_refused():
    with pytest.raises(InputError, match="A has 2 origins"):
        best(pd.concat([outlook([1]), outlook([1], origin=ORIGIN + HOUR)]), 1)
