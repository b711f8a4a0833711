"""The fetchers on replies recorded from the real services, replayed by a loopback server."""

import json
from functools import partial

import pandas as pd
import pytest
import time_machine

from carbonx_graph import fetch
from carbonx_graph.core.fuels import find_fuel
from carbonx_graph.grids.catalogue import lookup
from carbonx_graph.sources import open_meteo
from carbonx_graph.sources.client import Client

T = partial(pd.Timestamp, tz="UTC")


@pytest.fixture
def replay(shared_data, services, fakes):
    """Make the server give these files, or these answers, and then empty replies."""

    def script(*replies):
        bodies = [
            (shared_data / "replies" / reply).read_bytes() if isinstance(reply, str) else json.dumps(reply)
            for reply in replies
        ]
        services.script = [*map(fakes.Answer, bodies), *[fakes.Answer()] * 30]
        return partial(fetch, url=services.url)

    with time_machine.travel("2026-11-20"):
        yield script


def in_first_version(path, key):
    """Rearrange a reply of Energy-Charts' second version, which has the same names and numbers."""
    reply = json.loads(path.read_text())
    return {
        "unix_seconds": [int(pd.Timestamp(row["timestamp"]).timestamp()) for row in reply["data"]],
        key: [
            {"name": one["name"], "data": [row["values"][one["id"]] for row in reply["data"]]}
            for one in reply["series"]
        ],
    }


def test_german_generation_has_only_fuels_and_adds_up(replay):
    day = "2026-10-27", "2026-10-28"
    rows = replay("energy-charts/v1_public_power_de.json")("energy-charts", "DE", *day, kind="generation")
    series = replay("energy-charts/v1_public_power_de.json")("energy-charts", "DE", *day)
    assert (rows["source"].nunique(), rows["time"].min()) == (15, T("2026-10-27 17:30"))
    assert all(map(find_fuel, rows["source"]))
    first = rows[rows["time"] == T("2026-10-27 17:30")].set_index("source")["mw"]
    renewable = first.filter(regex="Wind|Solar|Biomass|Geothermal|River|reservoir").sum()
    # The reply's own "renewable share of generation" is 58.1%. It omits storage, and counts half of waste.
    assert (renewable + first["Waste"] / 2) / first.drop("Hydro pumped storage").sum() == pytest.approx(
        0.581, abs=0.005
    )
    assert series["value"].between(290, 330).all() and len(series) == 3


def test_german_flows_are_in_mw_between_known_grids(replay, shared_data):
    get = replay({}, in_first_version(shared_data / "replies/energy-charts/v2_cbpf_de.json", "countries"))
    rows = get("energy-charts", "DE", "2026-11-01", "2026-11-03", kind="flows")
    first = rows[rows["time"] == T("2026-11-01 23:00")].set_index(["from_grid", "to_grid"])["mw"]
    assert list(first[[("DK", "DE"), ("DE", "DK"), ("DE", "CZ")]]) == pytest.approx([3037, 0, 824])
    assert first.xs("DE", level=1).sum() - first["DE"].sum() == pytest.approx(3114, abs=5)
    assert all(lookup(name).id == name for name in rows["from_grid"])


def test_neso_by_postcode_and_over_new_year(replay):
    rows = replay("neso/regional_postcode.json")("neso", "SW1A", "2026-11-01", "2026-11-02")
    nation = replay("neso/intensity_range_new_year.json")("neso", None, "2025-12-29", "2026-01-12")
    assert rows.to_numpy().tolist() == [[T("2026-11-01 10:00"), "SW1A", 200, "direct"]]
    assert len(nation) == 14 * 48


def test_elexons_rows_for_hours_before_their_issue_are_no_forecasts(replay, shared_data):
    period = "2026-02-01", "2026-02-02"
    records = json.loads((shared_data / "replies/elexon/windfor_stream.json").read_text())
    earlier = [{**record, "publishTime": "2026-01-31T19:30:00Z"} for record in records[:3]]
    assert replay([], "elexon/windfor_stream.json")("elexon", None, *period).empty
    assert list(replay([], earlier)("elexon", None, "2026-01-31", "2026-02-01")["wind"]) == [
        10303,
        10518,
        10470,
    ]


def test_open_meteo_with_earlier_runs_and_several_points(replay, services):
    replay("open-meteo/previous_runs_single.json", "open-meteo/forecast_two_locations_daily.json")
    columns, points = ["temperature_2m_previous_day1"], [(50, 8, False), (51, 9, False)]
    with Client(open_meteo.SERVICE, services.url) as client:
        [single], both = (open_meteo._ask(client, some, columns, {}, 1) for some in (points[:1], points))
    assert open_meteo._hours(single, columns).iloc[:, 0].to_dict()[T("2026-10-02 01:00")] == 12.9
    assert [round(reply["latitude"]) for reply in both] == [40, 41]


def test_finnish_generation_from_entsoe_gives_a_clean_series(replay):
    rows = replay("entsoe/FI_production.xml")("entsoe", "FI", "2025-10-22", "2025-10-23")
    assert len(rows) == 24 and rows["value"].between(20, 120).all()


def test_an_eia_border_starts_its_hours(replay, shared_data):
    name = "eia/US-FLA-FPC_US-FLA-FPL_exchange.json"
    reply = json.loads((shared_data / "replies" / name).read_text())
    reply["response"]["total"] = len(records := reply["response"]["data"])
    rows = replay({}, reply)("eia", "FPC", "2020-01-06", "2020-01-08", kind="flows")
    mw = rows.set_index(["from_grid", "time"])["mw"]
    start = T(records[0]["period"]) - pd.Timedelta(hours=1)
    assert mw["FPC", start] - mw["FPL", start] == float(records[0]["value"])
