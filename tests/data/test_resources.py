"""Input and machines that run out of room."""

import subprocess
import sys
import tracemalloc
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest

from carbonx_graph import InputError
from carbonx_graph.data.output import write_table
from carbonx_graph.data.readers.series import read_panel, read_regular

ROWS = pd.DataFrame({"time": pd.date_range("2024-01-01", periods=3, freq="h", tz="UTC"), "value": 1.0})


@pytest.mark.parametrize("read", [read_panel, read_regular])
def test_a_few_rows_decades_apart_are_refused_before_they_are_laid_out(save, read):
    times = [f"{year}-06-01T0{hour}:00Z" for year in (1975, 2024) for hour in (0, 1)]
    path = save("time,grid,value\n" + "".join(f"{time},G{grid},1\n" for grid in range(220) for time in times))
    tracemalloc.start()
    try:
        with pytest.raises(
            InputError, match=r"880 readings .* between G0 at 1975-06-01T01:00Z and G0 at 2024"
        ):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_standard_output_gives_one_line(tmp_path):
    write_table(ROWS, tmp_path / "rows.csv")
    with Path("/dev/full").open("w") as full:
        command = [sys.executable, "-m", "carbonx_graph", "convert", tmp_path / "rows.csv"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, check=False)
    assert done.returncode == 2
    assert done.stderr.splitlines() == ["error: The disk is full. Free some space, or write elsewhere."]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("extension", ["csv", "json", "parquet", "xlsx"])
def test_a_full_disk_gives_one_line_and_keeps_the_old_file(carbonx, tmp_path, monkeypatch, extension):
    write_table(ROWS, tmp_path / "rows.csv")
    target, real_open = tmp_path / f"out.{extension}", Path.open
    target.write_text("old")

    def open_on_full_disk(path, mode="r", *rest, **options):
        return real_open(Path("/dev/full") if mode == "wb" else path, mode, *rest, **options)

    monkeypatch.setattr(Path, "open", open_on_full_disk)
    code, _, err = carbonx("convert", tmp_path / "rows.csv", "-o", target)
    assert (code, len(err.splitlines()), target.read_text()) == (2, 1, "old")
    assert "No space left" in err


@pytest.mark.parametrize(
    ("extension", "reader"),
    [
        ("csv", "pyarrow.csv.read_csv"),
        ("parquet", "pyarrow.parquet.ParquetFile"),
        ("xlsx", "openpyxl.load_workbook"),
    ],
)
def test_exhausted_memory_is_not_blamed_on_the_file(carbonx, tmp_path, monkeypatch, extension, reader):
    def exhausted(*_, **__):
        raise pa.ArrowMemoryError("malloc failed")

    write_table(ROWS, tmp_path / f"rows.{extension}")
    monkeypatch.setattr(reader, exhausted)
    code, _, err = carbonx("convert", tmp_path / f"rows.{extension}")
    assert (code, len(err.splitlines())) == (2, 1)
    assert "Out of memory" in err


def test_hours_that_mix_zeros_with_values_keep_the_mean_of_the_values():
    halves = pd.Series([124, 0, 0, 0, 5, 7], pd.date_range("1970-01-02", periods=6, freq="30min", tz="UTC"))
    assert read_panel(halves).nonzero_means == {"series": {24: 124}}
