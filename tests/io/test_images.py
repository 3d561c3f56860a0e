import numpy as np
import pytest
import tifffile
import xarray as xr
from PIL import Image, ImageOps

from fieldscan import FieldscanError
from fieldscan.io.images import count_pages, read_image
from tests.io.files import ENCODINGS, with_channels, write_png

GREY = np.random.default_rng(0).integers(0, 256, (37, 53), dtype=np.uint8)
DEEP_COLOUR = np.random.default_rng(1).integers(29900, 30100, (37, 53, 3), dtype=np.uint16)


@pytest.mark.parametrize("name", ENCODINGS)
def test_every_encoding_gives_the_same_picture(tmp_path, name):
    ENCODINGS[name](tmp_path / name, GREY)
    image = read_image(tmp_path / name)
    assert image.dims == ("row", "column")
    np.testing.assert_array_equal(image, GREY)
    assert image.dtype.isnative and image.dtype != np.float16
    assert image.data.flags.c_contiguous and image.data.flags.writeable
    assert count_pages(tmp_path / name) == 1


def write_netpbm(path, values):
    magic = "P5" if values.ndim == 2 else "P6"
    largest = 4095 if values.max() < 4096 else 65535
    header = f"{magic} {values.shape[1]} {values.shape[0]} {largest}\n"
    path.write_bytes(header.encode() + values.astype(">u2").tobytes())


@pytest.mark.parametrize("values", [DEEP_COLOUR, DEEP_COLOUR[..., 0], DEEP_COLOUR[..., 0] >> 4])
@pytest.mark.parametrize(
    ("name", "write"), [("a.png", write_png), ("a.tif", tifffile.imwrite), ("a.pnm", write_netpbm)]
)
def test_deep_images_keep_their_counts(tmp_path, values, name, write):
    write(tmp_path / name, values)
    image = read_image(tmp_path / name)
    assert image.dtype == np.uint16
    assert image.dims == ("row", "column", "channel")[: values.ndim]
    np.testing.assert_array_equal(image, values)


def test_planar_colour_comes_back_with_channels_last(tmp_path):
    planes = np.moveaxis(DEEP_COLOUR, 2, 0)
    tifffile.imwrite(tmp_path / "a.tif", planes, photometric="rgb", planarconfig="separate")
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif"), DEEP_COLOUR)


@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.bmp", "a.pbm"])
def test_one_bit_images_are_black_and_white(tmp_path, name):
    Image.fromarray(GREY > 99).save(tmp_path / name)
    np.testing.assert_array_equal(read_image(tmp_path / name), 255 * (GREY > 99))


@pytest.mark.parametrize("colours", [1, 3])
@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_transparent_pixels_are_holes(tmp_path, name, colours):
    pixels = with_channels(GREY, colours, alpha=True)
    pixels[5:9, 20:30, -1] = 0
    pixels[5:9, 20:30, 0] = 7  # a colour that cannot be seen does not make the image coloured
    Image.fromarray(pixels).save(tmp_path / name)
    expected = np.where(pixels[..., -1] == 0, np.nan, GREY)
    np.testing.assert_array_equal(read_image(tmp_path / name), expected)


@pytest.mark.parametrize("name", ["a.png", "a.gif"])
def test_a_transparent_palette_entry_is_a_hole(tmp_path, name):
    Image.fromarray(GREY).convert("P").save(tmp_path / name, transparency=9)
    np.testing.assert_array_equal(read_image(tmp_path / name), np.where(GREY == 9, np.nan, GREY))


def test_the_no_data_value_of_a_tiff_is_a_hole(tmp_path):
    heights = GREY.astype(np.int16) - 100
    heights[3, 4] = -9999
    tifffile.imwrite(tmp_path / "a.tif", heights, extratags=[(42113, "s", 0, "-9999")])
    expected = np.where(heights == -9999, np.nan, heights)
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif"), expected)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("name", ["a.jpg", "a.png", "a.tif"])
def test_images_are_read_as_a_viewer_shows_them(tmp_path, name, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(GREY).save(tmp_path / name, exif=exif, compression="tiff_lzw")
    with Image.open(tmp_path / name) as picture:
        shown = np.asarray(ImageOps.exif_transpose(picture))
    assert shown.shape == (GREY.T.shape if orientation > 4 else GREY.shape)
    np.testing.assert_array_equal(read_image(tmp_path / name), shown)


def test_three_pages_are_not_three_colours(tmp_path):
    pages = np.moveaxis(DEEP_COLOUR, 2, 0)
    tifffile.imwrite(tmp_path / "a.tif", pages, photometric="minisblack")
    assert count_pages(tmp_path / "a.tif") == 3
    for page, expected in enumerate(pages):
        np.testing.assert_array_equal(read_image(tmp_path / "a.tif", page), expected)
    assert not read_image(tmp_path / "a.tif", 0).attrs
    assert "first of its 3 pages" in read_image(tmp_path / "a.tif").attrs["warnings"][0]
    with pytest.raises(FieldscanError, match="no page 4"):
        read_image(tmp_path / "a.tif", 3)


def test_pages_may_differ_and_thumbnails_are_not_pages(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        tiff.write(GREY)
        tiff.write(GREY[::4, ::4], subfiletype=1)
        tiff.write(DEEP_COLOUR[:20])
    assert count_pages(tmp_path / "a.tif") == 2
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif", 1), DEEP_COLOUR[:20])


def test_netcdf_keeps_coordinates_units_and_holes(tmp_path):
    heights = GREY * 0.25 - 30
    heights[10:12, 3:9] = np.nan
    y, x = 5 - 0.1 * np.arange(37), 0.2 * np.arange(53)
    dataset = xr.Dataset(
        {"height": (("time", "y", "x"), heights[None], {"units": "um"}), "gain": 2.0},
        {"y": ("y", y, {"units": "mm"}), "x": ("x", x, {"units": "mm"})},
    )
    packed = {"height": {"dtype": "int16", "scale_factor": 0.25, "_FillValue": -32768}}
    dataset.to_netcdf(tmp_path / "a.nc", engine="h5netcdf", encoding=packed)
    expected = xr.DataArray(
        heights,
        {"row": ("row", y, {"units": "mm"}), "column": ("column", x, {"units": "mm"})},
        name="image",
        attrs={"units": "um"},
    )
    xr.testing.assert_identical(read_image(tmp_path / "a.nc"), expected)


def test_netcdf_axes_are_recognised_by_name(tmp_path):
    stored = xr.DataArray(DEEP_COLOUR.T, dims=("band", "column", "row"), name="z")
    stored.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    np.testing.assert_array_equal(read_image(tmp_path / "a.nc"), DEEP_COLOUR)


def test_a_file_without_a_suffix_is_recognised_by_its_content(tmp_path):
    np.testing.assert_array_equal(read_image(write_png(tmp_path / "frame", GREY)), GREY)
