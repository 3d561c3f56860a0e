"""Each kind of flaw is found, outlined, named and measured."""

import functools

import numpy as np
import pytest
from scipy import ndimage

import fieldscan
from tests.inspection.scenes import (
    BASE,
    GAIN,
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


def scan(values, **options):
    return fieldscan.scan(as_bytes(values), plain_model(), **options)


@functools.cache
def steady_model():
    """Along the grain such a scratch has a p-value near 0.001, which 30 images give too roughly."""
    return fit(lambda seed: as_bytes(surface(seed)), count=60)


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_faint_scratch_is_found_and_measured_at_any_angle(sign):
    errors = []
    for angle in range(0, 180, 9):
        step = np.array([-np.sin(np.radians(angle)), np.cos(np.radians(angle))])
        down, across = np.round(60 * step / np.abs(step).max()).astype(int)
        truth = line((96 - down, 128 - across), (96 + down, 128 + across))
        result = fieldscan.scan(
            as_bytes(surface(angle) + sign * 2.5 * GAIN * truth), steady_model()
        )
        assert result.sizes["defect"] == 1, angle
        assert overlap(result, truth) > 0.8, angle
        assert abs((result["angle"].item() - angle + 90) % 180 - 90) < 4
        found = result["length"].item(), result["intensity"].item()
        errors.append(np.divide(found, (2 * np.hypot(down, across), sign * 2.5 * GAIN)) - 1)
    assert (np.median(np.abs(errors), axis=0) < 0.12).all()


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("radius", [3, 8, 20, 45, 70])
def test_spots_and_damage_of_any_size_are_filled(radius, sign):
    truth = disc((100, 130), radius)
    result = scan(surface(radius) + sign * 45 * truth)
    assert kinds(result) == ["spot" if radius < 16 else "damage"]
    assert overlap(result, truth) > 0.9
    assert result["intensity"].item() == pytest.approx(sign * 45, rel=0.2)


def test_a_scratch_along_the_grain_is_found_although_the_texture_hides_it_best():
    results = []
    for seed in range(30):
        columns = np.arange(60, 180)
        rows = 120 - 0.3 * (columns - 60) + 0.002 * (seed % 3 - 1) * (columns - 120) ** 2
        truth = np.zeros(SHAPE, bool)
        truth[rows.astype(int), columns] = True
        results.append(scan(surface(seed) + (-1) ** seed * 2 * GAIN * truth))
    assert sum(result.attrs["p_value"] < 0.01 for result in results) >= 28


def test_a_soft_faint_stain_is_found():
    truth = disc((80, 100), 16)
    result = scan(surface(1) - 16 * ndimage.gaussian_filter(1.0 * truth, 3))
    assert result.sizes["defect"] == 1
    assert overlap(result, truth) > 0.75


def test_the_branches_and_fragments_of_a_crack_are_one_flaw():
    pieces = [((30, 30), (80, 110)), ((80, 110), (60, 220)), ((80, 110), (120, 130))]
    pieces.append(((132, 136), (175, 158)))
    truth = np.any([line(*ends, width=3) for ends in pieces], axis=0)
    result = scan(surface(2) - 35 * truth)
    assert kinds(result) == ["crack"]
    assert overlap(result, truth) > 0.9


def test_a_strong_flaw_does_not_hide_faint_ones():
    shapes = [line((20, 20), (24, 230), width=3), line((70, 20), (110, 150)), disc((150, 210), 5)]
    result = scan(surface(3) + np.tensordot([-90, 14, -35], shapes, 1))
    assert sorted(kinds(result)) == ["scratch", "scratch", "spot"]
    assert overlap(result, np.any(shapes, axis=0)) > 0.9
    assert result["intensity"][0] == pytest.approx(-90, rel=0.1)
    assert (np.diff(result["p_value"]) >= 0).all()
    np.testing.assert_array_equal(np.bincount(result["labels"].values.ravel())[1:], result["area"])


def test_many_flaws_are_all_listed():
    centres = [(row, column) for row in range(24, 180, 48) for column in range(24, 250, 52)]
    result = scan(surface(4) - 60 * np.any([disc(centre, 4) for centre in centres], axis=0))
    found = zip(result["centroid_row"].values, result["centroid_column"].values, strict=True)
    np.testing.assert_allclose(sorted(found, key=lambda c: (c[0] // 48, c[1])), centres, atol=1.5)


@pytest.mark.parametrize("factor", [0.5, 1.6])
def test_a_change_of_roughness_alone_is_found(factor):
    truth = disc((90, 150), 36)
    result = scan(BASE + (surface(5) - BASE) * np.where(truth, factor, 1))
    assert kinds(result) == ["texture"]
    assert overlap(result, truth) > 0.75


@pytest.mark.slow
def test_a_flaw_in_colour_alone_is_found():
    def scene(seed, shift=0.0):
        noise = np.random.default_rng(seed).normal(0, 2, (*SHAPE, 3))
        return as_bytes(surface(seed)[..., None] * [1.1, 1, 0.8] + noise + shift)

    truth = disc((60, 200), 9)
    equally_bright = truth[..., None] * [12, -12 * 0.299 / 0.587, 0]
    model = fit(scene)
    result = fieldscan.scan(scene(6, equally_bright), model)
    assert kinds(result) == ["colour"]
    assert overlap(result, truth) > 0.85
    assert fieldscan.scan(scene(6), model).attrs["status"] == "clean"


@pytest.mark.parametrize(("polarity", "sign"), [("dark", -1), ("bright", 1)])
def test_polarity_picks_the_sign(polarity, sign):
    dark, bright = line((30, 30), (50, 220)), line((160, 30), (130, 220))
    result = scan(surface(7) - 20 * dark + 20 * bright, polarity=polarity)
    assert np.sign(result["intensity"].values).tolist() == [sign]
    assert overlap(result, bright if sign > 0 else dark) > 0.9


@pytest.mark.parametrize("corner", [(0, 0), (0, -1), (-1, 0), (-1, -1)])
def test_a_flaw_in_a_corner_of_an_odd_sized_image(corner):
    shape = (301, 517)
    truth = disc(np.where(corner, np.subtract(shape, 4), 3), 6, shape)
    result = scan(surface(8, shape) - 50 * truth)
    assert result["mask"].shape == shape
    assert result.sizes["defect"] == 1
    assert overlap(result, truth) > 0.85


@pytest.mark.parametrize("width", [1, 5])
@pytest.mark.slow
def test_standard_errors_cover_the_true_intensity(width):
    truth, errors = line((30, 40), (150, 160), width=width), []
    for seed in range(40):
        flaw = scan(surface(seed) - 25 * truth).isel(defect=0)
        errors.append(float((flaw["intensity"] + 25) / flaw["intensity_se"]))
    assert np.mean(np.abs(errors) < 1.96) >= 0.85
    assert np.sqrt(np.mean(np.square(errors))) > 1 / 3


def test_a_covering_flaw_scores_higher_as_a_cover_than_an_added_one_does():
    truth = disc((100, 100), 10)
    covered = np.where(truth, BASE - 40 + np.random.default_rng(0).normal(0, 1, SHAPE), surface(9))
    results = [scan(values, effect="cover") for values in (covered, surface(9) - 40 * truth)]
    assert all(overlap(result, truth) > 0.9 for result in results)
    assert results[0]["statistic"][0] > results[1]["statistic"][0] + 100


def test_without_a_model_the_image_is_its_own_background():
    truth = line((30, 30), (150, 200))
    assert overlap(fieldscan.scan(surface(10) - 4 * GAIN * truth), truth) > 0.9
    assert all(fieldscan.scan(surface(seed)).attrs["status"] == "clean" for seed in range(10))


@pytest.mark.parametrize("width", [2, 3, 4])
def test_the_mask_of_a_faint_line_has_its_whole_width(width):
    truth, shares = line((40, 30), (70, 220), width=width), []
    for seed in range(10):
        mask = scan(surface(seed) - 20 * truth)["mask"].values
        shares.append(((mask & truth).sum() / truth.sum(), (mask & truth).sum() / mask.sum()))
    assert (np.median(shares, axis=0) > 0.8).all()


def test_the_intensity_of_a_faint_wide_line_is_not_overstated():
    truth, errors = line((40, 60), (130, 190), width=4), []
    for seed in range(12):
        result = fieldscan.scan(as_bytes(surface(seed) - 3 * GAIN * truth), plain_model())
        flaw = result.isel(defect=result["area"].values.argmax())
        errors.append((flaw["intensity"].item() + 3 * GAIN) / flaw["intensity_se"].item())
    assert abs(np.mean(errors)) < 1.2


def test_two_strong_lines_are_not_strung_together():
    first, second = line((30, 20), (70, 90), width=2), line((120, 170), (160, 240), width=2)
    for seed in range(4):
        result = fieldscan.scan(as_bytes(surface(seed) - 60 * (first | second)), plain_model())
        assert kinds(result) == ["scratch"] * 2
        assert overlap(result, first | second) > 0.9
