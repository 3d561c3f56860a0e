"""``fieldscan evaluate`` with the real detector."""

import json
import shutil

import numpy as np
import pytest
from PIL import Image

from fieldscan import load_model
from fieldscan.cli import main
from fieldscan.evaluate.figures import Evaluation
from tests.synthetic.sets import SAMPLE


def evaluate(folder, out, *options):
    return main(["evaluate", str(folder), "-o", str(out), "--workers", "1", *map(str, options)])


def stored(out):
    figures = json.loads((out / "evaluation.json").read_text())
    assert figures.pop("format_version") == 1
    return Evaluation(**figures)


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    out = tmp_path_factory.mktemp("evaluation")
    assert evaluate(SAMPLE, out) == 0
    return out


@pytest.fixture
def labelled(tmp_path):
    return shutil.copytree(SAMPLE, tmp_path / "set")


def test_the_samples_flaws_are_found(first):
    figures = stored(first)
    assert (figures.good, figures.flawed, figures.failed, figures.located) == (8, 8, 0, 1.0)
    assert figures.auroc > 0.95
    with Image.open(first / "roc.png") as plot:
        assert plot.width > 500


def test_the_samples_flaws_are_outlined(first):
    assert stored(first).f1 > 0.8
    assert min(stored(first).pixel_auroc, stored(first).aupro) > 0.9


@pytest.mark.parametrize("empty_folder", [None, "ground_truth", "ground_truth/free"])
@pytest.mark.slow
def test_a_set_without_masks_has_the_figures_of_whole_images(
    empty_folder, first, labelled, tmp_path
):
    shutil.rmtree(labelled / "ground_truth")
    if empty_folder:
        (labelled / empty_folder).mkdir(parents=True)
        (labelled / empty_folder / ".gitkeep").touch()
    assert evaluate(labelled, tmp_path / "out", "--model", first / "fitted.model") == 0
    figures = stored(tmp_path / "out")
    assert (figures.auroc, figures.detected) == (stored(first).auroc, stored(first).detected)
    assert (figures.f1, figures.pixel_auroc, figures.aupro) == (None, None, None)
    assert not (tmp_path / "out/results").exists()


@pytest.mark.parametrize("limit", ["--min-length", "--min-area", "--min-contrast"])
@pytest.mark.slow
def test_tolerated_flaws_count_as_missed(limit, first, tmp_path):
    assert evaluate(SAMPLE, tmp_path, "--model", first / "fitted.model", limit, 1e5) == 0
    assert (stored(tmp_path).detected, stored(tmp_path).auroc) == (0, stored(first).auroc)


@pytest.mark.slow
def test_the_ways_to_read_apply_to_the_fit_and_the_scan(labelled, tmp_path):
    for file in [*labelled.glob("train/*/*.png"), *labelled.glob("test/*/*.png")]:
        heights = np.asarray(Image.open(file), float)
        heights[3, 3] = -9999
        np.save(file.with_suffix(".npy"), np.dstack([np.ones_like(heights), heights, 0 * heights]))
        file.unlink()
    assert evaluate(labelled, tmp_path / "out", "--heights", "--band", 2, "--nodata", -9999) == 0
    model = load_model(tmp_path / "out/fitted.model")
    assert (model.heights, model.band, model.nodata) == (True, 2, -9999)
    assert stored(tmp_path / "out").f1 > 0.7


@pytest.mark.slow
def test_the_saved_model_gives_the_same_figures(first, tmp_path, capsys):
    assert evaluate(SAMPLE, tmp_path, "--model", first / "fitted.model") == 0
    assert stored(tmp_path) == stored(first)
    assert stored(first).summary() in capsys.readouterr().out
    assert not (tmp_path / "fitted.model").exists()


@pytest.mark.slow
def test_without_good_images_the_earlier_plot_goes(first, labelled, tmp_path, capsys):
    out = shutil.copytree(first, tmp_path / "out")
    shutil.rmtree(labelled / "train")
    shutil.rmtree(labelled / "test/good")
    assert evaluate(labelled, out, "--false-alarm", 0.01) == 0
    assert "0.01 is not used" in capsys.readouterr().err
    assert (stored(out).auroc, stored(out).flawed) == (None, 8)
    assert not (out / "roc.png").exists()


@pytest.mark.parametrize(("part", "counts"), [("test", (7, 1, 0)), ("train", (8, 0, 1))])
@pytest.mark.slow
def test_an_unreadable_image_is_counted_apart(part, counts, labelled, tmp_path):
    (labelled / part / "good/000.png").write_bytes(b"")
    assert evaluate(labelled, tmp_path / "out") == 1
    figures = stored(tmp_path / "out")
    assert (figures.good, figures.failed, figures.skipped) == counts


def test_a_set_without_a_readable_image_has_no_figures(tmp_path, capsys):
    (tmp_path / "test/good").mkdir(parents=True)
    (tmp_path / "test/good/0.png").write_bytes(b"")
    assert evaluate(tmp_path, tmp_path / "out") == 2
    assert "none of the test images" in capsys.readouterr().err
    assert not (tmp_path / "out/evaluation.json").exists()


@pytest.mark.parametrize("name", ["roc.png", "fitted.model", "evaluation.json"])
def test_the_users_own_file_is_not_replaced(name, tmp_path, capsys):
    (tmp_path / name).write_bytes(b"mine")
    assert evaluate(SAMPLE, tmp_path) == 2
    assert f"{name} exists already" in capsys.readouterr().err
    assert (tmp_path / name).read_bytes() == b"mine"
