"""The image formats that can be read, and how each is recognised."""

import re
import stat
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from PIL.BmpImagePlugin import BmpImageFile
from PIL.GifImagePlugin import GifImageFile
from PIL.JpegImagePlugin import JpegImageFile
from PIL.WebPImagePlugin import WebPImageFile

from fieldscan.errors import FieldscanError
from fieldscan.io.arrays import decode_netcdf, decode_npy
from fieldscan.io.decoding import Request
from fieldscan.io.photographs import decode_netpbm, decode_png, decode_with_pillow
from fieldscan.io.tiff import decode_tiff


@dataclass(frozen=True)
class Format:
    """A format's name, its suffixes, a pattern for its first bytes, and its decoder."""

    name: str
    suffixes: tuple[str, ...]
    signature: bytes
    decode: Callable[[Request], Any]


TIFF = Format("TIFF", (".tif", ".tiff", ".btf"), rb"II[*+]\x00|MM\x00[*+]", decode_tiff)
_FORMATS = (
    Format("PNG", (".png",), rb"\x89PNG", decode_png),
    Format(
        "JPEG",
        (".jpg", ".jpeg", ".jpe", ".jfif"),
        rb"\xff\xd8\xff",
        partial(decode_with_pillow, JpegImageFile),
    ),
    TIFF,
    Format("BMP", (".bmp",), rb"BM", partial(decode_with_pillow, BmpImageFile)),
    Format("Netpbm", (".pgm", ".ppm", ".pbm", ".pnm", ".pfm"), rb"P[1-6f]\s", decode_netpbm),
    Format("WebP", (".webp",), rb"RIFF....WEBP", partial(decode_with_pillow, WebPImageFile)),
    Format("GIF", (".gif",), rb"GIF8", partial(decode_with_pillow, GifImageFile)),
    Format("NumPy", (".npy",), rb"\x93NUMPY", decode_npy),
    Format("netCDF", (".nc", ".nc4"), rb"\x89HDF|CDF", decode_netcdf),
)
TEXT_SUFFIXES = (".csv", ".txt", ".asc")
BY_SUFFIX = {suffix: known for known in _FORMATS for suffix in known.suffixes}


def identify(path: Path) -> Format:
    """Recognise a file by its first bytes, and check that its suffix does not contradict them."""
    mode = path.stat().st_mode
    if not (stat.S_ISREG(mode) or stat.S_ISDIR(mode)):  # opening a pipe would wait for ever
        raise FieldscanError(f"{path}: it is not a regular file")
    with path.open("rb") as file:
        start = file.read(16)
    if not start:
        raise FieldscanError(f"{path}: the file is empty")
    found = next((known for known in _FORMATS if re.match(known.signature, start, re.DOTALL)), None)
    named = BY_SUFFIX.get(path.suffix.lower())
    if found is None:
        expected = named.name if named else ", ".join(known.name for known in _FORMATS)
        raise FieldscanError(f"{path}: the file is not an image (expected {expected})")
    if named not in (None, found):
        raise FieldscanError(
            f"{path}: the file is mislabelled: it holds {found.name} data, "
            f"so its name should end in {found.suffixes[0]}"
        )
    return found
