import datetime as dt
import os
import signal
import subprocess
import sys
import threading
import time

import pytest

from carbonx_graph.core.errors import InputError
from carbonx_graph.scheduling.process import check_command, run_command

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

WHOLE, SPLIT = ((0, 3600),), ((0, 900), (3600, 4500))


def python(code, *arguments):
    return [sys.executable, "-S", "-c", f"import os, signal, sys, time\n{code}", *map(str, arguments)]


def until(condition):
    limit = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < limit
        time.sleep(0.02)


def test_arguments_output_and_exit_code_pass_unchanged(clock, capfd):
    command = python("print(sys.argv[1:]); sys.exit(7)", "$HOME; *", "a b")
    assert run_command(command, WHOLE, clock, dt.UTC) == 7
    assert capfd.readouterr().out == "['$HOME; *', 'a b']\n"


def test_death_by_a_signal_gives_the_shells_code(clock):
    assert run_command(python("os.kill(os.getpid(), signal.SIGKILL)"), WHOLE, clock, dt.UTC) == 137


def test_a_program_that_vanished_while_waiting_gives_127(clock, tmp_path):
    assert run_command([str(tmp_path / "gone")], WHOLE, clock, dt.UTC) == 127


@pytest.mark.parametrize("name", ["SIGTERM", "SIGINT", "SIGUSR1"])
def test_a_signal_reaches_the_command_and_the_handler_is_restored(clock, name, monkeypatch):
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("only the main thread gets signals")
    monkeypatch.setattr("carbonx_graph.scheduling.process._in_foreground", lambda: False)
    number = getattr(signal, name)
    outer = signal.signal(number, own := lambda *_: None)
    code = (
        f"signal.signal({number}, lambda *_: sys.exit(42)); os.kill(os.getppid(), {number}); time.sleep(60)"
    )
    try:
        assert run_command(python(code), WHOLE, clock, dt.UTC) == 42
        assert signal.getsignal(number) is own
    finally:
        signal.signal(number, outer)


def test_a_split_command_is_suspended_between_its_parts(clock, tmp_path):
    pid, done, states = tmp_path / "pid", tmp_path / "done", []
    code = "signal.signal(signal.SIGUSR1, signal.SIG_IGN)\n"
    code += "open(sys.argv[1], 'w').write(str(os.getpid()))\n"
    code += "while not os.path.exists(sys.argv[2]): time.sleep(0.02)"

    def stopped():
        return os.waitid(os.P_PID, int(pid.read_text()), os.WSTOPPED | os.WNOHANG | os.WNOWAIT) is not None

    def notify():
        if threading.current_thread() is threading.main_thread():
            signal.raise_signal(signal.SIGUSR1)

    clock.events = {
        10: lambda: until(lambda: pid.exists() and pid.read_text()),
        890: lambda: states.append(stopped()),
        1000: lambda: until(stopped),
        2000: notify,
        3590: lambda: (states.append(stopped()), done.touch()),
    }
    assert run_command(python(code, pid, done), SPLIT, clock, dt.UTC) == 0
    assert (states, clock.now) == ([False, True], 3600)


@pytest.mark.parametrize(
    ("command", "message"),
    [([], "no command"), ("make train", "as a list"), (["make train"], "not a program")],
)
def test_a_command_that_cannot_run_is_refused(command, message):
    with pytest.raises(InputError, match=message):
        check_command(command, pauses=False)


def test_the_whole_command_runs_a_job_without_a_forecast_and_passes_on_a_signal(tmp_path):
    code = "signal.signal(signal.SIGTERM, lambda *_: sys.exit(9))\n"
    code += "print(sys.argv[1:], flush=True); time.sleep(60)"
    words = ["run", "absent.csv", "--model", "ewma", "--", *python(code, "--model", "-o", "-o", "--")]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-m", "carbonx_graph", *words], cwd=tmp_path, **pipes) as runner:
        first = runner.stdout.readline()
        runner.terminate()
        rest, errors = runner.communicate(timeout=60)
    assert (first, rest, runner.returncode) == ("['--model', '-o', '-o', '--']\n", "", 9)
    assert "runs at once" in errors and "absent.csv" in errors
