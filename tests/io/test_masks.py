"""ROIs and true masks as people draw them."""

import io

import numpy as np
import pytest
import xarray as xr
from PIL import Image
from scipy import ndimage

from fieldscan import FieldscanError, FieldscanWarning
from fieldscan.api.inputs import load_roi
from fieldscan.evaluate.labels import read_labels, read_mask
from fieldscan.io.images import as_image

Y, X = np.indices((96, 128))
SHAPES = {
    "hole": np.hypot(Y - 40, X - 70) >= 20,
    "disc": np.hypot(Y - 40, X - 70) < 20,
    "scratch": (abs(Y - 20.5 - 0.45 * X) <= 1) & (abs(X - 60) < 40),
}
DISC = SHAPES["disc"]
pytestmark = pytest.mark.filterwarnings("error")


def painted(shape, paint, ground=0):
    return np.where(shape[..., None], paint, ground).astype(np.uint8).squeeze()


def as_jpeg(pixels, quality):
    Image.fromarray(pixels).save(file := io.BytesIO(), "JPEG", quality=quality)
    return np.array(Image.open(file))


def saved(path, pixels):
    path.parent.mkdir(parents=True, exist_ok=True)
    (pixels if isinstance(pixels, Image.Image) else Image.fromarray(pixels)).save(path)
    return path


def with_palette(shape, colours):
    picture = Image.fromarray(shape.astype(np.uint8))
    picture.putpalette(colours)
    return picture


@pytest.mark.parametrize("quality", [30, 50, 75, 90, 95, 100])
@pytest.mark.parametrize("paint", [255, 128, (255, 255, 255)])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_ringing_of_a_jpeg_is_not_paint(tmp_path, shape, paint, quality):
    pixels = as_jpeg(painted(SHAPES[shape], paint), quality)
    for roi in (pixels, pixels / 255, saved(tmp_path / "a.png", pixels)):
        wrong = load_roi(roi) != SHAPES[shape]
        outline = ndimage.morphological_gradient(SHAPES[shape].astype(int), 3) > 0
        assert not wrong[~outline].any() and wrong[outline].mean() < 0.02


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    "draw",
    [
        lambda shape: with_palette(shape, [68, 1, 84, 253, 231, 37]),
        lambda shape: with_palette(shape, [255, 255, 255, 200, 0, 0]),
        lambda shape: with_palette(shape, [90, 90, 90, 200, 200, 200]),
        lambda shape: painted(shape, (253, 231, 37, 255), (68, 1, 84, 255)),
        lambda shape: painted(shape, (0, 0, 0, 255)),
        lambda shape: painted(shape, (20, 20, 20, 255)),
        lambda shape: painted(shape, (0, 128)),
        lambda shape: painted(shape, (255, 255, 255, 255), (255, 255, 255, 0)),
        lambda shape: np.dstack([painted(shape, 255), painted(shape | (X > 5), 255)]),
    ],
)
def test_palettes_and_layers(tmp_path, shape, draw):
    path = saved(tmp_path / "a.png", draw(SHAPES[shape]))
    np.testing.assert_array_equal(read_mask(path), SHAPES[shape])


@pytest.mark.parametrize(
    "classes", [[1, 2, 3], [1, 2, 255], [60, 128, 255], [0.2, 0.5, 1], range(5, 256, 5), [-1, 1]]
)
def test_every_class_counts(classes):
    labels = np.repeat([0, *classes], 4) * np.ones((20, 1), int)
    np.testing.assert_array_equal(load_roi(labels), labels != 0)


@pytest.mark.parametrize(
    ("pixels", "words"),
    [
        (painted(DISC, 255, 255), "leaves nothing out"),
        (painted(DISC, (0, 0, 0, 255)), "dark paint"),
        (painted(DISC, (255, 0, 0), 255), "white ground"),
        ((2 * X).astype(np.uint8), "far from binary"),
        (np.random.default_rng(0).normal(128, 10, X.shape).astype(np.uint8), "far from binary"),
        (ndimage.gaussian_filter(painted(DISC, 255), 6), "far from binary"),
    ],
)
def test_a_doubtful_roi_gets_a_warning(tmp_path, pixels, words):
    with pytest.warns(FieldscanWarning) as caught:
        load_roi(saved(tmp_path / "a.png", pixels))
    assert any("a.png: the ROI" in str(w.message) and words in str(w.message) for w in caught)


def test_an_empty_roi_is_refused(tmp_path):
    with pytest.raises(FieldscanError, match=r"a\.png: the ROI is zero everywhere"):
        load_roi(saved(tmp_path / "a.png", painted(DISC, (9, 0), (200, 0))))


@pytest.mark.parametrize(
    ("pixels", "words"),
    [
        (painted(DISC, 0), "is empty"),
        (painted(DISC, 255, 255), "is all or mostly flaw"),
        (painted(DISC, 0, 255), "is all or mostly flaw"),
        ((2 * X).astype(np.uint8), "is far from binary"),
    ],
)
def test_doubtful_true_masks_get_one_warning(tmp_path, pixels, words):
    for stem, mask in {"a": painted(DISC, 255), "b": pixels, "c": pixels}.items():
        saved(tmp_path / f"test/dent/{stem}.png", painted(DISC, 9))
        saved(tmp_path / f"ground_truth/dent/{stem}_mask.{'jpg' if stem == 'a' else 'png'}", mask)
    with pytest.warns(FieldscanWarning, match=rf"b_mask\.png \(and 1 more\): the mask {words}"):
        assert len(read_labels(tmp_path)) == 3


@pytest.mark.parametrize("dims", [("row", "column"), ("y", "x"), ("x", "y")])
def test_a_dataarray_is_aligned_with_its_image(dims):
    roi = xr.DataArray(DISC, {dims[0]: np.arange(96), dims[1]: np.arange(128)}, dims)
    image = roi.astype(float)
    for like in (image, as_image(image), as_image(as_image(image))):
        for turned in (roi, roi.T, roi[::-1], roi[:, ::-1].T):
            np.testing.assert_array_equal(load_roi(turned, like=like), DISC)
    if "row" in dims:
        np.testing.assert_array_equal(load_roi(roi.T), DISC)
        np.testing.assert_array_equal(load_roi(roi, like=image.T), DISC)
