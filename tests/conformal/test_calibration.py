import numpy as np
import pytest

from carbonx_graph.conformal.calibration import find_method
from carbonx_graph.conformal.residuals import mapie_radius
from carbonx_graph.conformal.scaled import rolling_threshold
from carbonx_graph.core.panel import Forecasts

METHODS = ["scaled", "paper", "mapie"]


def calibrate(method, errors, level=95, first=None, reach=1.0):
    """Calibrate forecasts of 100 ± reach that missed by `errors` (origin, grid, lead)."""
    point = np.full(errors.shape, 100, np.float32)
    forecasts = Forecasts(24 * np.arange(len(errors)), point, point - reach, point + reach)
    first = len(errors) - 1 if first is None else first
    return find_method(method).calibrate(forecasts, point + errors, level, first)


def column(values):
    return np.array([*values, np.nan], np.float32)[:, None, None]


@pytest.mark.parametrize(("count", "level", "rank"), [(19, 95, 19), (39, 95, 38), (75, 95, 73), (9, 80, 8)])
def test_one_lead_takes_the_finite_sample_rank(count, level, rank):
    scores = column(np.random.default_rng(0).permutation(count) + 1)
    assert rolling_threshold(scores, 0, level, 120)[-1, 0] == rank


@pytest.mark.parametrize(("count", "level"), [(41, 95), (75, 95), (100, 97.5), (24, 80)])
def test_one_lead_agrees_with_mapie(count, level):
    errors = np.random.default_rng(count).standard_normal(count).astype(np.float32)
    ours = rolling_threshold(column(np.abs(errors)), 0, level, 120)[-1, 0]
    assert ours == pytest.approx(mapie_radius(errors, level))


def test_the_margin_raises_the_rank_of_pooled_leads():
    # 50 days of 24 leads: 1200 × (0.95 + 0.0076 + 0.00475) = 1154.8, where split conformal takes 1141.
    scores = np.arange(1.0, 51 * 24 + 1, dtype=np.float32).reshape(51, 1, 24)
    assert rolling_threshold(scores, 0, 95, 120)[-1, 0] == 1155


def test_old_errors_leave_the_window():
    assert rolling_threshold(column([99] * 10 + [1] * 20), 0, 95, 20)[-1, 0] == 1


def test_the_papers_method_adds_quantiles_of_signed_errors():
    bounds, _ = calibrate("paper", column(np.arange(41) - 10))
    assert (bounds.lower.item(), bounds.upper.item()) == (91, 129)


@pytest.mark.parametrize("method", METHODS)
def test_too_few_errors_keep_the_models_bounds_and_say_so(method):
    bounds, calibrated = calibrate(method, column(np.arange(18)), reach=3)
    assert (bounds.lower.item(), bounds.upper.item(), calibrated.item()) == (97, 103, False)


def test_later_lead_days_need_more_origins():
    _, calibrated = calibrate("scaled", np.ones((21, 1, 72), np.float32))
    assert calibrated[0, 0].tolist() == [True] * 48 + [False] * 24


@pytest.mark.parametrize("method", METHODS)
def test_only_errors_whose_hour_has_passed_count(method):
    errors = np.random.default_rng(0).standard_normal((50, 1, 26)).astype(np.float32)
    hours = 24 * np.arange(50)[:, None, None] + np.arange(26)
    before = calibrate(method, errors)[0].upper
    assert (calibrate(method, np.where(hours >= 24 * 49, 50, errors))[0].upper == before).all()
    assert (calibrate(method, np.where(hours >= 24 * 44, 50, errors))[0].upper > before).all()


@pytest.mark.parametrize("level", [50, 80, 95, 99])
@pytest.mark.parametrize("reach", [0.5, 30])
def test_the_default_holds_its_level_however_wrong_the_models_bounds(level, reach):
    random = np.random.default_rng(1)
    shared = random.standard_t(4, (500, 12, 1)) + random.standard_normal((500, 12, 48))
    errors = (shared * np.linspace(1, 3, 48)).astype(np.float32)
    errors[random.random(errors.shape) < 0.1] = np.nan
    bounds, calibrated = calibrate("scaled", errors, level, first=200, reach=reach)
    actual = 100 + errors[200:]
    covered = ((bounds.lower <= actual) & (actual <= bounds.upper))[~np.isnan(actual)]
    assert calibrated.all()
    assert level - 0.3 <= 100 * covered.mean() <= level + 0.2 * min(level, 100 - level) + 0.3
