import importlib
import json
import subprocess
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"
EDGES = [
    *("2021-05-25 23:00", "2021-05-26 00:00", "2021-12-31 23:00", "2022-01-01 00:00", "2023-05-31 23:00"),
    *("2023-06-01 00:00", "2023-10-19 23:00", "2023-10-20 00:00", "2024-12-31 23:00", "2025-01-01 00:00"),
]


def weather_file(runs, leads):
    header = ",".join(["datetime,param,level,latitude,longitude", *(f"lead {n}" for n in range(leads))])
    rows = [
        ",".join([f"{day} 00:00:00,P,surface,1,2", *map(str, np.resize(row, leads))]) for day, row in runs
    ]
    return "\n".join([header, *rows])


def source_files():
    """Made-up files in the repositories' layouts, by the script's name for the repository."""
    forecasts = pd.DataFrame(
        {
            "Datetime (UTC)": np.concatenate(
                [pd.date_range(day, periods=96, freq="h") for day in pd.date_range("2023-10-19", periods=3)]
            ),
            "Carbon Intensity Forecast": np.repeat([1, np.nan, 30.26], 96),
        }
    )
    direct = pd.DataFrame(
        {"Datetime (UTC)": EDGES, "Carbon intensity gCO₂eq/kWh (direct)": [*range(8), None, 9]}
    ).assign(**{"Carbon intensity gCO₂eq/kWh (Life cycle)": 500})
    trace = pd.DataFrame(
        {"timestamp": pd.to_datetime(EDGES).as_unit("ms"), "carbon_intensity": np.arange(10.0)}
    )
    instant = weather_file([("2021-12-30", [1.234]), ("2021-12-30", [99])], 33)
    spans = weather_file([("2021-12-30", [10, 40, 30, 10]), ("2021-12-31", [1]), ("2022-01-01", [1])], 32)
    return {
        "CARBONX": {
            "data/benchmark-data/US-CAL-CISO.csv": ",UTC time,carbon_intensity,coal\n"
            "0,2019-12-31 23:00:00+00:00,1,0\n1,2020-01-01 00:00:00+00:00,330.5,0\n",
            "ci-forecasts/Sundial/DE.csv": forecasts.to_csv(index=False),
            **{f"data/forecasting-data/{z}.csv": direct.to_csv(index=False) for z in ("AT", "DE", "IS")},
        },
        "OPENDC": {
            f"carbon/traces/electricity_maps/{zone}_2021-2024.parquet": trace.to_parquet()
            for zone in ("AT", "DE")
        },
        "CARBONCAST": {
            f"data/CISO/weather_data/CISO_AVG_{code}.csv": spans if code in ("DSWRF", "PCP") else instant
            for code in ("WIND_SPEED", "TEMP", "DPT", "DSWRF", "PCP")
        },
    }


def write(folder, files):
    for path, content in files.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_bytes(content if isinstance(content, bytes) else content.encode())


def commit(clone):
    git = ["git", "-C", clone, "-c", "user.name=test", "-c", "user.email=test@example.com"]
    for arguments in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "files"]):
        subprocess.run([*git, *arguments], check=True, capture_output=True)
    return subprocess.check_output([*git, "rev-parse", "HEAD"], text=True).strip()


@pytest.fixture(scope="module")
def get_data():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(BENCHMARKS)
        yield importlib.import_module("get_data")


@pytest.fixture(scope="module")
def tiny(get_data, tmp_path_factory):
    """Point the script at tiny clones and at a copy of them to serve, and build the data from the clones."""
    root = tmp_path_factory.mktemp("sources")
    with pytest.MonkeyPatch.context() as patch:
        for name, files in source_files().items():
            repository = getattr(get_data, name)
            clone = root / "clones" / repository.name.replace("/", "+")
            write(clone, files)
            repository = repository._replace(commit=commit(clone))
            patch.setattr(get_data, name, repository)
            write(root / "served" / repository.name / repository.commit, files)
            write(clone, dict.fromkeys(files, "changed since the pinned commit"))
            commit(clone)
        grids = [["CISO"], ["CISO"], ["AT", "DE"], ["AT", "DE", "IS"], ["DE"]]
        patch.setattr(get_data, "STEPS", [(*s[:2], g) for s, g in zip(get_data.STEPS, grids, strict=True)])
        code = get_data.main([str(root / "data"), "--clones", str(root / "clones")])
        tables = {n: pd.read_parquet(root / f"data/{n}.parquet") for step in get_data.STEPS for n in step[0]}
        fingerprints = {name: get_data.fingerprint(rows) for name, rows in tables.items()}
        (root / "fingerprints.json").write_text(json.dumps(fingerprints))
        patch.setattr(get_data, "FINGERPRINTS", root / "fingerprints.json")
        yield SimpleNamespace(root=root, code=code, tables=tables)


