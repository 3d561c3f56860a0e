"""Cut a large image into overlapping tiles, and work on them with dask."""

from collections.abc import Callable, Sequence
from itertools import pairwise, product
from typing import Any, TypeVar

import numpy as np

Window = tuple[slice, slice]
Result = TypeVar("Result")

# The usual side of a tile's core. An image of up to about twice that area is not cut.
TILE_SIZE = 1024
# A tile reaches this far beyond its core, so a shape twice as long lies whole in some tile.
MARGIN = 64
# Cores start at multiples of this, so that every tile sees the same pyramid and lattice.
_ALIGNMENT = 64
SMALLEST_TILE = 2 * _ALIGNMENT


def is_large(shape: Sequence[int]) -> bool:
    """Whether an image of this shape is tiled by default."""
    return shape[0] * shape[1] > 2 * TILE_SIZE**2


def cores(shape: Sequence[int], tile_size: int | None = None) -> list[Window]:
    """Windows of nearly equal size that cover the image once."""
    if tile_size is None and not is_large(shape):
        return [(slice(0, shape[0]), slice(0, shape[1]))]
    rows, columns = (_cuts(size, tile_size or TILE_SIZE) for size in shape[:2])
    return list(product(rows, columns))


def with_margin(core: Window, shape: Sequence[int]) -> Window:
    return grow(core, MARGIN, shape)


def grow(window: Window, margin: int, shape: Sequence[int]) -> Window:
    """A window with a margin on every side, as far as an array of `shape` allows."""
    rows, columns = (
        slice(max(side.start - margin, 0), min(side.stop + margin, size))
        for side, size in zip(window, shape, strict=False)
    )
    return rows, columns


def map_tiles(
    function: Callable[[np.ndarray, np.ndarray | None, Window], Result],
    pixels: Any,
    roi: np.ndarray | None,
    windows: Sequence[Window],
) -> list[Result]:
    """Call ``function(tile, tile of the ROI, window)`` on each window of a numpy or dask array."""
    if len(windows) == 1:
        return [function(np.asarray(pixels), roi, windows[0])]
    import dask  # slow to import, and most images are small

    work = dask.delayed(function, traverse=False)
    tasks = [
        work(_piece(pixels, window), None if roi is None else roi[window], window)
        for window in windows
    ]
    return list(dask.compute(*tasks))


def _piece(pixels: Any, window: Window) -> Any:
    if isinstance(pixels, np.ndarray):
        return pixels[window]
    import dask

    # Each tile reads for itself. In one shared graph, a chunk that several tiles overlap would
    # stay in memory until the last of them is done.
    return dask.delayed(_Reader(pixels[window]), traverse=False)()


class _Reader:
    def __init__(self, piece: Any) -> None:
        self._piece = piece

    def __call__(self) -> np.ndarray:
        return np.asarray(self._piece.compute(scheduler="synchronous"))


def _cuts(size: int, tile_size: int) -> list[slice]:
    count = max(round(size / tile_size), 1)
    inner = [_ALIGNMENT * round(size * i / count / _ALIGNMENT) for i in range(1, count)]
    return [slice(start, stop) for start, stop in pairwise([0, *inner, size])]
