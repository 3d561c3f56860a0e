"""``--flawed``: the folder of examples, from the command to the report."""

import csv
import json
import shutil

import numpy as np
import pytest

import fieldscan
from fieldscan.api.examples import FlawedImages
from fieldscan.cli import main
from fieldscan.io.examples import find_examples
from fieldscan.io.model_layout import Reading
from tests.inspection.scenes import disc
from tests.inspection.test_teaching import SHAPE, good, pitted, place, scratched
from tests.io.files import write_png


def mask(seed):
    return 255 * disc(place(seed), 4, SHAPE).astype(np.uint8)


def run(*arguments):
    return main([*map(str, arguments), "--workers", "1"])


@pytest.fixture
def labelled(tmp_path):
    for seed in range(10):
        write_png(tmp_path / f"set/train/good/{seed}.png", good(1000 + seed))
    for seed in range(3):
        write_png(tmp_path / f"set/test/good/{seed}.png", good(20 + seed))
        write_png(tmp_path / f"set/test/pit/{seed}.png", pitted(seed))
    return tmp_path / "set"


def test_classes_and_masks_are_found_in_each_layout(tmp_path):
    masks = {
        "loose.png": None,
        "pit/a.png": "test/pit/a_mask.png",
        "pit/day 2/b.png": "test/masks/pit/day 2/b.png",
        "rust/c.png": "ground_truth/rust/c_mask.png",
    }
    for name in [
        *(f"test/{name}" for name in masks),
        *filter(None, masks.values()),
        "test/OK/d.png",
    ]:
        write_png(tmp_path / name, mask(0))
    with pytest.warns(fieldscan.FieldscanWarning, match="OK: these are no flawed examples"):
        found = find_examples(tmp_path / "test")
    assert [each.label for each in found] == ["", "pit", "pit", "rust"]
    assert [each.mask for each in found] == [name and tmp_path / name for name in masks.values()]


def test_examples_that_cannot_be_used_are_named(tmp_path):
    for seed, name in enumerate(("a", "empty", "small")):
        write_png(tmp_path / f"{name}.png", pitted(seed))
    write_png(tmp_path / "empty_mask.png", 0 * mask(1))
    write_png(tmp_path / "small_mask.png", mask(2)[1:])
    shutil.copy(tmp_path / "a.png", tmp_path / "b.png")
    (tmp_path / "cut.png").write_bytes(b"no image")
    found = FlawedImages(tmp_path, Reading())
    assert [example.name for example in found.examples.values()] == [str(tmp_path / "a.png")]
    causes = {"b": "a copy of", "cut": "cut.png", "empty": "is empty", "small": "has shape"}
    for name, cause in causes.items():
        assert cause in found.problems[str(tmp_path / f"{name}.png")]
    for flawed, cause in ((tmp_path / "cut.png", "no flawed example can"), ([], "were given")):
        with pytest.raises(fieldscan.FieldscanError, match=cause):
            fieldscan.fit(good(0), flawed=flawed)


def test_a_mask_tells_which_flaw_is_meant_and_the_report_shows_labels(labelled, tmp_path, capsys):
    for seed in range(30, 33):
        both = np.where(np.roll(scratched(seed) < good(seed), 64, axis=1), 10, pitted(seed))
        write_png(tmp_path / f"flawed/pit & co/{seed}.png", both.astype(np.uint8))
        write_png(tmp_path / f"flawed/pit & co/{seed}_mask.png", mask(seed))
        write_png(tmp_path / f"flawed/score/{seed}.png", scratched(seed + 10))
    model, options = tmp_path / "model", ("--features", "builtin", "--false-alarm", 0.1)
    assert (
        run("fit", labelled / "train", "--flawed", tmp_path / "flawed", "-o", model, *options) == 0
    )
    assert "6 flawed, 3 with a mask" in capsys.readouterr().out
    run("scan", labelled / "test/pit", "--model", model, "-o", tmp_path / "out")
    with (tmp_path / "out/defects.csv").open() as table:
        assert [row["label"] for row in csv.DictReader(table) if row["id"] == "1"] == [
            "pit & co"
        ] * 3
    assert '<td class="class">pit &amp; co' in (tmp_path / "out/report.html").read_text()


def test_an_example_is_not_scored_under_any_name(labelled, tmp_path):
    write_png(tmp_path / "flawed/renamed.png", pitted(1))
    fitted = tmp_path / "first/fitted.model"
    for out, options in (
        ("first", ("--flawed", tmp_path / "flawed", "--features", "builtin")),
        ("second", ("--model", fitted)),
    ):
        assert run("evaluate", labelled, "-o", tmp_path / out, *options) == 0
        figures = json.loads((tmp_path / out / "evaluation.json").read_text())
        assert (figures["good"], figures["flawed"], len(figures["run"]["examples"])) == (3, 2, 1)
        assert "pit/1.png" not in (tmp_path / out / "images.csv").read_text()
