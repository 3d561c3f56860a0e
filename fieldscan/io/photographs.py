"""Decoders of the formats that Pillow reads: JPEG, BMP, Netpbm, WebP and GIF.

Pillow's format classes are used directly. `Image.open` would apply Pillow's own size limit, which
can only be changed for the whole process.
"""

import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from PIL import ExifTags, Image, ImageFile
from PIL.PpmImagePlugin import PpmImageFile

from fieldscan.errors import FieldscanError
from fieldscan.io.decoding import Decoded, Request, upright

_PLAIN_MODES = {"1", "L", "LA", "RGB", "RGBA", "I", "F"}


def decode_jpeg(request: Request) -> Decoded:
    """Pillow, unlike imagecodecs, notices when a JPEG is cut short."""
    from PIL.JpegImagePlugin import JpegImageFile

    return _decode(JpegImageFile, request)


def decode_bmp(request: Request) -> Decoded:
    from PIL.BmpImagePlugin import BmpImageFile

    return _decode(BmpImageFile, request)


def decode_webp(request: Request) -> Decoded:
    from PIL.WebPImagePlugin import WebPImageFile

    return _decode(WebPImageFile, request)


def decode_gif(request: Request) -> Decoded:
    from PIL.GifImagePlugin import GifImageFile

    return _decode(GifImageFile, request)


def _decode(opener: type[ImageFile.ImageFile], request: Request) -> Decoded:
    with _opened(opener, request) as picture:
        return Decoded(upright(_pixels(picture), _orientation(picture)))


def decode_netpbm(request: Request) -> Decoded:
    """Decode PGM or PPM in the file's own counts, which Pillow would stretch to 8 or 16 bits."""
    with _opened(PpmImageFile, request) as picture:
        decoder, _, offset, arguments = picture.tile[0]
        if picture.mode in ("1", "F"):
            return Decoded(_pixels(picture))
        shape = (picture.height, picture.width, len(picture.getbands()))
        # For colour, only the decoder's last argument tells the header's largest value.
        wide = picture.mode == "I" or (isinstance(arguments, tuple) and arguments[-1] > 255)
    if decoder == "ppm_plain":
        values = np.array(request.path.read_bytes()[offset:].split(), dtype=np.uint16)
    else:
        values = np.fromfile(
            request.path, ">u2" if wide else "u1", count=math.prod(shape), offset=offset
        )
    return Decoded(values.reshape(shape).astype(np.uint16 if wide else np.uint8))


@contextmanager
def _opened(opener: type[ImageFile.ImageFile], request: Request) -> Iterator[ImageFile.ImageFile]:
    # Given a path, Pillow maps the file, and the process dies if a writer then cuts it short.
    with request.path.open("rb") as file, opener(file) as picture:
        request.check_size(picture.height, picture.width)
        if getattr(picture, "is_animated", False):
            raise FieldscanError(f"{request.path}: it is an animation; save its frames as a TIFF")
        yield picture


def _pixels(picture: Image.Image) -> np.ndarray:
    if picture.mode not in _PLAIN_MODES or "transparency" in picture.info:
        picture = picture.convert("RGBA")
    return np.array(picture)


def _orientation(picture: Image.Image) -> int:
    try:
        return picture.getexif().get(ExifTags.Base.Orientation, 1) if "exif" in picture.info else 1
    except (SyntaxError, ValueError, struct.error):  # viewers ignore invalid EXIF
        return 1
