"""The expected image, and the masks and intensities that come from the difference."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import fieldscan
from fieldscan.inspection.expecting import album, expectation, flow
from fieldscan.inspection.flaws import Flaw
from fieldscan.inspection.measurement import intensity
from fieldscan.inspection.outlining import drawing
from fieldscan.inspection.resampling import halve
from tests.benchmarks import measuring
from tests.inspection import assemblies
from tests.inspection.assemblies import CHIPS, FRAME, in_frame, one
from tests.inspection.scenes import SHAPE, as_bytes, disc, fit, kinds, line, plain_model, surface

PATCH = disc((100, 120), 10)


def spot(place, radius=7, degrees=0):
    middle = in_frame(place, degrees=degrees)
    return disc((middle.imag, middle.real), radius, FRAME)


def with_marks(image, *marks):
    return as_bytes(image + ndimage.gaussian_filter(sum(1.0 * each for each in marks), 0.7))


@functools.cache
def close_up_model():
    return fit(close_up, count=20)


def close_up(seed, fault=""):
    """In colour, and filling the frame."""
    return as_bytes(one(seed, fault)[78:178, 60:212, None] * np.array([1, 0.8, 0.5]))


@pytest.mark.parametrize("beyond", [np.inf, 1.5])
def test_warping_is_linear_interpolation(beyond):
    rng = np.random.default_rng(0)
    bands, moves = rng.random((2, 9, 12), "f4"), rng.uniform(-5, 5, (2, 6, 7)).astype("f4")
    places = np.indices((6, 7)) + moves + np.reshape([2, 4], (2, 1, 1))
    twin = np.array([ndimage.map_coordinates(b, places, order=1, mode="nearest") for b in bands])
    twin[:, (abs(places - places.clip(0, [[[8]], [[11]]])) > beyond).any(axis=0)] = np.nan
    np.testing.assert_allclose(flow.warped(bands, moves, 2, 4, beyond), twin, atol=1e-5)


@pytest.mark.parametrize("count", range(1, 7))
def test_the_median_of_pictures(count):
    values = np.random.default_rng(count).normal(size=(count, 4, 5))
    np.testing.assert_allclose(expectation._median(list(values)), np.median(values, axis=0))


def test_the_flow_follows_a_bend_and_holds_still_where_it_must_not_look():
    plane = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(128, 128)), 2)
    rows, columns = np.indices(plane.shape)
    true, bent = np.array([3 + columns / 100, -2 + 0 * rows]), disc((64, 64), 14, plane.shape)
    goal = ndimage.map_coordinates(plane, [rows, columns] + true + 3 * bent, mode="mirror")

    def errors(weights):
        pyramids = [[a, halve(a), halve(halve(a))] for a in np.float32([goal, plane, weights])]
        details = [[flow.detail(level) for level in levels] for levels in pyramids[:2]]
        return np.hypot(*flow.flow(*details, pyramids[2]) - true)

    held = errors(~ndimage.maximum_filter(bent, 9))
    assert np.median(held) < 0.2 and held[bent].mean() < 1
    assert errors(np.ones_like(bent))[bent].mean() > 2


def test_a_picture_whose_edges_are_a_bit_off_is_more_alike_than_a_blank_one():
    def bars(*rows):
        plane = np.random.default_rng(sum(rows)).normal(0, 0.02, (48, 48))
        plane[list(rows)] -= 1
        return flow.detail(plane)

    planes = np.array([bars(13, 37), bars(12, 24), bars(), bars(8, 24, 40)])
    gaps = expectation._unlikeness(bars(12, 36), planes, np.ones((48, 48)))
    assert gaps[0] < 0.3 < gaps[1] < 0.7 < min(gaps[2:])


def test_an_area_that_grows_beyond_the_expected_image_is_cut_there(monkeypatch):
    def everything(tile, core, *_):
        return replace(core, rows=rows.ravel(), columns=columns.ravel())

    rows, columns = np.indices((192, 768))
    monkeypatch.setattr(drawing, "segment", everything)
    noise = np.random.default_rng(0).normal(0, 12, rows.shape) * disc((96, 128), 35, rows.shape)
    mask = fieldscan.scan(as_bytes(surface(0, rows.shape) + noise), plain_model())["mask"]
    assert mask[50:140, 80:180].all() and not mask[:, 600:].any()


def test_an_album_of_noisy_megapixels_keeps_to_its_room():
    rng = np.random.default_rng(0)
    picture = album.Picture.of(rng.normal(500, 20, (3, 1000, 1000)).astype("f4"))
    kept = album.Album.of([((1000, 1000), picture)] * 60)
    assert 5 <= len(kept.pictures) < 60
    assert 4 / 3 * sum(len(each.jpeg) for each in kept.pictures) < 12.5e6
    assert kept.view(0, np.s_[10:50, 20:90], 3).mean() == pytest.approx(500, abs=2)


def test_only_parts_of_one_size_are_pictured():
    assert "none" in plain_model().summary().split("Pictures:")[1].splitlines()[0]
    assert "20 of the good images" in close_up_model().summary()
    picture = album.Picture.of(np.zeros((1, 8, 8), "f4"))
    assert album.Album.of([((8, 8 + n), picture) for n in range(9)]) is None


@pytest.mark.parametrize("degrees", [0, 35])
def test_a_missing_piece_is_shown_in_the_frame_as_it_was_given(degrees, tmp_path):
    assemblies.model().save(tmp_path / "model")
    flawed, sound = (one(0, fault, 9 - 6j, degrees).astype(float) for fault in ("missing", ""))
    shown, gone = fieldscan.expected(flawed, tmp_path / "model"), sound - flawed > 60
    assert shown.shape == FRAME and shown.dtype == np.float32
    assert abs(shown - sound)[gone].mean() < 20 < abs(flawed - sound)[gone].mean() / 4
    assert np.median(abs(shown - sound)[sound > 80]) < 5


def test_a_flaw_that_is_not_found_is_not_expected_either():
    sound, mark = close_up(0), disc((60, 110), 8, (100, 152))
    shown = fieldscan.expected(sound - 25.0 * mark[..., None], close_up_model(), threshold=1e6)
    np.testing.assert_allclose((shown - sound)[mark].mean(axis=0), 0, atol=5)


@pytest.mark.parametrize("fitted", [False, True])
def test_a_texture_is_continued_into_its_flaws_and_is_otherwise_itself(fitted):
    image = as_bytes(surface(0) - 50 * PATCH)
    shown = fieldscan.expected(image, plain_model() if fitted else None)
    assert shown[PATCH].mean() == pytest.approx(surface(0)[PATCH].mean(), abs=4)
    far = ~ndimage.maximum_filter(PATCH, 15)
    np.testing.assert_array_equal(shown[far], image[far])


def test_heights_keep_their_form_their_units_and_their_holes():
    sound = 1e-6 * (surface(0) / 50 + np.indices(SHAPE)[1] / 20)
    sound[:9, :9] = np.nan
    shown = fieldscan.expected(sound - 1e-6 * PATCH, heights=True)
    assert abs((shown - sound)[PATCH].mean()) < 1e-7
    np.testing.assert_array_equal(np.isnan(shown), np.isnan(sound))


def test_spots_of_opposite_sign_are_two_flaws_with_their_own_figures():
    dark, bright = spot(30 + 14j), spot(54 + 14j)
    result = fieldscan.scan(with_marks(one(0), -45 * dark, 45 * bright), assemblies.model())
    assert kinds(result) == ["spot", "spot"]
    np.testing.assert_allclose(sorted(result["intensity"].values), [-45, 45], rtol=0.15)
    np.testing.assert_allclose(result["area"], dark.sum(), rtol=0.25)


def test_print_under_a_flaw_does_not_count():
    mark = spot(CHIPS[1] + 6j, 9)
    result = fieldscan.scan(with_marks(one(0), -70 * mark), assemblies.model())
    assert result["area"].item() == pytest.approx(mark.sum(), rel=0.3)
    assert result["intensity"].item() == pytest.approx(-70, rel=0.15)
    assert result["contrast"].item() == pytest.approx(70, rel=0.2)


def test_the_error_of_a_mask_that_holds_two_things_covers_each():
    noise, known = np.random.default_rng(0).normal(0, 2, SHAPE), np.ones(SHAPE, bool)
    flat = expectation.Expectation(np.s_[:, :], noise[None], known, 1.0)
    flaw, left = Flaw(*np.nonzero(PATCH), "brightness", 1, 9.0), np.indices(SHAPE)[1] < 120
    (_, even), (mean, error) = (
        intensity.measure(flaw, noise + PATCH * depths, ~PATCH, flat)
        for depths in (45, np.where(left, 30, 60))
    )
    assert 2 * even < 10 and mean - 2 * error < 30 < 60 < mean + 2 * error


def test_pictures_serve_a_tiled_image_too():
    def board(seed):
        return np.tile(close_up(seed), (3, 2, 1))

    mark = disc((150, 152), 8, (300, 304))
    image, model = as_bytes(board(0) - 50.0 * mark[..., None]), fit(board, count=10)
    result = fieldscan.scan(image, model, tile_size=150)
    np.testing.assert_array_equal(result["labels"] == 1, mark)


def test_a_spot_in_line_with_a_scratch_is_another_flaw():
    scratch = line((96, 40), (96, 140), width=3)
    result = fieldscan.scan(surface(0) - 45 * (scratch | disc((96, 166), 6)), plain_model())
    assert sorted(kinds(result)) == ["scratch", "spot"]


def test_a_bent_flaw_has_a_point_that_lies_on_it():
    bent = line((40, 60), (150, 128), width=3) | line((150, 128), (40, 196), width=3)
    result = fieldscan.scan(surface(0) - 40 * bent, plain_model()).isel(defect=0)
    assert not bent[round(result["centroid_row"].item()), round(result["centroid_column"].item())]
    assert result["labels"].values[result["point_row"], result["point_column"]] == 1


def test_the_surprise_of_a_flaw_is_graded_by_its_depth():
    depths = np.where(np.indices(SHAPE)[1] < 128, 45, 70) * line((96, 40), (96, 216), width=3)
    result = fieldscan.scan(surface(0) - depths, plain_model())
    surprise = result["surprise"].values
    assert surprise.max() == pytest.approx(result.score)
    assert result.threshold < surprise[96, 50:120].mean() < surprise[96, 136:206].mean()


@pytest.mark.slow
def test_discs_and_lines_on_a_part_are_measured_rightly():
    images = (one(seed, degrees=0) for seed in range(12))
    found, _ = measuring.measure(images, assemblies.model(), np.random.default_rng(0))
    assert len(found) > 40
    assert np.mean([each.is_right for each in found]) >= 0.85
    errors = np.abs([each.errors for each in found])
    assert np.mean(errors <= 2) >= 0.9 and np.mean(errors <= 0.2) < 0.7
