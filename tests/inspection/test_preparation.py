"""Shadows, craters, codes, status lines, uneven scan lines and turned copies mislead no scan."""

import dask.array
import numpy as np
import pytest
from scipy import ndimage

import fieldscan
from fieldscan import FieldscanWarning
from fieldscan.inspection.learning.copies import group_images, signature, thinned
from tests.inspection.released import texture
from tests.inspection.scenes import BASE, SHAPE, as_bytes, disc, fit, kinds, line, overlap, surface

pytestmark = pytest.mark.filterwarnings("ignore::fieldscan.FieldscanWarning")
ROWS, COLUMNS = np.indices(SHAPE)
SCRATCH = line((40, 20), (120, 90), width=2)


def scanned(scene, model=None, flaw=SCRATCH, **options):
    """Check that the scene is clean, and that a scratch in it is its only flaw."""
    assert kinds(fieldscan.scan(scene(0, 0), model, **options)) == []
    result = fieldscan.scan(scene(1, -35 * flaw), model, **options)
    assert result.sizes["defect"] == 1 and overlap(result, flaw) > 0.9
    return result


@pytest.mark.parametrize(
    ("shadow", "softness", "light"),
    [
        (COLUMNS < 115, 2, 0.6),
        (COLUMNS < 100 + ROWS / 3, 0, 0.4),
        (COLUMNS < 200, 5, 0.5),
        (disc((80, 0), 130), 2, np.array([0.5, 0.55, 0.7])),
    ],
    ids=["straight", "sharp", "soft", "blue"],
)
@pytest.mark.parametrize("tile_size", [None, 128])
def test_a_shadow_is_inspected_and_is_no_flaw(shadow, softness, light, tile_size):
    def scene(seed, flaw):
        shade = ndimage.gaussian_filter(1.0 * shadow, softness)[..., None]
        return as_bytes(1.4 * (surface(seed) + flaw)[..., None] * (1 - shade * (1 - light)))

    result = scanned(scene, tile_size=tile_size)
    assert result.inspected_share > 0.88 and "as in a shadow" in result.warnings


def test_a_backdrop_or_holes_that_take_much_of_the_image_are_named():
    belt = np.random.default_rng(0).normal(40, 3, SHAPE)
    result = fieldscan.scan(as_bytes(np.where(COLUMNS < 128, belt, surface(0))))
    assert result.warnings == "only 48% of it was inspected, since 50% was taken for a backdrop"
    with pytest.warns(FieldscanWarning, match="only 50% of it was inspected"):
        fieldscan.scan(np.where(COLUMNS < 128, np.nan, surface(0)))
    assert not fieldscan.scan(surface(0), roi=COLUMNS < 128).warnings


@pytest.mark.parametrize(("rise", "heights"), [(-120, True), (120, True), (-70, False)])
def test_a_rough_crater_or_blister_is_a_flaw_and_no_part(rise, heights):
    shape = (320, 320)
    crater, scratch = disc((250, 200), 40, shape), line((40, 20), (120, 90), shape, 2)
    roughness = (surface(0, shape) - BASE) * (1 + (7 if heights else 1) * crater)
    result = fieldscan.scan(BASE + roughness + rise * crater - 35 * scratch, heights=heights)
    assert result.inspected_share == 1 and "chip" not in kinds(result)
    assert overlap(result, crater | scratch) > 0.9 and result["mask"].values[scratch].mean() > 0.7


@pytest.mark.parametrize(
    ("codes", "dtype"),
    [
        ((-524288, -524287, -524286), "i4"),
        ((-(2**31), 1 - 2**31, -9999, 0, 2**31 - 1), "i4"),
        ((0, 1, 65534, 65535), "u2"),
        ((-99999.5, -9999, 1e30), "f8"),
    ],
)
@pytest.mark.parametrize("fitted", [True, False])
@pytest.mark.slow
def test_several_far_values_are_named_and_hide_no_flaw(codes, dtype, fitted):
    holes = [disc((30 + 30 * number, 200), 4) for number in range(len(codes))]

    def scene(seed, flaw=0):
        return np.select(holes, codes, 20000 + 6 * (surface(seed) + flaw)).astype(dtype)

    result = scanned(scene, fit(scene, 8, heights=True) if fitted else None, heights=True)
    np.testing.assert_array_equal(result["inspected"], ~np.any(holes, axis=0))
    named = [float(word[9:]) for word in result.warnings.split() if word.startswith("--nodata=")]
    assert named == sorted(codes)


@pytest.mark.parametrize("gain", [0.15, 6])
@pytest.mark.parametrize("radius", [1.5, 6])
def test_the_floor_of_a_deep_pit_is_no_code(gain, radius):
    pit = disc((90, 120), radius)
    result = fieldscan.scan((20000 + gain * (surface(0) - 900 * pit)).astype("i4"), heights=True)
    assert result.inspected_share == 1 and result["mask"].values[pit].all()


