import numpy as np
import pytest
from scipy.signal import lfilter

from carbonx_graph.adapters.baselines.arima import Arima
from carbonx_graph.adapters.baselines.arma import Arma


@pytest.fixture(scope="module")
def series():
    return lfilter([1, 0.4], [1, -1.1, 0.35], np.random.default_rng(0).standard_normal(3000))


def fit(series):
    return Arma.fit(np.atleast_2d(series), np.array([1, 2]), np.array([1]))


def test_estimates_forecasts_and_variances_agree_with_statsmodels(series):
    reference = pytest.importorskip("statsmodels.tsa.arima.model").ARIMA(series, order=(2, 0, 1), trend="n")
    ours = fit(series)
    parameters = np.r_[ours.ar[0], ours.ma[0], ours.variance]
    np.testing.assert_allclose(parameters, reference.fit().params, atol=0.03)

    expected = reference.filter(parameters).get_forecast(30)
    np.testing.assert_allclose(ours.forecast(series[None], 30)[0], expected.predicted_mean, atol=1e-8)
    np.testing.assert_allclose(ours.error_variance(30)[0], expected.var_pred_mean, rtol=1e-6)


def test_a_long_gap_barely_moves_the_estimates(series):
    holed = series.copy()
    holed[1000:1500] = np.nan
    np.testing.assert_allclose(fit(holed).ar, fit(series).ar, atol=0.05)


def test_an_explosive_series_is_not_continued_out_of_range():
    growing = 1.05 ** np.arange(200.0)
    assert np.abs(fit(growing).forecast(growing[None], 504)).max() <= growing.max()


@pytest.mark.parametrize("origin", [474_792, 474_845])
def test_daily_shape_and_weekends_are_learnt_from_any_origin(origin):
    hours = origin + np.arange(-Arima.context_hours, 168)
    weekend = np.isin((hours // 24 + 3) % 7, [5, 6])
    values = 300 * np.exp(0.3 * np.sin(2 * np.pi * hours / 24) - 0.25 * weekend)
    point, _ = Arima().predict(values[None, :-168], np.array([origin]), 168, (0.1, 0.9))
    np.testing.assert_allclose(point[0], values[-168:], rtol=0.03)
