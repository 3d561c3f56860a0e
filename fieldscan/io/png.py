"""The PNG decoder. It uses imagecodecs, as Pillow cuts 16-bit colour to 8 bits."""

import io
import struct
import zlib
from collections.abc import Iterator

import imagecodecs

from fieldscan.io.decoding import Decoded, Request, animation, upright

_SIGNATURE_BYTES = 8
_HEADER = struct.Struct(">12x4sII")  # the name of the first chunk, the width and the height


def decode_png(request: Request) -> Decoded:
    """Decode from the chunks that make the picture, so that a fault in another does no harm."""
    with request.path.open("rb") as file:
        name, columns, rows = _HEADER.unpack(file.read(_HEADER.size))
    if name != b"IHDR":
        raise ValueError("its header is missing")
    request.check_size(rows, columns)
    data = memoryview(request.path.read_bytes())
    kept, orientation = [data[:_SIGNATURE_BYTES]], 1
    for name, chunk in _chunks(data):
        if name[:1].isupper() or name == b"tRNS":
            kept.append(chunk)
        elif name == b"acTL" and int.from_bytes(chunk[8:12]) > 1:
            raise animation(request.path)
        elif name == b"eXIf" and zlib.crc32(chunk[4:-4]) == int.from_bytes(chunk[-4:]):
            orientation = _orientation(bytes(chunk[8:-4]))
    return Decoded(upright(imagecodecs.png_decode(b"".join(kept)), orientation))


def _chunks(data: memoryview) -> Iterator[tuple[bytes, memoryview]]:
    """Yield the name of each chunk, and all of it: length, name, content and checksum."""
    start, name = _SIGNATURE_BYTES, b""
    while start + 8 <= len(data) and name != b"IEND":
        length, name = struct.unpack_from(">I4s", data, start)
        yield name, data[start : start + length + 12]
        start += length + 12


def _orientation(exif: bytes) -> int:
    """EXIF is a TIFF without pixels. Viewers ignore it if it is invalid."""
    from tifffile import TiffFile, TiffFileError

    try:
        with TiffFile(io.BytesIO(exif.removeprefix(b"Exif\0\0"))) as tiff:
            return int(tiff.pages.first.tags.valueof("Orientation", 1))
    except (TiffFileError, ValueError, TypeError, LookupError, struct.error):
        return 1
