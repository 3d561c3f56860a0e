"""A part is found wherever it lies, and inspected upright."""

import functools
import warnings

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import fieldscan
from fieldscan.inspection.learning.parts import learn_part
from fieldscan.inspection.locating.standing_out import Relief
from fieldscan.inspection.locating.template import posed, sampled, weighted_products
from fieldscan.inspection.locating.view import View, slid
from fieldscan.inspection.resampling import cell_colours
from tests.inspection.assemblies import (
    BELT,
    BODY,
    CHIPS,
    FRAME,
    assembly,
    in_frame,
    model,
    one,
    photograph,
    tray,
)
from tests.inspection.scenes import as_bytes, disc, fit, kinds, line, overlap, plain_model, surface

pytestmark = pytest.mark.filterwarnings("ignore::fieldscan.FieldscanWarning")

POSES = [(25 - 20j, 0), (0, 4), (8j, -37), (-12, 90), (5, 180)]


def learnt(images, told=False):
    return learn_part(lambda cell: [Relief.of(i, cell) for i in images], images[0].shape, told)


def middle_of(result, index=0):
    return complex(result["item_column"][index], result["item_row"][index])


@pytest.mark.parametrize("in_bytes", [False, True])
def test_lines_are_slid_as_by_a_plain_lanczos_sum(in_bytes):
    rng = np.random.default_rng(0)
    lines, starts = rng.normal(size=(5, 30)).astype(np.float32), rng.uniform(-8, 12, 10)
    lines = rng.integers(4, size=(5, 30, 3), dtype=np.uint8)[..., 1] if in_bytes else lines
    starts[:4], sites = (3, 4 - 1e-12, -50, 50), np.arange(-60, 90)
    rows = lines[np.arange(-2, 8).clip(0, 4)]
    for row, start, result in zip(rows, starts, slid(lines, starts, 25, -2), strict=True):
        gaps = sites - (start + np.arange(25))[:, None]
        weights = np.sinc(gaps) * np.sinc(gaps / 6) * (abs(gaps) < 6)
        expected = weights @ row[sites.clip(0, 29)] / weights.sum(axis=1)
        np.testing.assert_allclose(result, expected, atol=1e-4)


def test_a_pose_samples_and_sums_as_numpy_and_scipy_do():
    rng = np.random.default_rng(0)
    relief, terms = rng.random((20, 30), np.float32), rng.random((5, 200), np.float32)
    places = rng.uniform(-15, 15, (200, 2)) @ [1, 1j]
    seen = posed(relief, places, 14 + 9j, 0.6 + 0.7j, np.nan)
    expected = sampled(relief, 14 + 9j + (0.6 + 0.7j) * places, np.nan)
    np.testing.assert_allclose(seen, expected, atol=1e-6)
    known = np.isfinite(seen)
    assert 20 < known.sum() < 180
    weighted = terms[:, known] / (1 + np.square(seen[known] / 0.15))
    expected = weighted @ np.vstack([terms, seen])[:, known].T
    np.testing.assert_allclose(weighted_products(terms, seen), expected, rtol=1e-4)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_cell_colours_are_the_means_of_each_band(dtype):
    pixels = np.random.default_rng(0).integers(256, size=(23, 17, 3)).astype(dtype)
    expected = [
        [pixels[y : y + 5, x : x + 5].mean(axis=(0, 1)) for x in range(0, 17, 5)]
        for y in range(0, 23, 5)
    ]
    np.testing.assert_allclose(cell_colours(pixels, 5), np.moveaxis(expected, 2, 0), rtol=1e-6)


def view_about_the_middle(degrees):
    turn = np.exp(1j * np.radians(degrees))
    return View(100.3 + 99.6j - turn * (50 + 40j), turn, (80, 100))


@pytest.mark.parametrize("degrees", [0, 3, 44, -46, 90, 135, 180, -100])
def test_a_view_shows_the_frame_where_it_says(degrees):
    def waves(place):
        return np.sin(0.7 * place.real + 0.4 * place.imag) + np.cos(0.9 * place.imag)

    view, frame = view_about_the_middle(degrees), np.arange(200) + 1j * np.arange(200)[:, None]
    expected = waves(view.origin + view.step * frame[:80, :100])
    np.testing.assert_allclose(view.cut(waves(frame)), expected, atol=0.03)
    spot = abs(frame - (110 + 90j)) < 12
    box, back = view.back(view.cut_mask(spot), spot.shape)
    assert (back ^ spot[box]).sum() < 0.08 * spot.sum()


