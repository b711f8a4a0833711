import numpy as np

from carbonx_graph.core.panel import Forecasts
from carbonx_graph.pipeline.result import Result, ResultBuilder


def test_parts_with_different_fuels_get_the_columns_of_one_run():
    origins, ones = np.array([0]), np.ones((1, 1, 2), np.float32)
    whole = ResultBuilder(("A", "B"), origins, 2, "dacf")
    for row, fuel in ((1, "mix_wind"), (0, "mix_gas")):
        forecasts = Forecasts(
            origins, ones, ones, ones, details=dict.fromkeys(["weight_z", "weight_a", fuel], ones)
        )
        whole.put(np.s_[:, [row]], Result(("",), "dacf", forecasts, ones > 0, {}, np.zeros((1, 1), int)))
    details = whole.result().forecasts.details
    assert list(details) == ["weight_z", "weight_a", "mix_gas", "mix_wind"]
    np.testing.assert_array_equal(details["mix_wind"][0, :, 0], [np.nan, 1])
