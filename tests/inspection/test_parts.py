"""A model remembers what good parts look like, wherever they lie and in all their variants."""

import functools

import numpy as np
import pytest

import fieldscan
from fieldscan.synthetic.parts import BLUE, RUST, SILVER, washer
from tests.inspection.scenes import (
    BASE,
    SHAPE,
    as_bytes,
    disc,
    fit,
    kinds,
    line,
    overlap,
    plain_model,
    surface,
)

pytestmark = pytest.mark.filterwarnings("ignore:model mismatch", "ignore:whole rows")

ROWS, COLUMNS = np.indices(SHAPE)
PAINTS = np.array([BLUE, SILVER])
BELT = as_bytes(np.random.default_rng(0).normal(30, 1.5, (*SHAPE, 3)))


def photograph(seed, moves=True, flaw=0):
    return washer(surface(seed) + flaw, PAINTS[seed % 2], np.random.default_rng(seed), moves)[0]


@functools.cache
def washer_model(moves=True):
    return fit(functools.partial(photograph, moves=moves), count=40)


@pytest.mark.parametrize("moves", [False, True])
@pytest.mark.parametrize("exposure", [0.8, 1, 1.2])
@pytest.mark.slow
def test_good_parts_pass_and_a_faint_scratch_between_their_edges_does_not(moves, exposure):
    scratch = line((85, 135), (125, 180))
    for seed in range(4):
        good, flawed = (photograph(seed, moves, depth * scratch) * exposure for depth in (0, -35))
        assert kinds(fieldscan.scan(as_bytes(good), washer_model(moves))) == []
        assert overlap(fieldscan.scan(as_bytes(flawed), washer_model(moves)), scratch) > 0.75


@pytest.mark.parametrize("seed", range(3))
def test_a_part_that_has_rusted_all_over_is_marked_all_over(seed):
    image, body = washer(surface(seed), RUST, np.random.default_rng(seed))
    result = fieldscan.scan(image, washer_model())
    assert overlap(result, body) > 0.85 and kinds(result) == ["colour"]


@pytest.mark.parametrize(
    "image",
    [
        BELT,
        as_bytes(surface(0)[..., None] * PAINTS[0]),
        np.where(disc((96, 128), 70)[..., None], as_bytes(surface(0)[..., None] * PAINTS[1]), 30),
        np.where((COLUMNS < 128)[..., None], BELT, photograph(0)),
    ],
    ids=["missing", "covered", "another kind", "half missing"],
)
def test_what_is_not_the_part_is_never_clean(image):
    result = fieldscan.scan(image.astype(np.uint8), washer_model())
    assert result.attrs["status"] == "defective"
    assert result["mask"].any()


@pytest.mark.parametrize("grey", [0, 255])
@pytest.mark.parametrize("area", [disc((90, 120), 30), COLUMNS < 100], ids=["disc", "two fifths"])
def test_white_and_black_are_flaws_where_good_images_have_none(area, grey):
    result = fieldscan.scan(as_bytes(np.where(area, grey, surface(0))), plain_model())
    assert overlap(result, area) > 0.9


@pytest.mark.slow
def test_a_white_mark_is_told_from_the_soft_glare_that_good_images_have():
    def scene(seed):
        centre = np.random.default_rng(seed).uniform(40, 150, 2)
        return surface(seed) + 250 * np.exp(
            -((np.hypot(*(np.indices(SHAPE).T - centre).T) / 30) ** 2)
        )

    mark, model = disc((100, 220), 6), fit(lambda seed: as_bytes(scene(seed)), false_alarm=0.02)
    assert kinds(fieldscan.scan(as_bytes(scene(0)), model)) == []
    assert overlap(fieldscan.scan(as_bytes(scene(0) + 255 * mark), model), mark) > 0.9


@pytest.mark.parametrize("moves", [None, True])
@pytest.mark.parametrize(
    "shape", [line((85, 135), (125, 180), width=3), disc((100, 160), 18)], ids=["line", "disc"]
)
def test_a_stronger_flaw_scores_no_lower(shape, moves):
    scores = []
    for share in (0.15, 0.3, 0.5, 0.75, 1):
        flaw = -share * surface(1) * shape
        image = photograph(1, flaw=flaw) if moves else as_bytes(surface(1) + flaw)
        scores.append(fieldscan.scan(image, washer_model() if moves else plain_model()).score)
    assert np.diff(scores).min() > -0.02 * max(scores)
    assert scores[-1] > scores[0]


@pytest.mark.slow
def test_a_crease_is_one_flaw_with_what_lies_between_its_edges():
    def cloth(seed, flat=False):
        weave = 25 * np.sin(ROWS / 1.1 + seed) * np.sin(COLUMNS / 0.9 + 2 * seed)
        return np.where(
            flat, BASE + np.random.default_rng(seed).normal(0, 5, SHAPE), surface(seed) + weave
        )

    crease = (np.abs(ROWS - 96) < 11) & (np.abs(COLUMNS - 128) < 80)
    edges = crease & (np.abs(ROWS - 96) > 8)
    result = fieldscan.scan(cloth(0, crease) - 50 * edges, fit(cloth))
    assert result.sizes["defect"] == 1
    assert overlap(result, crease) > 0.9
    assert result["intensity"].item() < 0 and kinds(result) != ["texture"]


@pytest.mark.parametrize("seed", [0, 1, 4, 7])
@pytest.mark.parametrize("diagonal", [320, 330, 340])
def test_the_edge_of_a_broken_corner_does_not_claim_the_sound_face(seed, diagonal):
    whole, body = washer(surface(seed), PAINTS[seed % 2], np.random.default_rng(seed), False)
    lost = diagonal < ROWS + COLUMNS
    image = np.where(lost[..., None], BELT, whole)
    mask = fieldscan.scan(image, washer_model(False))["mask"].values
    assert mask[body & lost].mean() > 0.5
    assert mask[body & ~lost].mean() < 0.02


def test_a_second_hole_is_a_flaw_although_it_looks_like_the_first():
    hole = disc((100, 160), 14)
    result = fieldscan.scan(np.where(hole[..., None], BELT, photograph(1)), washer_model())
    assert result.attrs["status"] == "defective"
    assert result["area"].sum() == pytest.approx(hole.sum(), rel=0.3)


@pytest.mark.slow
def test_the_halo_of_a_scratch_along_a_brushed_part_is_not_taken_for_it():
    brushed = fieldscan.FieldModel({(0, -1): 0.8, (-1, 0): 0.1}, 9, 9)

    def scene(seed, flaw=0):
        grey = BASE + brushed.simulate(SHAPE, seed) + flaw
        return washer(grey, BLUE, np.random.default_rng(seed), moves=False)[0]

    model, scratch = fit(scene, false_alarm=0.02), line((120, 125), (127, 195))
    for seed in range(10):
        assert fieldscan.scan(scene(seed, -22 * scratch), model)["intensity"][0] < -5
