"""Decoders of the formats that hold one picture: PNG, JPEG, BMP, Netpbm, WebP and GIF.

Pillow's format classes are used directly. `Image.open` would apply Pillow's own size limit, which
can only be changed for the whole process.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import imagecodecs
import numpy as np
from PIL import ExifTags, Image, ImageFile
from PIL.PngImagePlugin import PngImageFile
from PIL.PpmImagePlugin import PpmImageFile

from fieldscan.errors import FieldscanError
from fieldscan.io.decoding import Request, upright

_PLAIN_MODES = {"1", "L", "LA", "RGB", "RGBA", "I", "F"}


def decode_with_pillow(opener: type[ImageFile.ImageFile], request: Request) -> np.ndarray:
    """Decode an 8-bit format. Pillow, unlike imagecodecs, notices when a JPEG is cut short."""
    with _opened(opener, request) as picture:
        return upright(_pixels(picture), _orientation(picture))


def decode_png(request: Request) -> np.ndarray:
    """Decode with imagecodecs, as Pillow cuts 16-bit colour to 8 bits."""
    with _opened(PngImageFile, request) as picture:
        return upright(imagecodecs.png_decode(request.path.read_bytes()), _orientation(picture))


def decode_netpbm(request: Request) -> np.ndarray:
    """Decode PGM or PPM in the file's own counts, which Pillow would stretch to 8 or 16 bits."""
    with _opened(PpmImageFile, request) as picture:
        decoder, _, offset, arguments = picture.tile[0]
        if picture.mode in ("1", "F"):
            return _pixels(picture)
        shape = (picture.height, picture.width, len(picture.getbands()))
        # For colour, only the decoder's last argument tells the header's largest value.
        wide = picture.mode == "I" or (isinstance(arguments, tuple) and arguments[-1] > 255)
    if decoder == "ppm_plain":
        values = np.array(request.path.read_bytes()[offset:].split(), dtype=np.uint16)
    else:
        values = np.fromfile(
            request.path, ">u2" if wide else "u1", count=math.prod(shape), offset=offset
        )
    return values.reshape(shape).astype(np.uint16 if wide else np.uint8)


@contextmanager
def _opened(opener: type[ImageFile.ImageFile], request: Request) -> Iterator[ImageFile.ImageFile]:
    with opener(request.path) as picture:
        request.check_size(picture.height, picture.width)
        if getattr(picture, "is_animated", False):
            raise FieldscanError(f"{request.path}: it is an animation; save its frames as a TIFF")
        yield picture


def _pixels(picture: Image.Image) -> np.ndarray:
    if picture.mode not in _PLAIN_MODES or "transparency" in picture.info:
        picture = picture.convert("RGBA")
    return np.array(picture)


def _orientation(picture: Image.Image) -> int:
    if "exif" not in picture.info:  # to look any further, Pillow would decode a PNG
        return 1
    return picture.getexif().get(ExifTags.Base.Orientation, 1)
