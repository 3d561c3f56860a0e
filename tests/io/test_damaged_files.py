import gc
import os
import struct

import numpy as np
import pytest
import tifffile
import xarray as xr
from PIL import Image

from fieldscan import FieldscanError
from fieldscan.io.images import count_pages, read_image
from tests.io.files import ENCODINGS, cut, write_png, write_png_claiming

GREY = np.random.default_rng(0).integers(0, 256, (64, 96), dtype=np.uint8)
WRITERS = ENCODINGS | {"photo.jpg": lambda path, grey: Image.fromarray(grey).save(path)}


def cause(path, *args, **options):
    with pytest.raises(FieldscanError) as caught:
        read_image(path, *args, **options)
    assert str(caught.value).startswith(f"{path}: ")
    return str(caught.value).removeprefix(f"{path}: ")


@pytest.mark.filterwarnings("ignore:Cannot close a netcdf_file")
@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_is_never_read(tmp_path, name):
    for share in (0.98, 0.5, 0.02):
        WRITERS[name](tmp_path / name, GREY)
        cut(tmp_path / name, share)
        assert "truncated" in cause(tmp_path / name)
    if name == "classic.nc":
        gc.collect()  # scipy warns when it discards a half-read file, which should happen here


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", [name for name in WRITERS if not name.endswith(".nc")])
def test_random_damage_gives_an_image_or_our_own_error(tmp_path, name):
    rng = np.random.default_rng(0)
    WRITERS[name](tmp_path / name, GREY)
    intact = np.fromfile(tmp_path / name, np.uint8)
    refused = 0
    for trial in range(12):
        data = intact.copy()
        data[rng.integers(0, 12 + 16 * trial, 4)] = rng.integers(0, 256, 4)
        data.tofile(damaged := tmp_path / f"{trial}{name}")
        try:
            assert read_image(damaged, max_pixels=10**6).ndim in (2, 3)
        except FieldscanError:
            refused += 1
    assert refused


@pytest.mark.parametrize("name", WRITERS)
def test_the_pixel_limit_holds_for_every_format(tmp_path, name):
    WRITERS[name](tmp_path / name, GREY)
    assert "--max-pixels" in cause(tmp_path / name, max_pixels=GREY.size - 1)
    assert read_image(tmp_path / name, max_pixels=GREY.size).shape == GREY.shape


def test_a_huge_header_is_refused_before_decoding(tmp_path):
    write_png_claiming(tmp_path / "a.png", 40_000, 50_000)
    assert "40000 x 50000 pixels" in cause(tmp_path / "a.png")
    tifffile.imwrite(tmp_path / "a.tif", GREY)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as tiff:
        tiff.pages.first.tags["ImageWidth"].overwrite(2**31)
    assert "more than the limit" in cause(tmp_path / "a.tif")
    Image.fromarray(GREY).save(tmp_path / "a.jpg")
    data = (tmp_path / "a.jpg").read_bytes()
    size, claim = struct.pack(">HH", *GREY.shape), struct.pack(">HH", 60_000, 60_000)
    (tmp_path / "a.jpg").write_bytes(data.replace(size, claim, 1))
    assert "60000 x 60000 pixels" in cause(tmp_path / "a.jpg")


@pytest.mark.parametrize("suffix", ["png", "bmp", "jpg", "pcx", "webp", "gif", "tga", "pgm", "jp2"])
def test_our_limit_replaces_pillows_for_our_reading_alone(tmp_path, monkeypatch, suffix):
    Image.fromarray(GREY).save(path := tmp_path / f"a.{suffix}")
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 100)
    shape = (*GREY.shape, 3) if suffix == "webp" else GREY.shape  # WebP has no grey
    assert read_image(path, max_pixels=GREY.size).shape == shape
    with pytest.raises(FieldscanError, match=r"announces {} x {} pixels".format(*GREY.shape)):
        read_image(path, max_pixels=GREY.size - 1)
    with pytest.raises(Image.DecompressionBombError):
        Image.open(path)


def test_a_huge_frame_in_a_small_gif_is_refused_before_it_is_cleared(tmp_path):
    Image.fromarray(GREY).save(path := tmp_path / "a.gif", disposal=2)
    frame, claim = (b"," + struct.pack("<4H", 0, 0, *s) for s in (GREY.shape[::-1], [60_000] * 2))
    path.write_bytes(path.read_bytes().replace(frame, claim, 1))
    assert "60000 x 60000 pixels" in cause(path)


def test_files_that_are_not_what_they_claim(tmp_path):
    (tmp_path / "empty.png").touch()
    (tmp_path / "text.tif").write_text("camera offline")
    (tmp_path / "notes.txt").write_text("night shift")
    write_png(tmp_path / "png.jpg", GREY)
    assert "empty" in cause(tmp_path / "empty.png")
    assert "not an image (expected TIFF)" in cause(tmp_path / "text.tif")
    assert "not an image (expected PNG, JPEG" in cause(tmp_path / "notes.txt")
    assert "holds PNG data" in cause(tmp_path / "png.jpg")
    assert "No such file" in cause(tmp_path / "absent.png")
    assert count_pages(tmp_path / "text.tif") == 1


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_not_waited_for(tmp_path):
    os.mkfifo(tmp_path / "a.png")
    assert "not a regular file" in cause(tmp_path / "a.png")


@pytest.mark.parametrize(
    ("array", "words"),
    [
        (np.zeros(50), "shape (50,)"),
        (np.zeros((3, 40, 50)), "shape (3, 40, 50)"),
        (np.zeros((40, 50), complex), "complex"),
        (np.full((40, 50), "a"), "not real numbers"),
        (np.full((40, 50), None), "Python objects"),
    ],
)
def test_arrays_that_are_not_images(tmp_path, array, words):
    np.save(tmp_path / "a.npy", array)
    assert words in cause(tmp_path / "a.npy")


def test_what_cannot_be_read_in_full_is_not_read_in_part(tmp_path):
    frames = [Image.fromarray(GREY), Image.fromarray(255 - GREY)]
    frames[0].save(tmp_path / "a.png", save_all=True, append_images=frames[1:])
    assert "animation" in cause(tmp_path / "a.png")
    frames[0].convert("CMYK").save(tmp_path / "a.tif")
    assert "colour space" in cause(tmp_path / "a.tif")
    maps = xr.Dataset({"height": (("y", "x"), GREY), "quality": (("y", "x"), GREY)})
    maps.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    assert "found height, quality" in cause(tmp_path / "a.nc")


@pytest.mark.parametrize("contiguous", [True, False])
def test_the_lost_pages_of_a_cut_stack_are_reported(tmp_path, contiguous):
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        for _ in range(4):
            tiff.write(GREY, contiguous=contiguous)
    cut(tmp_path / "a.tif", 0.6)
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif"), GREY)
    assert "truncated" in cause(tmp_path / "a.tif", count_pages(tmp_path / "a.tif") - 1)


@pytest.mark.parametrize("imagej", [True, False])
def test_a_stack_that_lists_only_its_first_page_is_read_while_it_lasts(tmp_path, imagej):
    path, stack = tmp_path / "a.tif", np.stack([GREY + page for page in range(5)])
    tifffile.imwrite(path, stack, imagej=imagej, truncate=True)
    np.testing.assert_array_equal([read_image(path, n) for n in range(count_pages(path))], stack)
    cut(path, 0.7)
    assert "truncated" in cause(path, count_pages(path) - 1)
