"""The formats that can be read, and how each is recognised."""

import os
import pkgutil
import re
import stat
from dataclasses import dataclass
from pathlib import Path

from fieldscan.errors import FieldscanError
from fieldscan.io.decoding import Decoded, Request, is_store, reading


@dataclass(frozen=True)
class Format:
    """A format's name, its suffixes, a pattern for its first bytes, and its functions.

    The functions are given by name, so that a library is imported only when a file needs it.
    """

    name: str
    suffixes: tuple[str, ...]
    signature: bytes | None
    decoder: str
    counter: str | None = None  # for formats that hold stacks

    def decode(self, request: Request) -> Decoded:
        return pkgutil.resolve_name(f"fieldscan.io.{self.decoder}")(request)

    def count(self, path: Path) -> int:
        return pkgutil.resolve_name(f"fieldscan.io.{self.counter}")(path) if self.counter else 1


# Suffix -> the name of its reader in SurfaceTopography.
INSTRUMENT_READERS = {
    f".{suffix}": reader
    for reader, suffixes in {
        "al3d": "al3d",
        "bcr": "bcr bcrf",
        "datx": "datx",
        "di": "spm",
        "frt": "frt",
        "gwy": "gwy",
        "lext": "lext",
        "nms": "nms",
        "opd": "opd",
        "opdx": "opdx",
        "os3d": "os3d",
        "plu": "plu",
        "plux": "plux",
        "sdf": "sdf",
        "sur": "sur",
        "tmd": "tmd",
        "vk": "vk3 vk4 vk6 vk7",
        "x3p": "x3p",
        "zmg": "zmg",
        "zon": "zon",
    }.items()
    for suffix in suffixes.split()
}

_JPEG, _NETPBM = (".jpg", ".jpeg", ".jpe", ".jfif"), (".pgm", ".ppm", ".pbm", ".pnm", ".pfm")
_TIFF, _DATASET = (".tif", ".tiff", ".btf"), ("datasets:decode_frame", "datasets:count_frames")
_SIGNED = (
    Format("PNG", (".png",), rb"\x89PNG", "png:decode_png"),
    Format("JPEG", _JPEG, rb"\xff\xd8\xff", "photographs:decode_jpeg"),
    Format("TIFF", _TIFF, rb"II[*+]\x00|MM\x00[*+]", "tiff:decode_tiff", "tiff_pages:count_frames"),
    Format("BMP", (".bmp",), rb"BM", "photographs:decode_bmp"),
    Format("Netpbm", _NETPBM, rb"P[1-6f]\s", "photographs:decode_netpbm"),
    Format("WebP", (".webp",), rb"RIFF....WEBP", "photographs:decode_webp"),
    Format("GIF", (".gif",), rb"GIF8", "photographs:decode_gif"),
    Format("NumPy", (".npy",), rb"\x93NUMPY", "arrays:decode_npy"),
    Format("netCDF", (".nc", ".nc4"), rb"\x89HDF|CDF", *_DATASET),
)
_ZARR = Format("zarr", (), None, *_DATASET)
_INSTRUMENT = Format("a height map", tuple(INSTRUMENT_READERS), None, "instruments:decode_map")
TEXT = Format("text", (".csv", ".txt", ".asc", ".tsv", ".xyz"), None, "matrices:decode_matrix")
# The suffixes that are images in any folder. Text is one only among height maps.
BY_SUFFIX = {suffix: known for known in (*_SIGNED, _INSTRUMENT) for suffix in known.suffixes}
_METROPRO = rb"\x88\x1b\x03[\x6f-\x71]"  # Zygo's .dat, a suffix that anything may have


def identify(path: Path) -> Format:
    """Recognise a file by its first bytes, and check that its suffix does not contradict them."""
    mode, suffix = path.stat().st_mode, path.suffix.lower()
    if stat.S_ISDIR(mode) and is_store(path):
        return _ZARR
    if not (stat.S_ISREG(mode) or stat.S_ISDIR(mode)):  # opening a pipe would wait for ever
        raise FieldscanError(f"{path}: it is not a regular file")
    with path.open("rb") as file:
        start = file.read(16)
    if not start:
        raise FieldscanError(f"{path}: the file is empty")
    named = BY_SUFFIX.get(suffix)
    if named is _INSTRUMENT or (named is None and re.match(_METROPRO, start)):
        return _INSTRUMENT  # some are TIFF or HDF5 inside
    found = next((f for f in _SIGNED if re.match(f.signature or b"", start, re.DOTALL)), None)
    if named is None and (found is None or suffix in TEXT.suffixes):
        from fieldscan.io.matrix_layout import holds_matrix, is_prose

        # A title may start like a signature, as in "BMW door".
        if holds_matrix(path) or (not found and suffix in TEXT.suffixes and not is_prose(path)):
            return TEXT
    if found is None:
        known = ", ".join(each.name for each in _SIGNED) + ", X3P or a text matrix"
        raise FieldscanError(
            f"{path}: the file is not an image (expected {named.name if named else known})"
        )
    if named not in (None, found):
        raise FieldscanError(
            f"{path}: the file is mislabelled: it holds {found.name} data, "
            f"so its name should end in {found.suffixes[0]}"
        )
    return found


def count_pages(path: str | os.PathLike[str]) -> int:
    """Count the images in a file. A damaged file has one, and reading it gives the cause."""
    path = Path(path)
    named = BY_SUFFIX.get(path.suffix.lower())
    if (named and not named.counter) or path.suffix.lower() in TEXT.suffixes:
        return 1
    try:
        with reading(path):
            return identify(path).count(path) or 1
    except FieldscanError:
        return 1
