"""Labelled sets under the names that other collections use."""

import numpy as np
import pytest
from PIL import Image

from fieldscan import FieldscanWarning
from fieldscan.evaluate import evaluate_set
from tests.batch.folders import SCRATCH, SHAPE, surface

pytestmark = pytest.mark.filterwarnings("ignore:too few good images")


def write_set(folder, good, bad, suffix, mask_name):
    mask = np.zeros(SHAPE, np.uint8)
    mask[SCRATCH] = 1
    files = {f"train/{good}/{n}{suffix}": surface(n) for n in range(6)}
    files |= {f"test/{good}/0{suffix}": surface(7)}
    files |= {f"test/{bad}/0{suffix}": surface(8, scratched=True)}
    for name, pixels in (files | {f"ground_truth/{bad}/{mask_name}": mask}).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(pixels).save(folder / name)
    return folder


@pytest.mark.parametrize(
    "names",
    [
        ("good", "bad", ".JPG", "0.png"),
        ("ok", "ko", ".bmp", "0.bmp"),
        ("Normal", "Anomaly", ".png", "0.png_gt.PNG"),
    ],
)
@pytest.mark.slow
def test_good_folders_and_masks_are_known_by_their_usual_names(tmp_path, names):
    figures = evaluate_set(write_set(tmp_path / "set", *names), tmp_path / "out", workers=1)
    assert (figures.good, figures.flawed, figures.auroc, figures.located) == (1, 1, 1, 1)
    assert (tmp_path / "out/fitted.model").exists()


def test_a_set_with_no_folder_that_is_known_to_be_good_says_so(tmp_path):
    folder = write_set(tmp_path / "set", "iO", "niO", ".png", "0.png")
    (folder / "ground_truth/niO/0.png").unlink()
    with pytest.warns(FieldscanWarning) as caught:
        evaluate_set(folder, tmp_path / "out", workers=1)
    assert "all of iO, niO count as flawed" in str(caught[0].message)
    assert "no model is fitted" in str(caught[1].message)
