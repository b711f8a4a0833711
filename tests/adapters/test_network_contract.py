"""What the models that train on a whole network must do."""

from dataclasses import replace

import numpy as np
import pytest

from carbonx_graph import InputError
from carbonx_graph.adapters.registry import adapter_class
from carbonx_graph.core.forecaster import Inputs
from carbonx_graph.core.panel import Flows, Panel
from carbonx_graph.data.simulator import simulate

APRIL, JULY = 475_536, 477_720
ORIGIN = APRIL + 5 * 24
NETWORK = simulate(4, 135, seed=2, start=APRIL - 35 * 24)
PANEL, FLOWS = NETWORK.intensity, NETWORK.flows()


@pytest.fixture(params=["cfcg", "lstm"])
def replay(request):
    def run(panel=PANEL, flows=FLOWS, origins=(ORIGIN,), horizon=24):
        served = adapter_class(request.param)(steps=2).replay(
            panel, Inputs(flows), np.array(origins), horizon, 90
        )
        return np.stack([served.lower, served.point, served.upper])

    return run


@pytest.mark.parametrize("horizon", [1, 25, 504])
def test_any_horizon_gives_ordered_bounds_of_the_right_size(replay, horizon):
    lower, point, upper = replay(horizon=horizon)
    assert point.shape == (1, 4, horizon)
    assert ((lower >= 0) & (lower < point) & (point < upper)).all()
    np.testing.assert_allclose(np.log(point[0].mean(axis=1) / PANEL.values.mean(axis=1)), 0, atol=1)


@pytest.mark.parametrize("origin", [APRIL, ORIGIN + 7])
def test_nothing_from_the_origin_on_changes_a_forecast(replay, origin):
    later = np.arange(PANEL.start, PANEL.end) >= origin
    newcomer = np.where(later, 5000.0, np.nan)[None]
    panel = Panel((*PANEL.grids, "z"), PANEL.start, np.vstack([PANEL.values + 900 * later, newcomer]))
    mw = np.hstack([np.where(later, 9 * FLOWS.mw[::-1], FLOWS.mw), [0 * newcomer, newcomer]])
    flows = Flows((*FLOWS.borders, (PANEL.grids[0], "z")), FLOWS.start, mw)
    changed = replay(panel, flows, [origin])
    np.testing.assert_allclose(changed[:, :, :4], replay(origins=[origin]), rtol=1e-5)
    assert np.isnan(changed[:, :, 4]).all()


def test_a_live_forecast_equals_that_day_of_a_backtest(replay):
    origins = JULY + 24 * np.arange(-2, 3)
    backtest = replay(origins=origins)
    for row in (1, 3):
        known = origins[row] - PANEL.start
        panel, flows = (
            replace(PANEL, values=PANEL.values[:, :known]),
            replace(FLOWS, mw=FLOWS.mw[..., :known]),
        )
        np.testing.assert_allclose(replay(panel, flows, origins[[row]])[:, 0], backtest[:, row], rtol=1e-5)


def test_too_little_history_gives_no_forecast(replay):
    early, late = replay(origins=[APRIL - 24, APRIL]).swapaxes(0, 1)
    assert np.isnan(early).all()
    assert np.isfinite(late).all()
    with pytest.raises(InputError, match="28 days of values before 2024-01-01"):
        replay(origins=[APRIL - 24])


@pytest.mark.parametrize(
    "flows",
    [
        replace(FLOWS, mw=FLOWS.mw[..., : 10 * 24]),
        Flows(FLOWS.borders[:1], FLOWS.start, FLOWS.mw[:, :1]),
        Flows((("x", "y"),), FLOWS.start, FLOWS.mw[:, :1]),
    ],
    ids=["stale", "islands", "unrelated"],
)
def test_gaps_zeros_and_constants_are_served_whatever_the_flows(replay, flows):
    values = PANEL.values.copy()
    values[0, ::3] = values[0, ORIGIN - 72 - PANEL.start :] = np.nan
    values[1], values[2] = 0, 412.3
    served = replay(replace(PANEL, values=values), flows)
    assert np.isfinite(served).all()
    np.testing.assert_allclose(served[:, 0, 1], 0, atol=1e-6)
    np.testing.assert_allclose(served[:, 0, 2], 412.3, rtol=1e-3)


def test_the_unit_does_not_matter(replay):
    scaled = replay(replace(PANEL, values=PANEL.values * 1e4), replace(FLOWS, mw=FLOWS.mw / 1e3))
    np.testing.assert_allclose(scaled / 1e4, replay(), rtol=1e-2)