@pytest.mark.parametrize("degrees", [0, 2, 20, 45])
def test_a_view_keeps_white_noise_and_a_hairline(degrees):
    view, noise = view_about_the_middle(degrees), np.random.default_rng(0).normal(size=(200, 200))
    turned = view.cut(noise)
    assert 0.87 < turned.std() < 1.02
    assert abs(np.mean(turned[1:] * turned[:-1])) < 0.2
    hairline = line((100, 75), (100, 125), noise.shape).astype(float)
    assert np.square(view.cut(hairline)).sum() > 0.8 * hairline.sum()


def polygon(sides):
    def draw(u):
        normals = np.exp(2j * np.pi * np.arange(sides) / sides)
        return np.where(((u[..., None] * normals).real.max(-1) < 55) & (abs(u) > 20), BODY, np.nan)

    return draw


def biscuit(seed):
    terms = np.random.default_rng(seed).normal(0, 1.5, (5, 2)) @ [1, 1j]
    return lambda u: np.where(
        abs(u) < 60 + sum((t * np.exp(1j * n * np.angle(u))).real for n, t in enumerate(terms, 2)),
        BODY,
        np.nan,
    )


@pytest.mark.parametrize(
    ("draw", "poses"),
    [(lambda _: assembly, 1), (lambda _: polygon(4), 4), (lambda _: polygon(6), 6), (biscuit, 0)],
)
def test_fit_counts_the_poses_that_look_alike(draw, poses):
    images = [photograph(seed, (draw(seed), 0, 47 * seed), jitter=5) for seed in range(12)]
    assert learnt(images).poses == poses


@pytest.mark.parametrize(
    "scene",
    [
        lambda seed: as_bytes(surface(seed)),
        lambda seed: one(seed)[80:176, 64:208],
        lambda seed: as_bytes(surface(seed) - 80 * disc((90, 120), 12)),
        lambda seed: as_bytes(surface(seed) - 80 * (disc((90, 60), 30) | disc((90, 190), 30))),
        lambda seed: as_bytes(surface(seed) + 400 * disc((90, 60 + 9 * seed), 30)),
    ],
    ids=["texture", "fills the frame", "a mark", "holes of a plate", "glare"],
)
def test_a_surface_is_no_backdrop(scene):
    assert learnt([scene(seed) for seed in range(8)]) is None


def test_the_summary_says_what_was_found_and_the_file_keeps_it(tmp_path):
    assert "located on its backdrop, with one pose" in model().summary()
    assert "not located" in plain_model().summary() and not plain_model().locates
    model().save(tmp_path / "model")
    image = one(0, "missing", 10, 30)
    assert fieldscan.scan(image, tmp_path / "model").identical(fieldscan.scan(image, model()))


def test_locating_can_be_refused_and_is_not_faked():
    assert not fit(one, count=4, locate="off").locates
    assert not fit(one, count=4, roi=disc((128, 136), 50, FRAME)).locates
    with pytest.raises(fieldscan.FieldscanError, match="no part was found"):
        fit(surface, count=4, locate="on")


@pytest.mark.parametrize("first", [0, 55, 110, 165])
def test_a_stream_judges_each_part_once_wherever_its_windows_end(first):
    scanner, flawed = fieldscan.StripScanner(model()), functools.partial(assembly, fault="missing")
    middles, shape = (-170, 30, 230), (160, 900)
    strip = photograph(1, *((flawed, middle, 0) for middle in middles), shape=shape)[:, first:]
    with warnings.catch_warnings(action="error"):
        flaws = [flaw for flaw in scanner.push(strip) + scanner.finish() if not flaw.ongoing]
    assert [flaw.kind for flaw in flaws] == ["missing"] * 3
    due = [in_frame(CHIPS[-1], middle, shape=shape).real - first for middle in middles]
    assert [flaw.column for flaw in flaws] == pytest.approx(due, abs=4)


def test_a_stream_passes_an_empty_belt_but_no_part_that_its_end_cuts():
    scanner = fieldscan.StripScanner(model())
    flaws = scanner.push(photograph(1, (assembly, 470, 0), shape=(160, 1000))) + scanner.finish()
    assert [flaw.kind for flaw in flaws] == ["cut off"] and not scanner.uninspected


@pytest.mark.parametrize(("middle", "degrees"), POSES)
def test_a_part_that_lies_elsewhere_is_clean_and_has_its_pose(middle, degrees):
    usual = fieldscan.scan(one(1, jitter=0), model())
    result = fieldscan.scan(one(0, "", middle, degrees, jitter=0), model())
    assert (result.status, result.warnings) == ("clean", "")
    assert abs(middle_of(result) - in_frame(0, middle)) < 0.75
    assert abs((result.item_angle[0] - usual.item_angle[0] - degrees + 180) % 360 - 180) < 0.2
    assert result["item_scale"][0] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(("middle", "degrees"), POSES)
