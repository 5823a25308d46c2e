"""What a browser makes of a report."""

import pytest

import msproj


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
