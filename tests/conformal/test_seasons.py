import numpy as np
import pandas as pd
import pytest

from carbonx_graph import backtest, forecast, score
from carbonx_graph.adapters.base import Adapter, Prediction
from carbonx_graph.conformal.seasons import WINDOW_DAYS, follow_errors
from carbonx_graph.core.panel import Forecasts

# Normal errors with 95% bounds of ±10 are this large on average.
USUAL_ERROR = 10 / 1.959964 * 0.797885


def reaches(daily_errors, reach=10):
    point = np.full((len(daily_errors), 1, 48), 100, np.float32)
    forecasts = Forecasts(24 * np.arange(len(point)), point, point - reach, point + reach)
    followed = follow_errors(forecasts, point + np.array(daily_errors, np.float32)[:, None, None], 95)
    np.testing.assert_allclose(followed.upper + followed.lower, 200, rtol=1e-6)
    return followed.upper[:, 0, -1] - 100


def test_errors_count_from_the_next_origin_beside_the_bounds_themselves():
    assert reaches([3 * USUAL_ERROR, 0]) == pytest.approx([10, 20], rel=1e-4)


@pytest.mark.parametrize("error", [USUAL_ERROR, -USUAL_ERROR, np.nan])
def test_usual_or_unknown_errors_leave_the_bounds(error):
    assert reaches([error] * 5) == pytest.approx([10] * 5, rel=1e-4)


def test_an_error_is_forgotten_after_the_window():
    last_two = reaches([5 * USUAL_ERROR] + [USUAL_ERROR] * (WINDOW_DAYS + 1))[-2:]
    assert last_two[0] > 10.1
    assert last_two[1] == pytest.approx(10, rel=1e-4)


def test_bounds_without_width_stay_finite():
    assert reaches([1, 1], reach=0).tolist() == [0, 0]


class Flat(Adapter):
    context_hours = 24

    def __init__(self, fixed_bounds):
        self.fixed_bounds = fixed_bounds

    def predict(self, history, origins, horizon, probabilities):
        point = np.full((len(history), horizon), 500.0)
        return Prediction(point, point[..., None] + [-10, 10])


def test_intervals_keep_up_with_growing_errors_live_and_in_a_backtest():
    times = pd.date_range("2024-01-01", periods=24 * 300, freq="h", tz="UTC")
    size = 2 ** (np.arange(len(times)) / (24 * 60))
    series = pd.Series(500 + size * np.random.default_rng(0).standard_normal(len(times)), times)
    lagging, following = (
        backtest(series, 24, model=Flat(fixed), start="2024-07-15") for fixed in (False, True)
    )
    assert score(lagging)["coverage"].item() < 85
    assert score(following)["coverage"].item() > 94
    live = forecast(series, 24, model=Flat(True), origin=following["origin"].max())
    np.testing.assert_allclose(live["upper"], following["upper"][-24:], rtol=1e-6)
