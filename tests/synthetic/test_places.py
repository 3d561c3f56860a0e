import numpy as np
import pytest
from scipy import ndimage

from fieldscan.synthetic.places import find_part, find_place
from fieldscan.synthetic.shapes import disc

Y, X = np.indices((203, 261))
RADIUS = np.hypot(Y - 100, X - 130)
GRAIN = np.random.default_rng(0).normal(0, 5, Y.shape)


@pytest.mark.parametrize("part", [RADIUS < 80, (RADIUS < 90) & (RADIUS > 20), abs(Y - 100) < 60])
@pytest.mark.parametrize("backdrop", [10, 250, (150, 100, 50)], ids=["dark", "bright", "coloured"])
def test_a_part_is_told_from_its_backdrop(part, backdrop):
    image = np.where(part[..., None], 100, np.array(backdrop)) + GRAIN[..., None]
    image[:5, :5] = np.nan
    found = find_part(image.squeeze())
    assert not (found & ~part).any()
    assert found[ndimage.binary_erosion(part, iterations=14)].all()


@pytest.mark.parametrize("radius", [95, 300], ids=["on a backdrop as bright", "filling the frame"])
def test_a_part_is_not_taken_for_the_backdrop_of_its_own_cavity(radius):
    part, cavity = radius > RADIUS, RADIUS < 45
    image = np.where(cavity, 20, 180) + np.where(part & ~cavity, 1, 0.3) * GRAIN
    assert find_part(image)[ndimage.binary_erosion(part, iterations=14)].all()


def test_a_part_of_many_greys_is_told_by_its_outline():
    part = RADIUS < 70
    greys = 20 + 0.9 * abs(7 * X % 400 - 200)
    image = np.where(part, greys + GRAIN, 200 + 0.3 * GRAIN)
    found = find_part(image)
    assert found[ndimage.binary_erosion(part, iterations=14)].all()
    assert not found[RADIUS > 90].any()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "image",
    [
        GRAIN,
        GRAIN + 3 * X,
        GRAIN - RADIUS**2 / 100,
        GRAIN + 100 * (X // 30 % 2),
        GRAIN + 100 * (RADIUS < 20),
        np.zeros(Y.shape),
        np.full(Y.shape, np.nan),
        GRAIN[:3, :3],
    ],
    ids=["grain", "tilt", "vignette", "stripes", "a mark", "flat", "holes", "tiny"],
)
def test_a_surface_that_fills_the_frame_has_no_backdrop(image):
    assert find_part(image).all()


def test_chance_encloses_no_part_in_small_images_of_noise():
    assert all(map(np.all, map(find_part, np.random.default_rng(0).normal(100, 5, (300, 96, 96)))))


def test_places_are_even_over_what_is_allowed_and_never_outside():
    allowed, rng = (X < 20) | ((X >= 241) & (Y < 50)), np.random.default_rng(0)
    places = [find_place(allowed, lambda rng: disc(5), rng) for _ in range(300)]
    assert all(allowed[window][stamp].sum() == 21 for window, stamp in places)
    share = np.mean([window[1].start > 200 for window, _ in places])
    assert share == pytest.approx(46 / (46 + 199), abs=0.07)
    assert find_place(allowed, lambda rng: disc(21), rng) is None
    assert find_place(allowed & False, lambda rng: disc(1), rng) is None
