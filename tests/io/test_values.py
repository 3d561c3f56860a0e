"""No-data values and bands."""

import numpy as np
import pytest
import xarray as xr

from fieldscan import FieldscanError
from fieldscan.io.images import as_image, read_image


@pytest.mark.parametrize(
    ("dtype", "stored", "named"),
    [
        ("u2", 0, 0),
        ("u2", 65535, 65535),
        ("i2", -9999, -9999.0),
        ("i4", -(2**31), -2.14748e9),
        ("f4", -9999.9, -9999.9),
        ("f8", np.float32(-9999.9), -9999.9),
        ("f4", np.finfo("f4").min, -3.4e38),
        ("f8", np.finfo("f8").max, 1.79769e308),
    ],
)
def test_the_no_data_value_and_no_other_is_a_hole(dtype, stored, named):
    pixels = np.arange(1, 31).reshape(5, 6).astype(dtype)
    expected = pixels.astype(float)
    pixels[2, 3], expected[2, 3] = stored, np.nan
    np.testing.assert_array_equal(as_image(pixels, nodata=named), expected)


def test_a_colour_with_one_empty_channel_is_no_hole():
    pixels = np.full((4, 4, 3), (0, 50, 60), np.uint8)
    pixels[1, 1] = 0
    assert as_image(pixels, nodata=0).isnull().sum() == 3


@pytest.mark.parametrize("count", [2, 3, 4, 7])
def test_a_band_is_picked_once(tmp_path, count):
    pixels = np.random.default_rng(0).integers(0, 9, (16, 18, count), np.uint8)
    np.save(tmp_path / "a.npy", pixels)
    image = read_image(tmp_path / "a.npy", band=2, nodata=5)
    np.testing.assert_array_equal(image, np.where(pixels[..., 1] == 5, np.nan, pixels[..., 1]))
    xr.testing.assert_identical(as_image(image, band=2, nodata=5), image)
    with pytest.raises(FieldscanError, match=f"a.npy: there is no band 9; it has only {count}"):
        read_image(tmp_path / "a.npy", band=9)


@pytest.mark.parametrize("choice", [{"band": 0}, {"band": 1.5}, {"nodata": "none"}])
def test_impossible_choices_are_refused(choice):
    with pytest.raises(FieldscanError, match="must be"):
        as_image(np.ones((4, 4)), **choice)
