"""The page in a browser. A test fails if the page writes to the console, or asks any other host."""

import json
import threading

import polars as pl
import pytest
from exploring import small, write
from playwright.sync_api import expect
from support import run, value

from msproj.explore.server import Server, listening
from msproj.explore.session import Session

WEST = "<b>west</b> & co"
expect.set_options(timeout=30_000)


@pytest.fixture
def session(tmp_path):
    return Session(write(tmp_path / "base.yaml", json.loads(json.dumps(small()).replace("west", WEST))))


@pytest.fixture
def page(browser, session):
    problems = []
    with listening(None) as socket, Server(session, socket) as server, browser.new_page() as page:
        page.on("console", lambda message: problems.append(message.text))
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.on("request", lambda sent: sent.url.startswith(f"http://{server.host}/") or problems.append(sent.url))
        page.goto(server.address)
        yield settled(page)
    assert problems == []


def settled(page):
    page.wait_for_selector("body[data-settled=yes]")
    return page


def what_if(page, row):
    return settled(page).locator("#headline tr", has_text=row).first.locator("td").nth(2).inner_text()


def test_a_region_is_chosen_a_control_moved_and_the_variant_saved(page, tmp_path):
    page.get_by_label("state", exact=True).select_option(label=WEST)
    settled(page).get_by_label("Total fertility", exact=True).fill("1.3")
    typed = page.get_by_label("Life expectancy, male, in years")
    typed.fill("80")
    typed.press("Enter")
    assert (what_if(page, "Total fertility"), what_if(page, "expectancy, male")) == ("1.30", "80.00")
    assert page.inner_text("#shown") == WEST
    assert page.locator("figure").count() == page.locator("figure svg.marks").count() > 8
    page.get_by_role("button", name="Save as variant").click()
    expect(page.locator("#saved")).to_contain_text("base-variant-1.yaml")
    done = run("project", "base-variant-1.yaml", "-o", "out", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    people = pl.read_csv(tmp_path / "out/indicators.csv").filter(indicator="population", sex="all", state=WEST)
    assert what_if(page, "Population") == f"{value(people, year=2060):,.0f}"
    drawn = page.evaluate("views.get('population, all').view.data('rows').map((row) => row.what_if)")
    assert drawn == pytest.approx(people["value"].to_list(), rel=1e-12)
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    page.select_option("#date", "2040")  # the step that the control names, and not the one before it
    assert what_if(page, "Total fertility") == "1.30" and "2040–2050" in page.inner_text("#headline")
    page.get_by_role("button", name="Reset all").click()
    assert page.inner_text("#saved") == ""
    assert "(0 against the baseline)" in settled(page).inner_text("#status")


def test_the_latest_request_wins_and_settings_survive_a_fault(page, session, monkeypatch):
    page.get_by_label("state", exact=True).select_option(label="south")
    settled(page)
    answer, started, released = session.run, threading.Event(), threading.Event()

    def late_once(request):
        found = answer(request)
        if not started.is_set():
            started.set()
            released.wait(30)
        return found

    monkeypatch.setattr(session, "run", late_once)
    slider = page.get_by_label("Total fertility", exact=True)
    with page.expect_request("**/run?*") as first:
        slider.fill("1")
    assert started.wait(30)
    slider.fill("2.5")
    assert what_if(page, "Total fertility") == "2.50"
    released.set()
    first.value.response().finished()
    assert what_if(page, "Total fertility") == "2.50"

    text = session.path.read_text()
    session.path.write_text(text + "fertilty: 1\n")
    expect(page.locator("#errors")).to_contain_text('unknown key "fertilty"')
    expect(page.locator("#save")).to_be_disabled()
    expect(page.locator("#settings")).to_contain_text("Total fertility (south): 2.5 children by 2040")
    slider.fill("2")
    page.get_by_label("Immigration", exact=True).fill("10")
    expect(page.locator("#settings")).to_contain_text("Immigration (south): 10 persons a year by 2040")
    expect(page.locator("#settings")).to_contain_text("Total fertility (south): 2 children by 2040")
    slider.fill("2.5")
    page.reload()
    expect(page.locator("#settings")).to_contain_text("Total fertility (south): 2.5 children by 2040")
    session.path.write_text(text + "title: Mended\n")
    expect(page.locator("h1")).to_have_text("Mended")
    assert what_if(page, "Total fertility") == "2.50" and page.inner_text("#errors") == ""


def test_what_never_occurs_in_a_state_is_not_shown(page, session):
    write(session.path, small(births={"sex_ratio": 1.05, "state": "north"}, title="Born in the north"))
    expect(page.locator("h1")).to_have_text("Born in the north")
    assert "Newborns" in settled(page).inner_text("#results")
    page.get_by_label("state", exact=True).select_option(label="south")
    assert "Newborns" not in settled(page).inner_text("#results") and "Deaths" in page.inner_text("#results")
