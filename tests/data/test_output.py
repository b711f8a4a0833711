import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

from carbonx_graph.core.errors import InputError
from carbonx_graph.data.output import atomic_path, check_output, write_csv, write_table
from carbonx_graph.data.readers.series import read_series


def series(grids, values):
    times = pd.date_range("2024-07-01 14:00", periods=len(grids), freq="h", tz="Europe/Berlin", unit="us")
    return pd.DataFrame({"time": times, "grid": grids, "value": values})


def test_csv_has_utc_times_empty_gaps_and_no_formulas():
    stream = io.StringIO()
    write_csv(series(["=1+1", "DE"], [-1.5, np.nan]).assign(calibrated=[True, False]), stream)
    assert stream.getvalue().splitlines() == [
        "time,grid,value,calibrated",
        "2024-07-01T12:00:00Z,'=1+1,-1.5,true",
        "2024-07-01T13:00:00Z,DE,,false",
    ]


@pytest.mark.parametrize("count", [0, 1])
def test_json_is_a_list_of_records_with_null_for_gaps(tmp_path, count):
    write_table(series(["DE"], [np.nan])[:count], tmp_path / "out.json")
    expected = [{"time": "2024-07-01T12:00:00Z", "grid": "DE", "value": None}]
    assert json.loads((tmp_path / "out.json").read_text()) == expected[:count]


@pytest.mark.parametrize("extension", [".csv", ".tsv", ".parquet", ".JSON"])
@pytest.mark.parametrize("grids", [["'=x", "001", "=1+1", "NA"], ['a "b", c', "b;c", "x\ny", "東京"]])
def test_what_is_written_reads_back_the_same(tmp_path, extension, grids):
    frame = series(grids, [0.1 + 0.2, 1.234, np.nan, 1e-7])
    write_table(frame, tmp_path / f"out{extension}")
    expected = frame.assign(time=frame["time"].dt.tz_convert("UTC"))
    pd.testing.assert_frame_equal(read_series(tmp_path / f"out{extension}"), expected, check_exact=True)


def test_parquet_keeps_the_unit(tmp_path):
    frame = series(["DE"], [1.0])
    frame.attrs["unit"] = "MW"
    write_table(frame, tmp_path / "out.parquet")
    assert read_series(tmp_path / "out.parquet").attrs["unit"] == "MW"


@pytest.mark.parametrize(
    ("name", "cause"), [("out.docx", r"\.csv"), ("absent/out.csv", "does not exist"), ("dir.csv", "a folder")]
)
def test_a_bad_target_is_refused_up_front(tmp_path, name, cause):
    (tmp_path / "dir.csv").mkdir()
    with pytest.raises(InputError, match=cause):
        check_output(tmp_path / name)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(save, tmp_path):
    target = save("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(target) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert target.read_text() == "old"
    assert list(tmp_path.iterdir()) == [target]


def test_a_new_file_has_ordinary_permissions(save, tmp_path):
    with atomic_path(tmp_path / "new.png") as temporary:
        temporary.chmod(0o600)
    assert (tmp_path / "new.png").stat().st_mode == save("plain").stat().st_mode


def test_a_workbook_keeps_its_zone_and_unit_and_runs_no_formula(tmp_path, caplog):
    times = pd.date_range("2024-07-01 12:00", periods=2, freq="h", tz="Europe/Berlin")
    frame = pd.DataFrame({"time": times, "grid": "=1+1", "value": [0.1, float("nan")], "imputed": False})
    frame.attrs["unit"] = "MW"
    write_table(frame, tmp_path / "rows.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "rows.xlsx").active
    assert [cell.data_type for cell in sheet[2]] == ["d", "s", "n", "b"]
    assert [cell.value for cell in sheet[3]] == [pd.Timestamp("2024-07-01 11:00"), "=1+1", None, False]
    again = read_series(tmp_path / "rows.xlsx")
    assert (list(again["time"]), again.attrs["unit"], caplog.text) == (list(times), "MW", "")


def test_more_rows_than_a_sheet_holds_are_refused(tmp_path):
    with pytest.raises(InputError, match="Write CSV or Parquet"):
        write_table(pd.DataFrame({"value": range(2**20)}), tmp_path / "rows.xlsx")
    assert not list(tmp_path.iterdir())
