"""Every picture is read, or named with its format and a remedy; none is passed over in silence."""

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

from fieldscan import FieldscanError, FieldscanWarning
from fieldscan.batch import scan_folder
from fieldscan.io.discovery import find_images
from fieldscan.io.images import as_image, read_image
from tests.io.files import ENCODINGS, write_png

GREY = np.random.default_rng(0).integers(0, 256, (40, 60), dtype=np.uint8)
TWELVE_BITS = np.random.default_rng(1).integers(2000, 2100, (40, 60, 3), dtype=np.uint16)
HEIC = b"\0\0\0\x18ftypheic\0\0\0\0mif1heic" + bytes(500)


@pytest.mark.parametrize("values", [TWELVE_BITS, TWELVE_BITS[..., 0].copy()], ids=["rgb", "grey"])
@pytest.mark.parametrize(
    ("name", "encode", "options"),
    [
        ("a.jp2", imagecodecs.jpeg2k_encode, {"bitspersample": 12}),
        ("a.avif", imagecodecs.avif_encode, {"bitspersample": 12, "level": 100}),
        ("a.jxl", imagecodecs.jpegxl_encode, {"bitspersample": 12, "lossless": True}),
        ("a.jls", imagecodecs.jpegls_encode, {}),
    ],
)
def test_twelve_bits_keep_their_counts(tmp_path, values, name, encode, options):
    (tmp_path / name).write_bytes(encode(values, **options))
    np.testing.assert_array_equal(read_image(tmp_path / name), values)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_an_avif_is_read_upright(tmp_path, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(GREY).save(tmp_path / "a.avif", exif=exif, quality=100)
    shown = ImageOps.exif_transpose(Image.open(tmp_path / "a.avif"))
    np.testing.assert_array_equal(read_image(tmp_path / "a.avif"), shown.convert("L"))


def test_older_formats_are_read(tmp_path):
    Image.fromarray(GREY).save(tmp_path / "a.pcx")
    Image.fromarray(GREY).save(tmp_path / "a.tga", compression="tga_rle")
    header = np.array([0x59A66A95, 60, 40, 8, GREY.size, 1, 0, 0], ">u4")
    (tmp_path / "b.ras").write_bytes(header.tobytes() + GREY.tobytes())
    np.testing.assert_array_equal([read_image(e.file) for e in find_images(tmp_path)], [GREY] * 3)


def test_an_animation_is_not_read_in_part_and_a_large_header_not_decoded(tmp_path, monkeypatch):
    (tmp_path / "a.jxl").write_bytes(imagecodecs.jpegxl_encode(np.stack([GREY] * 5)))
    with pytest.raises(FieldscanError, match="animation"):
        read_image(tmp_path / "a.jxl")
    (tmp_path / "a.jxl").write_bytes(imagecodecs.jpegxl_encode(TWELVE_BITS, lossless=True)[:-99])
    with pytest.raises(FieldscanError, match="40 x 60 pixels"):
        read_image(tmp_path / "a.jxl", max_pixels=100)


@pytest.mark.parametrize("name", ENCODINGS)
def test_a_picture_is_found_whatever_its_name(tmp_path, name):
    ENCODINGS[name](tmp_path / name, GREY)
    (tmp_path / name).rename(tmp_path / "frame.0001")
    (entry,) = find_images(tmp_path)
    np.testing.assert_array_equal(read_image(entry.file), GREY)


def test_what_is_not_read_gets_a_row_with_its_format_and_a_remedy(tmp_path):
    files = {"a.HEIC": HEIC, "b": HEIC, "c.jpg": HEIC, "d.exr": b"v/1\x01", "e.raw": bytes(99)}
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    tifffile.imwrite(tmp_path / "f.NEF", GREY)  # a preview, with which such files start
    summary = scan_folder(tmp_path, tmp_path / "out", workers=1, report=False)
    assert (summary.clean, summary.defective, summary.failed) == (0, 0, 6)
    rows = (tmp_path / "out/images.csv").read_text().splitlines()[1:]
    for row, name in zip(rows, ["HEIC"] * 3 + ["OpenEXR", "raw pixels", "camera raw"], strict=True):
        assert name in row and "export it as a TIFF" in row


@pytest.mark.filterwarnings("error")
def test_what_may_hold_images_is_named_and_notes_are_not(tmp_path):
    write_png(tmp_path / "a.png", GREY)
    for name, text in {"BMW.md": "BMW door, night shift", "P1": "P1 of 3", "a.xlsx": "PK"}.items():
        (tmp_path / name).write_text(text)
    assert len(find_images(tmp_path)) == 1
    with pytest.warns(FieldscanWarning, match=r"\.xlsx are not read"):
        find_images(tmp_path, heights=True)
    for name in ("b.png.done", "c.tmp", "d.mp4", "e.npz"):
        write_png(tmp_path / name, GREY) if name < "d" else (tmp_path / name).write_bytes(b"PK")
    with pytest.warns(FieldscanWarning) as caught:
        assert len(find_images(tmp_path)) == 1
    assert "b.png.done and 1 more" in str(caught[0].message)
    assert ".mp4, .npz are not read" in str(caught[1].message)


def test_a_preview_is_not_scanned_in_place_of_the_data(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", GREY, extratags=[(61234, "B", 40000, bytes(40000))])
    Image.fromarray(GREY).save(tmp_path / "a.jpg", extra=b"\xff\xe1\0\x0aFLIR\0\1\0\0")
    for name in ("a.tif", "a.jpg"):
        with pytest.raises(FieldscanError, match=r"preview.*export"):
            read_image(tmp_path / name)
    tifffile.imwrite(tmp_path / "a.tif", GREY, iccprofile=bytes(40000), subfiletype=1)
    assert "reduced copy" in read_image(tmp_path / "a.tif").attrs["warnings"][0]


@pytest.mark.parametrize("name", ["a.png", "a.tif", "b.tif", "a.tga", "a.npy", "array"])
@pytest.mark.parametrize("colours", [GREY[..., None], (TWELVE_BITS % 256).astype("u1")])
def test_an_alpha_of_zero_everywhere_is_ignored(tmp_path, name, colours):
    pixels, path = np.dstack([colours, 0 * GREY]), tmp_path / name
    if name == "a.npy":
        np.save(path, pixels)
    elif name == "b.tif":
        photometric = "rgb" if colours.shape[2] == 3 else "minisblack"
        tifffile.imwrite(path, pixels, photometric=photometric, extrasamples=["assocalpha"])
    elif name != "array":
        Image.fromarray(pixels).save(path)
    image = as_image(pixels) if name == "array" else read_image(path)
    np.testing.assert_array_equal(image, colours.squeeze())
    assert image.attrs["warnings"] == ("its alpha band is 0 everywhere, and is ignored",)


@pytest.mark.parametrize("layout", [{"rowsperstrip": 16}, {"tile": (16, 32)}])
def test_the_mask_inside_lerc_makes_holes(tmp_path, layout):
    heights, valid = np.pad(GREY.astype("f4"), ((0, 8), (0, 4))), np.ones((48, 64), bool)
    valid[18:30, 5:50] = False
    down, across = layout.get("tile", (16, 64))
    segments = (
        imagecodecs.lerc_encode(heights[part].copy(), masks=valid[part].copy())
        for y in range(0, 48, down)
        for part in (np.s_[y : y + down, x : x + across] for x in range(0, 64, across))
    )
    tifffile.imwrite(
        tmp_path / "a.tif", segments, shape=(48, 64), dtype="f4", compression="lerc", **layout
    )
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif"), np.where(valid, heights, np.nan))
