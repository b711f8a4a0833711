import numpy as np
import pytest

import carbonx_graph


@pytest.mark.parametrize(("days", "continued"), [(8, True), (7, False)])
def test_a_day_that_has_repeated_exactly_for_a_week_is_continued(history, days, continued):
    series = history["synthetic-1"].copy()
    day = series.iloc[:24].to_numpy() / 2
    series.iloc[-24 * days :] = np.tile(day, days)
    assert (
        np.allclose(carbonx_graph.forecast(series, 30)["forecast"], np.resize(day, 30), rtol=1e-5)
        == continued
    )
