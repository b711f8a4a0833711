"""However a table is saved, it reads the same, or the message names the cause."""

import datetime as dt
import gzip
import io
import json
import zipfile

import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from carbonx_graph.core.errors import InputError
from carbonx_graph.data import limits
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.readers.series import read_panel, read_series

CLEAN = "time,grid,value\n2024-01-31 13:00,Köln,1200.5\n2024-01-31 14:00,Köln,80\n"
EXPECTED = [("2024-01-31 13:00", "Köln", 1200.5), ("2024-01-31 14:00", "Köln", 80)]
FRAME = pd.read_csv(io.StringIO(CLEAN), parse_dates=["time"])
WIDE = FRAME.pivot(index="time", columns="grid", values="value")


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return buffer.getvalue()


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for name, cells in sheets.items():
        sheet = book.create_sheet(name)
        for row in cells:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


SAVED = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "decomposed accent": CLEAN.replace("ö", "o\u0308"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "semicolons": "sep=;\n" + CLEAN.replace(",", ";").replace("1200.5", "1.200,5"),
    "spaces": CLEAN.replace(",", " , "),
    "old Mac lines": CLEAN.replace("\n", "\r"),
    "capitals": CLEAN.replace("time,grid,value", "TIME,Grid,VALUE"),
    "title and footer": "Report\nExported,2024-02-01\n\n" + CLEAN + "\nTotal,,1280.5\nAll rights reserved\n",
    "empty rows": CLEAN.replace("\n", "\n,,\n\n"),
    "repeated header": CLEAN.replace("5\n", "5\ntime,grid,value\n"),
    "grouped": CLEAN.replace("1200.5", '"1,200.5"'),
    "wide digits": CLEAN.replace("80", "\uff18\uff10"),
    "row numbers": FRAME.to_csv(),
    "unsorted": FRAME[::-1].to_csv(index=False),
    "wide": WIDE.to_csv(),
    "units row": "time,Köln\n-,-\n2024-01-31 13:00,1200.5\n2024-01-31 14:00,80\n",
    "date and time": CLEAN.replace("time,", "date,time,").replace(" ", ","),
    "year month day": "year,month,day,hour,Köln\n2024,1,31,13,1200.5\n2024,1,31,14,80\n",
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped(a_csv=CLEAN, README_txt="About"),
    "parquet": FRAME.to_parquet(),
    "wide parquet": WIDE.to_parquet(),
    "json lines": FRAME.to_json(orient="records", lines=True, date_format="iso"),
    **{
        f"json {o}": FRAME.to_json(orient=o, date_format="iso")
        for o in ("records", "columns", "split", "table")
    },
    **{f"wide json {o}": WIDE.to_json(orient=o, date_format="iso") for o in ("index", "columns", "split")},
    "json lists": json.dumps({"time": [1706706000, 1706709600], "value": [1200.5, 80], "zone": "Köln"}),
    "xlsx": workbook(
        notes=[["About"]],
        data=[
            ["Title"],
            [],
            ["Date", "Time", "Köln"],
            [dt.date(2024, 1, 31), dt.time(13), 1200.5],
            [dt.date(2024, 1, 31), dt.time(14), "80"],
        ],
    ),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_table_reads_the_same_however_it_is_saved(rows, way):
    assert rows(SAVED[way]) == EXPECTED


@pytest.mark.parametrize(
    "source",
    [
        FRAME,
        WIDE,
        FRAME.pivot(index="time", columns="grid"),
        WIDE["Köln"],
        WIDE.to_period("h"),
        WIDE.tz_localize("UTC").tz_convert("Asia/Tokyo"),
        FRAME.set_index(["grid", "time"]),
        FRAME.set_index(["grid", "time"])["value"],
        FRAME.set_axis(["ds", "unique_id", "y"], axis=1).assign(temperature=3),
        FRAME.convert_dtypes(),
        FRAME.astype(object),
        [FRAME[1:], FRAME[:1]],
    ],
)
def test_pandas_layouts_read_the_same(rows, source):
    assert rows(source) == EXPECTED


@pytest.mark.parametrize(
    "stamp",
    [
        "2024-01-31T13:00:00.000000",
        "2024-01-31T14:00+01:00",
        "2024-01-31 18:30:00 +0530",
        "2024/1/31 13:00 UTC",
        "2024-01-31 14:00 CET",
        "31.01.2024 13:00",
        "31/01/24 13h00",
        "1/31/2024 1:00:00 PM",
        "31-Jan-2024 13:00:00",
        "31 janv. 2024 13:00",
        "Wed, 31 Jan 2024 13:00:00 GMT",
        "January 31, 2024 1 pm",
        "20240131T1300Z",
        "2024013113",
        "1706706000",
        "1706706000000",
        "45322.5416667",
    ],
)
def test_spellings_of_one_time(rows, stamp):
    assert rows(f"time;DE\n{stamp};1\n") == [("2024-01-31 13:00", "DE", 1)]


def test_an_open_date_order_is_asked_for(rows):
    text = "time,DE\n01/02/2024 00:00,1\n"
    with pytest.raises(InputError, match=r"line 2.*01/02/2024.*--date-order"):
        rows(text)
    assert rows(text, date_order="dmy")[0][0] == "2024-02-01 00:00"
    assert rows(text, date_order="mdy")[0][0] == "2024-01-02 00:00"
    assert rows(text + "13/02/2024 00:00,2\n")[0][0] == "2024-02-01 00:00"


def test_an_open_decimal_mark_is_asked_for(rows):
    text = "time;DE\n2024-01-01 00:00;1.234\n"
    with pytest.raises(InputError, match=r"1\.234.*--decimal"):
        rows(text)
    assert rows(text, decimal=".")[0][2] == 1.234
    assert rows(text, decimal=",")[0][2] == 1234
    assert rows(text + "2024-01-01 01:00;5,5\n")[0][2] == 1234


def test_a_foreign_code_page_is_asked_for(rows):
    content = CLEAN.replace("Köln", "Київ").encode("cp1251")
    with pytest.raises(InputError, match="--encoding"):
        rows(content)
    assert rows(content, encoding="cp1251")[0][1] == "Київ"


@pytest.mark.parametrize("cell", ["", "n/a", "-", "#DIV/0!", "inf", "offline"])
def test_what_is_no_number_is_missing_and_never_zero(rows, cell):
    assert rows(CLEAN.replace(",80", f",{cell}"))[1][2] is None


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"time,value\n", "no rows"),
        (b"a,b\n1,2\n", "no table of times"),
        (b"<html></html>", "HTML"),
        (b"\xd0\xcf\x11\xe0....", "Excel"),
        (b'{"data": [', "JSON is broken"),
        (b"[" * 5000, "no table"),
        (b'{"error": "Invalid token"}', "API error.*Invalid token"),
        (gzip.compress(CLEAN.encode())[:30], "damaged"),
        (zipped(a_csv=CLEAN)[:40], "damaged"),
        (zipped(a_pdf="x"), "holds no CSV"),
        (FRAME.to_parquet()[:99], "damaged"),
        (CLEAN.replace("1200.5", "1200,5"), "line 2.*more cells"),
        (CLEAN.replace("1200.5", "12x"), "line 2.*not a number"),
        (CLEAN.replace("Köln", '"Köln', 1), "quotation mark"),
        (CLEAN.replace("01-31 14", "02-31 14"), "line 3.*not a real date"),
        (CLEAN.replace("2024-01-31 13:00", "soon"), "line 2.*not a time"),
        (CLEAN.replace("2024", "2924", 1), "line 2.*outside the years"),
        (CLEAN.replace("2024", "1924", 1), "50 years.*1924"),
        ("time,DE,DE\n2024-01-01,1,2\n", "two columns"),
        ("time,grid,a,b\n2024-01-01,DE,1,2\n", "--column"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_bad_input_names_the_file_and_the_cause(rows, content, cause):
    with pytest.raises(InputError, match=rf"grid\.csv.*{cause}"):
        rows(content)


@pytest.mark.parametrize("source", [[], 5, pd.DataFrame(), pd.Series([1.0, 2.0]), "no/such.csv", ""])
def test_sources_without_a_table_are_refused(source):
    with pytest.raises(InputError):
        read_series(source)


@pytest.mark.parametrize("field", ["timezone", "unit", "date_order", "decimal", "encoding", "column", "grid"])
def test_a_bad_option_names_its_flag(save, field):
    with pytest.raises(InputError, match="--" + field.replace("_", "-")):
        read_series(save(CLEAN), ReadOptions(**{field: "nonsense"}))


@pytest.mark.parametrize(
    ("limit", "size", "content"),
    [
        ("MAX_BYTES", 2000, gzip.compress(CLEAN.encode() * 99)),
        ("MAX_BYTES", 2000, zipped(a_csv=CLEAN * 99)),
        ("MAX_BYTES", 2000, zipped(**{f"{n}_gz": gzip.compress(CLEAN.encode() * 20) for n in "ab"})),
        ("MAX_DOCUMENT_BYTES", 2000, SAVED["xlsx"]),
        ("MAX_RAGGED_CELLS", 5, SAVED["xlsx"]),
        ("MAX_TABLE_CELLS", 5, SAVED["parquet"]),
        ("MAX_COLUMNS", 2, CLEAN),
        ("MAX_PANEL_CELLS", 1, CLEAN),
    ],
    ids=["gzip", "zip", "nested", "xlsx", "sheet", "parquet", "columns", "panel"],
)
def test_sizes_past_a_limit_are_refused(save, monkeypatch, limit, size, content):
    monkeypatch.setattr(limits, limit, size)
    with pytest.raises(InputError, match="limit of"):
        read_panel(save(content))


@settings(max_examples=150, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(st.sampled_from(sorted(SAVED)), st.integers(0, 9999), st.integers(0, 9), st.text(',;"\n{}[]:-/.09Z e'))
def test_a_damaged_file_is_read_or_refused_by_name(save, way, place, length, noise):
    content = SAVED[way] if isinstance(SAVED[way], bytes) else SAVED[way].encode()
    place %= len(content)
    path = save(content[:place] + noise.encode() + content[place + length :])
    try:
        assert read_panel(path).values.size
    except InputError as error:
        assert path.name in str(error)


@pytest.mark.parametrize("odd", ["de", "DE.", "\uff24\uff25"])
def test_a_grid_spelled_another_way_is_the_same_grid(odd, caplog):
    times = pd.date_range("2024-01-13", periods=3, freq="h", tz="UTC")
    rows = read_series(pd.DataFrame({"time": times, "grid": [odd, "DE", "DE"], "value": [1, 2, 3]}))
    assert rows["grid"].tolist() == ["DE"] * 3
    assert "commoner spelling" in caplog.text
