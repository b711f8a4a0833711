import numpy as np

from carbonx_graph.core.panel import Forecasts
from carbonx_graph.parallel.backtests import _join
from carbonx_graph.parallel.partitions import Partition
from carbonx_graph.pipeline.result import Result


def test_shares_with_different_fuels_get_the_columns_of_one_process():
    origins, ones = np.array([0]), np.ones((1, 1, 2), np.float32)

    def part(row, *columns):
        forecasts = Forecasts(origins, ones, ones, ones, details=dict.fromkeys(columns, ones))
        return Partition(np.array([row]), range(1)), Result(
            ("",), forecasts, ones > 0, {"dacf": ones[..., 0] > 0}
        )

    parts = [part(1, "weight_z", "weight_a", "mix_wind"), part(0, "weight_z", "weight_a", "mix_gas")]
    details = _join(parts, ("A", "B"), origins).forecasts.details
    assert list(details) == ["weight_z", "weight_a", "mix_gas", "mix_wind"]
    np.testing.assert_array_equal(details["mix_wind"][0, :, 0], [np.nan, 1])
