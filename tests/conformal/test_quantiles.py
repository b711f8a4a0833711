import numpy as np
import pandas as pd
import pytest

import carbonx_graph

HOURS = pd.date_range("2023-01-01", periods=24 * 400, freq="h", tz="UTC")
SKEWED = pd.Series(100 + np.random.default_rng(0).exponential(50, len(HOURS)), HOURS)


@pytest.mark.parametrize("intervals", ["scaled", "paper"])
def test_quantiles_hold_their_share_of_skewed_errors_in_order(intervals):
    wanted = [0.05, 0.25, 0.5, 0.9]
    rows = carbonx_graph.backtest(SKEWED, 48, model="ewma", quantiles=wanted[::-1], intervals=intervals)
    quantiles = rows[[f"q{one}" for one in wanted]].to_numpy()
    np.testing.assert_allclose((rows[["actual"]].to_numpy() <= quantiles).mean(axis=0), wanted, atol=0.02)
    assert (np.diff(np.c_[rows["lower"], quantiles, rows["upper"]]) >= 0).all()


def test_asking_for_quantiles_or_a_plot_changes_nothing_else(tmp_path):
    plain = carbonx_graph.forecast(SKEWED, 6, model="ewma")
    rows = carbonx_graph.forecast(SKEWED, 6, model="ewma", quantiles="0.25,0.975", plot=tmp_path / "a.png")
    pd.testing.assert_frame_equal(rows.drop(columns=["q0.25", "q0.975"]), plain)
    assert rows["q0.975"].tolist() == rows["upper"].tolist()


def test_a_short_history_gives_the_quantiles_of_the_models_own_bounds():
    rows = carbonx_graph.forecast(SKEWED[:96], 6, model="ewma", quantiles=[0.5, 0.8413447])
    np.testing.assert_allclose(rows["q0.5"], rows["forecast"])
    np.testing.assert_allclose(
        (rows["upper"] - rows["q0.5"]) / (rows["q0.841345"] - rows["q0.5"]), 1.96, 1e-3
    )
    assert not rows["calibrated"].any()


@pytest.mark.parametrize("quantiles", ["10,90", "0,0.5", "a", "", [0.5, np.nan]])
def test_quantiles_are_probabilities(quantiles):
    with pytest.raises(carbonx_graph.InputError, match="above 0 and below 1"):
        carbonx_graph.forecast(SKEWED, quantiles=quantiles)
