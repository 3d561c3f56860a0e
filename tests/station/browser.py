from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.report.test_browser import CHROMIUM


@contextmanager
def page_of(client, **context):
    """Open the page in headless Chromium. It may raise no error, nor ask another host."""
    address, faults = str(client.base_url), []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-quic"])
        page = browser.new_page(viewport={"width": 1300, "height": 960}, **context)
        page.on("pageerror", faults.append)
        page.on("request", lambda r: r.url.startswith(address) or faults.append(r.url))
        page.goto(address)
        yield page
        browser.close()
    assert faults == []
