"""Work the report's controls in headless Chromium, where that is installed."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

from fieldscan.report.html import write_report
from tests.report.examples import RUN, record

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --dump-dom"
)
# A step presses a button, or sets a control. After each, what the page shows is noted.
DRIVER = """
<script>
const seen = STEPS.map(([control, value]) => {
  const element = document.getElementById("controls").elements[control];
  if (value === null) element.click();
  else Object.assign(element, { value }).dispatchEvent(new Event("input", { bubbles: true }));
  const shown = [...document.querySelectorAll("h3")].filter((name) => name.checkVisibility());
  return [document.getElementById("shown").value, shown.slice(0, 2).map((n) => n.textContent)];
});
document.title = JSON.stringify(seen);
</script>
"""
HEAT_AND_CHART = """
<script>
const controls = document.getElementById("controls").elements;
const visible = (query) => [...document.querySelectorAll(query)].filter((e) => e.checkVisibility());
const box = (query) => JSON.stringify(visible(query)[0].getBoundingClientRect());
const seen = [visible(".heat").length];
controls.next.click();
controls.heat.click();
seen.push(visible(".heat").length, box(".heat") === box(".overlay a img"));
controls.status.value = "defective";
controls.status.dispatchEvent(new Event("input", { bubbles: true }));
const dot = document.querySelector('circle[data-position="3"]');
dot.dispatchEvent(new Event("click", { bubbles: true }));
seen.push(visible(".picked h3").map((name) => name.textContent));
document.title = JSON.stringify(seen);
</script>
"""


def drive(page, script):
    with page.open("a") as file:
        file.write(script)
    command = [CHROMIUM, *FLAGS.split(), f"--user-data-dir={page.parent / 'profile'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--no-sandbox")  # it does not start as root otherwise
    run = subprocess.run([*command, page.as_uri()], capture_output=True, check=True, timeout=120)
    return json.loads(html.unescape(re.search("<title>(.*?)</title>", run.stdout.decode())[1]))


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
def test_filters_sorting_and_pages(tmp_path):
    records = [record(str(number), score=number / 1000) for number in range(126)]
    records += [
        record("Süd/a", "defective", 5.0, ["spot", "spot"], area=10, inspected=0.4),
        record("Süd/b", "defective", 9.0, ["scratch"], area=15, n_tolerated=2),
        record("c", "defective", 7.0, ["spot"], area=90, warning="another surface"),
        record("d", "error", error="the file is empty"),
    ]
    write_report(tmp_path / "report.html", records, RUN)
    steps = [
        ("previous", None, "1-60 of 130", ["Süd/b", "c"]),
        ("next", None, "61-120 of 130", ["69", "68"]),
        ("next", None, "121-130 of 130", ["9", "8"]),
        ("next", None, "121-130 of 130", ["9", "8"]),
        ("previous", None, "61-120 of 130", ["69", "68"]),
        ("order", "best", "1-60 of 130", ["0", "1"]),
        ("status", "defective", "1-3 of 3", ["Süd/a", "c"]),
        ("order", "name", "1-3 of 3", ["Süd/a", "Süd/b"]),
        ("order", "area", "1-3 of 3", ["c", "Süd/a"]),
        ("order", "flaws", "1-3 of 3", ["Süd/a", "Süd/b"]),
        ("kind", "spot", "1-2 of 2", ["Süd/a", "c"]),
        ("text", "SÜD", "1-1 of 1", ["Süd/a"]),
        ("status", "warned", "No match", []),
        ("text", "", "1-1 of 1", ["c"]),
        ("kind", "", "1-1 of 1", ["c"]),
        ("status", "error", "1-1 of 1", ["d"]),
        ("status", "tolerating", "1-1 of 1", ["Süd/b"]),
        ("order", "inspected", "1-1 of 1", ["Süd/b"]),
        ("status", "", "1-60 of 130", ["d", "Süd/a"]),
    ]
    seen = drive(
        tmp_path / "report.html", DRIVER.replace("STEPS", json.dumps([s[:2] for s in steps]))
    )
    assert seen == [[count.replace("-", "\N{EN DASH}"), first] for *_, count, first in steps]


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
def test_the_heat_map_covers_its_picture_and_a_dot_leads_to_its_card(tmp_path):
    overlay = {"file": "report/a.jpg", "width": 40, "height": 30}
    pictures = {"overlay": overlay, "crops": [], "heat": "a-heat.png"}
    records = [record(str(n), score=n / 100, threshold=3.0, pictures=pictures) for n in range(70)]
    write_report(tmp_path / "report.html", records, RUN)
    assert drive(tmp_path / "report.html", HEAT_AND_CHART) == [0, 10, True, ["3"]]
