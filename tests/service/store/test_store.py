import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from carbonx_graph import InputError, Store, convert, finetune, forecast, update
from carbonx_graph.service.config import Config
from carbonx_graph.service.store import queries, schema
from carbonx_graph.service.store.database import Database

TIMES = pd.date_range("2024-01-13", periods=4, freq="h", tz="UTC")


@pytest.fixture
def db(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path / "carbonx.db"


def values(store, grid="DE", **options):
    return store.get_ci_historical(grid, "2024-01-13", **options)["value"].tolist()


def test_an_import_is_idempotent_and_revised_values_replace_old_ones(db):
    store, first = Store(), pd.Series([10.0, 20, 30, np.nan], TIMES, name="DE")
    assert [store.add(first, factors="lifecycle") for _ in range(2)] == [3, 0]
    assert store.add(pd.Series([np.nan, 25, 30, 40], TIMES, name="DE"), factors="lifecycle") == 2
    assert values(Store(db)) == [10, 25, 30, 40]
    with closing(sqlite3.connect(db)) as file:
        assert file.execute("SELECT * FROM pragma_journal_mode, pragma_user_version").fetchone() == ("wal", 2)


def test_direct_and_lifecycle_never_mix(db):
    both = pd.DataFrame({"Carbon intensity (direct)": 100.0, "Carbon intensity (LCA)": 150.0}, TIMES)
    store = Store()
    store.add(both, grid="DE", column="Carbon intensity (direct)")
    assert values(store) == [100] * 4
    with pytest.raises(InputError, match="no lifecycle series"):
        values(store, factors="lifecycle")
    with pytest.raises(InputError, match="are lifecycle, not direct"):
        store.add(both, grid="DE", factors="direct")
    with pytest.raises(InputError, match="one kind at a time"):
        store.add([both.iloc[:2, :1], both.iloc[2:, 1:]], grid="DE")
    with pytest.raises(InputError, match="`factors` lifecycle or"):
        store.add(pd.Series(1.0, TIMES, name="DE"))
    store.add(both, grid="DE")
    assert (values(store), values(store, factors="direct")) == ([150] * 4, [100] * 4)


def test_an_import_that_fails_midway_stores_nothing(db):
    database = Database(db)
    database.query(
        "CREATE TRIGGER full BEFORE INSERT ON series WHEN new.grid = 'b' "
        "BEGIN SELECT abs(-9223372036854775808); END"
    )
    with pytest.raises(InputError, match="store cannot be used"):
        Store().add(pd.DataFrame({"a": 1.0, "b": 2.0}, TIMES), factors="direct")
    assert database.query("SELECT count(*) FROM observations") == [(0,)]


def test_a_grids_name_stays_text(db):
    name = "x'); DROP TABLE observations; --"
    Store().add(pd.DataFrame({"time": TIMES, "grid": name, "value": 5.0}), factors="direct")
    assert (Store().get_supported_grids(), values(Store(), name.upper())) == ([name], [5] * 4)


def test_generation_flows_and_weather_come_back_as_they_went_in(db):
    store, database = Store(), Database(db)
    generation = pd.DataFrame({"grid": "DE", "time": TIMES, "source": "wind", "mw": [1.0, 2, 3, 4]})
    there = pd.DataFrame({"from_grid": "DE", "to_grid": "FR", "time": TIMES, "mw": 7.0})
    back = there.assign(from_grid="FR", to_grid="DE", mw=2.0)
    weather = pd.DataFrame(
        {"issued": TIMES[0], "time": TIMES[::3], "grid": "DE", "sun": [np.nan, 8], "wind": [1.5, 2]}
    )
    for count in (1, 0):
        for kind, rows in (("generation", generation), ("flows", there), ("flows", back)):
            assert store.add(rows, kind=kind) == 4 * count
        assert store.add(weather, kind="weather") == 3 * count
    pd.testing.assert_frame_equal(database.generation(["DE"]), generation)
    pd.testing.assert_frame_equal(database.flows(["FR"]), pd.concat([there, back], ignore_index=True))
    pd.testing.assert_frame_equal(
        convert(database.weather(["DE"]), kind="weather"), convert(weather, kind="weather")
    )
    assert store.add(weather[1:].assign(wind=9.0), kind="weather") == 1
    assert database.weather(["DE"])["wind"].tolist() == [1.5, 9]


@pytest.mark.parametrize(
    ("statements", "message"),
    [
        (f"PRAGMA application_id = {schema.APPLICATION_ID}; PRAGMA user_version = 99", "newer release"),
        ("CREATE TABLE photos (name)", "another program"),
        (None, "not a database"),
    ],
)
def test_a_newer_or_foreign_file_is_refused_untouched(db, statements, message):
    if statements is None:
        db.write_text("time,value\n" * 99)
    else:
        with closing(sqlite3.connect(db)) as file:
            file.executescript(statements)
    before = db.read_bytes()
    with pytest.raises(InputError, match=message):
        Store()
    assert ([path.name for path in db.parent.iterdir()], db.read_bytes()) == ([db.name], before)


def test_a_migration_keeps_the_data_and_a_failing_one_changes_nothing(db, monkeypatch):
    with Store() as store:
        store.add(pd.Series(5.0, TIMES, name="DE"), factors="direct")
    released, added = schema.MIGRATIONS, "ALTER TABLE series ADD COLUMN note TEXT"
    monkeypatch.setattr(schema, "MIGRATIONS", [*released, (added, "NOT SQL")])
    with pytest.raises(InputError):
        Store()
    monkeypatch.setattr(schema, "MIGRATIONS", [*released, (added,)])
    assert values(Store()) == [5] * 4
    assert Database(db).query("SELECT note, user_version FROM series, pragma_user_version") == [(None, 3)]


@pytest.mark.parametrize("revised_later", [False, True])
def test_a_store_of_schema_1_keeps_its_rows_and_knows_what_is_outdated(db, revised_later):
    def rows(file):
        tables = (
            "observations",
            "imputed",
            "series",
            "generation",
            "flows",
            "weather",
            "forecasts",
            "status",
        )
        return [[row[:13] for row in file.execute(f"SELECT * FROM {table}")] for table in tables]

    with closing(sqlite3.connect(db, isolation_level=None)) as file:
        file.executescript((Path(__file__).parents[2] / "released/0.1.0/store.sql").read_text())
        file.execute("UPDATE series SET updated = updated + ?", (60 * revised_later,))
        before, database = rows(file), Database(db)
        assert (rows(file), file.execute("PRAGMA user_version").fetchone()) == (before, (2,))
    issued = queries.stored_forecast(database, Config(), database.spans()[0], None, None)
    assert (issued.outdated, issued.data_age, database.past(issued)) == (revised_later, 0, None)
    Store().add(pd.Series([1.0], TIMES[:1] - pd.Timedelta(days=12), name="a"), factors="lifecycle")
    assert queries.stored_forecast(database, Config(), database.spans()[0], None, None).outdated


@pytest.fixture
def store(db, history):
    store = Store()
    store.add(history, factors="lifecycle")
    return store


def test_a_forecast_on_a_date_sees_only_what_came_before_it(store, history):
    expected = forecast(history["synthetic-2"][:"2024-02-09"], 48)
    rows = store.get_ci_forecasts("synthetic-2", "2024-02-10", 48, PI=True)
    pd.testing.assert_frame_equal(rows, expected.drop(columns="stages"), rtol=1e-5)
    assert list(store.get_ci_forecasts("synthetic-2", "2024-02-10")) == ["grid", "origin", "time", "forecast"]
    actual = history["synthetic-2"]["2024-02-10":"2024-02-11"].to_numpy()
    mape = 100 * np.abs(expected["forecast"] / actual - 1).mean()
    assert store.get_forecast_accuracy("synthetic-2", "2024-02-10", 48) == pytest.approx(mape, rel=1e-5)


def test_an_issued_forecast_stands_after_its_history_is_revised(store, history):
    update()
    issued = store.get_ci_forecasts("synthetic-1", "2024-03-01")
    store.add(2 * history, factors="lifecycle")
    pd.testing.assert_frame_equal(store.get_ci_forecasts("synthetic-1", "2024-03-01"), issued)


def test_missing_values_are_filled_and_the_rest_unchanged(db, history):
    truth = history["synthetic-2"].to_numpy()
    mask = np.arange(len(truth)) % 100 != 50
    filled = Store().get_missing_ci_data(np.where(mask, truth, -1).tolist(), mask.astype(int).tolist())
    assert filled[mask].tolist() == truth[mask].tolist()
    np.testing.assert_allclose(filled, truth, rtol=0.1)


def test_the_model_that_is_set_is_kept_and_a_bad_one_changes_nothing(store, history):
    assert store.set_model("seasonal-naive")
    for name, mode in (("nonsense", "ZS"), ("linear", "ZS"), ("ewma", "FT"), ("ewma", "XX")):
        with pytest.raises(InputError):
            store.set_model(name, mode)
    rows = Store().get_ci_forecasts("synthetic-1", horizon=24)
    np.testing.assert_allclose(rows["forecast"], history["synthetic-1"][-24:], rtol=1e-6)


def test_the_fine_tuned_mode_trains_on_the_store(store, db, monkeypatch):
    monkeypatch.setitem(finetune.__wrapped__.__kwdefaults__, "steps", 4)
    assert store.set_model("bundled", "FT")
    assert len(list(db.parent.glob("carbonx.db.tuned-*/weights.safetensors"))) == 1
    assert store.get_ci_forecasts("synthetic-1").attrs["model"] == "bundled (fine-tuned)"


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("get_ci_historical", ("elsewhere", "2024-01-13"), "The store holds 'synthetic-1'"),
        ("get_ci_historical", (None, "2024-01-13"), "no grid"),
        ("get_ci_historical", ("synthetic-1", "2020-01-13"), "run from 2024-01-01"),
        ("get_ci_historical", ("synthetic-1", "13/01/2024"), "write the time like"),
        ("get_ci_forecasts", ("synthetic-1", "2030-01-01"), "cannot be forecast"),
        ("get_ci_forecasts", ("synthetic-1", None, 9999), "1 to 504"),
        ("get_forecast_accuracy", ("synthetic-1", "2024-02-28"), "not been observed"),
        ("get_missing_ci_data", ([1, 2], [1]), "same length"),
        ("get_missing_ci_data", ([1, 2], [0, 0]), "at least one"),
    ],
)
def test_what_cannot_be_served_names_the_cause(store, method, arguments, message):
    with pytest.raises(InputError, match=message):
        getattr(store, method)(*arguments)


def test_a_grid_chosen_for_an_import_is_found_whatever_its_case_or_refused(db):
    rows = pd.DataFrame({"time": TIMES.repeat(2), "grid": ["DE", "FR"] * 4, "source": "wind", "mw": 5.0})
    with pytest.raises(InputError, match="no grid 'ES'"):
        Store().add(rows, kind="generation", grid="ES")
    assert Store().add(rows, kind="generation", grid="de") == 4
    assert set(Database(db).generation(["DE", "FR"])["grid"]) == {"DE"}


def test_the_latest_forecast_follows_a_revision(store, history):
    update()
    before = store.get_ci_forecasts("synthetic-1")["forecast"]
    store.add(2 * history, factors="lifecycle")
    np.testing.assert_allclose(store.get_ci_forecasts("synthetic-1")["forecast"], 2 * before, rtol=1e-4)


def test_an_empty_store_has_nothing_to_update_or_to_feed_a_model(db):
    with pytest.raises(InputError, match="needs the generation"):
        Store().set_model("dacf")
    with pytest.raises(InputError, match="nothing to update"):
        update()
