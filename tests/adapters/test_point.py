from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest

import carbonx_graph

SERIES = pd.Series(100.0, pd.date_range("2024-01-01", periods=24 * 40, freq="h", tz="UTC"))


class Lognormal(carbonx_graph.Adapter):
    """Its median is 100, its mean 100 e^(1/8), and its lowest percentage error at 100 e^(-1/4)."""

    def predict(self, history, origins, horizon, probabilities):
        quantiles = [100 * np.exp(NormalDist(0, 0.5).inv_cdf(one)) for one in probabilities]
        return carbonx_graph.Prediction(
            np.full((len(history), horizon), 90.0), np.tile(quantiles, (len(history), horizon, 1))
        )


class Constant(carbonx_graph.Adapter):
    def __init__(self, value):
        self.name, self.value = f"always-{value}", value

    def predict(self, history, origins, horizon, probabilities):
        point = np.full((len(history), horizon), self.value)
        return carbonx_graph.Prediction(point, point[..., None].repeat(len(probabilities), axis=2))


@pytest.mark.parametrize(
    ("point", "expected"), [(None, 90), ("median", 100), ("mean", 113.3), ("mape", 77.9)]
)
def test_a_point_is_read_off_any_adapters_quantiles_only_when_asked(point, expected):
    rows = carbonx_graph.forecast(SERIES, 2, model=Lognormal(), point=point)
    np.testing.assert_allclose(rows["forecast"], expected, rtol=0.01)
    assert rows.attrs["point"] == point


@pytest.mark.parametrize(("point", "expected"), [("mean", 150), ("median", 200), ("mape", 100)])
def test_a_mixture_aims_at_the_point(point, expected):
    day = np.resize([0, 100, 100, 100, 100, 200, 200, 200, 200, 200, 200, 200.0], 24 * 120)
    series = pd.Series(day, pd.date_range("2024-01-01", periods=len(day), freq="h", tz="UTC"))
    rows = carbonx_graph.forecast(series, 1, model=[Constant(100.0), Constant(200.0)], point=point)
    assert rows["forecast"][0] == pytest.approx(expected, abs=12)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"point": "mode"}, "point=mode: no such"), ({"point": "mean", "model": "gam"}, "no quantiles")],
)
def test_a_point_that_cannot_be_given_is_refused(options, message):
    with pytest.raises(carbonx_graph.InputError, match=message):
        carbonx_graph.forecast(SERIES, **options)
