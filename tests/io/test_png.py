"""PNG files that are odd, but whose picture is whole."""

import struct
import subprocess
import sys
import zlib

import numpy as np
import pytest
from PIL import Image

from fieldscan import FieldscanError
from fieldscan.io.images import read_image
from tests.io.files import write_png

GREY = np.random.default_rng(0).integers(0, 256, (37, 53), dtype=np.uint8)
# The first row and column of each pass of Adam7, and its steps.
PASSES = [(0, 0, 8, 8), (0, 4, 8, 8), (4, 0, 8, 4), (0, 2, 4, 4), (2, 0, 4, 2), (0, 1, 2, 2)]
PASSES += [(1, 0, 2, 1)]


def chunk(name, content, error=0):
    checksum = struct.pack(">I", zlib.crc32(name + content) ^ error)
    return struct.pack(">I", len(content)) + name + content + checksum


def write(path, extra=b"", interlaced=False, error=0):
    parts = [GREY[i::down, j::across] for i, j, down, across in PASSES] if interlaced else [GREY]
    rows = b"".join(b"\0" + row.tobytes() for part in parts for row in part)
    header = chunk(b"IHDR", struct.pack(">IIBBBBB", 53, 37, 8, 0, 0, 0, interlaced))
    pixels = chunk(b"IDAT", zlib.compress(rows), error)
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + header + extra + pixels + chunk(b"IEND", b""))
    return path


ODDITIES = {
    "large text": {"extra": chunk(b"zTXt", b"Comment\0\0" + zlib.compress(b"a" * 20_000_000))},
    "bad checksum": {"extra": chunk(b"tEXt", b"Comment\0a", error=1)},
    "invalid EXIF": {"extra": chunk(b"eXIf", b"nothing of the kind")},
    "cut EXIF": {"extra": chunk(b"eXIf", b"MM\0*\0\0\0\x08\0\x05\x01")},
    "invalid profile": {"extra": chunk(b"iCCP", b"name\0\0broken")},
    "gamma": {"extra": chunk(b"gAMA", struct.pack(">I", 100_000))},
    "interlaced": {"interlaced": True},
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("oddity", ODDITIES)
def test_an_odd_png_is_read_quietly(tmp_path, capfd, caplog, oddity):
    np.testing.assert_array_equal(read_image(write(tmp_path / "a.png", **ODDITIES[oddity])), GREY)
    assert capfd.readouterr() == ("", "") and not caplog.records


def test_a_bad_checksum_on_the_pixels_is_damage(tmp_path):
    with pytest.raises(FieldscanError, match="damaged"):
        read_image(write(tmp_path / "a.png", error=1))


def test_invalid_exif_does_not_spoil_a_jpeg(tmp_path):
    Image.fromarray(GREY).save(tmp_path / "a.jpg", exif=b"Exif\0\0nothing of the kind")
    assert read_image(tmp_path / "a.jpg").shape == GREY.shape


def test_a_png_needs_no_other_formats_library(tmp_path):
    program = (
        "import sys; from fieldscan.io import discovery, images; "
        "images.read_image(discovery.find_images(sys.argv[1])[0].file); print(*sys.modules)"
    )
    write_png(tmp_path / "a.png", GREY)
    loaded = set(subprocess.check_output([sys.executable, "-c", program, tmp_path]).split())
    assert b"imagecodecs" in loaded
    assert not loaded & {b"PIL", b"tifffile", b"h5py", b"zarr", b"SurfaceTopography"}
