from statistics import NormalDist

import numpy as np
import pytest

from carbonx_graph.adapters.baselines.profiles import Ewma, SeasonalNaive, WeeklyNaive
from carbonx_graph.core.quantiles import interpolation_weights

ORIGIN = np.array([0])


def test_seasonal_naive_takes_the_latest_observed_value_of_each_hour():
    history = np.concatenate([np.arange(24.0), 100 + np.arange(24.0)])
    history[24 + 3] = np.nan
    point = SeasonalNaive().predict(history[None], ORIGIN, 28, (0.5,)).point[0]
    assert point[[0, 3, 23, 24, 27]].tolist() == [100, 3, 123, 100, 3]


def test_weekly_naive_repeats_the_latest_observed_hour_of_the_week():
    history = np.arange(336.0)
    history[168 + 3] = np.nan
    point = WeeklyNaive().predict(history[None], ORIGIN, 170, (0.5,)).point[0]
    assert point[[0, 3, 167, 169]].tolist() == [168, 3, 335, 169]


def test_ewma_halves_the_weight_of_each_older_day():
    history = np.repeat([700.0, 140.0, 70.0], 24)
    point = Ewma.load("0.5").predict(history[None], ORIGIN, 2, (0.5,)).point
    assert point == pytest.approx((700 + 2 * 140 + 4 * 70) / 7)


def test_normal_quantiles_are_reproduced_inside_and_past_the_known_range():
    normal, known, wanted = NormalDist(300, 40), (0.1, 0.5, 0.9), (0.001, 0.3, 0.9, 0.975)
    found = np.array([normal.inv_cdf(p) for p in known]) @ interpolation_weights(known, wanted)
    assert found == pytest.approx([normal.inv_cdf(p) for p in wanted], rel=1e-5)
