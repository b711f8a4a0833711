import numpy as np
import pandas as pd
import pytest

import carbonx_graph
from carbonx_graph.core.panel import Panel
from carbonx_graph.training.corpus import Corpus


def test_no_window_spans_a_long_hole_and_origins_keep_their_hour():
    hours = 1000 + np.arange(24 * 60.0)
    values = np.where((hours < 1240) | (hours >= 1000 + 24 * 50), hours, np.nan)
    windows, origins = Corpus(Panel(("a",), 1000, values[None]), 24 * 49, 504).draw(
        np.random.default_rng(0), 200
    )
    assert (np.nanmax(windows, axis=1) - np.nanmin(windows, axis=1) < 240).all()
    assert (windows[:, 24 * 49] == origins).all()
    assert origins.min() < 1240 < origins.max()


def test_pretraining_is_seeded_and_gives_a_model_that_loads(history, tmp_path):
    folders = [tmp_path / name for name in "ab"]
    for folder in folders:
        (row,) = carbonx_graph.train(history, folder, steps=3, seed=4).to_dict("records")
    end = history.index[-1] + pd.Timedelta(hours=1)
    assert row == {"model": "bundled", "grids": history.shape[1], "trained_until": f"{end:%Y-%m-%dT%H:%MZ}"}
    assert len({(folder / "weights.safetensors").read_bytes() for folder in folders}) == 1
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "b"]
    assert carbonx_graph.forecast(history, model=folders[0])["forecast"].gt(0).all()


def test_too_small_a_corpus_is_refused(history, tmp_path):
    with pytest.raises(carbonx_graph.InputError, match="two days"):
        carbonx_graph.train(history[:20], tmp_path / "model", steps=3)


@pytest.mark.parametrize(("second", "copies"), [(lambda rows: 0.8 * rows, 2), (lambda rows: rows[500:], 1)])
def test_files_that_disagree_are_separate_series(history, tmp_path, second, copies):
    history.to_csv(tmp_path / "lifecycle.csv")
    second(history).to_csv(tmp_path / "second.csv")
    rows = carbonx_graph.train([tmp_path / "lifecycle.csv", tmp_path / "second.csv"], tmp_path / "m", steps=1)
    assert rows["grids"][0] == copies * history.shape[1]


def test_days_of_zeros_are_drawn_as_often_as_they_occur():
    values = np.repeat(np.arange(400) % 8 // 6, 24) * (100.0 + np.arange(24 * 400) % 7)
    corpus = Corpus(Panel(("a",), 0, values[None]), 24, 24, every_day=True)
    assert np.mean(corpus.draw(np.random.default_rng(0), 4000)[0][:, 24] == 0) == pytest.approx(
        0.75, abs=0.03
    )
