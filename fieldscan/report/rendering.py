"""Turn measured values and masks into pixels fit for a screen."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import accumulate, pairwise, product
from typing import Any

import numpy as np

from fieldscan.inspection.tiling import Window, map_tiles

FLAW_COLOUR = (255, 40, 60)
HOLE_COLOUR = (40, 70, 120)

_BLOCK_SIDE = 1024
_CLIPPED_PERCENT = 0.2  # a few hot pixels or a glint must not set the contrast
_SAMPLES_PER_SIDE = 96  # enough to place the percentiles


def shrink(
    values: Any, factor: int, convert: Callable[[Any], np.ndarray] = np.asarray
) -> np.ndarray:
    """Average the finite values in squares of `factor` pixels; a square without any is NaN.

    `values` is a numpy or dask array on (row, column) or (row, column, channel). It is read block
    by block, so the memory needed does not grow with its size. Each block goes through `convert`
    first. A dask array's blocks are shared among the workers.
    """
    if factor == 1:
        return convert(_in_memory(values))
    shape = (-(-values.shape[0] // factor), -(-values.shape[1] // factor), *values.shape[2:])
    totals, windows = np.zeros((2, *shape)), list(_blocks(values))
    reduce = partial(_sums_and_counts, factor, convert)
    if isinstance(values, np.ndarray):
        parts = [reduce(values[window], None, window) for window in windows]
    else:
        parts = map_tiles(reduce, values, None, windows)
    for (rows, columns), part in zip(windows, parts, strict=True):
        top, left = rows.start // factor, columns.start // factor
        totals[:, top : top + part.shape[1], left : left + part.shape[2]] += part
    sums, counts = totals
    return np.divide(sums, counts, out=np.full(shape, np.nan), where=counts > 0)


def _sums_and_counts(
    factor: int, convert: Callable[[Any], np.ndarray], block: np.ndarray, _: Any, window: Window
) -> np.ndarray:
    block, corner = convert(block), (window[0].start, window[1].start)
    finite = np.isfinite(block)
    known = block if finite.all() else np.where(finite, block, 0)
    return np.stack([_square_sums(plane, corner, factor) for plane in (known, finite)])


def _in_memory(values: Any) -> np.ndarray:
    """Read a numpy or dask array in the calling thread, which may be a worker's."""
    return values if isinstance(values, np.ndarray) else values.compute(scheduler="synchronous")


def _blocks(values: Any) -> Iterator[Window]:
    if isinstance(values, np.ndarray):
        edges = [[*range(0, size, _BLOCK_SIDE), size] for size in values.shape[:2]]
    else:
        edges = [list(accumulate(sizes, initial=0)) for sizes in values.chunks[:2]]
    for rows, columns in product(*map(pairwise, edges)):
        yield slice(*rows), slice(*columns)


def _square_sums(block: np.ndarray, corner: tuple[int, int], factor: int) -> np.ndarray:
    """The sums of the image's squares over a block whose first pixel is at `corner`."""
    for axis, start in enumerate(corner):
        lines = block.swapaxes(0, axis)
        lead = start % factor
        summed = np.zeros_like(
            lines, float, shape=(-(-(lead + len(lines)) // factor), *lines.shape[1:])
        )
        for offset in range(factor):
            first, part = (lead + offset) // factor, lines[offset::factor]
            summed[first : first + len(part)] += part
        block = summed.swapaxes(0, axis)
    return block


def to_screen(values: np.ndarray) -> np.ndarray:
    """Stretch grey or colour values of any range to 8-bit RGB, and paint the holes."""
    values = np.atleast_3d(values)
    finite = np.isfinite(values)
    low, high = _display_range(values, finite)
    levels = np.subtract(values, low, dtype=float)
    levels *= 255 / (high - low)
    levels[~finite] = 0
    pixels = levels.clip(0, 255, out=levels).astype(np.uint8)
    pixels = np.dstack([pixels] * 3) if pixels.shape[2] == 1 else pixels
    if not finite.all():
        pixels[~finite.all(axis=2)] = HOLE_COLOUR
    return pixels


def _display_range(values: np.ndarray, finite: np.ndarray) -> tuple[float, float]:
    grid = tuple(slice(None, None, 1 + size // _SAMPLES_PER_SIDE) for size in values.shape[:2])
    # The sample is flat where a small feature lies on an even background: then all pixels count.
    for part, percent in ((grid, _CLIPPED_PERCENT), (..., 0.0)):
        sample = values[part][finite[part]].astype(float)
        if sample.size == 0:
            continue
        low, high = np.percentile(sample, [percent, 100 - percent])
        if high > low:
            return low, high
    level = float(sample[0]) if sample.size else 0.0
    return level - max(abs(level), 1), level + max(abs(level), 1)


def outline(mask: np.ndarray) -> np.ndarray:
    """Give a line that runs round `mask` at a short distance, and so hides no part of a thin flaw.

    A flaw that reaches the frame is closed along it.
    """
    inner = grown(grown(mask))
    line = grown(grown(inner)) & ~inner
    line[[0, -1]] |= inner[[0, -1]]
    line[:, [0, -1]] |= inner[:, [0, -1]]
    return line


def grown(mask: np.ndarray) -> np.ndarray:
    """Dilate by one pixel. Shifts are many times faster here than a general morphology routine."""
    padded = np.pad(mask, 1)
    tall = padded[:-2] | padded[1:-1] | padded[2:]
    return tall[:, :-2] | tall[:, 1:-1] | tall[:, 2:]
