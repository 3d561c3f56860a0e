"""The figures, for results that are written by the test and so known to the pixel."""

import io

import numpy as np
import pytest
from PIL import Image
from scipy.spatial.distance import cdist
from scipy.stats import mannwhitneyu

from fieldscan import FieldscanError
from fieldscan.batch.output import OutputFolder
from fieldscan.batch.records import Record
from fieldscan.evaluate.figures import auroc, measure
from fieldscan.evaluate.labels import read_labels, read_mask
from fieldscan.io.results import encode_result
from tests.report.examples import result_of

SHAPE = (20, 30)


def pixels(*where):
    mask = np.zeros(SHAPE, bool)
    for part in where:
        mask[part] = True
    return mask


def png(mask):
    Image.fromarray(mask).save(content := io.BytesIO(), "png")
    return content.getvalue()


def stored(found):
    surprise = (("row", "column"), found.astype(np.float32))
    return encode_result(result_of(found).assign(surprise=surprise), "result.nc")


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)


def figures(folder, images):
    """Measure images given as name: (score or None for a failure, found mask, true mask)."""
    output = OutputFolder(folder / "out")
    for name, (score, found, true) in images.items():
        write(folder / "test" / f"{name}.png", png(pixels()))
        if true is not None:
            write(folder / "ground_truth" / f"{name}_mask.png", png(true))
        if score is not None:
            record = Record(f"{name}.png", "defective" if found.any() else "clean", score)
            output.store(record, {f"results/{name}.png.nc": stored(found)})
        else:
            output.store(Record(f"{name}.png", error="the file is empty"), {})
    return measure(read_labels(folder), output)[0]


def test_auroc_is_the_mann_whitney_statistic_also_with_ties():
    rng = np.random.default_rng(0)
    for _ in range(30):
        good, flawed = (rng.integers(top, size=rng.integers(1, 20)).tolist() for top in (5, 8))
        pairs = len(good) * len(flawed)
        assert auroc(good, flawed) == pytest.approx(mannwhitneyu(flawed, good).statistic / pairs)


def test_a_worked_example(tmp_path):
    line = pixels(np.s_[5, 10:20])
    result = figures(
        tmp_path,
        {
            "good/a": (1.0, pixels(), None),
            "good/b": (4.0, pixels(np.s_[0, :4]), None),
            "crack/half": (9.0, pixels(np.s_[5, 10:15]), line),
            "crack/beside": (5.0, pixels(np.s_[8, 10:16]), line),
            "crack/unread": (None, None, line),
            "=dent/deep/missed": (2.0, pixels(), line),
        },
    )
    assert (result.good, result.flawed, result.failed) == (2, 3, 1)
    assert result.auroc == pytest.approx(5 / 6)
    assert result.auroc_by_kind == {"crack": 1.0, "=dent": 0.5}
    assert (result.false_alarms, result.detected, result.located) == (1 / 2, 2 / 3, 1 / 3)
    assert (result.precision, result.recall, result.iou) == (5 / 15, 7 / 30, 5 / 40)
    assert result.f1 == pytest.approx(2 / (15 / 5 + 30 / 7))
    # Of 30 true pixels 5 have the surprise 1, as have 10 of the 2970 others; the rest have 0.
    assert result.pixel_auroc == pytest.approx((1 + 5 / 30 - 10 / 2970) / 2)
    assert "1 more could not be inspected" in result.summary()


def test_the_tolerance_is_a_distance_of_two_pixels(tmp_path):
    found, true = np.random.default_rng(0).random((2, *SHAPE)) < 0.06
    result = figures(tmp_path, {"dust/a": (1.0, found, true)})
    near = cdist(np.argwhere(found), np.argwhere(true)) <= 2
    assert (result.precision, result.recall) == (near.any(axis=1).mean(), near.any(axis=0).mean())


@pytest.mark.parametrize(
    ("images", "known"),
    [
        ({"good/a": (1.0, pixels(), None)}, {"false_alarms"}),
        ({"dent/a": (1.0, pixels(), pixels(3))}, {"detected", "located", "f1", "aupro"}),
        (
            {"good/a": (1.0, pixels(), None), "dent/a": (2.0, pixels(3), None)},
            {"auroc", "false_alarms", "detected"},
        ),
    ],
    ids=["only good", "only flawed", "no masks"],
)
def test_what_a_set_cannot_measure_is_none(images, known, tmp_path):
    result = figures(tmp_path, images)
    names = {"auroc", "false_alarms", "detected", "located", "f1", "aupro"}
    assert {name for name in names if getattr(result, name) is not None} == known
    assert "n/a" in result.summary()


@pytest.mark.parametrize(
    ("images", "cause"),
    [
        ({}, "there is no folder test"),
        ({"loose": (1.0, pixels(), None)}, r"loose\.png: it has no label"),
        ({"dent/a": (1.0, pixels(), pixels().T)}, r"a_mask\.png: the mask has shape \(30, 20\)"),
        (
            {"dent/a": (1.0, pixels(), pixels(3)), "dent/b": (1.0, pixels(), None)},
            r"b_mask\.png: the mask of dent/b\.png is missing",
        ),
    ],
)
def test_a_faulty_set_is_refused_with_the_files_name(images, cause, tmp_path):
    with pytest.raises(FieldscanError, match=cause):
        figures(tmp_path, images)


def test_masks_as_labelling_tools_save_them(tmp_path):
    mask = pixels(np.s_[3:5, 7:20])
    for form in (
        mask,
        mask.astype(np.uint8),
        mask * np.uint16(65535),
        mask[..., None] * np.uint8([0, 0, 128]),
        np.where(mask[..., None], np.uint8([255, 0, 0, 90]), np.uint8([255, 255, 255, 0])),
    ):
        write(tmp_path / "mask.png", png(form))
        np.testing.assert_array_equal(read_mask(tmp_path / "mask.png"), mask)
