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


def drive(page, steps):
    with page.open("a") as file:
        file.write(DRIVER.replace("STEPS", json.dumps(steps)))
    command = [CHROMIUM, *FLAGS.split(), f"--user-data-dir={page.parent / 'profile'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--no-sandbox")  # it does not start as root otherwise
    run = subprocess.run([*command, page.as_uri()], capture_output=True, check=True, timeout=120)
    return json.loads(html.unescape(re.search("<title>(.*?)</title>", run.stdout.decode())[1]))


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
def test_filters_sorting_and_pages(tmp_path):
    records = [record(str(number), score=number / 1000) for number in range(126)]
    records += [
        record("Süd/a", "defective", 5.0, ["spot", "spot"], area=10),
        record("Süd/b", "defective", 9.0, ["scratch"], area=15),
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
    ]
    seen = drive(tmp_path / "report.html", [step[:2] for step in steps])
    assert seen == [[count.replace("-", "\N{EN DASH}"), first] for *_, count, first in steps]
