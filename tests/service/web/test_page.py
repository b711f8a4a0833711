import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from carbonx_graph.service.web.demonstration import build_demo_store

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def browser():
    if (chromium := shutil.which("chromium")) is None:
        pytest.skip("there is no chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=[*QUIET, "--disable-sync"])


@pytest.fixture
def visit(browser, start):
    """Open a server's page on a phone. It must load nothing from elsewhere, and break no script or policy."""
    page = browser.new_page(viewport={"width": 360, "height": 740}, timezone_id="UTC", locale="en-GB")
    expect.set_options(timeout=30_000)
    faults = []
    page.on("pageerror", faults.append)
    page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
    page.on("request", lambda sent: sent.url.startswith(("http://127.0.0.1", "data:")) or faults.append(sent))

    def go(client, path="/"):
        reply = page.goto(f"{client.base_url}".rstrip("/") + path)
        assert "default-src 'none'" in reply.headers["content-security-policy"]
        return page

    yield go
    page.close()
    assert not faults


def fits(page):
    return page.evaluate("() => document.documentElement.scrollWidth <= innerWidth")


def test_the_page_shows_a_grid_and_keeps_markup_as_text(visit, client, markup):
    page = visit(client, "/#grid=north")
    expect(page.locator("#window-time")).to_have_text("Fri 10:00 – 13:00")
    expect(page.locator("#record-figures")).to_have_text("10% MAPE 0% coverage")
    expect(page.locator("#flows li")).to_have_text(f"{markup}500 MW in, at 100 g/kWh")
    for shape in ("path.observed", "circle.imputed", "path.forecast", "path.band", "rect.window"):
        expect(page.locator(f"#chart {shape}")).to_be_visible()
    for _ in range(2):
        page.press("#chart", "ArrowLeft")
    expect(page.locator("#readout")).to_contain_text("221 imputed (210 to 230)")
    page.select_option("#duration", "1")
    expect(page.locator("#window-time")).to_have_text("Sat 21:00 – 22:00")
    page.select_option("#grid", label=f"{markup} (lifecycle)")
    expect(page).to_have_title(f"{markup} · Carbon intensity")
    expect(page.locator("#flows li")).to_have_text("north500 MW out")
    expect(page.locator("#synthetic")).to_be_hidden()
    assert (page.locator("img").count(), fits(page)) == (1, True)


def test_stale_data_is_called_stale_and_offers_no_window(visit, client):
    page = visit(client, "/#grid=old")
    expect(page.locator(".problem")).to_contain_text(["stale: its last value is from 42 days ago", "ran out"])
    expect(page.locator("#window-time")).to_have_text("–")
    assert [page.locator(f"#chart .{shape}").count() for shape in ("observed", "forecast")] == [1, 0]


def test_the_page_asks_for_the_token_and_explains_an_empty_store(visit, start, tmp_path):
    page = visit(start(token="sesame", db=tmp_path / "empty.db"))
    for token, shown in (("wrong", ".problem"), ("sesame", "#empty")):
        page.fill("#token", token)
        page.click("button")
        expect(page.locator(shown)).to_be_visible()
    assert "sesame" not in page.url


def test_the_docs_work_offline(visit, client):
    page = visit(client, "/docs")
    page.click("[data-path='/v1/models']")
    page.click("text=Try it out")
    page.click("text=Execute")
    expect(page.locator(".live-responses-table")).to_contain_text("quick")


def test_the_demo_has_something_in_every_part_and_says_that_it_is_synthetic(
    visit, start, tmp_path, monkeypatch
):
    monkeypatch.undo()
    client = start(db=build_demo_store(tmp_path / "demo").db)
    assert client.get("/health").json()["status"] == "ok"
    page = visit(client)
    page.set_viewport_size({"width": 1200, "height": 800})
    for part in ("#synthetic", "#flows li", "#chart circle.imputed", "#chart rect.window"):
        expect(page.locator(part).first).to_be_visible()
    expect(page.locator("#record-note")).to_contain_text("3 forecasts")
