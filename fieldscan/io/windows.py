"""Read large images piece by piece."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fieldscan.io.decoding import file_state, reading

# Larger images are read piece by piece, where the format allows it. Smaller ones are quicker whole.
LAZY_PIXELS = 2**24
# A tile of the scan reads every chunk that it touches, so chunks are no larger than tiles.
CHUNK_SIDE = 1024


@dataclass(frozen=True)
class WindowReader:
    """An image on disk that dask can slice. It holds no open file, so it can travel to a worker."""

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def is_large(self) -> bool:
        return self.shape[0] * self.shape[1] > LAZY_PIXELS

    def _is_coarse(self, block: tuple[int, int]) -> bool:
        """Strips of several chunks each would be decoded again for every tile that they touch."""
        return block[1] >= self.shape[1] and block[0] * block[1] > 4 * CHUNK_SIDE**2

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
        if not self.is_large or self._is_coarse(block):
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


@dataclass(frozen=True)
class BareReader(WindowReader):
    """Pixels that lie bare in a file. `order` lists the axes from the slowest to the fastest."""

    offset: int
    order: tuple[int, ...]

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        """The file is not mapped, as the process would die if its writer then cut it short."""
        stored = [self.shape[axis] for axis in self.order]
        window = (rows, columns, *(slice(0, size) for size in self.shape[2:]))
        sides = [window[axis] for axis in self.order]
        pixels = np.empty([side.stop - side.start for side in sides], self.dtype)
        # From the last axis that the window cuts, its pixels lie in one run of the file.
        cut = max((axis for axis, n in enumerate(stored) if pixels.shape[axis] < n), default=0)
        starts = np.array(0)
        for axis, side in enumerate(sides):
            places = np.arange(side.start, side.stop) if axis < cut else [side.start]
            starts = np.add.outer(starts * stored[axis], places)
        runs = pixels.reshape(starts.size, math.prod(pixels.shape[cut:])).view(np.uint8)
        with self.path.open("rb") as file:
            for start, run in zip(starts.ravel().tolist(), runs, strict=True):
                file.seek(self.offset + start * self.dtype.itemsize)
                if file.readinto(run.data) < run.size:
                    raise ValueError("some of its pixels are missing")
        return np.ascontiguousarray(pixels.transpose(np.argsort(self.order)))


@dataclass(frozen=True)
class GapReader(WindowReader):
    """Marks, on (row, column, 1), the pixels of those blocks of a grid that are `missing`."""

    missing: np.ndarray
    block: tuple[int, int]

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        down, across = np.ogrid[rows, columns]
        return self.missing[down // self.block[0], across // self.block[1], None]
