import re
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
        yield playwright.chromium.launch(
            executable_path=chromium, args=[*QUIET, "--disable-sync", "--no-first-run"]
        )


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
    expect(page.locator("#record-figures")).to_have_text("21 grams, on average")
    expect(page.locator("#flows li")).to_have_text(f"{markup}500 MW in, at 100 g/kWh")
    for shape in ("path.observed", "circle.imputed", "path.forecast", "path.band", "rect.window"):
        expect(page.locator(f"#chart {shape}")).to_be_visible()
    for _ in range(2):
        page.press("#chart", "ArrowLeft")
    expect(page.locator("#readout")).to_contain_text("221 estimated (210 to 230)")
    assert not re.search("MAPE|[Ii]mputed|[Ii]nterval|coverage|calibrated", page.inner_text("body"))
    page.select_option("#grid", label=markup)
    expect(page).to_have_title(f"{markup} · Carbon intensity")
    expect(page.locator("#flows li")).to_have_text("north500 MW out")
    expect(page.locator("#synthetic")).to_be_hidden()
    assert (page.locator("img").count(), fits(page)) == (1, True)


def test_a_person_sets_the_duration_and_the_deadline_and_a_bookmark_keeps_them(visit, client):
    page = visit(client, "/#grid=north")
    answer = page.locator("#window-time")
    page.select_option("#duration", label="30 min")
    expect(answer).to_have_text("Start now, until 00:50")
    page.select_option("#duration", label="2 hours")
    page.fill("#by", "11:30")
    expect(answer).to_have_text("Fri 09:30 – 11:30")
    page.check("#split")
    expect(page.locator("#window-note")).to_contain_text("Then Fri 10:")
    page.reload()
    expect(page.locator("#chart rect.window")).to_have_count(3)
    page.fill("#by", "01:00")
    expect(page.locator("#window-note")).to_contain_text(
        "A job of 2h does not fit between Fri 00:20 and Fri 01:00."
    )
    page.click("#clear")
    expect(page.locator("#window-note")).to_contain_text("Looked as far as Sat 22:00")
    assert fits(page)


def test_old_data_is_called_old_and_cards_with_nothing_to_show_are_hidden(visit, client):
    page = visit(client, "/#grid=old")
    expect(page.locator(".problem")).to_contain_text(["its last value is from 42 days ago", "ran out"])
    assert page.locator(".card:visible h2").all_inner_texts() == [
        "Latest value",
        "Past and forecast grams of CO₂ per kWh",
    ]
    assert page.locator(".legend li:visible").all_inner_texts() == ["Reported"]


def test_the_page_asks_for_the_token_and_explains_an_empty_store(visit, start, tmp_path):
    page = visit(start(token="sesame", db=tmp_path / "empty.db"))
    for token, shown in (("wrong", ".problem"), ("sesame", "#empty")):
        page.fill("#token", token)
        page.click("#login button")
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
