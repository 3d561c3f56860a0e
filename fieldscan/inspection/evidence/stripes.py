"""Stripes across the whole image. Only as much as good images show is taken out of the evidence."""

import numpy as np

from fieldscan.jit import kernel

# Stripes this near the frame are its own influence, in sites.
_STRIPE_RIM = 4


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
