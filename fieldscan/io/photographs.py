"""Decoders of the formats that Pillow reads: JPEG, BMP, Netpbm, WebP, GIF and a few older ones.

Pillow's size limit can only be set for the whole process. So its check is wrapped: a file that is
read here is held to the limit of its request, and any other use of Pillow to Pillow's own.
"""

import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from PIL import ExifTags, Image, ImageFile
from PIL.PpmImagePlugin import PpmImageFile

from fieldscan.errors import FieldscanError
from fieldscan.io.decoding import Decoded, Request, animation, upright

_PLAIN_MODES = {"1", "L", "LA", "RGB", "RGBA", "I", "F"}
_request: ContextVar[Request | None] = ContextVar("request", default=None)
# The name is private. Should it go, Pillow's own limit would merely apply as well.
_pillows_check: Any = getattr(Image, "_decompression_bomb_check", None)


def _check_size(size: tuple[int, int], **options: Any) -> None:
    if (request := _request.get()) is None:
        _pillows_check(size, **options)
    else:
        request.check_size(size[1], size[0])


vars(Image)["_decompression_bomb_check"] = _check_size


def decode_jpeg(request: Request) -> Decoded:
    """Pillow, unlike imagecodecs, notices when a JPEG is cut short."""
    from PIL.JpegImagePlugin import JpegImageFile

    with opened(JpegImageFile, request) as picture:
        if any(data.startswith(b"FLIR\0") for _, data in getattr(picture, "applist", ())):
            raise FieldscanError(
                f"{request.path}: it is a radiometric FLIR JPEG, whose picture is only a preview; "
                "export the temperatures as a TIFF or a text matrix"
            )
        return _shown(picture)


def decode_bmp(request: Request) -> Decoded:
    from PIL.BmpImagePlugin import BmpImageFile

    return _decode(BmpImageFile, request)


def decode_webp(request: Request) -> Decoded:
    from PIL.WebPImagePlugin import WebPImageFile

    return _decode(WebPImageFile, request)


def decode_gif(request: Request) -> Decoded:
    from PIL.GifImagePlugin import GifImageFile

    return _decode(GifImageFile, request)


def decode_qoi(request: Request) -> Decoded:
    from PIL.QoiImagePlugin import QoiImageFile

    return _decode(QoiImageFile, request)


def decode_pcx(request: Request) -> Decoded:
    from PIL.PcxImagePlugin import PcxImageFile

    return _decode(PcxImageFile, request)


def decode_sun(request: Request) -> Decoded:
    from PIL.SunImagePlugin import SunImageFile

    return _decode(SunImageFile, request)


def decode_tga(request: Request) -> Decoded:
    from PIL.TgaImagePlugin import TgaImageFile

    return _decode(TgaImageFile, request)


def _decode(opener: type[ImageFile.ImageFile], request: Request) -> Decoded:
    with opened(opener, request) as picture:
        return _shown(picture)


def _shown(picture: Image.Image) -> Decoded:
    return Decoded(upright(_pixels(picture), orientation_of(picture)))


def decode_netpbm(request: Request) -> Decoded:
    """Decode PGM or PPM in the file's own counts, which Pillow would stretch to 8 or 16 bits."""
    with opened(PpmImageFile, request) as picture:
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
def opened(opener: type[ImageFile.ImageFile], request: Request) -> Iterator[ImageFile.ImageFile]:
    """Read a file's header, and refuse what is too large or no still picture."""
    token = _request.set(request)
    try:
        # Given a path, Pillow maps the file, and the process dies if a writer then cuts it short.
        with request.path.open("rb") as file, opener(file) as picture:
            request.check_size(picture.height, picture.width)
            if getattr(picture, "is_animated", False):
                raise animation(request.path)
            yield picture
    finally:
        _request.reset(token)


def _pixels(picture: Image.Image) -> np.ndarray:
    if picture.mode not in _PLAIN_MODES or "transparency" in picture.info:
        picture = picture.convert("RGBA")
    return np.array(picture)


def orientation_of(picture: Image.Image) -> int:
    try:
        return picture.getexif().get(ExifTags.Base.Orientation, 1) if "exif" in picture.info else 1
    except (SyntaxError, ValueError, struct.error):  # viewers ignore invalid EXIF
        return 1
