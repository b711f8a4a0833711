import io
import re

import numpy as np
import pandas as pd
import pytest

from carbonx_graph import Adapter, InputError, Prediction, backtest, compare, score

HOURS = pd.date_range("2024-01-01", periods=24 * 30, freq="h", tz="UTC")
# A is 100 and B is 200, each 20 higher on odd days. Seasonal naive is thus always 20 off on its first day.
SERIES = pd.DataFrame({"A": 100.0, "B": 200.0}, HOURS).add(20 * (HOURS.day % 2), axis=0)
PERIOD = {"start": "2024-01-21", "end": "2024-01-28"}
ORIGINS = pd.date_range(**PERIOD, tz="UTC")


class Constant(Adapter):
    def __init__(self, value):
        self.name, self.value = f"always-{value}", value

    def predict(self, history, origins, horizon, probabilities):
        point = np.full((len(history), horizon), float(self.value))
        return Prediction(point, point[..., None].repeat(len(probabilities), axis=2))


class Broken(Adapter):
    name = "broken"

    def predict(self, *_):
        raise ZeroDivisionError("no luck")


def rival(error=5, origins=ORIGINS, hours=24, grids="AB"):
    """Forecasts that are too high by `error`."""
    keys = [
        (grid, origin, origin + pd.Timedelta(hours=lead))
        for grid in grids
        for origin in origins
        for lead in range(hours)
    ]
    rows = pd.DataFrame(keys, columns=["grid", "origin", "time"])
    truth = SERIES.unstack().reindex(pd.MultiIndex.from_frame(rows[["grid", "time"]]))
    return rows.assign(forecast=truth.to_numpy() + error)


def ranking(*models, data=SERIES, **options):
    return compare(data, model=list(models), **PERIOD | {"horizon": 24} | options).set_index("model")


def test_models_are_ranked_by_mae_with_their_gap_and_skill():
    table = ranking(Constant(110), "seasonal-naive", rival())
    assert table.index.tolist() == ["forecasts", "seasonal-naive", "always-110"]
    np.testing.assert_allclose(table[["mae", "gap", "skill"]], [[5, 0, 75], [20, 15, 0], [55, 50, -175]])
    np.testing.assert_allclose(table[["gap_lower", "gap_upper"]][:2], [[0, 0], [15, 15]])
    assert table["seconds"].isna().tolist() == table["coverage"].isna().tolist() == [True, False, False]


def test_by_grid_each_grid_has_its_own_best_and_the_mean_follows():
    table = ranking(Constant(110), Constant(200), by="grid").reset_index()
    assert table[["grid", "model", "mae", "gap"]].to_numpy().tolist() == [
        ["A", "always-110", 10, 0],
        ["A", "always-200", 90, 80],
        ["B", "always-200", 10, 0],
        ["B", "always-110", 100, 90],
        ["mean", "always-200", 50, 0],
        ["mean", "always-110", 55, 5],
    ]
    assert table["seconds"][[0, 3]].sum() == pytest.approx(table["seconds"][5])


@pytest.mark.parametrize(
    "options",
    [{}, {"data_delay": "5h", "point": "mape", "level": 80, "intervals": "paper"}],
    ids=["plain", "late"],
)
def test_each_row_is_the_score_of_that_models_own_backtest(history, options):
    options |= {"start": history.index[-24 * 9], "grid": list(history.columns[:2])}
    table = compare(history, 48, model=["ewma", "seasonal-naive"], **options).set_index("model")
    alone = score(backtest(history, 48, model="ewma", **options)).iloc[0]
    shared = alone.index.intersection(table.columns)
    assert {"mae", "rmse", "mape", "coverage", "saving_captured", "mase", "calibrated"} <= set(shared)
    np.testing.assert_allclose(table.loc["ewma", shared].to_numpy(float), alone[shared])
    if "point" not in options:
        assert table.loc["seasonal-naive", "skill"] == pytest.approx(0, abs=1e-4)


def test_every_model_gets_the_weather_stage(history):
    weather = history.shift(1).stack().rename("hint").reset_index()
    options = {"start": history.index[-24 * 4], "weather": weather}
    table = compare(history, 24, model=["ewma", "weekly-naive"], **options).set_index("model")
    assert table.loc["ewma", "mae"] == pytest.approx(
        score(backtest(history, 24, model="ewma", **options))["mae"][0]
    )
    assert table.loc["ewma", "mae"] < compare(history, 24, model="ewma", start=options["start"])["mae"][0]


def test_quantiles_are_scored_by_their_pinball_loss():
    rows = rival()
    rows = rows.assign(**{"q0.1": rows["forecast"] - 15, "q0.9": rows["forecast"] + 25})
    assert ranking(rows, "ewma", quantiles=[0.1, 0.9])["pinball"]["forecasts"] == pytest.approx((1 + 3) / 2)


def test_a_model_that_fails_is_named_and_the_rest_go_on(caplog):
    table = ranking("nonesuch", Broken(), "absent.csv", "dacf", "ewma")
    assert table.index.tolist() == ["ewma"]
    assert list(table.attrs["failed"]) == ["nonesuch", "absent.csv", "broken", "dacf"]
    assert "broken failed, and is left out: ZeroDivisionError: no luck" in caplog.text


def test_notices_about_the_data_are_given_once(caplog):
    ranking("ewma", "ewma:0.5", level=99)
    assert caplog.text.count("are not calibrated") == 1


