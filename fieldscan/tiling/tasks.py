"""Work on the tiles of an image with dask."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

import numpy as np

from fieldscan.tiling.windows import Window

Result = TypeVar("Result")

_scheduler: ContextVar[Any] = ContextVar("scheduler", default=None)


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
    from fieldscan.tiling.graph import tile_graph  # it imports dask

    return compute(tile_graph(works, pixels, windows))[0]


def _work(
    function: Callable[..., Result], roi: np.ndarray | None, window: Window, tile: np.ndarray
) -> Result:
    return function(tile, roi, window)