@pytest.fixture
def server(tiny, monkeypatch):
    state = SimpleNamespace(paths=[], failures=[])

    class Handler(SimpleHTTPRequestHandler):
        def do_GET(self):
            state.paths.append(self.path)
            if not state.failures:
                super().do_GET()
            elif (status := state.failures.pop()) == 200:
                self.send_response(200)
                self.send_header("Content-Length", "1000")
                self.end_headers()
                self.wfile.write(b"cut short")
            else:
                self.send_error(status)

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tiny.root / "served")) as httpd:
        threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr("repositories.HOST", f"http://127.0.0.1:{httpd.server_port}")
        monkeypatch.setattr("repositories.PAUSES_SECONDS", (0, 0, 0))
        yield state
        httpd.shutdown()


def values(rows):
    return rows.groupby("grid")["value"].agg(list).to_dict()


def test_zones_and_days_are_split_between_pretraining_and_test(tiny):
    assert values(tiny.tables["benchmark13/lifecycle"]) == {"CISO": [330.5]}
    assert values(tiny.tables["world/pretrain"]) == {"AT": [0, 3, 4, 5, 6]}
    assert values(tiny.tables["world/test"]) == {"AT": [5, 6, 7, 8], "DE": [5, 6, 7, 8]}
    assert values(tiny.tables["world_direct/pretrain"]) == {"AT": [0, 3, 4, 5, 6], "IS": [0, 3, 4, 5, 6]}
    assert values(tiny.tables["world_direct/test"]) == {"AT": [5, 6, 7], "DE": [5, 6, 7]}


def test_a_blank_block_of_sundial_does_not_shift_the_next(tiny):
    rows = tiny.tables["world_direct/sundial"]
    assert set(rows["origin"]) == {pd.Timestamp("2023-10-21", tz="UTC")}
    assert list(rows["time"]) == list(pd.date_range("2023-10-21", periods=96, freq="h", tz="UTC"))
    assert set(rows["forecast"]) == {float(np.float32(30.3))}


def test_weather_covers_three_hours_and_a_repeated_date_keeps_its_first_run(tiny):
    rows = tiny.tables["benchmark13/weather"]
    np.testing.assert_array_equal(rows["radiation"][:5], [np.nan, 10, 70, 30, 0])
    np.testing.assert_array_equal(rows["precipitation"][:5], [np.nan, 10, 30, 30, 0])
    np.testing.assert_allclose(rows["wind_speed"], [1.23] * 33 + [np.nan] * 32, rtol=1e-6)
    assert rows["time"].iloc[-1] == pd.Timestamp("2022-01-04", tz="UTC")


def test_data_that_is_not_as_published_is_written_and_fails(tiny):
    assert tiny.code == 1


def test_downloads_survive_passing_faults_and_equal_the_clones(get_data, server, tmp_path):
    server.failures += [503, 429, 200]
    assert get_data.main([str(tmp_path)]) == 0


def test_a_second_run_fetches_only_what_is_damaged(get_data, server, tiny, tmp_path):
    get_data.main([str(tmp_path), "--clones", str(tiny.root / "clones")])
    rows = tiny.tables["benchmark13/lifecycle"]
    rows.assign(value=rows["value"] + 1).to_parquet(tmp_path / "benchmark13/lifecycle.parquet")
    (tmp_path / "world_direct/sundial.parquet").write_bytes(b"cut short")
    assert get_data.main([str(tmp_path)]) == 0
    assert [Path(path).name for path in server.paths] == ["US-CAL-CISO.csv", "DE.csv"]


@pytest.mark.parametrize(("status", "requests"), [(404, 1), (500, 4)])
def test_a_failed_download_is_named_and_writes_nothing(get_data, server, tmp_path, capsys, status, requests):
    server.failures += [status] * 9
    assert get_data.main([str(tmp_path)]) == 2
    assert f"US-CAL-CISO.csv: HTTP Error {status}" in capsys.readouterr().err
    assert len(server.paths) == requests
    assert not list(tmp_path.rglob("*.parquet"))


def test_a_missing_clone_or_commit_is_named(get_data, tiny, tmp_path, capsys, monkeypatch):
    assert get_data.main([str(tmp_path), "--clones", str(tmp_path)]) == 2
    assert "git clone https://github.com/codecexp/CarbonX" in capsys.readouterr().err
    monkeypatch.setattr(get_data, "CARBONX", get_data.CARBONX._replace(commit="1" * 40))
    assert get_data.main([str(tmp_path), "--clones", str(tiny.root / "clones")]) == 2
    assert f"at commit {'1' * 40}" in capsys.readouterr().err


def test_the_real_samples_give_the_published_rows(get_data, shared_data, monkeypatch):
    def read(repository, path, clones):
        return (shared_data / "raw" / repository.name.split("/")[1] / path).read_bytes()

    monkeypatch.setattr("repositories.Repository.read", read)
    for name in ("lifecycle", "weather"):
        (rows,) = getattr(get_data, name)("DE", None)
        published = pd.read_parquet(shared_data / f"benchmark13/{name}.parquet").query("grid == 'DE'")
        assert len(rows) >= 48
        pd.testing.assert_frame_equal(
            rows, published.head(len(rows)).reset_index(drop=True), check_exact=True
        )


def test_the_fingerprints_are_those_of_the_published_files(get_data, shared_data):
    for name, recorded in json.loads((BENCHMARKS / "data_fingerprints.json").read_text()).items():
        assert get_data.fingerprint(pd.read_parquet(shared_data / f"{name}.parquet")) == recorded
