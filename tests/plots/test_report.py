import re

import numpy as np
import pandas as pd
import pytest

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.panel import Panel, hour_of
from carbonx_graph.plots import charts
from carbonx_graph.plots.report import write_report

pytestmark = pytest.mark.filterwarnings("error")


def backtest(grids=("A", "B"), days=3, horizon=30):
    """Every actual is 100. The forecast is too high by 10 for each grid number, plus the day number."""
    grid, day, lead = np.indices((len(grids), days, horizon)).reshape(3, -1)
    origin = pd.Timestamp("2024-03-01", tz="UTC") + pd.to_timedelta(day, unit="D")
    times = {"origin": origin, "time": origin + pd.to_timedelta(lead, unit="h")}
    frame = pd.DataFrame({"grid": np.array(grids)[grid], **times, "forecast": 100.0 + 10 * grid + day})
    return frame.assign(lower=95.0, upper=125.0, actual=100.0, calibrated=day > 0)


def render(folder, frame, delay_hours=0, **attrs):
    """The history is 100, but 140 on the day before the first origin."""
    grids = tuple(frame["grid"].unique())
    values = np.full((len(grids), 24 * 8), 100.0)
    values[:, 48:72] = 140
    panel = Panel(grids, hour_of(pd.Timestamp("2024-02-27", tz="UTC")), values)
    frame.attrs = {"level": 90, "model": "ewma", "intervals": "scaled", "unit": "MW"} | attrs
    write_report(frame, folder / "report.html", panel, delay_hours=delay_hours)
    return (folder / "report.html").read_text(encoding="utf-8")


def words(page):
    return " ".join(re.sub(r"<[^>]+>", " ", page).split())


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    return render(tmp_path_factory.mktemp("report"), backtest())


@pytest.mark.parametrize(
    "phrase",
    [
        "Model ewma Intervals 90%, scaled Horizon 30 hours Grids 2",
        "First origin 2024-03-01 00:00 UTC Last origin 2024-03-03 00:00 UTC Origins 3, every 24 h",
        "Scores MAE 6.0 MW Skill 55.0%",
        "MAPE 6.00%",
        "33.3% of the intervals are not calibrated",
        "ewma 6.0 6.2 6.0 6.00 6.80 Baseline: seasonal naive 13.3 23.1 13.3 13.33 32.00",
        "B 11.0 17.5 11.0 11.0 11.00 11.80 100.0 100.0 30.0 30.0 66.7 90 0",
        "Day 2 6.0 55.0 6.2 6.0 6.00 6.80 100.0 100.0 30.0 30.0 66.7 36 0",
        "Median: A, 2024-03-03, MAE 2.0",
        "Worst: B, 2024-03-03, MAE 12.0",
    ],
)
def test_the_page_states_the_protocol_and_the_figures(page, phrase):
    assert phrase in words(page)


def test_the_baseline_sees_no_more_than_the_model(tmp_path):
    text = words(render(tmp_path, backtest(("A",), days=1, horizon=24), delay_hours=6))
    # Only 18 of the hours at 140 had arrived.
    assert "seasonal naive 30.0" in text
    assert "Data delay 6 h" in text


def test_the_page_needs_nothing_from_outside(page):
    assert re.findall(r'(?:src|href)="([^,]*)', page) == ["data:image/svg+xml;base64"] * 8
    assert not re.search(r"<script|<link|@import|url\(", page)


def test_users_text_is_escaped(tmp_path):
    text = '<b>"&$\\x{$'
    frame = backtest((text, "B"), days=1, horizon=2).assign(stages=text)
    page = render(tmp_path, frame, model=text, intervals=text, unit=text)
    assert "<b>" not in page
    assert '<th scope="row">&lt;b&gt;&quot;&amp;$\\x{$</th>' in page


def test_a_single_hour_read_back_as_text_gets_a_report(tmp_path):
    frame = backtest(("A",), days=1, horizon=1).astype({"origin": str, "time": str})
    text = words(render(tmp_path, frame.drop(columns="calibrated"), model=None, intervals=None, unit=None))
    assert "Backtest of A" in text
    assert "Horizon 1 hour " in text
    assert text.count("A, 2024-03-01, MAE 0.0") == 1


@pytest.mark.parametrize(
    ("actual", "notice"), [(0, "coverage and width: 180."), (np.nan, "actual, left out: 180.")]
)
def test_a_backtest_without_positive_actuals_says_so(tmp_path, actual, notice):
    text = words(render(tmp_path, backtest().assign(actual=actual)))
    assert notice in text
    assert "MAPE –" in text
    assert not re.search(r"\bnan\b", text)


def test_an_unusable_backtest_leaves_no_file(tmp_path):
    with pytest.raises(InputError, match="lacks actual"):
        render(tmp_path, backtest().drop(columns="actual"))
    assert not list(tmp_path.iterdir())


def test_coverage_by_grid_lists_the_lowest_first():
    scores = pd.DataFrame({"grid": ["A", "B", "C"], "coverage": [97, np.nan, 80]})
    axes = charts.coverage_by_grid(scores, 95).axes[0]
    assert [label.get_text() for label in axes.get_yticklabels()] == ["C", "A"]


def test_a_mixture_gets_its_weights_charted_for_the_first_and_last_lead_day(tmp_path, monkeypatch, page):
    name, frame, drawn = "_<b>$\\x{$", backtest(), []
    first_day = frame["time"] - frame["origin"] < pd.Timedelta(days=1)
    share = np.where(first_day, 0.1 * frame["origin"].dt.day + 0.2 * (frame["grid"] == "B"), 1)
    draw = charts.weights_over_time
    monkeypatch.setattr(charts, "weights_over_time", lambda table: drawn.append(draw(table)) or drawn[-1])
    mixed = render(tmp_path, frame.assign(**{f"weight_{name}": share, "weight_ewma": 1 - share}))

    assert "Mixture" not in page
    assert "<b>" not in mixed
    assert "Model Mixture of _&lt;b&gt;$\\x{$, ewma" in words(mixed)
    assert "_&lt;b&gt;$\\x{$ 44.0% ewma 56.0% Weights on lead day 1 Weights on lead day 2" in words(mixed)
    tops = [[band.get_data().values for band in figure.axes[0].patches] for figure in drawn]
    np.testing.assert_allclose(tops, [[[20, 30, 40], [100] * 3], [[100] * 3] * 2])
    assert [text.get_text() for text in drawn[0].legends[0].get_texts()] == [name, "ewma"]
