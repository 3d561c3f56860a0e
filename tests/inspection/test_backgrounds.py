"""Lighting, patterns, holes and the edges of parts are no flaws, and hide none."""

import functools

import numpy as np
import pytest
from scipy import ndimage

import fieldscan
from fieldscan import FieldscanWarning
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

pytestmark = pytest.mark.filterwarnings("ignore:only .* of it was inspected")
SCRATCH = line((60, 70), (130, 180))
ROWS, COLUMNS = np.indices(SHAPE)
LIGHTING = {
    "ramp": 0.6 + 0.8 * COLUMNS / SHAPE[1],
    "vignette": 1.1 - 0.4 * ((ROWS / 96 - 1) ** 2 + (COLUMNS / 128 - 1) ** 2) / 2,
    "darker": 0.8,
    "brighter": 1.2,
}


def assert_same_verdicts(scene, model, seeds=range(4), **options):
    """`scene` takes a seed and what a flaw adds to the surface."""
    for seed in seeds:
        assert kinds(fieldscan.scan(scene(seed, 0), model, **options)) == [], seed
        result = fieldscan.scan(scene(seed, -25 * SCRATCH), model, **options)
        assert kinds(result) == ["scratch"], seed
        assert overlap(result, SCRATCH) > 0.85


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("fitted", [True, False])
@pytest.mark.parametrize("light", LIGHTING)
def test_lighting_changes_no_verdict(light, fitted):
    def scene(seed, flaw):
        return as_bytes((surface(seed) + flaw) * LIGHTING[light])

    assert_same_verdicts(scene, plain_model() if fitted else None)


@pytest.mark.parametrize("radius", [10, 25])
@pytest.mark.parametrize("softness", [0, 4])
@pytest.mark.slow
def test_glare_is_a_flaw_unless_good_images_show_it_or_there_is_no_model(radius, softness):
    def scene(seed, flaw=0):
        centre = np.add((40, 200), np.random.default_rng(seed).integers(-6, 7, 2))
        glare = 400 * ndimage.gaussian_filter(1.0 * disc(centre, radius), softness)
        return as_bytes(surface(seed) + flaw + glare)

    assert overlap(fieldscan.scan(scene(0), plain_model()), scene(0) > 190) > 0.9
    assert_same_verdicts(scene, fit(scene))
    with pytest.warns(FieldscanWarning, match="saturated"):
        assert_same_verdicts(scene, None)


@pytest.mark.slow
def test_weave_and_grinding_marks_are_learnt():
    def scene(seed, flaw=0):
        rng = np.random.default_rng(seed)
        down, across = rng.uniform(0, 7, 2)
        weave = 20 * np.sin(ROWS / 1.1 + down) * np.sin(COLUMNS / 0.9 + across)
        marks = 30 * ndimage.gaussian_filter(rng.normal(size=SHAPE), (0.5, 25))
        return as_bytes(surface(seed) + weave + marks + flaw)

    assert_same_verdicts(scene, fit(scene))


@pytest.mark.parametrize("fitted", [True, False])
@pytest.mark.parametrize("hidden_by", ["roi", "nan"])
def test_nothing_is_found_in_or_along_what_is_not_inspected(hidden_by, fitted):
    hidden = disc((40, 210), 25) | (ROWS > 150 + COLUMNS / 10) | (COLUMNS < 21)
    text = np.where(np.sin(ROWS / 2) * np.sin(COLUMNS / 3) > 0, 0, 250)

    def scene(seed, flaw):
        return np.where(hidden, text if hidden_by == "roi" else np.nan, surface(seed) + flaw)

    roi = ~hidden if hidden_by == "roi" else None
    assert_same_verdicts(scene, plain_model() if fitted else None, roi=roi)


@pytest.mark.slow
def test_scattered_dropouts_in_a_height_map_hide_no_scratch():
    def scene(seed, flaw=0):
        heights = (surface(seed) + flaw - BASE) / 1000 + 0.002 * COLUMNS - 0.3
        return np.where(np.random.default_rng(seed).random(SHAPE) < 0.02, np.nan, heights)

    assert_same_verdicts(scene, fit(scene))
    assert_same_verdicts(scene, None)


