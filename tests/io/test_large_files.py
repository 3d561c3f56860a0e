"""Reading piece by piece, with the sizes at which it starts scaled down."""

import pickle

import dask.array
import numpy as np
import pytest
import tifffile

from fieldscan import FieldscanError
from fieldscan.io import windows
from fieldscan.io.images import read_image
from tests.io.files import ENCODINGS, with_channels

GREY = np.random.default_rng(0).integers(0, 256, (75, 131), dtype=np.uint8)
COLOUR = np.random.default_rng(1).integers(0, 65536, (75, 131, 3), dtype=np.uint16)


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(windows, "LAZY_PIXELS", 1000)
    monkeypatch.setattr(windows, "CHUNK_SIDE", 64)


@pytest.mark.parametrize("name", [n for n in ENCODINGS if n.endswith((".tif", ".npy", ".nc"))])
def test_lazy_images_equal_eager_ones(tmp_path, name):
    ENCODINGS[name](tmp_path / name, GREY)
    image = read_image(tmp_path / name)
    assert isinstance(image.data, dask.array.Array)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(image)), GREY)


@pytest.mark.parametrize(
    "layout",
    [
        {"tile": (16, 32), "compression": "lzw"},
        {"tile": (32, 16), "planarconfig": "separate"},
        {"rowsperstrip": 7, "compression": "zlib", "predictor": True},
        {"rowsperstrip": 7, "planarconfig": "separate"},
    ],
)
def test_any_window_of_a_tiff_is_right(tmp_path, layout):
    stored = np.moveaxis(COLOUR, 2, 0) if "planarconfig" in layout else COLOUR
    tifffile.imwrite(tmp_path / "a.tif", stored, photometric="rgb", **layout)
    image = read_image(tmp_path / "a.tif")
    assert image.data.npartitions > 1
    rng = np.random.default_rng(0)
    for _ in range(10):
        window = tuple(
            slice(*sorted(rng.integers(0, side + 1, 2)), rng.integers(1, 4)) for side in GREY.shape
        )
        np.testing.assert_array_equal(image[window], COLOUR[window])


def test_jpeg_tiles_are_decoded_as_tifffile_does(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", COLOUR.astype("u1"), tile=(32, 32), compression="jpeg")
    expected = tifffile.imread(tmp_path / "a.tif")
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif"), expected)


def test_only_the_tiles_of_a_window_are_decoded(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", GREY, tile=(32, 32), compression="zlib")
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as tiff:
        tiff.filehandle.seek(tiff.pages.first.dataoffsets[-1])
        tiff.filehandle.write(b"no deflate stream")
    image = read_image(tmp_path / "a.tif")
    np.testing.assert_array_equal(image[:64], GREY[:64])
    with pytest.raises(FieldscanError, match=r"a\.tif: the file is truncated or damaged"):
        image.compute()


def test_colour_and_holes_are_noticed_in_the_last_chunk(tmp_path):
    pixels = with_channels(GREY, 3, alpha=True)
    pixels[-1, -1, 1] ^= 1
    pixels[-1, -2, 3] = 0
    np.save(tmp_path / "a.npy", pixels)
    expected = np.where(pixels[..., 3:] == 0, np.nan, pixels[..., :3])
    np.testing.assert_array_equal(read_image(tmp_path / "a.npy"), expected)
