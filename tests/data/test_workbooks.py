from pathlib import Path

import pytest

from carbonx_graph import InputError

# Made-up numbers, written with xlwt. The sheet DE has a title, an error cell and a truth value; FR has dates
# beside times of day up to 24:00; Old is hidden.
BINARY = Path(__file__).with_name("binary.xls")


def test_binary_xls_is_read_by_its_visible_sheets(rows, caplog):
    assert rows(BINARY) == [
        ("2024-03-05 00:00", "DE", 250),
        ("2024-03-05 01:00", "DE", None),
        ("2024-03-05 02:00", "DE", None),
        ("2024-03-05 03:00", "DE", 0),
        ("2024-03-05 22:00", "FR", 53),
        ("2024-03-05 23:00", "FR", 54),
    ]
    assert "hidden sheet 'Old'" in caplog.text


def test_a_cut_xls_is_refused_and_prints_nothing(rows, capsys):
    with pytest.raises(InputError, match="not a readable Excel workbook"):
        rows(BINARY.read_bytes()[:1000], "cut.xls")
    assert capsys.readouterr().out == ""