def test_flaws_are_reported_in_the_frame_as_it_was_given(middle, degrees):
    result = fieldscan.scan(one(2, "missing", middle, degrees, jitter=0), model())
    place = in_frame(CHIPS[-1], middle, degrees)
    assert kinds(result) == ["missing"]
    assert abs(complex(result.centroid_column[0], result.centroid_row[0]) - place) < 3
    assert result["surprise"].values[round(place.imag), round(place.real)] > model().threshold
    assert result["inspected"].values[result["item_labels"].values == 1].all()


@pytest.mark.parametrize("degrees", [0, 20, 45])
def test_a_faint_hairline_survives_the_turn(degrees):
    ends = (in_frame(place, 0, degrees) for place in (-60 + 11j, 50 + 12j))
    scratch = line(*((round(end.imag), round(end.real)) for end in ends), FRAME)
    sound = one(3, "", 0, degrees, jitter=0)
    scan = functools.partial(fieldscan.scan, model=model(), false_alarm=0.05)
    assert scan(sound).status == "clean"
    assert overlap(scan(as_bytes(sound - 7.0 * scratch)), scratch) > 0.7


def test_a_large_flaw_does_not_spoil_the_pose():
    result = fieldscan.scan(one(0, "broken", 10, 130, jitter=0), model())
    assert result.status == "defective"
    assert abs(middle_of(result) - in_frame(0, 10)) < 1 and abs(result.item_angle[0] - 130) < 1


@pytest.mark.parametrize(
    ("parts", "kind", "words"),
    [
        ([(lambda u: assembly(u.conj()), 0, 20)], "mirrored", "mirror image"),
        ([(lambda u: assembly(u / 1.15), 0, 0)], "size", "1.15 times"),
        ([(lambda u: assembly(u / 0.9), 0, 60)], "size", "0.90 times"),
        ([(assembly, 75, 0)], "cut off", "cut off"),
        ([], "missing", "no part"),
    ],
)
def test_a_part_that_is_wrong_as_a_whole_is_never_tolerated(parts, kind, words):
    result = fieldscan.scan(photograph(0, *parts), model(), min_area=1e9, threshold=500)
    assert kinds(result) == [kind] and words in result.warnings
    assert result.score >= result.threshold


def test_a_part_on_its_blank_back_is_defective():
    def back(u):
        return np.where(np.isnan(assembly(u)), np.nan, BODY)

    assert fieldscan.scan(photograph(0, (back, 0, 0)), model()).status == "defective"


def test_dirt_on_the_belt_passes_and_a_burr_does_not():
    dirty = one(0) + 150.0 * (disc((25, 30), 9, FRAME) | line((230, 40), (240, 200), FRAME, 2))
    assert fieldscan.scan(as_bytes(dirty), model()).status == "clean"
    burr = in_frame(86 + 10j)
    assert fieldscan.scan(one(0, "burr"), model())["mask"][round(burr.imag), round(burr.real)]


def test_an_roi_stays_in_the_frame():
    place = in_frame(CHIPS[-1], 0, 90)
    roi = ~disc((place.imag, place.real), 22, FRAME)
    result = fieldscan.scan(one(2, "missing", 0, 90), model(), roi=roi)
    assert result.status == "clean" and not result["inspected"].values[~roi].all()


@pytest.mark.parametrize("items", [3, "any"])
def test_each_part_of_a_frame_gets_its_verdict(items):
    assert fieldscan.scan(tray(0), model(), items=items).status == "clean"
    result = fieldscan.scan(tray(1, "hole"), model(), items=items)
    assert result["item_status"].values.tolist() == ["clean", "defective", "clean"]
    assert (result.status, result["item"].values.tolist()) == ("defective", [2])
    np.testing.assert_allclose(result["item_angle"], [15, 90, -170], atol=2)


@pytest.mark.parametrize(("items", "kind"), [(None, "extra"), (2, "extra"), (4, "missing")])
def test_a_wrong_count_rejects_the_frame_and_no_part(items, kind):
    result = fieldscan.scan(tray(0), model(), items=items)
    assert (kinds(result), result["item"].values.tolist()) == ([kind], [0])
    assert set(result["item_status"].values) == {"clean"}
    assert ("--items 3" in result.warnings) == (kind == "extra")


@pytest.mark.parametrize(("gap", "statuses"), [(0, {"error"}), (9, {"clean"})])
def test_close_parts_are_told_apart_and_those_that_touch_are_named(gap, statuses):
    parts = (assembly, -80 - gap / 2, 0), (assembly, 80 + gap / 2, 180)
    result = fieldscan.scan(photograph(0, *parts, shape=(200, 420), jitter=0), model(), items=2)
    assert result.sizes["part"] == 2 and set(result["item_status"].values) == statuses
    assert kinds(result) == ["touching"] * 2 * (gap == 0)


