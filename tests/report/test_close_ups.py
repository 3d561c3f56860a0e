import io

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from fieldscan.report.close_ups import LARGEST_WINDOW, MAX_CLOSE_UPS, draw_close_ups
from fieldscan.report.rendering import HOLE_COLOUR
from tests.report.examples import as_image, result_of

pytestmark = pytest.mark.filterwarnings("error")

# A square of 16 pixels amid 48 fills its window exactly, and is enlarged five times.
LABELS = np.pad(np.ones((16, 16), int), 16)
FLAW, GROUND = np.s_[100:140, 100:140], np.s_[10:50, 10:50]


def drawn(values, sound, labels=LABELS, **attrs):
    """Give the pictures, the three panels of the first, and the windows that were asked for."""
    windows = []

    def expected(window):
        windows.append(window)
        return np.asarray(sound[window], np.float32)

    image = as_image(values).assign_attrs(attrs)
    pictures, files = draw_close_ups(image, result_of(labels), expected, "r/key")
    assert list(files) == [picture["file"] for picture in pictures]
    panels = []
    for picture in pictures[:1]:
        pixels = np.asarray(Image.open(io.BytesIO(files[picture["file"]])), int)
        assert pixels.shape == (picture["height"], picture["width"], 3)
        side = (picture["width"] - 8) // 3
        panels = [pixels[:, n * (side + 4) :][:, :side] for n in range(3)]
    return pictures, panels, windows


def colours(panels, place):
    return np.array([panel[place].mean(axis=(0, 1)) for panel in panels])


def is_red(panel):
    return panel[..., 0] - panel[..., 1] > 120


@pytest.mark.parametrize(
    ("dtype", "level", "step", "attrs", "words"),
    [
        (np.uint8, 100, -40, {}, "40 grey levels"),
        (np.uint16, 30000, 12500, {}, "12500 grey levels"),
        (np.float64, 1e-3, -2.5e-6, {"units": "m"}, "2.5e-06 m"),
        (np.float32, -7, 0.125, {}, "0.125"),
    ],
)
def test_two_panels_share_a_scale_and_the_third_is_signed(dtype, level, step, attrs, words):
    sound = np.full(LABELS.shape, level, dtype)
    (picture,), panels, _ = drawn((sound + step * LABELS).astype(dtype), sound, **attrs)
    assert (picture["id"], picture["range"]) == (1, f"\N{PLUS-MINUS SIGN}{words}")
    flaw, ground = (255, 0) if step > 0 else (0, 255)
    np.testing.assert_allclose(colours(panels, FLAW)[:, 0], [flaw, ground, flaw], atol=2)
    np.testing.assert_allclose(colours(panels, GROUND)[:, 0], [ground, ground, 127], atol=2)


def test_a_difference_in_colour_keeps_its_hue_and_a_hole_is_blue():
    sound = np.full((*LABELS.shape, 3), 100.0)
    values = sound + LABELS[..., None] * [-20, 0, 10]
    values[:12, :12] = np.nan
    values[-1, -1] = sound[-1, -1] = np.inf
    _, panels, _ = drawn(values, sound)
    meant = [(0, 170, 255), (170, 170, 170), (0, 127, 191)]
    np.testing.assert_allclose(colours(panels, FLAW), meant, atol=2)
    np.testing.assert_allclose(colours(panels, GROUND)[::2], [HOLE_COLOUR] * 2, atol=2)


def test_a_flaw_sets_its_own_range_and_has_the_only_outline():
    labels = LABELS.copy()
    labels[2:6, 2:6] = 2
    pictures, panels, _ = drawn(np.choose(labels, [0.0, 3, 90]), 0 * labels, labels)
    assert [picture["range"][1:] for picture in pictures] == ["3", "90"]
    assert not is_red(panels[0]).any() and not is_red(panels[1]).any()
    enclosed = np.argwhere(ndimage.binary_fill_holes(is_red(panels[2])))
    assert (enclosed.min(), enclosed.max()) == (80 - 4, 159 + 4)


@pytest.mark.parametrize("flaws", [0, 500])
def test_only_the_worst_flaws_cost_anything(flaws):
    labels = np.zeros((50, 1000), int)
    labels[25, : 2 * flaws : 2] = np.arange(1, flaws + 1)
    pictures, _, windows = drawn(labels, labels, labels)
    assert [picture["id"] for picture in pictures] == [*range(1, min(flaws, MAX_CLOSE_UPS) + 1)]
    assert len(windows) == len(pictures)


def test_of_a_huge_ring_a_part_is_shown_and_not_its_sound_middle():
    labels = np.pad(np.zeros((2400, 2600), np.uint8), 3, constant_values=1)
    (picture,), panels, (window,) = drawn(as_image(labels).chunk(1000).data, 0 * labels, labels)
    assert labels[window].shape == (LARGEST_WINDOW, LARGEST_WINDOW)
    assert not picture["whole"] and labels[window].any() and panels[2].max() > 250


@pytest.mark.parametrize("shape", [(8, 8), (16, 30000), (30000, 16), (300, 200, 3)])
def test_a_flawed_pixel_in_a_corner_shows_in_any_image(shape):
    labels = np.zeros(shape[:2], int)
    labels[-1, -1] = 1
    values = np.zeros(shape, np.uint8)
    values[-1, -1] = 9
    (picture,), panels, (window,) = drawn(values, 0 * values, labels)
    assert window == tuple(slice(max(side - 33, 0), side) for side in labels.shape)
    assert picture["whole"] and 240 <= panels[0].shape[1] < 480 and is_red(panels[2]).any()
