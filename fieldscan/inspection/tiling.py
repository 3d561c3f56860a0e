"""Cut a large image into overlapping tiles, and work on them with dask."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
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

_scheduler: ContextVar[Any] = ContextVar("scheduler", default=None)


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


@contextmanager
def using_scheduler(scheduler: Any) -> Iterator[None]:
    """Send this thread's tiles to a dask scheduler or an executor. Other threads keep theirs."""
    token = _scheduler.set(scheduler)
    try:
        yield
    finally:
        _scheduler.reset(token)


def compute(*tasks: Any) -> tuple[Any, ...]:
    """Like ``dask.compute``, on the scheduler of `using_scheduler` or else the current one."""
    import dask  # slow to import, and most images are small

    return dask.compute(*tasks, scheduler=_scheduler.get())


def map_tiles(
    function: Callable[[np.ndarray, np.ndarray | None, Window], Result],
    pixels: Any,
    roi: np.ndarray | None,
    windows: Sequence[Window],
) -> list[Result]:
    """Call ``function(tile, tile of the ROI, window)`` on each window of a numpy or dask array.

    All tiles are part of one graph, so each chunk of a dask array is computed once.
    """
    works = [
        partial(_work, function, None if roi is None else roi[window], window) for window in windows
    ]
    if len(windows) == 1:
        tile = pixels[windows[0]]
        return [works[0](np.asarray(compute(tile)[0] if hasattr(tile, "dask") else tile))]
    from fieldscan.inspection.tile_graph import tile_graph  # it imports dask

    return compute(tile_graph(works, pixels, windows))[0]


def _work(
    function: Callable[..., Result], roi: np.ndarray | None, window: Window, tile: np.ndarray
) -> Result:
    return function(tile, roi, window)


def _cuts(size: int, tile_size: int) -> list[slice]:
    count = max(round(size / tile_size), 1)
    inner = [_ALIGNMENT * round(size * i / count / _ALIGNMENT) for i in range(1, count)]
    return [slice(start, stop) for start, stop in pairwise([0, *inner, size])]
