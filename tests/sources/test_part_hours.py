"""The mean of some of an hour fills an empty hour, and never replaces a stored one."""

from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from carbonx_graph import Store
from carbonx_graph.service.store.database import Database

START, HOUR = pd.Timestamp("2025-03-01T00:00Z"), pd.Timedelta(hours=1)
QUARTERS = pd.DataFrame(
    {"time": pd.date_range(START, periods=12, freq="15min"), "value": [100.0, 100, 100, 500] * 3}
)
KINDS = {
    "series": ({"grid": "DE"}, "value", lambda database: database.series("DE", "direct")),
    "generation": ({"grid": "DE", "source": "wind"}, "mw", lambda database: database.generation(["DE"])),
    "flows": ({"from_grid": "DE", "to_grid": "FR"}, "mw", lambda database: database.flows(["DE"])),
    "weather": ({"grid": "DE", "issued": START}, "wind", lambda database: database.weather(["DE"])),
}


@pytest.fixture
def database(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with closing(Database("carbonx.db")) as opened:
        yield opened


@pytest.fixture(params=KINDS)
def add(request, database):
    """Import `time, value` as one of the kinds, and give the hourly means that the store then has."""
    names, column, read = KINDS[request.param]

    def add_rows(rows):
        with Store() as store:
            data = rows.rename(columns={"value": column}).assign(**names)
            store.add(data, kind=request.param, factors="direct" if request.param == "series" else None)
        return read(database)[column].tolist()

    return add_rows


@pytest.mark.parametrize(
    ("kept", "expected"),
    [
        (np.r_[3:12], [200, 400, 400]),
        (np.r_[0:9], [400, 400, 200]),
        (np.r_[0:5, 7:12], [400, 200, 400]),
        (np.r_[5:7], [200, 200, 200]),
    ],
    ids=["start", "end", "gap", "within"],
)
def test_a_revision_replaces_only_the_hours_that_it_covers(add, kept, expected):
    assert add(QUARTERS) == [200] * 3
    assert add(QUARTERS.assign(value=2 * QUARTERS["value"]).iloc[kept]) == expected


def test_part_of_a_new_hour_is_stored_until_all_of_it_comes(add):
    assert add(QUARTERS[3:9]) == [500, 200, 100]
    assert add(QUARTERS) == [200] * 3


def test_hourly_values_stamped_seconds_late_can_be_revised(add):
    rows = pd.DataFrame({"time": pd.date_range(START, periods=3, freq="h") + pd.Timedelta("5s")})
    add(rows.assign(value=1.0))
    assert add(rows.assign(value=2.0)) == [2] * 3


def test_a_fetch_that_covers_part_of_an_hour_leaves_its_mean(database, services, fakes, carbonx):
    def fetch(first, last, mw):
        period = START + first * HOUR, START + last * HOUR
        gas, flow = (fakes.time_series(*period, 15, {1: mw}, curve="A03") for _ in range(2))
        wind = fakes.time_series(START, START + 3 * HOUR, 60, {1: 100}, "B19", "A03")
        documents = [fakes.market_document("A75", gas, wind), *[fakes.market_document("A11", flow)] * 2]
        services.script = list(map(fakes.Answer, documents))
        options = "--start", "2025-03-01", "--end", "2025-03-02", "--url", services.url, "--db", database.path
        assert carbonx("fetch", "entsoe", "PT", *options)[0] == 0
        return database.series("PT", "lifecycle")["value"]

    before, after = fetch(0, 3, 100), fetch(0.75, 2.25, 900)
    assert (after > before).tolist() == [False, True, False]
    assert database.generation(["PT"]).groupby("time")["mw"].sum().tolist() == [200, 1000, 200]
    assert database.flows(["PT"])["mw"].tolist() == [100, 900, 100] * 2
