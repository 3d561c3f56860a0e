"""What the decoders of all image formats share."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fieldscan.errors import FieldscanError

# Larger images are read piece by piece, where the format allows it. Smaller ones are quicker whole.
LAZY_PIXELS = 2**24
# A tile of the scan reads every chunk that it touches, so chunks are no larger than tiles.
CHUNK_SIDE = 1024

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


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a decoder raises on a damaged file into an error that names the file."""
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


def file_state(path: Path) -> tuple[int, int, int]:
    """Return numbers that change whenever the file is written or replaced."""
    status = path.stat()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def upright(pixels: Any, orientation: int) -> Any:
    """Turn stored pixels into the frame in which a viewer shows them."""
    if orientation not in _ORIENTATIONS:
        return pixels
    transpose, row_step, column_step = _ORIENTATIONS[orientation]
    return (pixels.swapaxes(0, 1) if transpose else pixels)[::row_step, ::column_step]


@dataclass(frozen=True)
class WindowReader:
    """An image on disk that dask can slice. It holds no open file, so it can travel to a worker."""

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        """Return all channels of a window, given by slices with a start and a stop."""
        raise NotImplementedError

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        rows, columns = (slice(*index[axis].indices(self.shape[axis])[:2]) for axis in (0, 1))
        with reading(self.path):
            window = self.read(rows, columns)
        return window[:: index[0].step, :: index[1].step, *index[2:]]

    def to_array(self, block: tuple[int, int] = (1, 1)) -> Any:
        """Return the pixels: in memory if few, or else as dask chunks made of whole blocks."""
        if self.shape[0] * self.shape[1] <= LAZY_PIXELS:
            return self[:, :]
        import dask.array
        from dask.base import tokenize

        sides = [max(CHUNK_SIDE // side, 1) * side for side in block]
        if block[1] >= self.shape[1]:  # strips: as many as make up a square chunk
            sides[0] = max(CHUNK_SIDE**2 // (block[0] * block[1]), 1) * block[0]
        return dask.array.from_array(
            self,
            chunks=(*sides, *self.shape[2:]),
            name=f"read-{tokenize(repr(self), file_state(self.path))}",
            fancy=False,
            meta=np.empty((0,) * self.ndim, self.dtype),
        )
