"""Arrays and DataArrays that callers pass as images."""

import dask.array
import numpy as np
import pytest
import xarray as xr

from fieldscan import FieldscanError
from fieldscan.io.images import as_image, read_image
from tests.io.files import write_png

COLOUR = np.random.default_rng(0).integers(1, 256, (20, 30, 3), dtype=np.uint8)


@pytest.mark.parametrize("count", [2, 3, 4, 50])
@pytest.mark.parametrize("place", range(3))
@pytest.mark.parametrize(
    "dims", [("part", "row", "column"), ("shot", "y", "x"), ("time", "u", "v")]
)
def test_a_stack_is_never_colour(dims, place, count):
    order = [*dims[1 : place + 1], dims[0], *dims[place + 1 :]]
    stack = xr.DataArray(np.ones((count, 20, 30)), dims=dims).transpose(*order)
    with pytest.raises(FieldscanError, match=f"{count} images along '{dims[0]}'.*scan_stack"):
        as_image(stack)
    assert as_image(stack.isel({dims[0]: [0]})).shape == (20, 30)


@pytest.mark.parametrize("band", [None, 1])
@pytest.mark.parametrize("shape", [(3, 20, 30), (40, 20, 30), (2, 20, 30, 3)])
def test_a_bare_stack_points_to_scan_stack(shape, band):
    for stack in (np.ones(shape), xr.DataArray(np.ones(shape))):
        with pytest.raises(FieldscanError, match="scan_stack"):
            as_image(stack, band=band)


@pytest.mark.parametrize(
    "image",
    [
        xr.DataArray(COLOUR),
        xr.DataArray(COLOUR, dims=("y", "x", "rgb")),
        xr.DataArray(COLOUR, {"k": ["R", "G", "B"]}, ("y", "x", "k")),
        xr.DataArray(COLOUR.T, dims=("band", "column", "row")),
    ],
)
def test_colour_is_known_by_its_name_or_by_having_none(image):
    np.testing.assert_array_equal(as_image(image), COLOUR)


def test_a_line_of_one_row_stays_an_image(tmp_path):
    for line in (COLOUR[:1], COLOUR[:1, :, 0], COLOUR[:, :1, 0]):
        assert as_image(read_image(write_png(tmp_path / "a.png", line))).shape == line.shape


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_nothing_of_a_lazy_image_is_computed(count):
    pixels, calls = np.dstack([COLOUR, COLOUR[..., 0] > 9])[..., -count:], []
    source = dask.array.from_array(pixels, chunks=(10, 10, -1))
    image = as_image(source.map_blocks(lambda b: calls.append(1) or b, meta=pixels[:0]), nodata=7)
    assert not calls
    np.testing.assert_array_equal(image, as_image(pixels, nodata=7))


def test_an_array_may_be_persisted_on_a_cluster():
    distributed = pytest.importorskip("distributed")
    pixels = np.dstack([COLOUR, COLOUR[..., 0] > 9])
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None):
        persisted = dask.array.from_array(pixels, chunks=(10, 10, -1)).persist()
        np.testing.assert_array_equal(as_image(persisted), as_image(pixels))


def test_a_flag_is_not_silently_taken_for_transparency():
    heights = COLOUR[..., 0].astype(float)
    with pytest.raises(FieldscanError, match="--band"):
        as_image(np.dstack([heights, heights > 200]))
    image = as_image(np.dstack([heights, heights > 9]))
    assert "band 2 is taken for transparency" in image.attrs["warnings"][0]
    xr.testing.assert_identical(as_image(image), image)


def test_a_masked_array_keeps_its_precision():
    heights = np.ma.masked_greater(1e3 + 1e-7 * COLOUR[..., 0], 1e3 + 2e-5)
    np.testing.assert_array_equal(as_image(heights), heights.filled(np.nan))
