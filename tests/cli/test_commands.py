import io
import json
import subprocess
import sys

import pandas as pd
import pytest

import carbonx_graph
from carbonx_graph.cli.display import show


@pytest.fixture
def source(tmp_path, history):
    history.to_csv(tmp_path / "history.csv")
    return tmp_path / "history.csv"


def table(text):
    return pd.read_csv(io.StringIO(text))


def test_a_pipe_gets_csv_with_the_numbers_that_python_gets(carbonx, source):
    code, out, _ = carbonx("forecast", source, "--horizon", "2d", "--grid", "synthetic-2")
    assert code == 0
    expected = carbonx_graph.forecast(source, 48, grid="synthetic-2")
    assert table(out)["upper"].tolist() == pytest.approx(expected["upper"].tolist())


def test_output_and_plot_go_to_their_files(carbonx, source, tmp_path):
    code, out, _ = carbonx("forecast", source, "-o", tmp_path / "out.parquet", "--plot", tmp_path / "out.png")
    assert (code, out) == (0, "")
    assert len(pd.read_parquet(tmp_path / "out.parquet")) == 3 * 96
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_a_backtest_gives_rows_scores_and_a_report(carbonx, source, tmp_path):
    options = "--start", "2024-02-01", "--end", "2024-02-10", "--report", tmp_path / "report.html"
    code, out, err = carbonx("backtest", source, *options)
    assert (code, len(table(out))) == (0, 3 * 10 * 96)
    assert "mean" in err
    assert "synthetic-3" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_real_backtest_agrees_with_the_independent_scorer(carbonx, shared_data, tmp_path):
    truth, rows = shared_data / "benchmark13" / "lifecycle.parquet", tmp_path / "rows.parquet"
    carbonx("backtest", truth, "--start", "2021-03-01", "--end", "2021-03-20", "-o", rows)
    theirs = json.loads(
        subprocess.check_output([sys.executable, shared_data.parent / "score.py", rows, truth])
    )
    ours = carbonx_graph.score(pd.read_parquet(rows)).iloc[0]
    assert {name: ours[name] for name in theirs} == pytest.approx(theirs, abs=1e-3)


def test_window_convert_and_models_write_their_columns(carbonx, source):
    found = table(carbonx("window", source, "--duration", "5h", "--within", "1d")[1])
    assert set(pd.to_datetime(found["end"]) - pd.to_datetime(found["start"])) == {pd.Timedelta(hours=5)}
    assert list(table(carbonx("convert", source)[1])) == ["time", "grid", "value"]
    assert "bundled" in table(carbonx("models")[1])["model"].tolist()


def test_the_demo_says_that_it_is_synthetic_and_its_input_reproduces_it(carbonx, tmp_path):
    code, _, err = carbonx("demo", "-o", tmp_path)
    assert code == 0
    assert "This data is synthetic" in err
    assert (tmp_path / "synthetic-forecast.png").exists()
    again = carbonx("forecast", tmp_path / "synthetic-history.csv")[1]
    assert again == (tmp_path / "synthetic-forecast.csv").read_text()


def test_bad_input_exits_2_with_one_message_and_keeps_the_old_output(carbonx, tmp_path):
    (tmp_path / "bad.csv").write_text("time,value\n2024-01-01T00:00Z,5\n2024-01-01T01:00Z,6\n")
    (tmp_path / "out.csv").write_text("earlier")
    code, out, err = carbonx("forecast", tmp_path / "bad.csv", "-o", tmp_path / "out.csv")
    assert (code, out, err.count("error:")) == (2, "", 1)
    assert "bad.csv: no grid has 12 hours" in err
    assert (tmp_path / "out.csv").read_text() == "earlier"


def test_a_grid_name_cannot_steer_the_terminal():
    screen = io.StringIO()
    show(pd.DataFrame({"grid": ["[red]a\x1b[2J"], "value": [1.0]}), screen)
    assert "[red]a\\x1b[2J" in screen.getvalue()


@pytest.mark.parametrize(
    ("command", "unwanted"),
    [("--help", {"pandas", "torch"}), ("forecast", {"matplotlib", "mapie", "scipy", "torch_geometric"})],
)
def test_heavy_libraries_load_only_when_used(source, command, unwanted):
    script = (
        "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr));"
        "from carbonx_graph.cli.main import main; main()"
    )
    done = subprocess.run([sys.executable, "-c", script, command, source], capture_output=True, text=True)
    assert done.returncode == 0
    assert not unwanted & set(done.stderr.split())
