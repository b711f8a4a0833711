import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from carbonx_graph.core.errors import InputError
from carbonx_graph.eval import metrics
from carbonx_graph.eval.metrics import mae_by_lead, score

ORIGIN = pd.Timestamp("2024-03-01", tz="UTC")


def rows(forecast, actual, *, grid="A", day=0, leads=None, **columns):
    origin = ORIGIN + pd.Timedelta(days=day)
    forecast = np.array(forecast, float)
    return pd.DataFrame(
        {
            "grid": grid,
            "origin": origin,
            "time": origin + pd.to_timedelta(leads or list(range(len(forecast))), unit="h"),
            "forecast": forecast,
            "lower": forecast - 10,
            "upper": forecast + 10,
            "actual": np.array(actual, float),
        }
        | columns
    )


def overall(*frames, **options):
    return score(pd.concat(frames), **options).iloc[0]


@pytest.fixture
def ragged():
    random = np.random.default_rng(5)
    frames = []
    for grid, days, size in [("B", 9, 300), ("A", 5, 40), ("C", 7, 700)]:
        truth = size * random.uniform(0.9, 1.1, 24 * (days + 2))
        truth[random.random(len(truth)) < 0.05] = 0
        truth[random.random(len(truth)) < 0.05] = np.nan
        for day in range(days):
            forecast = np.where(random.random(48) < 0.05, np.nan, size + random.normal(0, 5, 48))
            frame = rows(
                forecast, truth[24 * day :][:48], grid=grid, day=day, naive_error=8.0, calibrated=day > 1
            )
            frame.loc[day, "lower"] = np.nan
            frames.append(frame)
    return pd.concat(frames, ignore_index=True)


def test_every_figure_matches_hand_arithmetic():
    result = overall(rows([110, 170], [100, 200], naive_error=8.0, calibrated=[True, False]), level=90)
    assert result.to_dict() == pytest.approx(
        {
            "mape": 12.5,
            "tail": 12.5,
            "mae": 20,
            "rmse": 500**0.5,
            "first_hour_mae": 10,
            "bias": 100 * 20 / 300,
            "worst_bias": 100 * 20 / 300,
            "saving_captured": np.nan,  # Two hours hold no three-hour job.
            "coverage_with_zeros": 50,
            "mase": 2.5,
            "coverage": 50,  # The first actual lies on its lower bound, which counts as inside.
            "width": 15,
            "interval_score": (20 + 20 + 20 * 20) / 2,
            "calibrated": 50,
            "lowest_coverage": 50,
            "grids": 1,
            "hours": 2,
            "zero_actuals": 0,
            "hours_without_forecast": 0,
            "hours_without_actual": 0,
        },
        nan_ok=True,
    )


def test_interval_score_penalises_a_miss_below_by_the_level():
    assert overall(rows([115], [100]))["interval_score"] == pytest.approx(20 + 40 * 5)


def test_grids_weigh_the_same_however_many_hours_they_have():
    result = overall(rows([110] * 3, [100] * 3), rows([130], [100], grid="B"))
    assert result[["mape", "rmse", "coverage", "lowest_coverage"]].tolist() == pytest.approx([20, 20, 50, 0])


def test_tail_is_the_ninetieth_percentile_of_whole_forecasts():
    frames = [rows([100, 100 + 2 * day], [100, 100], day=day, leads=[0, 30]) for day in range(11)]
    assert overall(*frames)["tail"] == pytest.approx(9)
    assert score(pd.concat(frames), by="lead_day")["tail"].tolist() == pytest.approx([0, 18])


def test_zero_actuals_leave_percentages_but_stay_in_absolute_errors():
    result = overall(rows([110, 30], [100, 0]))
    assert result[["mape", "coverage", "width", "mae"]].tolist() == pytest.approx([10, 100, 20, 20])
    assert result[["hours", "zero_actuals"]].tolist() == [1, 1]
    assert result["coverage_with_zeros"] == 50


def test_bias_is_signed_by_grid_and_cannot_cancel_across_grids():
    high, low, clean = rows([130, 90], [100, 100]), rows([70], [100], grid="B"), rows([38], [19], grid="C")
    backtest = pd.concat([high, low, clean])
    np.testing.assert_allclose(score(backtest, by="grid")["bias"], [10, -30, np.nan])
    assert overall(backtest)[["bias", "worst_bias"]].tolist() == pytest.approx([20, 30])


def test_saving_captured_pools_the_grams_of_complete_forecasts():
    # The three starts average 200, 100 and 0, so hindsight saves 100 on an average start.
    actual = np.array([300, 300, 0, 0, 0])
    right, wrong = rows(actual, 3 * actual), rows(actual[::-1], actual, grid="B")
    gappy = rows([np.nan, 0, 0, 0, 9], actual, grid="B", day=1)
    flat = rows(actual, [0.1] * 5, grid="C")
    backtest = pd.concat([right, wrong, gappy, flat])
    np.testing.assert_allclose(score(backtest, by="grid")["saving_captured"], [100, -100, np.nan])
    assert overall(backtest)["saving_captured"] == pytest.approx(100 * (300 - 100) / (300 + 100))
    assert score(backtest, by="lead_day")["saving_captured"].isna().all()


def test_a_cleaner_window_after_the_deadline_is_no_saving_missed():
    actual = np.r_[[100] * 45, [50] * 3, [0] * 24]
    assert overall(rows(np.r_[actual[:48], [999] * 24], actual))["saving_captured"] == pytest.approx(100)


