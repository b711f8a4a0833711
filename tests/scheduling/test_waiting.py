import threading

import numpy as np
import pytest

from carbonx_graph.core.errors import InputError
from carbonx_graph.scheduling.request import JobRequest
from carbonx_graph.scheduling.search import GridForecast, find_window
from carbonx_graph.scheduling.waiting import OptionError, Waiter

HOUR = 3600


class Feed:
    """Hourly values, or an error to raise, for a job of one hour that must be over after eight."""

    def __init__(self, clock, values):
        self.clock, self.values, self.looks, self.plans = clock, values, 0, []

    def look(self, request):
        self.looks += 1
        if isinstance(self.values, Exception):
            raise self.values
        values = np.array(self.values, float)
        window = find_window(GridForecast(0, values, values, values, 95), request)
        return window, window.start / HOUR

    def at(self, hour, values):
        self.clock.events[hour * HOUR] = lambda: setattr(self, "values", values)

    def sleeps(self, first, end):
        self.clock.events[first * HOUR] = lambda: setattr(self.clock, "now", end * HOUR)

    def start(self, earliest=0, version=None):
        request = JobRequest(HOUR, 0, earliest * HOUR, 8 * HOUR, firm=True)
        Waiter(request, self.look, self.plans.append, version, self.clock).wait()
        return self.clock.now / HOUR


@pytest.fixture
def feed(clock):
    return Feed(clock, [9, 9, 9, 1, 9, 9, 5, 9])


def test_it_waits_for_the_cleanest_start_and_announces_it_once(feed):
    assert (feed.start(), feed.plans) == (3, [3])


def test_new_data_moves_the_start(feed):
    feed.at(1, [9, 9, 9, 9, 9, 1, 9, 9])
    assert (feed.start(), feed.plans) == (5, [3, 5])


def test_files_are_read_again_only_when_they_change(feed):
    feed.at(1.1, [9, 9, 1, 9, 9, 9, 9, 9])
    assert (feed.start(version=lambda: feed.values), feed.looks) == (2, 2)


@pytest.mark.parametrize("error", [InputError("The service is down."), RuntimeError("The service is down.")])
def test_without_a_forecast_the_job_runs_at_once_and_says_why(feed, error, caplog):
    feed.values = error
    assert feed.start() == 0
    assert "runs at once" in caplog.text and "The service is down." in caplog.text


def test_without_a_forecast_the_earliest_start_holds_and_a_later_forecast_counts(feed, clock):
    good, feed.values = feed.values, InputError("Down.")
    assert feed.start(earliest=2) == 2
    clock.now = 0
    feed.at(1, good)
    assert feed.start(earliest=2) == 3


def test_a_later_failure_keeps_the_plan(feed, caplog):
    feed.at(1, OptionError("Gone."))
    assert feed.start() == 3
    assert caplog.text.count("the plan stands") == 1


def test_a_wrong_option_stops_the_job(feed):
    feed.values = OptionError("Choose a grid.")
    with pytest.raises(InputError, match="Choose a grid"):
        feed.start()


def test_a_source_that_never_answers_cannot_cost_the_deadline(feed, clock, caplog):
    released = threading.Event()

    def hang(request):
        clock.now = 7 * HOUR
        released.wait()

    feed.look = hang
    try:
        assert feed.start() == 7
    finally:
        released.set()
    assert "not ready" in caplog.text


@pytest.mark.parametrize(("wakes", "start"), [(2, 3), (3.1, 3.1), (4.5, 6), (7.5, 7.5)])
def test_after_a_sleep_the_best_remaining_start_is_taken(feed, wakes, start, caplog):
    feed.sleeps(1, wakes)
    assert feed.start() == start
    assert ("will end 30min late" in caplog.text) == (wakes == 7.5)


def test_waking_without_a_network_after_the_planned_start_runs_the_job(feed):
    feed.at(0.9, InputError("No network."))
    feed.sleeps(1, 4.5)
    assert feed.start() == 4.5


def test_a_split_job_that_starts_late_keeps_its_pause(feed, clock):
    feed.sleeps(1, 3.1)
    parts = Waiter(
        JobRequest(2 * HOUR, 0, 0, 8 * HOUR, True), feed.look, feed.plans.append, None, clock
    ).wait()
    assert np.divide(parts, HOUR).tolist() == [[3.1, 4.1], [6, 7]]
