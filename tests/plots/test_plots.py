import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.dates import date2num

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.panel import Panel, hour_of
from carbonx_graph.plots import forecasts as plots

ORIGIN = pd.Timestamp("2024-03-01", tz="UTC")


def inputs(grids=("A",), horizon=6, hours_after=0, calibrated=True):
    hours = pd.DataFrame({"time": pd.date_range(ORIGIN, periods=horizon, freq="h"), "calibrated": calibrated})
    forecast = pd.DataFrame({"grid": grids}).merge(hours, how="cross")
    values = np.tile(np.r_[np.full(30, 90.0), np.full(hours_after, 110.0)], (len(grids), 1))
    history = Panel(tuple(grids), hour_of(ORIGIN) - 30, values)
    return forecast.assign(origin=ORIGIN, forecast=100.0, lower=80.0, upper=120.0), history


@pytest.fixture(autouse=True)
def no_display(monkeypatch):
    monkeypatch.setenv("TZ", "UTC")
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


def draw(forecast, history, unit="MW", **options):
    plots.plot_forecast(forecast, history, True, level=90, unit=unit, **options)
    return pyplot.gcf()


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def hours_from_origin(days):
    return (np.asarray(days) - date2num(ORIGIN)) * 24


def extent(points):
    """Give the first hour, last hour, lowest value and highest value that are drawn."""
    days, values = points[np.isfinite(points[:, 1])].T
    hours = hours_from_origin(days).round(4)
    return [hours.min(), hours.max(), values.min(), values.max()]


@pytest.mark.parametrize(("name", "start"), [("a.PNG", b"\x89PNG"), ("a.svg", b"<?xml"), ("a.pdf", b"%PDF")])
def test_the_extension_picks_the_format(tmp_path, name, start):
    plots.plot_forecast(*inputs(), tmp_path / name, level=95, unit=None)
    assert (tmp_path / name).read_bytes().startswith(start)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_an_unknown_extension_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"\.png"):
        plots.plot_forecast(*inputs(), tmp_path / "a.bmp", level=95, unit=None)


def test_history_forecast_and_actuals_meet_at_the_origin():
    lines = {line.get_label(): line.get_xydata() for line in draw(*inputs(hours_after=2)).axes[0].lines}
    assert extent(lines["History"]) == [-24, 0, 90, 90]
    assert extent(lines["Forecast"]) == [0, 6, 100, 100]
    assert extent(lines["Actual"]) == [0, 2, 110, 110]


def test_the_legend_lists_only_what_is_drawn():
    forecast, history = inputs()
    assert legend(draw(forecast, history)) == ["History", "Forecast", "90% interval"]
    assert legend(draw(forecast.assign(grid="other"), history)) == ["Forecast", "90% interval"]


def test_uncalibrated_hours_get_a_hatched_and_labelled_band_even_when_alone():
    figure = draw(*inputs(horizon=3, calibrated=[True, True, False]))
    plain, hatched = figure.axes[0].collections
    assert extent(plain.get_paths()[0].vertices) == [0, 2, 80, 120]
    assert extent(hatched.get_paths()[0].vertices) == [2, 3, 80, 120]
    assert hatched.get_hatch() and not plain.get_hatch()
    assert "90% interval, not calibrated" in legend(figure)


def test_a_window_is_shaded_on_its_own_grid_only():
    windows = pd.DataFrame({"grid": ["B"], "start": ORIGIN, "end": ORIGIN + pd.Timedelta(hours=3)})
    windows = windows.assign(saving=25.0, saving_percent=20.0, saving_kg=0.5)
    first, second = draw(*inputs(("A", "B")), windows=windows).axes
    assert second.get_title("right") == "01 Mar 00:00 to 03:00 UTC\nSaves 25 MW (20%), or 0.5 kg"
    assert not first.patches
    assert hours_from_origin(second.patches[0].get_bbox().intervalx) == pytest.approx([0, 3], abs=1e-4)


def test_grids_past_the_cap_are_named_in_a_warning(monkeypatch, caplog):
    monkeypatch.setattr(plots, "MAX_GRIDS", 2)
    figure = draw(*inputs(("A", "B", "third")))
    assert [axes.get_title("left") for axes in figure.axes] == ["A", "B"]
    assert figure.get_suptitle() == "First 2 of 3 grids"
    assert "third" in caplog.text


def test_dollar_signs_are_not_read_as_mathematics(tmp_path):
    text = r"$\nonsense{$"
    plots.plot_forecast(*inputs((text,)), tmp_path / "a.svg", level=95, unit=text, title=text)
    assert (tmp_path / "a.svg").read_text().count(text) == 3


def test_importing_does_not_load_matplotlib():
    code = "import sys, carbonx_graph.plots.report, carbonx_graph.plots.forecasts\n"
    code += "print('matplotlib' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_dates_are_evenly_spaced_across_the_end_of_a_month():
    labels = [label.get_text() for label in draw(*inputs(horizon=168)).axes[0].get_xticklabels()]
    assert labels[:5] == ["23 Feb", "25 Feb", "27 Feb", "29 Feb", "02 Mar"]


def test_times_are_local_and_the_zone_and_unit_are_named():
    forecast, history = inputs()
    forecast.attrs["timezone"] = "Asia/Kolkata"
    [axes] = draw(forecast, history, unit=None).axes
    labels = [label.get_text() for label in axes.get_xticklabels()]
    assert hours_from_origin(axes.get_xticks()[labels.index("01 Mar")]) == pytest.approx(-5.5, abs=1e-4)
    assert axes.get_title("right") == "from 2024-03-01 05:30 IST"
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Time in Asia/Kolkata", "gCO2eq/kWh (assumed)")


def test_quartiles_give_an_inner_band():
    forecast, history = inputs()
    figure = draw(forecast.assign(**{"q0.25": 95.0, "q0.75": 105.0}), history)
    bands = {band.get_label(): extent(band.get_paths()[0].vertices) for band in figure.axes[0].collections}
    assert bands == {"50% interval": [0, 6, 95, 105], "90% interval": [0, 6, 80, 120]}


@pytest.mark.parametrize("grids", [("A",), ("A", "B")])
def test_a_plot_stays_inside_the_axes_that_it_is_given(grids):
    figure, (other, given) = pyplot.subplots(1, 2)
    plots.plot_forecast(*inputs(grids), given, level=95, unit=None)
    assert pyplot.get_fignums() == [figure.number]
    assert given.lines and given.get_legend() and not other.lines and not figure.legends
    assert [axes.get_title("left") for axes in figure.axes[1:]] == list(grids)
    assert all(axes.get_position().x0 > other.get_position().x1 for axes in figure.axes[1:])


def test_something_that_cannot_hold_a_plot_is_refused():
    with pytest.raises(InputError, match="one matplotlib Axes, not a ndarray"):
        plots.plot_forecast(*inputs(), pyplot.subplots(2)[1], level=95, unit=None)
