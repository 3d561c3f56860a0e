"""TIFF as its specification, GDAL and ImageJ have it."""

import struct

import numpy as np
import pytest
import tifffile

from fieldscan import FieldscanError
from fieldscan.io import tiff_windows, windows
from fieldscan.io.images import count_pages, read_image
from tests.io.files import cut

GREY = np.random.default_rng(0).integers(1, 256, (64, 96), dtype=np.uint8)
HEIGHTS = GREY.astype("f4") - 300


@pytest.fixture(params=["whole", "lazy"])
def path(request, tmp_path, monkeypatch, caplog):
    if request.param == "lazy":
        monkeypatch.setattr(windows, "LAZY_PIXELS", 1000)
        monkeypatch.setattr(windows, "CHUNK_SIDE", 32)
    yield tmp_path / "a.tif"
    assert not caplog.get_records("call")


def assert_read_as(path, expected, **options):
    assert count_pages(path) == 1
    image = read_image(path, **options)
    np.testing.assert_array_equal(image, expected)
    return " ".join(image.attrs.get("warnings", ()))


@pytest.mark.parametrize(
    "layout", [{"subfiletype": 1}, {"subfiletype": 1, "subifds": 1}, {"subifds": 1}]
)
def test_a_thumbnail_may_come_first(path, layout):
    with tifffile.TiffWriter(path) as tiff:
        tiff.write(GREY[::3, ::3], metadata=None, **layout)
        tiff.write(GREY, metadata=None)
    assert_read_as(path, GREY)
    cut(path, 1000 / path.stat().st_size)
    if "subfiletype" in layout:
        with pytest.raises(FieldscanError, match="truncated"):
            read_image(path)


def test_a_pyramid_is_one_image_but_a_smaller_page_is_another(path):
    with tifffile.TiffWriter(path) as tiff:
        tiff.write(GREY, subifds=1, metadata=None)
        tiff.write(GREY[::2, ::2], subfiletype=1, metadata=None)
    assert_read_as(path, GREY)
    tifffile.imwrite(path, GREY[:32, :48], append=True, metadata=None)
    np.testing.assert_array_equal(read_image(path, 1), GREY[:32, :48])


def test_without_a_photometric_tag_zero_is_black(path):
    tifffile.imwrite(path, GREY, byteorder="<")
    entry = struct.pack("<HHI", 262, 3, 1)
    path.write_bytes(path.read_bytes().replace(entry, struct.pack("<HHI", 263, 3, 1), 1))
    assert_read_as(path, GREY)


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_missing_tiles_are_holes(path, compression):
    tiles = [GREY[i : i + 32, j : j + 32] for i in (0, 32) for j in (0, 32, 64)]
    tiles[1] = None
    layout = {"shape": GREY.shape, "dtype": "u1", "tile": (32, 32), "compression": compression}
    tifffile.imwrite(path, iter(tiles), **layout)
    expected = GREY.astype(float)
    expected[:32, 32:64] = np.nan
    assert_read_as(path, expected)


def test_a_transparency_mask_makes_holes(path):
    with tifffile.TiffWriter(path) as tiff:
        tiff.write(GREY, metadata=None)
        tiff.write(GREY > 9, subfiletype=4, photometric="mask", metadata=None)
    assert_read_as(path, np.where(GREY > 9, GREY, np.nan))


@pytest.mark.parametrize(
    ("tag", "stored"),
    [
        ("-3.402823e+38", np.finfo("f4").min),
        ("-3,40282346638529e+038", np.finfo("f4").min),
        ("-1.7976931348623157e+308", np.finfo("f4").min),
        ("-9999,9", -9999.9),
        (" -9999 ", -9999),
        ("nan", np.nan),
        ("", np.nan),
    ],
)
def test_the_no_data_tag_however_it_is_spelt(path, tag, stored):
    heights = np.where(GREY < 9, np.float32(stored), HEIGHTS)
    tifffile.imwrite(path, heights, extratags=[(42113, "s", 0, tag)])
    assert_read_as(path, np.where(GREY < 9, np.nan, HEIGHTS))


@pytest.mark.parametrize("values", [HEIGHTS, GREY.astype("u2"), GREY])
def test_imagej_inverts_only_its_display(path, values):
    tifffile.imwrite(path, values, photometric=0, metadata=None, description="ImageJ=1.54f\n")
    assert not assert_read_as(path, values)


def test_heights_are_never_negated(path):
    tifffile.imwrite(path, HEIGHTS, photometric="miniswhite")
    assert "min-is-white" in assert_read_as(path, HEIGHTS)


@pytest.mark.parametrize("planar", ["contig", "separate"])
def test_only_a_band_that_is_declared_alpha_is_transparency(path, planar):
    def write(bands, extras):
        stored = np.stack(bands, axis=-1 if planar == "contig" else 0).astype("f4")
        tifffile.imwrite(path, stored, photometric=1, planarconfig=planar, extrasamples=extras)

    write([HEIGHTS, GREY > 200], ["unspecified"])
    assert "--band" in assert_read_as(path, HEIGHTS)
    assert not assert_read_as(path, GREY > 200, band=2)
    write([HEIGHTS, 0 * GREY, GREY > 9], ["unspecified", "unassalpha"])
    assert_read_as(path, np.where(GREY > 9, HEIGHTS, np.nan))
    write([GREY] * 3 + [HEIGHTS], ["unspecified"] * 3)
    assert_read_as(path, HEIGHTS, band=4)
    with pytest.raises(FieldscanError, match="4 bands; pick one"):
        read_image(path)


def test_premultiplied_alpha_does_not_darken(path):
    alpha = np.where(GREY > 99, 65535, 65535 // 5).astype("u2")
    grey = 5 * GREY.astype("u2")
    stored = np.dstack([np.where(GREY > 99, grey, GREY), alpha])
    tifffile.imwrite(path, stored, photometric="minisblack", extrasamples=["assocalpha"])
    assert_read_as(path, grey)


def test_a_point_cloud_is_no_colour_picture(path):
    y, x = np.indices(GREY.shape)
    points = np.dstack([x + 5, y + 9, 500 + GREY / 99]).astype("f4") * (GREY > 9)[..., None]
    tifffile.imwrite(path, points, photometric="rgb")
    with pytest.raises(FieldscanError, match="--band 3"):
        read_image(path)
    assert_read_as(path, np.where(GREY > 9, points[..., 2], np.nan), band=3, nodata=0)
    for bands, warned in ((np.dstack([x + y] * 3) * [1, 2, 3], False), (-points[..., ::-1], True)):
        tifffile.imwrite(path, bands.astype("f4"), photometric="rgb")
        assert ("negative" in assert_read_as(path, bands)) == warned


@pytest.mark.parametrize(("compression", "decodings"), [(None, 0), ("zlib", 1)])
def test_one_strip_is_mapped_or_decoded_once(path, monkeypatch, compression, decodings):
    calls, read = [], tiff_windows._SegmentReader.read
    monkeypatch.setattr(tiff_windows._SegmentReader, "read", lambda *a: calls.append(a) or read(*a))
    tifffile.imwrite(path, HEIGHTS, rowsperstrip=64, compression=compression, byteorder=">")
    image = read_image(path)
    for top in (0, 20, 40):
        np.testing.assert_array_equal(image[top : top + 24, 9:50], HEIGHTS[top : top + 24, 9:50])
    assert len(calls) == decodings