def test_a_neighbour_that_reaches_in_counts_only_if_any_number_may():
    image = photograph(0, (assembly, -90, 0), (assembly, 185, 0), shape=(200, 420))
    assert fieldscan.scan(image, model()).status == "clean"
    assert kinds(fieldscan.scan(image, model(), items="any")) == ["cut off"]


def test_fit_takes_frames_of_several_parts():
    trays = fit(tray, count=8)
    assert "3 in a frame" in trays.summary() and "Good images: 24" in trays.summary()
    assert len(trays.images) == 8
    assert [fieldscan.scan(each, trays).status for each in (tray(0), one(0))] == ["clean"] * 2
    assert fieldscan.scan(tray(1, "missing"), trays)["item"].values.tolist() == [2]
    assert "missing" in kinds(fieldscan.scan(tray(1, middles=(-210, 0, 900)), trays))


@pytest.mark.parametrize("items", [0, "all", 1.5, 3])
def test_a_count_must_be_one_that_the_model_can_check(items):
    with pytest.raises(fieldscan.FieldscanError, match="items"):
        fieldscan.scan(one(0), plain_model() if items == 3 else model(), items=items)


def resized(image, scale):
    size = [round(scale * side) for side in image.shape[::-1]]
    return np.asarray(Image.fromarray(image).resize(size, Image.Resampling.LANCZOS))


@functools.cache
def close_up_model():
    return fit(lambda seed: one(seed)[80:176, 64:208], count=24)


@pytest.mark.parametrize("scale", [0.75, 2])
@pytest.mark.parametrize("located", [True, False])
def test_another_resolution_is_named_and_judged_at_the_usual_one(located, scale):
    window, fitted = (
        (np.s_[:, :], model()) if located else (np.s_[80:176, 64:208], close_up_model())
    )
    sound, flawed = (resized(one(0, f, jitter=0)[window], scale) for f in ("", "missing"))
    result = fieldscan.scan(sound, fitted)
    assert result.status == "clean" and f"scale of {scale:.2f}" in result.warnings
    place = (in_frame(CHIPS[-1]) - (0 if located else 64 + 80j)) * scale
    mask = fieldscan.scan(flawed, fitted)["mask"].values
    assert mask.shape == flawed.shape and mask[round(place.imag), round(place.real)]


def test_a_wider_view_at_the_usual_resolution_is_left_as_it_is():
    result = fieldscan.scan(one(0, shape=(384, 408)), model())
    assert (result.status, result.warnings) == ("clean", "")
    assert (
        "resolution" not in fieldscan.scan(as_bytes(surface(0, (96, 128))), plain_model()).warnings
    )


def test_a_large_part_in_a_wider_view_is_no_change_of_resolution():
    def sized(seed, scale, shape=FRAME):
        return photograph(seed, (lambda u: assembly(u / scale), 0, 0), shape=shape)

    fitted = fit(lambda seed: sized(seed, (0.85, 1, 1.15)[seed % 3]), count=6)
    assert "resolution" not in fieldscan.scan(sized(9, 1.14, (320, 340)), fitted).warnings


def test_holes_and_other_depths_are_taken_as_in_any_scan():
    image = one(0, "", 5, 30)
    assert fieldscan.scan(image.astype(np.uint16) * 257, model()).status == "clean"
    holed = np.where(disc((20, 20), 15, FRAME), np.nan, image)
    assert fieldscan.scan(holed, model()).status == "clean"
    with pytest.raises(fieldscan.FieldscanError, match="constant"):
        fieldscan.scan(np.full(FRAME, BELT), model())


def test_flawed_examples_are_learnt_upright():
    def scratched(seed):
        image = one(seed, "", 0, 40 * seed).astype(float)
        return as_bytes(image - 50 * ndimage.binary_dilation(line((120, 110), (135, 160), FRAME)))

    flawed = {
        "gap": [one(s, "missing", 0, 70 * s) for s in range(3)],
        "cut": map(scratched, range(3)),
    }
    taught = fit(one, count=12, flawed=flawed)
    assert fieldscan.scan(one(9, "missing", 10, -50), taught)["label"].values[0] == "gap"


def test_a_view_hides_just_what_lies_outside_the_frame():
    rng, frame, whole = np.random.default_rng(0), (70, 80), []
    disc = np.hypot(*np.ogrid[-15:15, -20:20]) < 14
    for _ in range(200):
        view = View(complex(*rng.uniform(0, 70, 2)), np.exp(1j * rng.uniform(0, 7)), disc.shape)
        view.hide_outside(shown := disc.copy(), frame)
        assert np.array_equal(shown, disc & view.cut_mask(np.ones(frame, bool)))
        whole.append(np.array_equal(shown, disc))
    assert 20 < sum(whole) < 180
