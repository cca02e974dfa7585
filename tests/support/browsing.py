"""A headless Chromium that notes console errors and outside requests."""

import os
import shutil
from contextlib import contextmanager

CHROMIUM = os.environ.get("CATRLAB_CHROMIUM") or next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
# Nothing but loopback is ever looked up, whatever the browser wants for itself.
FLAGS = ["--disable-gpu", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]


@contextmanager
def opened(url, width=1280):
    """The page. At the end it must have logged no error, and asked for nothing but itself."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=FLAGS)
        page, errors, requests = browser.new_page(viewport={"width": width, "height": 800}), [], []
        page.set_default_timeout(120_000)  # for a busy machine
        page.on("console", lambda message: errors.append(message.text) if message.type == "error" else None)
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(url)
        yield page
        browser.close()
    assert errors == []
    assert [each for each in requests if not each.startswith((url, "data:", "blob:"))] == []


def drawn(page, chart):
    """Each named curve's values, once the chart has a line or dots on the screen."""
    page.wait_for_selector(f"#{chart} .js-line, #{chart} .point", state="attached")
    return dict(page.evaluate(f"document.getElementById('{chart}').data.map(trace => [trace.name, trace.y])"))
