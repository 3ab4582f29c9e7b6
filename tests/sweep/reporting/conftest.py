import shutil
from contextlib import contextmanager

import pytest

# Playwright turns Chromium's background networking off; with this, no host name resolves either.
NO_NETWORK = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND", "--no-proxy-server"]


@pytest.fixture(scope="session")
def browser():
    api = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("there is no chromium on PATH to open the report in")
    with api.sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=program, args=NO_NETWORK)
        yield chromium
        chromium.close()


@pytest.fixture(scope="session")
def opened(browser):
    """A report with its charts drawn. Leaving the block fails on any console message, error or request."""

    @contextmanager
    def open_report(path):
        screen = {"width": 1366, "height": 768}
        with browser.new_context(viewport=screen, offline=True, timezone_id="Asia/Tokyo") as context:
            own = (path.as_uri(), "blob:")  # A blob is made in the page, for a picture of a chart.
            page, troubles = context.new_page(), []
            page.on("console", lambda message: troubles.append(message.text))
            page.on("pageerror", lambda error: troubles.append(error.stack))
            page.on("request", lambda request: request.url.startswith(own) or troubles.append(request.url))
            page.goto(path.as_uri(), wait_until="commit")
            page.wait_for_selector("body[data-ready]", timeout=120_000)
            yield page
            assert troubles == []

    return open_report
