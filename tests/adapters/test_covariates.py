"""Weather as covariates of Chronos-2 and 3, through their own library."""

import numpy as np
import pandas as pd
import pytest

import carbonx_graph
from carbonx_graph.adapters.registry import load_adapter
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.forecaster import Inputs
from carbonx_graph.core.panel import Panel, Weather, times_of

ORIGIN = 24 * 18_000
GRIDS = ("A", "B", "C")
PANEL = Panel(GRIDS, ORIGIN - 120, np.random.default_rng(0).uniform(100, 400, (3, 120)))
ORIGINS = np.array([ORIGIN - 24, ORIGIN])


def one_run(grid, issued, hours, variables=("sun", "wind")):
    values = np.random.default_rng([ord(grid), issued]).uniform(0, 20, (len(variables), len(hours)))
    columns = {"grid": grid, "issued": issued, "hour": hours}
    return pd.DataFrame(columns | dict(zip(variables, values, strict=True)))


def runs():
    """Daily runs of 48 hours. A has both variables, B lacks one and misses runs, and C has none."""
    days = ORIGIN - 24 * np.arange(5, -1, -1) - 6
    full = [one_run("A", day, day + np.arange(48)) for day in days]
    return pd.concat(full + [one_run("B", day, day + np.arange(48), ["wind"]) for day in days[[0, 4]]])


def indexed(*frames):
    rows = pd.concat(frames)
    places, hours, issued = (rows["grid"] == "B").to_numpy(int), rows["hour"].values, rows["issued"].values
    return Weather.of(("A", "B"), ("sun", "wind"), places, hours, issued, rows[["sun", "wind"]].to_numpy())


@pytest.fixture(scope="module", params=["chronos-2", "chronos-3"])
def adapter(request, tiny):
    return load_adapter(f"{tiny.model(request.param)},covariates=yes")


def points(adapter, *frames, horizon=24, panel=PANEL, origins=ORIGINS):
    return adapter.replay(panel, Inputs(weather=indexed(*frames)), origins, horizon, 95).point


def moved(before, after):
    """Tell which forecasts changed, as lists by origin and grid."""
    return (np.abs(after - before).max(axis=2) > 1e-3).tolist()


@pytest.mark.parametrize("hours", [np.arange(1, 24), np.arange(-60, -30)], ids=["future", "past"])
def test_a_run_counts_only_from_its_issue(adapter, hours):
    before = points(adapter, runs())
    late, timely = (points(adapter, runs(), one_run("A", ORIGIN + lag, ORIGIN + hours)) for lag in (1, 0))
    np.testing.assert_array_equal(late, before)
    assert moved(before, timely) == [[False] * 3, [True, False, False]]


def test_a_grid_without_weather_gets_the_plain_forecast(adapter):
    plain = adapter.predict(
        PANEL.windows(ORIGINS - adapter.context_hours, adapter.context_hours)[1], ORIGINS[[1] * 3], 24, [0.5]
    )
    assert moved(plain.point[None], points(adapter, runs())[1:]) == [[True, True, False]]


def test_a_variable_that_never_varied_is_left_out(adapter):
    flat, absent = (points(adapter, runs().assign(sun=value)) for value in (7.0, np.nan))
    np.testing.assert_array_equal(flat, absent)


def test_a_row_is_the_same_alone_as_in_a_batch(adapter):
    together = points(adapter, runs())
    for row, grid in np.ndindex(2, 3):
        alone = points(adapter, runs(), panel=PANEL.select(np.array([grid])), origins=ORIGINS[row : row + 1])
        np.testing.assert_allclose(alone[0, 0], together[row, grid], rtol=1e-5)


@pytest.mark.parametrize("horizon", [1, 2, 150])
def test_the_shortest_horizons_and_one_past_the_weather_use_it(adapter, horizon):
    informed = points(adapter, runs(), horizon=horizon)
    blind = points(adapter, runs().assign(sun=np.nan, wind=np.nan), horizon=horizon)
    assert informed.shape == (2, 3, horizon)
    assert moved(blind, informed) == [[True, True, False]] * 2


def test_the_cache_misses_just_the_rows_whose_weather_changed(adapter, tmp_path, monkeypatch):
    revised = one_run("A", ORIGIN, ORIGIN + np.arange(24))
    uncached = points(adapter, runs(), revised)
    monkeypatch.setenv("CARBONX_CACHE", str(tmp_path))
    points(adapter, runs())
    asked, predict = [], adapter.predict_with_covariates
    monkeypatch.setattr(
        adapter,
        "predict_with_covariates",
        lambda rows, *rest: asked.append(len(rows)) or predict(rows, *rest),
    )
    np.testing.assert_allclose(points(adapter, runs(), revised), uncached, rtol=1e-5)
    assert asked == [1]


def test_a_forecast_uses_covariates_in_place_of_the_stage_and_says_where(adapter):
    rows = runs()
    weather = rows.assign(time=times_of(rows["hour"]), issued=times_of(rows["issued"])).drop(columns="hour")
    found = carbonx_graph.forecast(PANEL.to_frame(), 24, model=adapter, weather=weather)
    stages = found.groupby("grid")["stages"].first().astype(str).str.removeprefix(adapter.name)
    assert stages.tolist() == ["+weather", "+weather", ""]
    np.testing.assert_allclose(found["forecast"], points(adapter, rows)[1].ravel(), rtol=1e-5)


def test_covariates_are_never_dropped_in_silence(adapter):
    with pytest.raises(InputError, match=r"needs the weather\. Add weather="):
        carbonx_graph.forecast(PANEL.to_frame(), model=adapter)
    with pytest.raises(InputError, match="gets no weather here"):
        adapter.replay(PANEL, Inputs(), ORIGINS, 24, 95)
    with pytest.raises(InputError, match="tuned on history alone"):
        adapter.trainable("head", "forecast")


def test_a_stored_folder_takes_the_option(tiny, tmp_path):
    plain = load_adapter(tiny.model("chronos-2"))
    plain.save(tmp_path / "tuned", {})
    assert plain.reads == load_adapter(f"{tmp_path / 'tuned'}:covariates=no").reads == ()
    assert load_adapter(f"{tmp_path / 'tuned'}:covariates=yes").needs == ("weather",)


@pytest.mark.parametrize("name", ["chronos-bolt", "chronos-t5", "timesfm", "moment"])
def test_other_models_refuse_before_any_download(name):
    with pytest.raises(InputError, match="takes no covariates; only Chronos-2 and 3"):
        load_adapter(f"{name}:covariates=yes")


def test_an_older_checkpoint_and_a_bad_value_are_refused(tiny):
    with pytest.raises(InputError, match="takes no covariates"):
        load_adapter(f"{tiny.model('chronos-bolt')},covariates=yes")
    with pytest.raises(InputError, match=r"covariates is maybe\. Write yes or no"):
        load_adapter("chronos-2:covariates=maybe")
