"""Colour fields, and fitted models that simulate in colour."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fieldscan
from fieldscan import ColourField, FieldModel, FieldscanError
from fieldscan.cli import main
from fieldscan.io.images import read_image
from fieldscan.models.field import cut_out

STREAKS, GRAIN = FieldModel({(0, -1): 0.6}, 16.0, 0.0), FieldModel({(-1, 0): 0.5}, 3.0, 0.0)
BROWN = ColourField([STREAKS, GRAIN], [[1.3, 1], [1, -0.6], [0.6, 0.4]], (170, 120, 70))


def covariances(image, down=0, right=0):
    """Between the bands of a pixel and those of its neighbour."""
    image = image - image.mean(axis=(0, 1))
    products = np.einsum("rca,rcb->ab", image, np.roll(image, (down, right), (0, 1)))
    return products / image[..., 0].size


@pytest.fixture(scope="module")
def model():
    return fieldscan.fit([cut_out(BROWN, (96, 96), seed).round() for seed in range(30)])


@pytest.mark.parametrize("given", [0.8, -0.5, 1, [[4, 1, 0], [1, 1, -0.5], [0, -0.5, 2]]])
def test_bands_have_the_fields_law_and_the_asked_correlation(given):
    image = ColourField.correlated(STREAKS, given, mean=(1, 2, 3)).simulate((400, 400), 0)
    expected = 25 * np.where(np.eye(3) * np.isscalar(given), 1, given)  # 16 / (1 - 0.6^2)
    assert_allclose(covariances(image), expected, rtol=0.03, atol=0.6)
    assert_allclose(covariances(image, 0, 1), 0.6 * expected, rtol=0.03, atol=0.6)
    assert_allclose(image.mean(axis=(0, 1)), [1, 2, 3], atol=0.2)


@pytest.mark.parametrize(
    "make",
    [
        lambda: ColourField.correlated(STREAKS, -0.6),
        lambda: ColourField.correlated(STREAKS, 1.1),
        lambda: ColourField.correlated(STREAKS, np.nan),
        lambda: ColourField.correlated(STREAKS, np.triu(np.ones((3, 3)))),
        lambda: ColourField.correlated(STREAKS, 0.5, mean=(1, 2)),
        lambda: ColourField([STREAKS], np.eye(3)),
        lambda: ColourField(STREAKS, "red"),
    ],
)
def test_an_impossible_colour_field_is_refused(make):
    with pytest.raises(FieldscanError):
        make()


def test_a_fitted_model_has_the_colours_and_the_texture_of_each(model):
    own, true = model.simulate((400, 400), 0), cut_out(BROWN, (400, 400), 1)
    assert_allclose(own.mean(axis=(0, 1)), BROWN.mean, atol=0.3)
    for step in (0, 0), (0, 1), (1, 0):
        assert_allclose(covariances(own, *step), covariances(true, *step), rtol=0.06, atol=1)


def test_a_colour_model_passes_its_own_images(model):
    results = [fieldscan.scan(model.simulate((96, 96), seed).round(), model) for seed in range(40)]
    assert np.mean([result.attrs["status"] == "defective" for result in results]) <= 0.15


def test_the_colours_are_saved_and_written(model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model.save("model")
    loaded = fieldscan.load_model("model")
    assert_array_equal(loaded.simulate((8, 8), 0), model.simulate((8, 8), 0))
    line = "simulate -o set --count 1 --train 0 --size 96 96 --effect cover"
    assert main([*line.split(), "--model", "model"]) == 0
    image = read_image("set/test/good/000.png").values
    assert image.dtype == np.uint8
    assert_allclose(image.mean(axis=(0, 1)), BROWN.mean, atol=1)

    assert main([*line.split(), "--colour", "0.7"]) == 0
    pixels = read_image("set/test/good/000.png").values.reshape(-1, 3)
    assert_allclose(np.corrcoef(pixels.T), 0.7 + 0.3 * np.eye(3), atol=0.05)
    assert main([*line.split(), "--colour", "0.7", "--model", "model"]) == 2


@pytest.mark.filterwarnings("ignore:too few good images")
def test_a_tint_with_holes_and_an_roi_keeps_its_one_field():
    tint = ColourField([STREAKS], [[1.5], [1], [0.5]], (150, 100, 50))
    images = np.array([tint.simulate((64, 64), seed) for seed in range(3)])
    images[:, 10:14, 10:14], images[:, :, 50:] = np.nan, 255
    drawn = fieldscan.fit(list(images), roi=np.indices((64, 64))[1] < 48).simulate((64, 64), 0)
    assert_allclose(drawn[..., 0], 3 * drawn[..., 2], atol=0.5)
