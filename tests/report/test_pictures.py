import io
import subprocess
import sys
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage.measure import block_reduce

from fieldscan.report.maps import heat_png, recoloured
from fieldscan.report.pictures import draw_pictures
from fieldscan.report.rendering import HOLE_COLOUR, outline, to_screen
from fieldscan.report.shrinking import peaks, shrink
from tests.report.examples import as_image, result_of, scratch_and_ring, with_maps


def noise(shape):
    return np.random.default_rng(0).normal(size=shape)


def red_pixels(files, picture):
    with Image.open(io.BytesIO(files[picture["file"]])) as image:
        assert image.size == (picture["width"], picture["height"])
        pixels = np.asarray(image, int)
    return pixels[..., 0] - pixels[..., 1] > 120


@pytest.mark.filterwarnings("ignore:Mean of empty slice")
@pytest.mark.parametrize("shape", [(37, 53), (37, 53, 3), (3, 2500)])
@pytest.mark.parametrize("factor", [2, 5, 60])
def test_shrinking_averages_the_finite_pixels_however_they_are_chunked(shape, factor):
    values = noise(shape)
    values[:11, 4:17] = np.nan
    expected = block_reduce(values, (factor, factor, 1)[: len(shape)], np.nanmean, cval=np.nan)
    chunked = da.from_array(values, (13, shape[1] // 3 + 1, 1)[: len(shape)])
    np.testing.assert_allclose(shrink(values, factor), expected)
    np.testing.assert_allclose(shrink(chunked, factor), expected)


@pytest.mark.parametrize("shape", [(37, 53), (3, 2500)])
@pytest.mark.parametrize("factor", [2, 5, 60])
def test_peaks_keep_their_height_however_they_are_chunked(shape, factor):
    values = noise(shape).astype(np.float32) - 5
    expected = block_reduce(values, factor, np.max, cval=-np.inf)
    np.testing.assert_array_equal(peaks(values, factor), expected)
    np.testing.assert_array_equal(peaks(da.from_array(values, (13, 470)), factor), expected)


def test_the_contrast_depends_on_neither_the_unit_nor_a_hot_pixel():
    values = noise((90, 90))
    heights = 1e-9 * values - 5e-6
    heights[0, 0] = 1.0
    assert np.abs(to_screen(heights).astype(int) - to_screen(values))[1:].max() <= 2
    assert to_screen(values).std() > 35


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("level", [0.0, 7.0, np.nan])
def test_flat_images_are_grey_and_holes_blue(level):
    values = np.full((4, 4), level)
    values[0, 0] = np.inf
    pixels = to_screen(values)
    assert tuple(pixels[0, 0]) == HOLE_COLOUR
    assert tuple(pixels[1, 1]) == (HOLE_COLOUR if np.isnan(level) else (127, 127, 127))


def test_an_outline_encloses_a_flaw_and_hides_none_of_it():
    mask = scratch_and_ring() > 0
    assert not (outline(mask) & mask).any()
    assert ndimage.binary_fill_holes(outline(mask))[mask].all()
    assert ndimage.binary_fill_holes(outline(np.ones((9, 9), bool))).all()


def test_the_overlay_outlines_all_flaws():
    labels = scratch_and_ring()
    shown, files = draw_pictures(as_image(noise(labels.shape)), result_of(labels), "r/key")
    red = red_pixels(files, shown["overlay"])
    zoom = len(red) // len(labels)
    enclosed = ndimage.binary_fill_holes(red)[zoom // 2 :: zoom, zoom // 2 :: zoom]
    assert enclosed[labels > 0].all()
    assert enclosed.sum() < 4 * np.count_nonzero(labels)


@pytest.mark.parametrize("shape", [(8, 8), (2000, 2400), (16, 30000), (30000, 16), (300, 200, 3)])
def test_one_flawed_pixel_shows_in_small_pictures_of_any_image(shape):
    labels = np.zeros(shape[:2], np.int32)
    labels[-1, -1] = 1
    image = as_image(np.zeros(shape, np.uint8)).chunk(row=1024)
    shown, files = draw_pictures(image, result_of(labels).chunk(row=1024), "r/key")
    red = red_pixels(files, shown["overlay"])
    assert red[-8:, -8:].any()
    assert max(red.shape) <= 1500


def decoded(content, mode):
    return np.asarray(Image.open(io.BytesIO(content)).convert(mode), int)


@pytest.mark.parametrize("shape", [(60, 90), (1300, 2500)])
@pytest.mark.parametrize("chunks", [None, 700])
def test_the_worst_pixel_and_what_was_left_out_show_at_any_size(shape, chunks):
    worst = (shape[0] - 21, shape[1] - 30)
    result = with_maps(result_of(np.zeros(shape)), worst)
    result = result.chunk(row=chunks, column=chunks) if chunks else result
    shown, files = draw_pictures(as_image(np.zeros(shape, np.uint8)), result, "report/a")
    assert (shown["worst"]["row"], shown["worst"]["column"]) == worst
    opacity = decoded(files[f"report/{shown['heat']}"], "RGBA")[..., 3]
    place = np.multiply([shown["worst"]["y"], shown["worst"]["x"]], opacity.shape).astype(int)
    assert np.argwhere(opacity).tolist() == [place.tolist()]
    overlay = decoded(files["report/a.jpg"], "RGB")
    blue = (overlay[..., 2] - overlay[..., 0] > 20).mean(axis=0) > 0.9
    assert np.flatnonzero(blue).tolist() == list(range(blue.sum()))
    assert blue.mean() == pytest.approx(0.2, abs=0.01)


@pytest.mark.parametrize(("height", "red"), [(2.99, False), (3.0, True), (1e6, True)])
def test_the_heat_map_turns_red_at_the_threshold(height, red):
    result = with_maps(result_of(np.zeros((60, 90))), height=height)
    _, files = draw_pictures(as_image(noise((60, 90))), result, "a")
    assert (decoded(files["a-heat.png"], "RGBA")[40, 70, 1] < 100) == red


def test_the_heat_map_is_graded_far_above_the_threshold_and_hides_nothing():
    result = with_maps(result_of(np.zeros((60, 90))))
    result["surprise"][0, :8] = 3 + np.array([-4, -1, 0, 3, 8, 16, 28, 40])
    heat = decoded(draw_pictures(as_image(noise((60, 90))), result, "a")[1]["a-heat.png"], "RGBA")
    assert np.abs(np.diff(heat[0, :8, :3], axis=0)).sum(axis=1).min() > 40
    assert heat[0, :8, 3].min() > 50 and heat[..., 3].max() <= 0.4 * 255


def test_a_heat_map_in_other_colours_gets_the_present_ones():
    levels = np.arange(72, dtype=np.uint8).reshape(8, 9)
    assert recoloured(heat_png(levels, np.full((73, 4), 255, np.uint8))) == heat_png(levels)


def test_the_worst_place_is_the_middle_of_a_shape():
    result = with_maps(result_of(np.zeros((60, 90))), np.s_[10:17, 50:59])
    worst = draw_pictures(as_image(noise((60, 90))), result, "a")[0]["worst"]
    assert (worst["row"], worst["column"]) == (13, 54)


def in_a_fresh_process(code, *arguments):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    root = Path(__file__).parents[2]
    return subprocess.run(command, cwd=root, capture_output=True, text=True, check=True).stdout


DRAW = """
import sys
import numpy as np
import fieldscan.report.html
from fieldscan.report.pictures import draw_pictures
from tests.report.examples import as_image, result_of

image = as_image(np.random.default_rng(0).normal(size=(192, 192)))
print(*draw_pictures(image, result_of(np.zeros(image.shape)), "a")[1], "matplotlib" in sys.modules)
"""


@pytest.mark.slow
def test_drawing_needs_no_matplotlib():
    assert in_a_fresh_process(DRAW).split() == ["a.jpg", "False"]
