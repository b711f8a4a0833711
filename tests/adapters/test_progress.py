"""A slow model shows progress, fills the cache as it goes, and says how long it will take."""

import io
import logging
import sys
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest

from carbonx_graph import Adapter, Prediction
from carbonx_graph.adapters import replay as replay_module
from carbonx_graph.adapters.replay import replay
from carbonx_graph.core import progress


class Slow(Adapter):
    """Moves a pretended clock on by `seconds` for each row."""

    name, context_hours, batch_size = "slow", 48, 32

    def __init__(self, clock, seconds, warm_up=0, stop_after=None):
        self.clock, self.seconds, self.warm_up, self.stop_after = clock, seconds, warm_up, stop_after
        self.sizes = []

    def predict(self, history, origins, horizon, probabilities):
        if len(self.sizes) == self.stop_after:
            raise KeyboardInterrupt
        self.clock.now += self.seconds * len(history) + self.warm_up * (not self.sizes)
        self.sizes.append(len(history))
        point = np.ones((len(history), horizon))
        return Prediction(point, point[..., None].repeat(2, axis=2))


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    for module in (progress, replay_module):
        monkeypatch.setattr(module, "time", clock)
    return clock


def run(adapter, panel):
    """Ask for 120 forecasts, and give the sizes of the batches."""
    replay(adapter, panel, panel.end - 24 * np.arange(40)[::-1], 24, 95)
    return adapter.sizes


@pytest.mark.parametrize(
    ("seconds", "first"), [(5, [1, 1, 1, 1]), (0.5, [1, 4, 4, 4]), (0.001, [1, 8, 32, 32])]
)
def test_batches_take_a_few_seconds_at_most(clock, synthetic, seconds, first):
    sizes = run(Slow(clock, seconds), synthetic)
    assert (sizes[:4], sum(sizes)) == (first, 120)


@pytest.mark.parametrize(("seconds", "wait"), [(3, "6 minutes"), (120, "4.0 hours")])
def test_a_long_run_says_once_how_long_and_how_to_shorten_it(clock, synthetic, caplog, seconds, wait):
    run(Slow(clock, seconds), synthetic)
    (message,) = caplog.messages
    assert f"slow will take about {wait} more" in message
    assert "context=HOURS" in message


def test_a_slow_start_alone_is_not_taken_for_a_long_run(clock, synthetic, caplog):
    run(Slow(clock, 0.2, warm_up=10), synthetic)
    assert not caplog.messages


def test_a_run_that_is_stopped_keeps_what_it_had_done(clock, synthetic, tmp_path, monkeypatch):
    monkeypatch.setenv("CARBONX_CACHE", str(tmp_path))
    monkeypatch.setattr(Slow, "fingerprint", "slow")
    with pytest.raises(KeyboardInterrupt):
        run(Slow(clock, 5, stop_after=3), synthetic)
    assert sum(run(Slow(clock, 5), synthetic)) == 117


def wait_for(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_a_terminal_gets_its_bar_during_the_first_step(monkeypatch):
    terminal, threads = (
        type("Terminal", (io.StringIO,), {"isatty": lambda self: True})(),
        threading.active_count(),
    )
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(progress, "_PATIENCE_SECONDS", 0)
    for _ in progress.track([0], "Working [on] it"):
        wait_for(lambda: "Working [on] it" in terminal.getvalue())
    assert sys.stderr is terminal
    wait_for(lambda: threading.active_count() <= threads)


def test_without_a_terminal_the_count_is_logged(monkeypatch, caplog):
    caplog.set_level(logging.INFO, "carbonx_graph")
    monkeypatch.setattr(progress, "_LOG_SECONDS", 0.01)
    with progress.Progress(1200, "Working", "Do less.") as counter:
        counter.advance(7)
        wait_for(lambda: "Working: 7 of 1,200 done." in caplog.messages)
