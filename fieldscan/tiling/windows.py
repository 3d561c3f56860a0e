"""Cut a large image into overlapping tiles."""

from collections.abc import Sequence
from itertools import pairwise, product

Window = tuple[slice, slice]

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


def _cuts(size: int, tile_size: int) -> list[slice]:
    count = max(round(size / tile_size), 1)
    inner = [_ALIGNMENT * round(size * i / count / _ALIGNMENT) for i in range(1, count)]
    return [slice(start, stop) for start, stop in pairwise([0, *inner, size])]
