"""Limits tolerate what is small or faint, and nothing gross; the threshold can be moved."""

import numpy as np
import pytest
import xarray as xr

import fieldscan
from tests.inspection.scenes import (
    BASE,
    SHAPE,
    as_bytes,
    disc,
    fit,
    kinds,
    line,
    plain_model,
    surface,
)
from tests.inspection.test_parts import BELT, COLUMNS, photograph, washer_model

pytestmark = pytest.mark.filterwarnings("ignore:model mismatch", "ignore:whole rows")

PATCH, SCRATCH = disc((90, 120), 25), line((40, 40), (120, 200))
STRICTEST = {"min_length": 1e6, "min_area": 1e9, "min_contrast": 1e6}


def coloured(seed):
    return surface(seed)[..., None] * np.array([1, 1.02, 0.98])


def statuses(image, model, **limits):
    """What a scan, a stack and a stream make of one image."""
    dims = ("part", "y", "x", "channel")[: image.ndim + 1]
    stacked = fieldscan.scan_stack(xr.DataArray(image[None], dims=dims), model, **limits)
    scanner = fieldscan.StripScanner(model, **limits)
    streamed = "defective" if scanner.push(image) + scanner.finish() else "clean"
    return {fieldscan.scan(image, model, **limits).status, stacked["status"].item(), streamed}


@pytest.mark.parametrize(
    ("flaw", "least"),
    [
        (3 * (surface(0) - BASE) * PATCH, 20),
        (40 * (np.roll(SCRATCH, 1, axis=0) * 1.0 - SCRATCH), 30),
        (-60 * (COLUMNS < 128), 30),
    ],
    ids=["four times as rough", "a groove with its burr", "a dark left half"],
)
def test_a_flaw_has_contrast_whatever_its_mean(flaw, least):
    image = as_bytes(surface(0) + flaw)
    assert least < fieldscan.scan(image, plain_model())["contrast"][0] < 2.5 * least
    assert statuses(image, plain_model(), min_contrast=least) == {"defective"}


def test_a_red_patch_of_equal_brightness_has_contrast():
    model = fit(lambda seed: as_bytes(coloured(seed)), count=12)
    image = as_bytes(coloured(0) + PATCH[..., None] * np.array([40, -15, -10]))
    result = fieldscan.scan(image, model, min_contrast=25)
    assert abs(result["intensity"][0]) < 8
    assert result["contrast"][0] == pytest.approx(40, rel=0.2)


@pytest.mark.parametrize("depth", [15, 40])
def test_the_contrast_of_an_even_scratch_is_its_depth(depth):
    image = as_bytes(surface(0) - depth * SCRATCH)
    result = fieldscan.scan(image, plain_model())
    assert result["contrast"].item() == pytest.approx(depth, rel=0.2)
    assert result["intensity"].item() == pytest.approx(-depth, rel=0.2)
    assert statuses(image, plain_model(), min_contrast=1.3 * depth) == {"clean"}


@pytest.mark.parametrize("image", [BELT, BELT // 10], ids=["empty belt", "dead lamp"])
@pytest.mark.parametrize("speck", [0, 150])
@pytest.mark.parametrize("limits", [{}, {"min_contrast": 10}, STRICTEST])
def test_no_limit_and_no_speck_hides_that_the_part_is_missing(image, speck, limits):
    image = as_bytes(image + speck * disc((50, 60), 4)[..., None])
    result = fieldscan.scan(image, washer_model(), **limits)
    assert result.status == "defective"
    assert result["mask"].mean() > 0.5
    assert kinds(result)[0] == "missing" or not (limits is STRICTEST or image.max() == 150)


@pytest.mark.parametrize("filler", [0, BASE])
def test_no_limit_tolerates_a_lost_frame(filler):
    image = as_bytes(surface(0))
    image[150:] = filler
    assert statuses(image, plain_model(), **STRICTEST) == {"defective"}


def test_a_tolerated_speck_does_not_make_an_image_of_holes_clean():
    image = np.where(0.23 * SHAPE[1] > COLUMNS, surface(0) - 60 * disc((90, 30), 3), np.nan)
    assert kinds(fieldscan.scan(image, plain_model())) == ["spot"]
    with pytest.raises(fieldscan.FieldscanError, match="too little was inspected"):
        fieldscan.scan(image, plain_model(), min_area=500)


def test_heights_false_holds_although_a_pixel_is_negative():
    image = surface(0) - 30 * SCRATCH
    image[5, 5] = 0
    expected = fieldscan.scan(image, heights=False)
    image[5, 5] = -1e-3
    assert fieldscan.scan(image, heights=False).score == pytest.approx(expected.score, abs=1e-3)
    assert fieldscan.scan(image, heights=True).score != pytest.approx(expected.score, abs=1e-3)


def test_a_moved_threshold_moves_verdict_mask_and_table_together(tmp_path):
    image, model = photograph(1, flaw=-35 * line((85, 135), (125, 180))), washer_model()
    score = fieldscan.scan(image, model).score
    for threshold, status in ((score - 0.01, "defective"), (score + 0.01, "clean")):
        model.with_threshold(threshold).save(tmp_path / "moved")
        for result in (
            fieldscan.scan(image, model, threshold=threshold),
            fieldscan.scan(image, tmp_path / "moved"),
        ):
            assert (result.status, result.threshold, result.score) == (status, threshold, score)
            assert result["mask"].any() == bool(kinds(result)) == (status == "defective")
    moved = model.with_threshold(false_alarm=0.2)
    assert moved.threshold < model.threshold and moved.fingerprint != model.fingerprint
    assert moved.with_threshold(moved.threshold).false_alarm == pytest.approx(0.2)


@pytest.mark.parametrize(
    "choice", [{"false_alarm": 0}, {"threshold": np.nan}, {"threshold": 5, "false_alarm": 0.1}]
)
def test_a_threshold_that_makes_no_sense_is_refused(choice):
    with pytest.raises(fieldscan.FieldscanError, match=r"threshold|rate"):
        fieldscan.scan(surface(0), plain_model(), **choice)