def status(pixels, kind):
    """Write a camera's status into the first rows, and return how many they are."""
    words = np.random.default_rng(9).integers(0, np.iinfo(pixels.dtype).max, 60)
    rows = {"words": 1, "words and zeros": 2, "zeros": 3}[kind]
    pixels[: rows * ("zeros" in kind)] = 0
    pixels[0, : 60 * ("words" in kind)] = words[: 60 * ("words" in kind)]
    return rows


@pytest.mark.parametrize("kind", ["words", "words and zeros", "zeros"])
@pytest.mark.parametrize(
    ("base", "dtype", "turns"), [(29000, "u2", 2), (0, "u1", 0), (900, "u2", 1)]
)
def test_a_cameras_status_lines_are_named_and_left_out(kind, base, dtype, turns):
    left_out = np.zeros(SHAPE, bool)

    def scene(seed, flaw):
        pixels = (base + surface(seed) + flaw).astype(dtype)
        np.rot90(left_out, turns)[: status(np.rot90(pixels, turns), kind)] = True
        return pixels

    result = scanned(scene, tile_size=128)
    np.testing.assert_array_equal(result["inspected"], ~left_out)
    assert f"at the {['top', 'right', 'bottom'][turns]}" in result.warnings


def test_a_deep_flaw_on_the_frame_is_no_status_line():
    pit = 900 * ndimage.gaussian_filter(1.0 * disc((0, 100), 6), 1.5)
    result = fieldscan.scan((29000 + surface(0) - pit).astype("u2"))
    assert result.inspected_share == 1 and result["mask"][0, 100]


LEVELS = {
    "jumps": lambda rng: ((rng.random(192) < 0.02) * rng.normal(0, 120, 192)).cumsum()[:, None],
    "every row": lambda rng: rng.normal(0, 30, (192, 1)),
    "drift": lambda rng: rng.normal(0, 8, (192, 1)).cumsum(axis=0),
    "odd rows": lambda rng: (rng.random((192, 1)) < 0.06) * rng.normal(0, 80, (192, 1)),
    "columns": lambda rng: ((rng.random(256) < 0.02) * rng.normal(0, 120, 256)).cumsum(),
}


@pytest.mark.parametrize("kind", LEVELS)
@pytest.mark.slow
def test_scan_lines_at_different_heights_are_aligned(kind, tmp_path):
    def scene(seed, flaw=0):
        levels = LEVELS[kind](np.random.default_rng(seed + 2))
        return np.where(disc((150, 200), 20), np.nan, surface(seed) + flaw + levels + 2 * COLUMNS)

    result = scanned(scene, heights=True)
    assert "were aligned" in result.warnings
    assert result["intensity"].item() == pytest.approx(-35, rel=0.15)
    scanned(scene, flaw=line((90, 45), (90, 210), width=2), heights=True)
    fit(scene, 8, heights=True).save(tmp_path / "model")
    scanned(scene, tmp_path / "model")


def test_grooves_and_machined_lines_are_not_aligned_away():
    groove = abs(ROWS - 90) < 2
    assert overlap(fieldscan.scan(surface(0) - 35 * groove, heights=True), groove) > 0.9
    assert not fieldscan.scan(surface(0) + 30 * (ROWS % 7), heights=True).warnings
    assert not fieldscan.scan(surface(0) + 30 * ROWS + (COLUMNS - 99) ** 2, heights=True).warnings


def test_a_step_is_a_flaw_if_no_good_map_had_one():
    result = fieldscan.scan(surface(0) + 60 * (ROWS > 90), fit(surface, 8, heights=True))
    assert result.status == "defective" and "unlike those of the good images" in result.warnings


@pytest.mark.parametrize(("shape", "stride"), [((192, 256), 1), ((41, 101), 1), ((400, 331), 3)])
def test_turned_and_mirrored_copies_are_grouped(shape, stride):
    images = [surface(seed, shape) for seed in range(4)]
    turned = [np.rot90(images[1].T if turn > 3 else images[1], turn) for turn in range(1, 8)]
    turned[-1] = dask.array.from_array(0.8 * turned[-1] + 9, 100)
    signatures = [signature(thinned(image, stride)) for image in images + turned]
    assert group_images(signatures)[0] == [0, 1, 2, 3] + [1] * 7


def test_turned_copies_do_not_make_up_enough_good_images():
    images = [np.rot90(texture(seed), turn) for seed in range(5) for turn in range(4)]
    with pytest.warns(FieldscanWarning, match="needs at least 19, not 5"):
        fieldscan.fit(images)


@pytest.mark.parametrize("turns", range(4))
def test_a_scratch_along_the_frame_is_found_or_its_rows_are_not_counted(turns):
    def scan_with(scratch):
        return fieldscan.scan(as_bytes(surface(turns, (192, 192)) - 30 * np.rot90(scratch, turns)))

    edge = ROWS[:, :192] < 2
    partial = edge & (abs(COLUMNS[:, :192] - 100) < 60)
    assert overlap(scan_with(partial), np.rot90(partial, turns)) > 0.9
    result = scan_with(edge)
    np.testing.assert_array_equal(result["inspected"], ~np.rot90(edge, turns))
    assert "edge line, and were not inspected" in result.warnings
