import numpy as np
import pytest
from skimage.measure import label, regionprops

from fieldscan import FieldscanError
from fieldscan.synthetic import flaw_mask
from fieldscan.synthetic.shapes import KINDS


@pytest.mark.parametrize("kind", KINDS)
def test_a_flaw_is_one_piece_in_an_image_of_any_shape(kind):
    rng = np.random.default_rng(0)
    for _ in range(150):
        shape = tuple(rng.integers(1, 80, 2))
        width = rng.integers(1, min(*shape, 4), endpoint=True)
        mask = flaw_mask(shape, kind, width=width, rng=rng)
        assert (mask.shape, mask.dtype) == (shape, bool)
        assert label(mask, connectivity=2).max() == 1


@pytest.mark.parametrize("kind", KINDS)
def test_the_longest_flaw_fits_and_a_longer_one_is_refused(kind):
    for seed in range(50):
        assert flaw_mask((30, 30), kind, length=30, rng=seed).any()
    with pytest.raises(FieldscanError, match=r"31 long .* does not fit in 30 x 30"):
        flaw_mask((30, 30), kind, length=31)


@pytest.mark.parametrize(("kind", "extent"), [("parallel", (20, 3)), ("orthogonal", (3, 20))])
def test_straight_scratches_are_named_by_their_direction_to_a_column(kind, extent):
    (flaw,) = regionprops(label(flaw_mask((40, 50), kind, length=20, width=3, rng=1)))
    assert flaw.image.shape == extent
    assert flaw.image.all()


def test_free_scratches_have_their_length_and_run_at_every_angle():
    masks = [flaw_mask((128, 128), "free", length=80, rng=seed) for seed in range(120)]
    flaws = [regionprops(label(mask))[0] for mask in masks]
    assert all(72 < flaw.feret_diameter_max < 83 for flaw in flaws)
    angles = np.histogram([flaw.orientation for flaw in flaws], 6, (-np.pi / 2, np.pi / 2))[0]
    assert angles.min() >= 10


@pytest.mark.parametrize("rows", [3, 64])
def test_damage_has_one_run_a_column_which_shares_a_row_with_the_next(rows):
    for seed in range(60):
        mask = flaw_mask((rows, 64), "damage", length=17, rng=seed)
        columns = mask[:, mask.any(axis=0)]
        assert columns.shape[1] == 17
        assert (np.diff(columns, axis=0, prepend=False, append=False).sum(axis=0) == 2).all()
        assert (columns[:, 1:] & columns[:, :-1]).any(axis=0).all()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"kind": "dent"}, "one of parallel"),
        ({"shape": (9, 9, 3)}, "rows, columns"),
        ({"length": 0}, "positive whole"),
        ({"width": 1.5}, "positive whole"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises(FieldscanError, match=cause):
        flaw_mask(**{"shape": (20, 20)} | arguments)
