import http.client
import json

import pytest

from carbonx_graph.service.config import Config
from carbonx_graph.service.web import guard
from carbonx_graph.service.web.errors import for_clients
from carbonx_graph.service.web.limits import MAX_BODY_BYTES, MAX_GRIDS, MAX_POINTS

JSON = {"Content-Type": "application/json"}


def test_every_route_with_data_needs_the_token(start):
    client = start(token="sesame")
    paths = client.get("/openapi.json").json()["paths"]
    for path, methods in {**paths, "/page/details": ["get"]}.items():
        for method in methods:
            assert client.request(method, path, headers={"auth-token": "sesam"}).status_code == 401, path
    for wrong in (b"Bearer", b"Bearer \xe9", b"Basic =a", b"sesame"):
        assert client.get("/v1/grids", headers={b"Authorization": wrong}).status_code == 401
    for headers in ({"Authorization": "bearer sesame"}, {"auth-token": "sesame", "Host": "carbon.example"}):
        assert client.get("/v1/grids", headers=headers).status_code == 200
    assert client.get(str(client.base_url.join("/locations")).replace("//", "//any:sesame@")).is_success
    assert client.get("/").is_success


def test_without_a_token_no_other_site_can_drive_the_server(client):
    for host in ("localhost", "LOCALHOST:80", "[::1]:8000", "127.0.0.1"):
        assert client.get("/v1/grids", headers={"Host": host}).status_code == 200
    for host in ("site.example", "localhost.site.example", "127.0.0.1.site.example", "a@localhost", ""):
        assert client.get("/", headers={"Host": host}).status_code == 403
    for headers in ({"Origin": "http://site.example"}, {"Origin": "null"}, {"Sec-Fetch-Site": "same-site"}):
        assert client.get("/v1/forecast?grid=north", headers=headers).status_code == 403
    assert client.get("/", headers={"Sec-Fetch-Site": "cross-site"}).status_code == 200
    for headers in ({}, {"Content-Type": "text/plain; application/json"}):
        assert client.put("/v1/model", content='{"model": "quick"}', headers=headers).status_code == 415


def test_bodies_are_limited_whether_chunked_or_not(client):
    fitting = json.dumps({"values": [1]}).encode().ljust(MAX_BODY_BYTES)
    assert client.post("/v1/impute", content=iter([fitting]), headers=JSON).status_code == 200
    for body in (fitting + b" ", iter([fitting, b" "])):
        assert client.post("/v1/impute", content=body, headers=JSON).status_code == 413


def test_a_body_that_stops_coming_is_given_up(client, monkeypatch):
    monkeypatch.setattr(guard, "MAX_BODY_SECONDS", 0.01)
    connection = http.client.HTTPConnection("127.0.0.1", client.base_url.port, timeout=60)
    connection.request("POST", "/v1/impute", b"{", {**JSON, "Content-Length": "9"})
    assert connection.getresponse().status == 408
    connection.close()


def test_what_passes_a_limit_or_is_misspelt_is_refused(client):
    for query in (
        "forecast?grid=north&horizon=505",
        "forecast?grid=north&horizn=5",
        "forecast?grid=north&origin=2024-02-29T00:30Z",
        "forecast?grid=north&origin=0001-01-01T00:00%2B14:00",
        "history?grid=north&start=2023-01-01&end=2024-03-01",
        "history?grid=north&start=2024-03-01&end=2024-02-01",
        "window?grid=north&duration=5&within=4",
        "cleanest-grid?" + "grid=north&" * (MAX_GRIDS + 1),
    ):
        assert client.get(f"/v1/{query}").status_code == 400, query
    assert client.get("/v1/grids?" + "a" * 17_000).status_code == 414
    for body in (
        json.dumps({"values": [1] * (MAX_POINTS + 1)}),
        '{"values": [1, NaN]}',
        '{"values": [null]}',
        '{"values": [1], "\\ud800": 1}',
        "[" * 100_000,
    ):
        assert client.post("/v1/impute", content=body, headers=JSON).status_code == 400, body[:30]
    centuries = [{"time": f"{year}-01-01", "value": 1} for year in (1900, 2199)]
    assert "spans over" in client.post("/v1/forecast", json={"history": centuries}).text


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("/srv/models/tuned: damaged", "tuned: damaged"),
        ("--model chronos:/srv/big failed", "The model chronos:big failed"),
        (r"cannot read 'C:\models\big'", "cannot read 'big'"),
        ("https://service.example/v3/past gave 500 g/kWh", "https://service.example/v3/past gave 500 g/kWh"),
    ],
)
def test_messages_lose_their_folders(text, shown):
    assert for_clients(text, Config()) == shown