def test_the_model_keeps_its_roi():
    model = fit(surface, count=10, roi=COLUMNS < 200)
    outside = surface(0) - 60 * disc((90, 230), 8)
    assert kinds(fieldscan.scan(outside, model)) == []
    assert kinds(fieldscan.scan(outside, model, roi=np.ones(SHAPE))) == ["spot"]


def outline(seed, form):
    """A part that lies somewhere else in each image."""
    down, across, turn = np.random.default_rng(seed).uniform(-1, 1, 3) * [8, 12, 0.08]
    rows, columns = ROWS - 96 - down, COLUMNS - 128 - across
    rows, columns = rows + turn * columns, columns - turn * rows
    return {
        "plate": (np.abs(rows) < 72) & (np.abs(columns) < 100),
        "strip": rows > -60,
        "disc": np.hypot(rows, columns) < 84,
    }[form]


def on_backdrop(form, grey, seed, flaw=0, chip=False):
    part = outline(seed, form) & ~np.asarray(chip)
    belt = grey + np.random.default_rng(seed).normal(0, 3, SHAPE)
    share = ndimage.gaussian_filter(1.0 * part, 0.8)
    return as_bytes(share * (surface(seed) + flaw) + (1 - share) * belt)


@pytest.mark.parametrize("grey", [20, 80, 230])
@pytest.mark.parametrize("form", ["plate", "strip", "disc"])
@pytest.mark.slow
def test_a_moving_edge_is_no_flaw_but_a_chip_out_of_it_is(form, grey):
    scene = functools.partial(on_backdrop, form, grey)
    model = fit(scene)
    for candidate in (model, None):
        assert_same_verdicts(scene, candidate)
        for seed in range(3):
            part = outline(seed, form)
            chip = part & disc((part[:, 140].argmax(), 140), 9)
            result = fieldscan.scan(scene(seed, chip=chip), candidate)
            assert kinds(result) == ["chip"]
            assert overlap(result, chip) > 0.8


@pytest.mark.slow
def test_the_grain_of_a_part_is_not_taken_for_bold_lines_and_spots():
    scene = functools.partial(on_backdrop, "disc", 80)
    model = fit(scene, false_alarm=0.01)
    assert sum(fieldscan.scan(scene(seed), model).status != "clean" for seed in range(150)) <= 5


@pytest.mark.slow
def test_dirt_on_the_backdrop_is_a_flaw_only_if_good_images_lack_it():
    def dirty(seed):
        ends = np.random.default_rng(seed).integers([2, 10, 2, 150], [14, 60, 14, 240])
        return clean(seed) + 25 * line(ends[:2], ends[2:], width=2).astype(np.uint8)

    clean = functools.partial(on_backdrop, "strip", 20)
    assert kinds(fieldscan.scan(dirty(0))) == []
    assert kinds(fieldscan.scan(dirty(0), fit(dirty))) == []
    result = fieldscan.scan(dirty(0), fit(clean))
    assert result.sizes["defect"] == 1 and result["max_row"].item() < 22


@pytest.mark.slow
def test_a_hole_that_good_parts_have_is_no_flaw_and_one_that_they_lack_is():
    hole = disc((130, 70), 16)
    with_hole = functools.partial(on_backdrop, "plate", 20, chip=hole)
    assert_same_verdicts(with_hole, fit(with_hole))
    result = fieldscan.scan(with_hole(0), fit(functools.partial(on_backdrop, "plate", 20)))
    assert overlap(result, hole) > 0.9
    assert result.sizes["defect"] == 1 and result["intensity"].item() < -50


@pytest.mark.slow
def test_a_smooth_backdrop_of_the_same_grey_is_no_flaw_but_such_a_patch_is():
    def scene(seed, smooth=COLUMNS < 0):
        coarse, fine = np.random.default_rng(seed).normal(size=(2, *SHAPE))
        share = ndimage.gaussian_filter(1.0 * ~smooth, 2)  # the lens blurs the edge too
        return BASE + 60 * share * ndimage.gaussian_filter(coarse, 1.5) + 2 * fine

    def with_margin(seed):
        return scene(seed, 225 + seed % 10 - ROWS / 5 < COLUMNS)

    patch = disc((90, 120), 35)
    assert kinds(fieldscan.scan(with_margin(0))) == []
    assert kinds(fieldscan.scan(with_margin(0), fit(with_margin))) == []
    assert overlap(fieldscan.scan(scene(0, patch), fit(scene)), patch) > 0.7
