"""The page that sets the verdicts against the labels."""

import re
import shutil

import numpy as np
import pytest

from fieldscan import api, load_model
from fieldscan.cli import main
from fieldscan.evaluate import evaluate_set
from tests.batch.folders import SCRATCH, SHAPE, fitted_model, image_rows, surface
from tests.io.files import write_png
from tests.report.test_browser import CHROMIUM, drive

HIDDEN = np.s_[40:50, 10:30]
CONTROLS = """
<script>
const names = () => [...document.querySelectorAll("h3")].map((name) => name.textContent);
const seen = [];
for (const outcome of ["escape", "false-alarm"]) {
  document.querySelector(`[data-show=${outcome}]`).click();
  seen.push(names());
}
document.getElementById("controls").reset();
choose();
for (const event of ["beforeprint", "afterprint"]) {
  window.dispatchEvent(new Event(event));
  seen.push(names().length);
}
const box = (query) => JSON.stringify(document.querySelector(query).getBoundingClientRect());
seen.push(box(".escape .truth") === box(".escape .overlay img"));
document.title = JSON.stringify(seen);
</script>
"""


@pytest.fixture(scope="module")
def labelled(tmp_path_factory):
    """A set with every outcome. A label lies where the image has no flaw, or lacks where it has."""
    folder = tmp_path_factory.mktemp("set")
    images = {
        **{f"good/{name}": (False, None) for name in "ab"},
        "good/alarm": (True, None),
        "a&b/escape": (False, HIDDEN),
        "a&b/elsewhere": (True, HIDDEN),
        **{f"scratch/{name}": (True, SCRATCH) for name in "ab"},
    }
    for seed, (name, (scratched, place)) in enumerate(images.items()):
        write_png(folder / f"test/{name}.png", surface(seed, scratched=scratched))
        if place:
            mask = np.zeros(SHAPE, np.uint8)
            mask[place] = 255
            write_png(folder / f"ground_truth/{name}_mask.png", mask)
    (folder / "test/good/cut.png").write_bytes(b"")
    return folder


@pytest.fixture(scope="module")
def evaluated(labelled, tmp_path_factory):
    out = tmp_path_factory.mktemp("out")
    figures = evaluate_set(labelled, out, fitted_model(), min_area=2, workers=1)
    return figures, out, (out / "report.html").read_text()


def test_errors_come_first_and_nothing_flawed_counts_as_clean(evaluated):
    figures, _, page = evaluated
    badges = re.findall(r'class="badge">(.*?)<', page)
    assert badges[:4] == ["escape", "false alarm", "not inspected", "detected in the wrong place"]
    assert badges[4:] == ["detected"] * 2 + ["rightly accepted"] * 2
    assert re.findall(r"<b>(\d)</b> (escape|false alarm|clean)", page) == [
        ("1", "escape"),
        ("1", "false alarm"),
    ]
    assert figures.confusion == {
        "good": {"clean": 2, "defective": 1, "error": 1},
        "a&b": {"clean": 1, "defective": 1, "error": 0},
        "scratch": {"clean": 0, "defective": 2, "error": 0},
    }
    assert '<td class="escape">1<td class="detected">3<td class="">0<td>4' in page
    assert "a&b" not in page and "a&amp;b" in page


def test_the_page_says_how_it_was_made_and_how_sure_it_is(evaluated):
    figures, _, page = evaluated
    assert re.match(r"\d{4}-\d\d-\d\d \d\d:\d\d", figures.run["date"])
    for text in (
        figures.run["date"],
        fitted_model().fingerprint,
        "min area<td>2",
        "60 good images",
    ):
        assert text in page
    for _, value, (low, high) in figures.rows():
        assert low <= value <= high and f"{low:.3f} to {high:.3f}" in page


def test_the_true_outline_lies_round_the_label(evaluated):
    _, out, page = evaluated
    card = re.search(r'<article class="clean escape.*?</article>', page, re.S)[0]
    zoom = int(re.search(r'viewBox="0 0 (\d+)', card)[1]) / SHAPE[1]
    points = np.reshape(re.findall(r"[\d.]+", re.search(r' d="(.*?)"', card)[1]), (-1, 2)).astype(
        float
    )
    assert [*points.min(axis=0) / zoom, *points.max(axis=0) / zoom] == pytest.approx(
        [10, 40, 30, 50], abs=1
    )
    assert (out / re.search(r'src="([^"]*-true.jpg)"', card)[1]).is_file()


@pytest.mark.slow
def test_a_threshold_from_the_table_gives_its_errors(evaluated, labelled, tmp_path):
    figures, out, _ = evaluated
    out = shutil.copytree(out, tmp_path / "out")
    for row in (row for row in figures.thresholds if row["chosen_for"].startswith("no ")):
        found = evaluate_set(labelled, out, fitted_model(), threshold=row["threshold"], workers=1)
        assert found.false_alarms * found.good == pytest.approx(row["false_alarms"])
        assert (1 - found.detected) * found.flawed == pytest.approx(row["escapes"])


@pytest.mark.slow
def test_the_roi_and_the_threshold_reach_the_fit_and_the_scan(labelled, tmp_path):
    folder, out = shutil.copytree(labelled, tmp_path / "set"), tmp_path / "out"
    for seed in range(20):
        write_png(folder / f"train/good/{seed}.png", surface(100 + seed))
    roi = np.zeros(SHAPE, np.uint8)
    roi[30:] = 255
    write_png(tmp_path / "roi.png", roi)
    command = f"evaluate {folder} -o {out} --roi {tmp_path}/roi.png --threshold 20 --workers 1"
    assert main(command.split()) == 1
    model = load_model(out / "fitted.model")
    assert (model.threshold, (model.roi == (roi > 0)).all()) == (20, True)
    assert "defective" not in {row["status"] for row in image_rows(out).values()}
    assert "roi<td>53% of the image" in (out / "report.html").read_text()


@pytest.mark.slow
def test_the_choices_of_a_fit_reach_it_or_are_said_to_do_nothing(
    labelled, tmp_path, monkeypatch, capsys
):
    folder, given = shutil.copytree(labelled, tmp_path / "set"), {}
    write_png(folder / "train/good/0.png", surface(100))
    model = fitted_model()
    monkeypatch.setattr(api, "fit", lambda _, **options: given.update(options) or model)
    command = f"evaluate {folder} -o {tmp_path}/out --features builtin --keep-all --workers 1"
    main(command.split())
    assert (given["features"], given["keep_all"]) == ("builtin", True)
    assert "features<td>builtin" in (tmp_path / "out/report.html").read_text()
    assert "do nothing" not in capsys.readouterr().err
    main([*command.split(), "--model", str(tmp_path / "out/fitted.model")])
    assert "do nothing: features, keep_all" in capsys.readouterr().err


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
def test_the_counts_filter_and_paper_gets_the_wrong_verdicts(evaluated, tmp_path):
    page = shutil.copytree(evaluated[1], tmp_path / "out") / "report.html"
    assert drive(page, CONTROLS) == [["a&b/escape.png"], ["good/alarm.png"], 3, 8, True]
