"""Records among envelopes, arrays and annotations, and tables from other libraries."""

import json

import pandas as pd
import pyarrow as pa
import pytest

from carbonx_graph import InputError, convert

T0, T1 = "2024-03-05T00:00:00Z", "2024-03-05T01:00:00Z"
UNIX = [1709596800, 1709600400]
WIDE = [{"at": T0, "gas": 1, "wind": 3}, {"at": T1, "gas": 2, "wind": 4}]
NAMED = [{"name": "gas", "data": [1, 2]}, {"name": "wind", "data": [3, 4]}]
DOCUMENTS = {
    "paged": {"page": {"number": 1, "size": 500}, "total": 2, "start": "2024-01-01T00:00Z", "items": WIDE},
    "echoed query": {"items": WIDE, "query": {"rows": 9, "filters": [{"at": T0}]}},
    "wrapped fields": {"hits": 2, "records": [{"fields": record} for record in WIDE]},
    "parallel": {"elapsed": 0.4, "hourly": {"time": [T0, T1], "gas": [1, 2], "wind": [3, 4]}},
    "named arrays": {"unix_seconds": UNIX, "types": NAMED},
    "chart": {"xAxis": {"categories": [T0, T1]}, "series": NAMED},
    "arrays in an object": {"t": UNIX, "values": {"gas": [1, 2], "wind": [3, 4]}},
    "header and rows": {"fields": [{"name": n} for n in WIDE[0]], "data": [list(r.values()) for r in WIDE]},
    "series of pairs": {"gas": [[T0, 1], [T1, 2]], "wind": [[T0, 3], [T1, 4]]},
    "labelled pairs": [
        {
            "id": f"x.{one['name']}",
            "tags": {"fueltech": one["name"]},
            "data": list(zip(UNIX, one["data"], strict=True)),
        }
        for one in NAMED
    ],
    "start and step": [
        {"fuel_tech": one["name"], "history": {"start": T0, "interval": "1h", "data": one["data"]}}
        for one in NAMED
    ],
    "fuels in each record": [
        {"at": r["at"], "mix": [{"kind": fuel, "mw": r[fuel]} for fuel in ("gas", "wind")]} for r in WIDE
    ],
    "times within days": {"2024-03-05": {r["at"]: {"gas": r["gas"], "wind": r["wind"]} for r in WIDE}},
}


@pytest.mark.parametrize("shape", DOCUMENTS)
def test_each_shape_of_json_gives_the_same_generation(save, shape):
    rows = convert(save(json.dumps(DOCUMENTS[shape]), "mix.json"), kind="generation")
    assert rows[["grid", "source", "mw"]].to_numpy().tolist() == [
        ["mix", source, mw] for mw, source in enumerate(["gas", "gas", "wind", "wind"], 1)
    ]
    assert rows["time"].tolist() == [pd.Timestamp(T0), pd.Timestamp(T1)] * 2


def test_an_array_of_another_length_is_refused(rows):
    with pytest.raises(InputError, match="'load' is not as long"):
        rows(json.dumps({"time": [T0, T1], "load": [1, 2, 3]}))


def test_regions_inside_a_record_are_grids(rows):
    regions = [{"region": name, "intensity": 5, "mix": [{"fuel": "gas", "perc": 9}]} for name in "AB"]
    assert [row[1:] for row in rows(json.dumps([{"from": T0, "regions": regions}]))] == [("A", 5), ("B", 5)]


def test_annotations_and_the_bounds_of_a_query_are_not_data(rows):
    lines = ["#datatype,dateTime,dateTime,dateTime,double", ",_start,_stop,_time,_value"]
    lines += [f",2024-03-01T06:00:00Z,2024-04-01T06:00:00Z,{time},7" for time in (T0, T1)]
    assert rows("\n".join(lines)) == [("2024-03-05 00:00", "grid", 7), ("2024-03-05 01:00", "grid", 7)]


def test_polars_and_arrow_tables_are_read_like_pandas():
    pl = pytest.importorskip("polars")
    frame = pd.DataFrame({"time": pd.to_datetime([T0, T1]), "grid": ["A", "B"], "value": [1, None]})
    polars = pl.from_pandas(frame).with_columns(pl.col("grid").cast(pl.Categorical))
    for table in (pa.table(frame), pa.record_batch(frame), polars, polars.lazy(), [polars[:1], polars[1:]]):
        pd.testing.assert_frame_equal(convert(table), convert(frame))
    with pytest.raises(InputError, match="no table of times"):
        convert(polars["value"])


def test_series_without_names_stay_apart():
    first, second = (pd.Series(value, pd.to_datetime([T0, T1])) for value in (1, 2))
    assert convert([first, second]).groupby("grid")["value"].sum().to_dict() == {"series_1": 2, "series_2": 4}
    assert convert([first[:1], second[1:]])["grid"].nunique() == 2
    assert convert([first[:1], second[1:]], grid="A")["grid"].tolist() == ["A", "A"]
    with pytest.raises(InputError, match="overlap"):
        convert([first, second], grid="A")
