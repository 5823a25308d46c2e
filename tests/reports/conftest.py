"""A browser, to see what it makes of a report."""

import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

import msproj


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("no Chromium or Chrome was found on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-background-networking"])


@pytest.fixture
def show(browser, tmp_path):
    """Opens a report. The test fails if the page writes to the console or asks for anything but itself."""
    problems, context = [], browser.new_context(offline=True)

    def opened(results):
        path, page = msproj.report(results, tmp_path / f"{len(context.pages)}.html"), context.new_page()
        page.on("console", lambda message: problems.append(message.text))
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.on("request", lambda request: request.url == path.as_uri() or problems.append(request.url))
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-drawn]")
        assert page.locator("figure").count() == page.locator("figure svg.marks").count() > 0
        return page

    yield opened
    context.close()
    assert problems == []
