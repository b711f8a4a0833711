import numpy as np
import pytest

from carbonx_graph.eval.bootstrap import margins_of_error


@pytest.mark.parametrize("origins", [21, 120])
def test_the_interval_holds_a_true_gap_of_zero_though_origins_overlap_and_grids_move_together(origins):
    random, held = np.random.default_rng(0), []
    for _ in range(100):
        # Each day's luck lasts four origins, and is shared by both grids.
        luck = np.convolve(random.normal(size=origins + 3), np.ones(4), "valid")[:, None].repeat(2, axis=1)
        held.append(abs(luck.mean()) <= margins_of_error(luck, np.ones_like(luck), 7)[0])
    assert np.mean(held) >= 0.88


def test_independent_origins_give_students_interval():
    differences = np.random.default_rng(1).normal(5, 10, (200, 1))
    overall, (own,) = margins_of_error(24 * differences, np.full((200, 1), 24), 1)
    assert overall == own == pytest.approx(1.972 * differences.std(ddof=1) / 200**0.5, rel=0.06)


def test_one_origin_has_no_interval():
    assert np.isnan(margins_of_error(np.ones((1, 2)), np.ones((1, 2)), 7)[0])
