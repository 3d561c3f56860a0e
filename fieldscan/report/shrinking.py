"""Make a numpy or dask array of any size as small as a picture, in bounded memory."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import accumulate, pairwise, product
from typing import Any

import numpy as np

from fieldscan.tiling import Window, compute, map_tiles

_BLOCK_SIDE = 1024


def shrink(
    values: Any, factor: int, convert: Callable[[Any], np.ndarray] = np.asarray
) -> np.ndarray:
    """Average the finite values in squares of `factor` pixels; a square without any is NaN.

    `values` is on (row, column) or (row, column, channel). It is read block by block, and each
    block goes through `convert` first. A dask array's blocks are shared among the workers.
    """
    if factor == 1:
        return convert(in_memory(values))
    totals = np.zeros((2, *_shrunk_shape(values, factor)))
    for squares, part in _by_blocks(partial(_sums_and_counts, factor, convert), values, factor):
        totals[:, *squares] += part
    sums, counts = totals
    return np.divide(sums, counts, out=np.full(sums.shape, np.nan), where=counts > 0)


def peaks(values: Any, factor: int) -> np.ndarray:
    """Give the highest value in each square, so that a peak one pixel wide keeps its height."""
    if factor == 1:
        return in_memory(values)
    highest = np.full(_shrunk_shape(values, factor), -np.inf, np.float32)
    for squares, part in _by_blocks(partial(_maxima, factor), values, factor):
        np.fmax(highest[squares], part, out=highest[squares])
    return highest


def in_memory(values: Any) -> np.ndarray:
    """Read an array, on the scheduler that tiles go to if it is a dask array."""
    return values if isinstance(values, np.ndarray) else compute(values)[0]


def _shrunk_shape(values: Any, factor: int) -> tuple[int, ...]:
    return -(-values.shape[0] // factor), -(-values.shape[1] // factor), *values.shape[2:]


def _by_blocks(
    reduce: Callable[[np.ndarray, Any, Window], np.ndarray], values: Any, factor: int
) -> Iterator[tuple[Window, np.ndarray]]:
    """Reduce each block, and say which squares it touches."""
    if isinstance(values, np.ndarray):
        edges = [[*range(0, size, _BLOCK_SIDE), size] for size in values.shape[:2]]
    else:
        edges = [list(accumulate(sizes, initial=0)) for sizes in values.chunks[:2]]
    windows = [(slice(*rows), slice(*columns)) for rows, columns in product(*map(pairwise, edges))]
    windows = [window for window in windows if all(side.stop > side.start for side in window)]
    if isinstance(values, np.ndarray):
        parts = [reduce(values[window], None, window) for window in windows]
    else:
        parts = map_tiles(reduce, values, None, windows)
    for window, part in zip(windows, parts, strict=True):
        rows, columns = (slice(side.start // factor, -(-side.stop // factor)) for side in window)
        yield (rows, columns), part


def _sums_and_counts(
    factor: int, convert: Callable[[Any], np.ndarray], block: np.ndarray, _: Any, window: Window
) -> np.ndarray:
    block = convert(block)
    finite = np.isfinite(block)
    if finite.all():
        sums = _squares(np.add, np.float64(0), block, window, factor)
        heights, widths = (
            np.bincount(np.arange(s.start, s.stop) // factor - s.start // factor) for s in window
        )
        return np.stack([sums, np.broadcast_to(np.outer(widths, heights), sums.T.shape).T])
    planes = (np.where(finite, block, 0), finite)
    return np.stack([_squares(np.add, np.float64(0), plane, window, factor) for plane in planes])


def _maxima(factor: int, block: np.ndarray, _: Any, window: Window) -> np.ndarray:
    return _squares(np.fmax, np.float32(-np.inf), block, window, factor)


def _squares(
    combine: np.ufunc, neutral: np.floating, block: np.ndarray, window: Window, factor: int
) -> np.ndarray:
    """Combine a block's pixels within each of the image's squares, which need not align with it."""
    for axis, side in enumerate(window):
        lines, lead = block.swapaxes(0, axis), side.start % factor
        shape = (-(-(lead + len(lines)) // factor), *lines.shape[1:])
        combined = np.full_like(lines, neutral, neutral.dtype, shape=shape)
        for offset in range(min(factor, len(lines))):
            part = lines[offset::factor]
            into = combined[(lead + offset) // factor :][: len(part)]
            combine(into, part, out=into)
        block = combined.swapaxes(0, axis)
    return block
