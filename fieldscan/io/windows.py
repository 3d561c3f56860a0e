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
_MAPPED_BYTES = 2**24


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
class MappedReader(WindowReader):
    """Pixels that lie bare in a file. `order` lists the axes from the slowest to the fastest."""

    offset: int
    order: tuple[int, ...]

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        """Map the file anew for each band of rows, as mapped pages stay in memory until then."""
        extent = (rows.stop - rows.start, columns.stop - columns.start)
        window = np.empty(extent + self.shape[2:], self.dtype)
        stored = tuple(self.shape[axis] for axis in self.order)
        band = max(_MAPPED_BYTES // (math.prod(self.shape[1:]) * self.dtype.itemsize), 1)
        for top in range(0, len(window), band):
            mapped = np.memmap(self.path, self.dtype, "r", self.offset, stored)
            part = slice(top, top + band)
            window[part] = mapped.transpose(np.argsort(self.order))[rows, columns][part]
        return window
