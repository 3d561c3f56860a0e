"""Structure that is tied to the image's frame: part edges along it, and stripes across it.

Good images show how much of either is normal, and only so much is taken out of the evidence.
"""

import numpy as np

from fieldscan.jit import kernel

# The frame's influence is learnt to this depth in pixels, or this many sites if that is more.
_FRAME_PIXELS, _FRAME_SITES = 32, 4
# Stripes this near the frame are its own influence, in sites.
_STRIPE_RIM = 4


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


def stripe_sizes(values: np.ndarray) -> np.ndarray:
    """How far the most extreme stripe down a column, and along a row, lies beyond chance."""
    sizes = np.zeros(2)
    for axis, stripes in enumerate(_stripes(values)):
        if (inner := stripes[_STRIPE_RIM:-_STRIPE_RIM]).size:
            chance = 2 * np.log(inner.size) / values.shape[axis]
            sizes[axis] = np.sqrt(max(np.square(inner).max() - chance, 0))
    return sizes


@kernel
def remove_stripes(values: np.ndarray, sizes: np.ndarray) -> None:
    """Take from each column and row its stripe, up to the size that good images show.

    Line-scan cameras, threads and grinding marks leave stripes that a search would add up.
    """
    down, along = _stripes(values)
    for stripes, size in ((down, sizes[0]), (along, sizes[1])):
        for line in range(len(stripes)):
            stripes[line] = min(max(stripes[line], -size), size)
    for row in range(len(values)):
        for column in range(values.shape[1]):
            value = values[row, column]  # zero where not inspected, and it stays so
            values[row, column] = value - down[column] - along[row] if value != 0 else value


@kernel
def _stripes(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The offset that all three thirds of each column share, and of each row.

    A flaw that is shorter leaves it at zero.
    """
    rows, columns = values.shape
    down, along = np.zeros((3, columns), np.float32), np.zeros((3, rows), np.float32)
    for third in range(3):
        top, bottom = third * rows // 3, (third + 1) * rows // 3
        left, right = third * columns // 3, (third + 1) * columns // 3
        share = np.float32(1 / (bottom - top))
        for row in range(top, bottom):
            for column in range(columns):
                down[third, column] += share * values[row, column]
        for row in range(rows):
            total = np.float32(0)
            for column in range(np.uint64(left), np.uint64(right)):
                total += values[row, column]
            along[third, row] = total / (right - left)
    return _shared(down), _shared(along)


@kernel
def _shared(thirds: np.ndarray) -> np.ndarray:
    shared = np.empty(thirds.shape[1], np.float32)
    for line in range(len(shared)):
        a, b, c = thirds[0, line], thirds[1, line], thirds[2, line]
        shared[line] = max(min(a, b, c), 0) + min(max(a, b, c), 0)
    return shared
