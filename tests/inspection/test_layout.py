"""Where good images agree place by place, or repeat, a piece that is out of place is a flaw."""

import functools
from itertools import product

import numpy as np
import pytest
from scipy import ndimage

import fieldscan
from fieldscan.inspection.fields import layout
from tests.inspection.assemblies import (
    CHIPS,
    DIODE,
    HOLES,
    assembly,
    in_frame,
    model,
    one,
    photograph,
)
from tests.inspection.scenes import as_bytes, fit, kinds, plain_model, surface

pytestmark = pytest.mark.filterwarnings("ignore::fieldscan.FieldscanWarning")

FAULTS = {
    "missing": [CHIPS[-1]],
    "hole": [HOLES[0]],
    "extra": [30 + 30j],
    "moved": [CHIPS[-1], 24 + 10j],
    "reversed": [DIODE - 9, DIODE + 9],
}


def test_a_gap_is_the_distance_from_all_that_lies_within_a_cell():
    ours = np.random.default_rng(0).uniform(0.5, 1.5, (1, 9, 9)).astype(np.float32)
    theirs = ours.copy()
    theirs[0, 3, 4], theirs[0, 6:, 6:] = 3, 0
    expected = np.zeros((9, 9))
    for (y, x), (a, b) in product(np.ndindex(9, 9), [(ours, theirs), (theirs, ours)]):
        near = b[0, max(y - 1, 0) : y + 2, max(x - 1, 0) : x + 2]
        expected[y, x] = max(expected[y, x], a[0, y, x] - near.max(), near.min() - a[0, y, x])
    np.testing.assert_allclose(layout.gaps_to_nearest(ours, theirs[None]), expected, atol=1e-5)


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("features", ["builtin", pytest.param("dinov2", marks=pytest.mark.slow)])
def test_a_piece_is_marked_where_it_is_or_should_be(features, fault, request):
    if features == "dinov2":
        request.getfixturevalue("real_weights")
    for seed in range(2):
        result = fieldscan.scan(one(seed, fault, jitter=0), model(features))
        mask, places = result["mask"].values, [in_frame(place) for place in FAULTS[fault]]
        assert all(mask[round(place.imag), round(place.real)] for place in places)
        assert mask.sum() < 600 * len(places) and result.sizes["defect"] <= len(places)


def test_a_stroke_missing_from_a_print_is_found():
    def printed(seed, strokes=4):
        def draw(u):
            grey = assembly(u)
            for place in 22 + 32j + 8 * np.arange(strokes):
                grey[(abs((u - place).real) < 1.5) & (abs((u - place).imag) < 5)] = 220
            return grey

        return photograph(seed, (draw, 0, 0))

    fitted, place = fit(printed, count=24, false_alarm=0.005), in_frame(46 + 32j)
    for seed in range(3):
        result = fieldscan.scan(printed(seed, strokes=3), fitted)
        assert kinds(result) == ["missing"]
        assert result["mask"].values[round(place.imag), round(place.real)]


def test_no_limit_tolerates_a_missing_piece():
    assert kinds(fieldscan.scan(one(0, "missing"), model(), min_contrast=50)) == ["missing"]


def test_a_board_that_fills_the_frame_may_shift_but_its_pieces_may_not():
    def close_up(seed, fault="", shift=0):
        return one(seed, fault, shift)[84:172, 66:206]

    fitted = fit(close_up, count=24)
    assert not fitted.locates and "the same places" in fitted.summary()
    assert "layout piece +" not in fieldscan.scan(close_up(0, "", 6 + 5j), fitted)["evidence"]
    for fault in "missing", "moved":
        assert "layout piece +" in fieldscan.scan(close_up(0, fault, 6 + 5j), fitted)["evidence"]


def perforated(seed, shape, unpunched=()):
    """Holes every 48 pixels at any phase, and the pixels of those that were left out."""
    places = np.indices(shape) + np.random.default_rng(seed).integers(48, size=(2, 1, 1))
    if shape[0] <= 48:
        places[0] = np.arange(shape[0])[:, None]
    holes = np.hypot(*(places % 48 - 24)) < 8
    gone = holes & np.isin(places[1] // 48, unpunched) & (places[0] // 48 == shape[0] // 96)
    grey = surface(seed, shape) - 80 * ndimage.gaussian_filter(1.0 * (holes & ~gone), 1)
    return as_bytes(grey), gone


@functools.cache
def perforated_model(shape):
    return fit(lambda seed: perforated(seed, shape)[0], count=20)


@pytest.mark.parametrize(
    ("fitted_on", "shape"), [((48, 800), (48, 800)), ((48, 800), (48, 1600)), ((240, 288),) * 2]
)
@pytest.mark.parametrize("unpunched", [(), (3,), (2, 3, 4)])
def test_each_hole_missing_from_a_pattern_is_a_flaw(fitted_on, shape, unpunched):
    image, gone = perforated(0, shape, unpunched)
    result = fieldscan.scan(image, perforated_model(fitted_on))
    assert kinds(result) == ["missing"] * len(unpunched)
    assert (result["mask"].values & gone).sum() >= 0.8 * gone.sum()


def test_a_texture_has_no_layout():
    assert plain_model()._contents.detector.memory.layout is None