def test_mae_comes_first():
    assert score(rows([110], [100]), by="grid").columns[:2].tolist() == ["grid", "mae"]


def test_mape_of_only_zeros_is_undefined_and_does_not_lower_the_mean():
    zeros = rows([0, 4], [0, 0], grid="Z")
    assert overall(zeros)[["mape", "tail", "coverage"]].isna().all()
    assert overall(zeros)["mae"] == 2
    assert overall(zeros, rows([110], [100]))[["mape", "grids"]].tolist() == pytest.approx([10, 1])


def test_missing_forecasts_and_actuals_are_left_out_and_counted():
    result = overall(rows([110, np.nan, 500, np.nan], [100, 100, np.nan, np.nan]))
    assert result[["mape", "mae", "coverage"]].tolist() == pytest.approx([10, 10, 100])
    assert result[list(metrics.COUNTS)].tolist() == [1, 0, 1, 2]


def test_mase_skips_origins_without_a_usable_denominator():
    frames = [rows([110], [100], day=day, naive_error=error) for day, error in enumerate([5, 0, np.nan])]
    assert overall(*frames)["mase"] == pytest.approx(2)


def test_absent_optional_columns_give_undefined_figures():
    assert overall(rows([110], [100]))[["mase", "calibrated"]].isna().all()


def test_lead_days_count_from_an_origin_at_any_hour():
    backtest = rows([110, 130, 150], [100] * 3, day=0.75, leads=[0, 23, 24])
    table = score(backtest, by="lead_day")
    assert table["lead_day"].tolist() == [1, 2]
    assert table["mape"].tolist() == pytest.approx([20, 50])


def test_both_keys_come_first_in_the_order_given():
    backtest = pd.concat([rows([101, 102], [100, 100], grid="B", leads=[0, 24]), rows([103], [100])])
    table = score(backtest, by=["lead_day", "grid"])
    assert table.iloc[:, :2].to_numpy().tolist() == [[1, "A"], [1, "B"], [2, "B"]]
    assert table["mape"].tolist() == pytest.approx([3, 1, 2])


def test_mae_by_lead_has_a_row_for_every_hour():
    backtest = pd.concat(
        [rows([110, 5], [100, 0], leads=[0, 2]), rows([130], [100], day=1), rows([150], [100], grid="B")]
    )
    table = mae_by_lead(backtest)
    assert table.columns.tolist() == ["A", "B"]
    np.testing.assert_allclose(table, [[20, 50], [np.nan, np.nan], [5, np.nan]])


def test_row_order_categories_and_block_size_change_nothing(ragged, monkeypatch):
    expected = score(ragged, by=["grid", "lead_day"])
    monkeypatch.setattr(metrics, "BLOCK_ROWS", 97)
    shuffled = ragged.sample(frac=1, random_state=0).astype({"grid": pd.CategoricalDtype(list("ZCBA"))})
    pd.testing.assert_frame_equal(score(shuffled, by=["grid", "lead_day"]), expected)


def test_a_file_read_back_scores_the_same(ragged, tmp_path):
    ragged.to_csv(tmp_path / "backtest.csv", index=False)
    read_back = pd.read_csv(tmp_path / "backtest.csv")
    pd.testing.assert_frame_equal(score(read_back, by="lead_day"), score(ragged, by="lead_day"))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda frame: frame.drop(columns=["actual", "upper"]), "lacks upper, actual"),
        (lambda frame: frame.iloc[:0], "no rows"),
        (lambda frame: frame.assign(time="soon"), "time holds 'soon'"),
        (lambda frame: frame.assign(grid=None), "grid has empty cells"),
        (lambda frame: frame.assign(forecast="high"), "forecast must hold numbers"),
        (lambda frame: frame.assign(time=ORIGIN - pd.Timedelta(hours=1)), "before its origin"),
    ],
)
def test_an_unusable_backtest_is_refused(spoil, message):
    with pytest.raises(InputError, match=message):
        score(spoil(rows([110], [100])))


@pytest.mark.parametrize("level", [0, 100, "95"])
def test_a_recorded_level_is_checked_like_a_given_one(level):
    frame = rows([110], [100])
    frame.attrs["level"] = level
    with pytest.raises(InputError, match="give a percentage"):
        score(frame)


@pytest.mark.parametrize("options", [{"by": "month"}, {"by": ["grid", "x"]}, {"by": 3}, {"level": 100}])
def test_a_bad_option_is_refused(options):
    with pytest.raises(InputError, match=r"lead_day or both|above 0 and below 100"):
        score(rows([110], [100]), **options)


def test_figures_agree_with_the_reference_scorer(ragged, shared_data, tmp_path):
    script = shared_data.parent / "score.py"
    if not script.is_file():
        pytest.skip("the reference scorer is not beside the data")
    random = np.random.default_rng(1)
    for day in range(20, 25):  # Only forecasts without gaps are scheduled on.
        truth = random.uniform(50, 300, 48)
        ragged = pd.concat([ragged, rows(truth + random.normal(0, 60, 48), truth, day=2 * day)])
    paths = [tmp_path / "backtest.parquet", tmp_path / "truth.parquet"]
    ragged.drop(columns="calibrated").to_parquet(paths[0])
    ragged.drop_duplicates(["grid", "time"])[["grid", "time", "actual"]].rename(
        columns={"actual": "value"}
    ).to_parquet(paths[1])
    expected = json.loads(subprocess.check_output([sys.executable, script, *paths]))
    assert overall(ragged)[list(expected)].to_dict() == pytest.approx(expected, abs=1e-3)
