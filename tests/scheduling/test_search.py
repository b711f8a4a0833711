import numpy as np
import pytest

from carbonx_graph.scheduling.request import JobRequest
from carbonx_graph.scheduling.search import GridForecast, OutOfReachError, find_window

HOUR = 3600


def search(values, hours, start=0, end=None, past=None, **options):
    values = np.float32(values)
    earliest, deadline = round(start * HOUR), round((end or len(values)) * HOUR)
    request = JobRequest(round(hours * HOUR), options.pop("now", earliest), earliest, deadline, **options)
    return find_window(GridForecast(0, values, values / 2, values * 2, 95, past), request)


def parts(window):
    return [(start / HOUR, end / HOUR) for start, end in window.parts]


def past_of(forecast, actual):
    forecast, actual = np.broadcast_arrays(forecast, actual)
    return np.float32([forecast, forecast / 2, forecast * 2, actual])


def test_the_lowest_mean_wins_and_the_saving_is_against_starting_at_once():
    window = search([300, 100, 400, 140, 160, 500], 2)
    assert parts(window) == [(3, 5)]
    assert window[1:] == (150, 75, 300, False, 200, 50, False, 6 * HOUR)
    assert window.saving_percent == 25


def test_part_hours_count_by_their_length():
    window = search([400, 200, 100, 300], 1.5, start=0.2)
    assert parts(window) == [(1.5, 3)]
    assert window.forecast == pytest.approx((0.5 * 200 + 100) / 1.5)
    assert window.now == pytest.approx((0.8 * 400 + 0.7 * 200) / 1.5)


def test_a_job_starts_now_or_on_a_quarter_hour_and_meets_the_deadline():
    assert parts(search([100, 200, 300], 1, start=0.1)) == [(0.1, 1.1)]
    assert parts(search([300, 200, 100], 1, end=2.9)) == [(1.75, 2.75)]


def test_a_tiny_saving_is_not_worth_the_wait():
    window = search([300, 300, 299], 1)
    assert (parts(window), window.start_now, window.saving, window.forecast) == ([(0, 1)], True, 0, 300)
    assert not search([300, 300, 299], 1, start=1, now=0).start_now
    assert search([0, 0, 0], 1).saving_percent == 0


def test_rounding_noise_does_not_beat_an_earlier_start():
    just_below = np.nextafter(np.float32(700), np.float32(0))
    assert parts(search([900, 700, 700, just_below, just_below], 2)) == [(1, 3)]


def test_a_split_job_takes_the_cleanest_hours_in_few_stretches():
    window = search([500, 100, 400, 150, 120, 500], 2.5, split=True)
    assert parts(window) == [(1, 2), (3.5, 5)]
    assert window.forecast == pytest.approx((100 + 75 + 120) / 2.5)


@pytest.mark.parametrize("seed", range(20))
def test_the_search_agrees_with_counting_minutes(seed):
    random = np.random.default_rng(seed)
    values, (start, length, end) = random.integers(1, 500, 12), random.integers([0, 1, 500], [200, 300, 720])
    minutes = values.repeat(60)
    starts = [start, *range(start + 15 - start % 15, end - length + 1, 15)]
    best = {
        False: min(minutes[one : one + length].mean() for one in starts),
        True: np.sort(minutes[start:end])[:length].mean(),
    }
    for split, lowest in best.items():
        window = search(values, length / 60, start / 60, end / 60, split=split)
        used = np.concatenate([np.arange(first, last, 60) // 60 for first, last in window.parts])
        assert len(set(used)) == length
        assert start <= used.min() <= used.max() < end
        assert all(first // 60 == start or first % 900 == 0 for first, _ in window.parts)
        assert window.forecast == pytest.approx(minutes[used].mean())
        assert window.forecast == pytest.approx(lowest, rel=0.02 if window.start_now else 1e-9)


def test_the_saving_shrinks_to_what_past_choices_achieved():
    halved = past_of([200, 100], np.tile([200, 150], (95, 1)))
    assert search([400, 200], 1, past=halved).saving == pytest.approx(200 * (95 * 0.5 + 5) / 100)
    backfired = past_of([200, 100], np.tile([200, 250], (95, 1)))
    assert search([400, 200], 1, past=backfired).start_now


def test_bounds_stretch_to_the_conformal_rank_of_past_errors():
    actual = np.column_stack([np.full(39, 300), 100 + np.arange(1, 40)])
    window = search([400, 200], 1, past=past_of([300, 100], actual))
    assert window.calibrated
    assert (window.lower, window.upper) == pytest.approx((200 - 0.38 * 100, 200 + 0.38 * 200))
    assert not search([400, 200], 1, past=past_of([300, 100], actual[:18])).calibrated


def test_the_bounds_of_a_constant_cover_it():
    window = search([435.36] * 2, 1, past=past_of([435.36] * 2, np.full((30, 2), 435.36)))
    assert window.lower < np.float32(435.36).item() < window.upper < 435.37


def test_a_short_forecast_cuts_a_limit_but_fails_a_named_deadline():
    assert search([3, 2, 1], 1, end=48).searched_until == 3 * HOUR
    with pytest.raises(OutOfReachError, match="ends at 1970-01-01 03:00 UTC, before the deadline"):
        search([3, 2, 1], 1, end=4, firm=True)
    with pytest.raises(OutOfReachError, match="leaves no 4h"):
        search([3, 2, 1], 4, end=48)
