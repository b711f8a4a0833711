import errno
from importlib.metadata import version

import pytest

import carbonx_graph
from carbonx_graph.core.messages import as_keywords


@pytest.mark.parametrize(
    ("written", "reworded"),
    [
        ("--horizon 0: give whole hours.", "horizon=0: give whole hours."),
        ("--intervals best: no such method.", "intervals=best: no such method."),
        ("Add --flows FILE or --graph METHOD.", "Add flows=FILE or graph=METHOD."),
        ("--graph stands in for --flows.", "`graph` stands in for `flows`."),
        ("'--odd name' is in a--b.csv. Run `carbonx demo --serve`.", None),
    ],
)
def test_flags_become_keywords_and_other_text_stays(written, reworded):
    assert as_keywords(written) == (reworded or written)


def test_an_error_and_a_notice_name_the_option_as_the_caller_knows_it(history, carbonx, tmp_path, caplog):
    with pytest.raises(carbonx_graph.InputError, match=r"^weather_delay=9d: "):
        carbonx_graph.forecast(history, weather_delay="9d")
    carbonx_graph.forecast(history, 1, level=0.9, model="ewma")
    assert "`level` is in percent" in caplog.text
    history.to_csv(tmp_path / "a.csv")
    code, _, errors = carbonx("forecast", tmp_path / "a.csv", "--weather-delay", "9d")
    assert code == 2 and "error: --weather-delay 9d: " in errors


def test_an_unknown_keyword_names_the_function_and_the_nearest_keyword(history):
    with pytest.raises(TypeError, match=r"^forecast\(\) .* 'time_zone'. Did you mean 'timezone'"):
        carbonx_graph.forecast(history, time_zone="UTC")


@pytest.mark.parametrize(
    ("error", "message"), [(MemoryError(), "Out of memory"), (OSError(errno.ENOSPC, "full"), "disk is full")]
)
def test_exhausted_memory_or_disk_gives_one_line(carbonx, monkeypatch, error, message):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr("carbonx_graph.api.forecasting.open_job", fail)
    code, _, errors = carbonx("forecast", "a.csv")
    assert code == 2 and message in errors and errors.count("\n") == 1


def test_the_package_states_its_version():
    assert carbonx_graph.__version__ == version("carbonx-graph")
