import pandas as pd
import pytest

from carbonx_graph import InputError, backtest, cluster, finetune, forecast, score, train, train_head
from carbonx_graph.data.simulator import simulate


@pytest.fixture(scope="module")
def stored(history, tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored") / "own"
    train(history, folder, model="lstm", steps=1)
    return folder


def test_a_folder_named_like_a_model_is_announced_as_a_folder(carbonx, history, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    history.to_csv("history.csv")
    code, out, err = carbonx("train", "history.csv", "--model", "lstm", "--steps", 1, "-o", "gam")
    assert (code, out.splitlines()[0]) == (0, "model,grids,trained_until")
    assert "--model ./gam." in err


@pytest.mark.parametrize("twice", [("--model", "ewma", "--model=bundled"), ("--output", "other")])
def test_a_flag_that_takes_one_value_is_refused_twice(carbonx, tmp_path, twice):
    code, _, err = carbonx("train-head", "history.csv", "-o", tmp_path / "head", *twice)
    assert (code, f"{twice[0]} is given more than once" in err) == (2, True)


def test_a_head_does_not_replace_a_model(history, stored):
    with pytest.raises(InputError, match="a head would replace the model"):
        train_head(history, stored, graph="correlation", steps=1)


def test_weights_that_changed_are_refused(history, stored, tmp_path):
    for name in ("carbonx.json", "weights.safetensors"):
        content = (stored / name).read_bytes()
        (tmp_path / name).write_bytes(content if name == "carbonx.json" else content[:-400] + bytes(400))
    with pytest.raises(InputError, match=r"weights\.safetensors has changed"):
        forecast(history, model=tmp_path)


def test_training_leaves_another_folder_in_its_checkpoints_place(history, tmp_path):
    notes = tmp_path / "own.checkpoint" / "notes.txt"
    notes.parent.mkdir()
    notes.write_text("mine")
    with pytest.raises(InputError, match="Delete it"):
        finetune(history, tmp_path / "own", model="mlp:1", steps=2)
    assert notes.read_text() == "mine"


def test_a_report_says_what_flatters_or_thins_its_scores(history, stored, tmp_path):
    late = history.copy()
    late.iloc[: 24 * 52, 0] = None
    backtest(late, 24, model=stored, start=history.index[24 * 50], report=tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "look better than they are" in page
    assert "3 of 10 origins have no forecast" in page


def test_local_times_are_written_as_on_the_command_line(history):
    rows = cluster(history, local_time=[f"{history.columns[1]}=Europe/Lisbon", "+02:00"])
    assert rows["local_time"].tolist() == ["+02:00", "Europe/Lisbon", "+02:00"]


def test_slips_name_their_remedy(history, tmp_path):
    folder, rows = tmp_path / "own", backtest(history, 2, model="ewma")
    slips = {
        "repeat `model`": lambda: forecast(history, model="bundled,ewma"),
        "takes one name": lambda: finetune(history, folder, model=["bundled", "ewma"]),
        "trains as it forecasts": lambda: finetune(history, folder, model="gam"),
        "Remove `per_grid`": lambda: finetune(history, folder, weather=history, per_grid=True),
        "finetune` trains mlp": lambda: train(history, folder, model=["mlp"]),
        "as a frame": lambda: score("rows.csv"),
        "repeats a grid": lambda: score(pd.concat([rows, rows[-1:]])),
    }
    for message, slip in slips.items():
        with pytest.raises(InputError, match=message):
            slip()


def test_letters_that_the_font_lacks_give_one_notice(history, tmp_path, caplog, recwarn):
    forecast(history.iloc[:, 0].rename("東京電力"), model="ewma", plot=tmp_path / "plot.png")
    assert caplog.text.count("The font lacks") == 1
    assert not [warning for warning in recwarn if "Glyph" in str(warning.message)]


def test_a_model_with_its_own_graph_hears_the_grids_that_were_not_chosen():
    series = simulate(3, 50, seed=1, start=473_352 - 45 * 24).intensity.to_frame()
    whole, one = (
        forecast(series, 6, model="gcn:graph=correlation,steps=30", grid=grid)
        for grid in (None, "synthetic-1")
    )
    pd.testing.assert_frame_equal(one, whole[:6])
