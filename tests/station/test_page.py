"""Work the page in headless Chromium, where that is installed."""

import re
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect

from tests.batch.folders import fitted_model
from tests.history.entries import table
from tests.report.test_browser import CHROMIUM
from tests.station.browser import page_of
from tests.station.stations import png, scan, serving
from tests.station.washers import NEW_LOT, washer_model, washer_png

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
expect.set_options(timeout=20_000)


@pytest.mark.filterwarnings("ignore::fieldscan.FieldscanWarning")
def test_from_a_wrong_reject_through_review_and_a_new_fit_to_a_pass(tmp_path, out):
    model = washer_model(tmp_path / "good")
    lot = [washer_png(seed, NEW_LOT) for seed in range(6)]
    flawed = washer_png(30, scratched=True)
    with serving(model, out) as client, page_of(client) as page:
        expect(page.locator("#no-part")).to_contain_text("No part yet")
        expect(page.locator("#fit")).to_be_disabled()
        for number, body in enumerate([*lot, flawed]):
            assert scan(client, body, part=f"W{number}").json()["status"] == "defective"
        expect(page.locator("#name")).to_have_text("W6")
        expect(page.locator("#layers img")).to_have_count(3)
        expect(page.locator("#rate")).to_have_text("100.0%")
        page.fill("#label", "../score")
        page.keyboard.press("Enter")
        page.keyboard.type("jg" * len(lot))
        expect(page.locator("#outcome")).to_contain_text("6 of 6 good parts are rejected")
        reviews = [(row["inspection"], row["verdict"]) for row in table(out, "reviews")]
        assert reviews == [(7, "flawed"), *((entry, "good") for entry in range(6, 0, -1))]

        page.click("#fit")
        expect(page.locator("#progress")).to_be_visible()
        assert scan(client, lot[0]).json()["status"] == "defective"  # the old one works on
        ended = page.wait_for_selector("#candidate:visible, #fit-error:visible", timeout=180_000)
        assert "New fit of" in ended.inner_text()
        unused = page.locator("#comparison tbody tr").nth(1).locator("td")
        expect(unused).to_have_text(["good ones that pass", "0 of 2", re.compile("[12] of 2")])
        page.click("#use")
        expect(page.locator("#back")).to_be_enabled()
        expect(page.locator("#back")).to_be_visible()
        expect(page.locator("#outcome")).to_have_text(re.compile(", [01] of 6 good"))
        assert scan(client, flawed).json()["status"] == "defective"
        assert scan(client, lot[0], part="W0 again").json()["status"] == "clean"
        page.keyboard.press("l")
        expect(page.locator("#name")).to_have_text("W0 again")
        expect(page.locator("#status")).to_have_text("clean")

        page.click("#back")
        expect(page.locator("#at-work")).to_contain_text(model.fingerprint)
        assert scan(client, lot[0]).json()["status"] == "defective"


def test_names_filters_the_slider_and_a_station_that_is_gone(out):
    name = "<img src=x onerror=alert(1)>"
    with ExitStack() as station:
        client = station.enter_context(serving(fitted_model(), out, token="sesame"))
        client.auth = ("", "sesame")
        for seed in range(17):
            scan(client, png(seed, scratched=seed == 3), part=f"P{seed}")
        scan(client, b"no image", part=name)
        with page_of(client, http_credentials={"username": "", "password": "sesame"}) as page:
            parts = page.locator("#history td:nth-child(3)")
            expect(page.locator("#name")).to_have_text(name)
            expect(page.locator("#remarks")).to_contain_text("not an image")
            expect(parts.first).to_have_text(name)
            page.click("#older")
            expect(parts).to_have_text(["P2", "P1", "P0"])
            parts.last.click()
            page.click("#good")
            page.select_option("[name=status]", "defective")
            expect(parts.last).to_have_text("P3")
            parts.last.click()
            captions = ["Flaw 1", "Expected", re.compile(r"Difference: ±[\d.]+ grey")]
            expect(page.locator("#close-ups span")).to_have_text(captions)
            assert page.locator("#close-ups img").evaluate("image => image.naturalWidth") > 720
            page.fill("#label", "<b>dent</b>")
            page.click("#flawed")
            expect(page.locator("#history tr").last).to_contain_text("flawed: <b>dent</b>")
            page.keyboard.press("o")
            expect(page.locator("#layers .outline")).to_be_hidden()
            for position, (rejected, passed) in [("0", "10"), ("1", "01")]:
                page.locator("#threshold").fill(position)
                outcome = re.compile(f"{rejected} of 1 good .* {passed} of 1 flawed")
                expect(page.locator("#outcome")).to_have_text(outcome)
            page.fill("[name=since]", "2999-01-01")
            expect(page.locator("#no-rows")).to_have_text("No entry matches.")
            page.click("#fit")
            expect(page.locator("#fit-error")).to_contain_text("--good", timeout=120_000)
            station.close()
            expect(page.locator("#trouble")).to_contain_text("does not answer")
