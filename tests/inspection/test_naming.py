"""A flaw is named from the difference between the image and what was expected."""

import numpy as np
import pytest

from fieldscan.inspection.flaws import Flaw
from fieldscan.inspection.outlining.naming import is_unseen, named, named_after

ROWS, COLUMNS = np.indices((80, 80))
PATCH = np.hypot(ROWS - 40, COLUMNS - 40) < 20
BROWN = np.array([130.0, 90, 70])[:, None, None]


def flaw_of(mask, sign=0):
    return Flaw(*np.nonzero(mask), "novelty", sign, 9.0)


def difference_of(change):
    noise = np.random.default_rng(0).normal(0, 3, (3, *PATCH.shape))
    return (noise + change * PATCH).astype(np.float32)


@pytest.mark.parametrize(
    ("change", "feature", "sign"),
    [
        (60, "brightness", 1),  # a glint
        (-0.4 * BROWN, "brightness", -1),  # a shadow
        (BROWN * np.array([0, -0.3, -0.3])[:, None, None], "colour", 0),
        (30 * np.sin(COLUMNS), "texture", 0),
    ],
)
def test_what_sets_a_flaw_apart(change, feature, sign):
    difference = difference_of(change)
    flaw = named(flaw_of(PATCH), difference, BROWN + difference)
    assert (flaw.feature, flaw.sign) == (feature, sign)


def test_a_piece_is_missing_only_if_the_image_lacks_its_edges():
    difference, flat = difference_of(60), (BROWN + difference_of(0)).astype(np.float32)
    assert is_unseen(flaw_of(PATCH), difference, flat)
    assert not is_unseen(flaw_of(PATCH), difference, flat + difference)


@pytest.mark.parametrize(
    ("width", "length", "feature"), [(2, 36, "scratch"), (2, 10, "novelty"), (12, 36, "novelty")]
)
def test_an_area_is_a_scratch_if_its_best_shape_is_a_long_thin_line(width, length, feature):
    shape = (abs(ROWS - 39.5) < width / 2) & (abs(COLUMNS - 39.5) < length / 2)
    assert named_after(flaw_of(PATCH), flaw_of(shape, 1)).feature == feature
