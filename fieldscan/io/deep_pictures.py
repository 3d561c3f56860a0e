"""Decoders of JPEG 2000, AVIF, JPEG XL and JPEG-LS.

They use imagecodecs, as Pillow cuts these formats to 8 bits, stretches them to 16, or lacks them.
"""

import re
from collections.abc import Callable

import imagecodecs
import numpy as np

from fieldscan.io.decoding import Decoded, Request, animation, upright
from fieldscan.io.photographs import opened, orientation_of
from fieldscan.io.values import MAX_CHANNELS


def decode_jpeg_2000(request: Request) -> Decoded:
    from PIL.Jpeg2KImagePlugin import Jpeg2KImageFile

    with opened(Jpeg2KImageFile, request):
        return Decoded(imagecodecs.jpeg2k_decode(request.path.read_bytes()))


def decode_avif(request: Request) -> Decoded:
    """Only Pillow tells how the picture is turned."""
    from PIL.AvifImagePlugin import AvifImageFile

    with opened(AvifImageFile, request) as picture:
        pixels = imagecodecs.avif_decode(request.path.read_bytes())
        return Decoded(upright(pixels, orientation_of(picture)))


def decode_jpeg_xl(request: Request) -> Decoded:
    return _decode(imagecodecs.jpegxl_decode, request)


def decode_jpeg_ls(request: Request) -> Decoded:
    return _decode(imagecodecs.jpegls_decode, request)


def _decode(decoder: Callable[..., np.ndarray], request: Request) -> Decoded:
    data = request.path.read_bytes()
    if shape := _announced_shape(decoder, data):
        _check_shape(shape, request)
    pixels = decoder(data)
    _check_shape(pixels.shape, request)
    return Decoded(pixels)


def _announced_shape(decoder: Callable[..., np.ndarray], data: bytes) -> tuple[int, ...]:
    """imagecodecs shows no header, but it names the shape in refusing an output that is empty."""
    for dtype in ("u1", "u2", "f2", "f4"):
        try:
            decoder(data, out=np.empty(0, dtype))
        except ValueError as error:
            if named := re.search(r", shape=\((.*)\)", str(error)):
                return tuple(map(int, re.findall(r"\d+", named[1])))
    return ()


def _check_shape(shape: tuple[int, ...], request: Request) -> None:
    if len(shape) > 3 or (len(shape) == 3 and shape[2] > MAX_CHANNELS):
        raise animation(request.path)
    request.check_size(*shape[:2])