@pytest.mark.parametrize(
    ("models", "options", "message"),
    [
        (["nonesuch"], {}, "No model is left.*no such model"),
        (["ewma", "ewma"], {}, "more than once"),
        ([], {}, "give 1 to 16"),
        (["ewma"], {"by": "month"}, "only by grid"),
        (["ewma", "weekly-naive"], {"point": "mode"}, "^point=mode"),
        (["ewma", "weekly-naive"], {"head": "."}, "^`head` needs borders"),
        (["ewma", "weekly-naive"], {"data_delay": "1h", "horizon": 504}, "add up to over 504"),
        (["ewma"], {"report": "page.pdf"}, "End the name in .html"),
        ([rival(grids="A").assign(grid="Z")], {}, "the forecasts are of 'Z'"),
        ([rival().drop(columns="grid")[:24]], {}, "names no grid"),
        (
            [rival(origins=ORIGINS - pd.Timedelta(days=12))],
            {},
            "from 2024-01-09T00:00Z to 2024-01-16T00:00Z, miss",
        ),
        ([rival().rename(columns={"forecast": "x"}).assign(z=1.0)], {}, "not clear which"),
        ([rival().rename(columns={"forecast": "forecast (EUR/MWh)"})], {}, "cannot use the unit"),
    ],
)
def test_bad_input_gets_one_message(models, options, message, caplog):
    with pytest.raises(InputError, match=message):
        ranking(*models, **options)
    assert "failed" not in caplog.text


def test_all_are_scored_on_the_hours_that_all_forecast(caplog):
    # Its runs reach into the next day, but a missing one is not made up from the day before.
    table = ranking(rival(origins=ORIGINS[::2], hours=48, grids="A"), Constant(100))
    assert table[["mae", "hours", "grids"]].to_numpy().tolist() == [[5, 96, 1], [20, 96, 1]]
    assert "forecasts has no forecast for 75.0% of the hours" in caplog.text


def test_the_origins_follow_a_rivals_unless_they_are_given():
    rows = rival(origins=pd.date_range("2024-01-05 06:00", periods=3, tz="UTC"))
    assert compare(SERIES, 24, model=[rows, "ewma"])["hours"].tolist() == [2 * 3 * 24] * 2


def test_an_operators_latest_run_before_the_origin_counts_and_no_later_one(tmp_path, caplog):
    runs = [
        rival(error, grids="A").assign(origin=lambda rows, shift=shift: rows["origin"] + pd.Timedelta(shift))
        for error, shift in ((30, "-12h"), (7, "-90min"), (0, "1min"))
    ]
    rows = pd.concat(runs)
    halves = [
        rows.assign(time=rows["time"] + pd.Timedelta(minutes=m), forecast=rows["forecast"] + d)
        for m, d in ((0, -2), (30, 2))
    ]
    rows = pd.concat(halves).sort_values(["origin", "time"]).drop(columns="grid")
    rows = rows.assign(forecast=rows["forecast"] / 1000, actual=1.0)
    rows.rename(columns={"origin": "Issued", "forecast": "Forecast (kg/kWh)"}).to_csv(
        tmp_path / "operator.csv", index=False
    )
    assert ranking(tmp_path / "operator.csv", grid="A")["mae"].to_dict() == pytest.approx({"operator.csv": 7})
    assert "issued 1.5 hours before the origins" in caplog.text


def test_a_rival_without_issue_times_is_scored_with_a_warning(caplog):
    rows = rival().drop(columns="origin").assign(grid=lambda rows: rows["grid"].str.lower())
    assert ranking(rows)["mae"].tolist() == [5]
    assert "no issue times" in caplog.text


def test_a_backtests_own_file_ties_with_its_model(history, tmp_path):
    backtest(history, 24, model="ewma", start=history.index[-24 * 5]).to_csv(
        tmp_path / "own.csv", index=False
    )
    table = compare(history, 24, model={"file": tmp_path / "own.csv", "model": "ewma"}).set_index("model")
    figures = ["mae", "coverage", "width", "hours"]
    np.testing.assert_allclose(
        table.loc["file", figures].to_numpy(float), table.loc["model", figures].to_numpy(float)
    )


def test_the_command_writes_a_row_for_each_model_and_draws_them(carbonx, tmp_path):
    name = "_<b>$\\x{$.csv"
    SERIES.to_csv(tmp_path / "history.csv", index_label="time")
    rival().to_csv(tmp_path / name, index=False)
    models = ["--model", "seasonal-naive", "--model", tmp_path / name, "--model", "nonesuch"]
    command = ["compare", tmp_path / "history.csv", *models, "--horizon", 24]
    code, out, err = carbonx(*command, "--report", tmp_path / "page.html")
    table = pd.read_csv(io.StringIO(out))
    assert (code, table["model"].tolist(), table["mae"].tolist()) == (0, [name, "seasonal-naive"], [5, 20])
    assert {"rmse", "mape", "coverage", "saving_captured"} <= set(table)
    assert "warning: nonesuch failed" in err

    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    text = " ".join(re.sub(r"<[^>]+>", " ", page).split())
    assert "<b>" not in page
    assert page.count("<img") == 3
    for phrase in (
        "by more than chance",
        "seasonal-naive 20.0 15.00 0.00 0.0",
        "B 5.0 20.0",
        "nonesuch failed",
    ):
        assert phrase in text

    shown = carbonx(*command, "--format", "table")[1]
    assert "the order may be chance" in " ".join(shown.split())
    assert max(map(len, shown.splitlines())) <= 80


def test_seasonal_naive_has_no_skill_over_itself_where_values_are_set_aside():
    series = SERIES.copy()
    series.loc["2024-01-23 20:00":"2024-01-23 23:00", "A"] = 0
    assert compare(series, 24, model=["seasonal-naive"], **PERIOD)["skill"][0] == pytest.approx(0, abs=1e-6)


def test_a_rival_with_newer_data_than_the_models_is_named(caplog):
    compare(SERIES, 24, model={"ours": "ewma", "theirs": rival()}, data_delay="12h", **PERIOD)
    assert "the models see older data" in caplog.text
