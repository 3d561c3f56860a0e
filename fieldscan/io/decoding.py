"""What the decoders of all image formats share."""

import logging
import os
import stat
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fieldscan.doubts import Doubt
from fieldscan.errors import FieldscanError, extra_named

# Value of the EXIF and TIFF orientation tag -> (transpose, then row step, column step).
_ORIENTATIONS = {
    2: (False, 1, -1),
    3: (False, -1, -1),
    4: (False, -1, 1),
    5: (True, 1, 1),
    6: (True, 1, -1),
    7: (True, -1, -1),
    8: (True, -1, 1),
}

_is_reading = ContextVar("is_reading", default=False)
# Every frame of a store asks for its state. Were each to list all chunks, a scan would take
# quadratic time, so a listing of many files stands for a multiple of the time that it took.
_MANY_FILES = 256
_LISTING_LIFE = 50
_listings: dict[Path, tuple[float, tuple[int, int, int]]] = {}

# These libraries log what they find odd in a file. What matters of that is raised by our decoders.
for _library in ("tifffile", "imagecodecs"):
    logging.getLogger(_library).addFilter(lambda record: not _is_reading.get())


class TooManyPixelsError(FieldscanError):
    """The header of an image announces more pixels than the caller allows."""


@dataclass(frozen=True)
class Request:
    """The image that a decoder is asked for."""

    path: Path
    page: int
    max_pixels: int
    band: int | None = None

    def check_size(self, rows: int, columns: int) -> None:
        """Refuse an image by its header, before any memory is set aside for it."""
        if rows * columns > self.max_pixels:
            raise TooManyPixelsError(
                f"{self.path}: the header announces {rows} x {columns} pixels, more than the limit "
                f"of {self.max_pixels} (in scan and monitor, --max-pixels raises it)"
            )


@dataclass(frozen=True)
class Decoded:
    """Upright pixels on (row, column) or (row, column, band), and what their file says of them."""

    pixels: Any
    coords: dict[str, Any] = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)
    dims: tuple[Any, ...] = ()  # the file's own names for the rows and columns
    alpha_is_declared: bool = True  # or else a second or fourth band may be anything
    doubts: tuple[Doubt, ...] = ()


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a decoder raises on a damaged file into an error that names the file."""
    token = _is_reading.set(True)
    try:
        yield
    except FieldscanError:
        raise
    except MemoryError as error:
        raise FieldscanError(f"{path}: there is not enough memory to read the image") from error
    except Exception as error:
        if isinstance(error, OSError) and error.errno:
            raise FieldscanError(f"{path}: {os.strerror(error.errno)}") from error
        raise FieldscanError(f"{path}: the file is truncated or damaged ({error})") from error
    finally:
        _is_reading.reset(token)


def file_state(path: Path) -> tuple[int, int, int]:
    """Return numbers that change whenever the file, or one of a store, is written or replaced."""
    status = path.stat()
    if stat.S_ISDIR(status.st_mode) and is_store(path):
        return _store_state(path.absolute())
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def is_store(folder: Path) -> bool:
    """Tell whether a folder is a zarr store, which counts as one file."""
    return any(os.path.isfile(folder / name) for name in ("zarr.json", ".zgroup", ".zarray"))  # noqa: PTH113


def stored_files(path: Path) -> list[Path]:
    """List the files that make up a store, in a fixed order; or else the one file."""
    return sorted(file for file in path.rglob("*") if file.is_file()) if is_store(path) else [path]


def _store_state(store: Path) -> tuple[int, int, int]:
    start = time.monotonic()
    if (listing := _listings.get(store)) and start < listing[0]:
        return listing[1]
    states = [file_state(file) for file in stored_files(store)]
    size, modified, changed = (sum(column) % 2**63 for column in zip(*states, strict=True))
    if len(states) > _MANY_FILES:
        expiry = start + _LISTING_LIFE * (time.monotonic() - start)
        _listings[store] = expiry, (size, modified, changed)
    return size, modified, changed


def upright(pixels: Any, orientation: int) -> Any:
    """Turn stored pixels into the frame in which a viewer shows them."""
    if orientation not in _ORIENTATIONS:
        return pixels
    transpose, row_step, column_step = _ORIENTATIONS[orientation]
    return (pixels.swapaxes(0, 1) if transpose else pixels)[::row_step, ::column_step]


def missing_extra(path: Path, what: str, extra: str) -> FieldscanError:
    """Return the error for a format whose optional library is not installed."""
    return FieldscanError(f"{path}: to read {what}, install {extra_named(extra)}")


def animation(path: Path) -> FieldscanError:
    """Return the error for a file of moving pictures."""
    return FieldscanError(f"{path}: it is an animation; save its frames as a TIFF")
