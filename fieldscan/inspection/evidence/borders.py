"""The evidence near the frame, where a part's edge may run. Good images show how much is normal."""

import numpy as np

from fieldscan.jit import kernel

# The frame's influence is learnt to this depth in pixels, or this many sites if that is more.
_FRAME_PIXELS, _FRAME_SITES = 32, 4


def frame_depth(cell: int) -> int:
    return max(_FRAME_PIXELS // cell, _FRAME_SITES)


def frame_spreads(values: np.ndarray, cell: int) -> np.ndarray:
    """[side, depth]: the spread of each line near the top, bottom, left and right of the frame.

    Four more rows hold the same for lines in the middle of the image, to compare with.
    """
    depth = frame_depth(cell)
    spreads = np.ones((2, 2, 2, depth))
    for axis, lines in enumerate((values, values.T)):
        counts = np.count_nonzero(lines, axis=1)
        spread = np.sqrt(np.einsum("ij,ij->i", lines, lines) / np.maximum(counts, 1))
        spread[counts == 0] = 1
        reach = min(depth, len(spread) // 3)
        for end, ordered in enumerate((spread, spread[::-1])):
            spreads[0, axis, end, :reach] = ordered[:reach]
            spreads[1, axis, end] = np.resize(ordered[reach : len(spread) - reach], depth)
    return spreads.reshape(8, depth)


def frame_excess(spreads: np.ndarray) -> np.ndarray:
    """How many times wider the evidence spreads near each side than in the middle; at least 1."""
    middle = np.median(spreads[4:], axis=1, keepdims=True)
    return np.maximum(spreads[:4] / np.maximum(middle, 1), 1)


@kernel
def for_columns(excess: np.ndarray) -> np.ndarray:
    """The damping for paths that run down the columns.

    A part's edge at the left or right is such a path itself, and adds up along its length. At the
    top and bottom the path merely crosses it, as a crack does that starts at the edge.
    """
    damping = np.sqrt(excess)
    for side in (2, 3):
        for depth in range(excess.shape[1]):
            damping[side, depth] = excess[side, max(depth - 2, 0) : depth + 3].max() ** 2
    return damping


def transposed(excess: np.ndarray) -> np.ndarray:
    return excess[[2, 3, 0, 1]]


def damp_frame(values: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """A contiguous copy of the evidence, divided near each side by `excess` [side, depth]."""
    damped = _transpose(values.T) if values.T.flags.c_contiguous else values.copy()
    _damp(damped, (1 / excess).astype(np.float32))
    return damped


@kernel
def _transpose(values: np.ndarray) -> np.ndarray:
    """In blocks, because rows whose length is a power of two evict each other from the cache."""
    rows, columns = values.shape
    turned = np.empty((columns, rows), np.float32)
    for top in range(0, rows, 8):
        for column in range(columns):
            for row in range(np.uint64(top), np.uint64(min(top + 8, rows))):
                turned[column, row] = values[row, column]
    return turned


@kernel
def _damp(values: np.ndarray, factors: np.ndarray) -> None:
    rows, columns = values.shape
    for depth in range(min(factors.shape[1], rows // 2)):
        for column in range(columns):
            values[depth, column] *= factors[0, depth]
            values[rows - 1 - depth, column] *= factors[1, depth]
    for row in range(rows):
        for depth in range(min(factors.shape[1], columns // 2)):
            values[row, depth] *= factors[2, depth]
            values[row, columns - 1 - depth] *= factors[3, depth]
