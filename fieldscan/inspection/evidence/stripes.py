"""Stripes across the whole image count for less if good images show them, or if they repeat."""

import numpy as np

from fieldscan.jit import strict_kernel
from fieldscan.models.lanes import (
    LANES,
    load,
    repeated,
    total,
)

# Stripes this near the frame are its own influence, in sites.
_STRIPE_RIM = 4
# A stripe of novelty is as high as this quantile along it. This share of a repeat is forgiven.
_ALL_ALONG, _DESIGN = 0.2, 0.75


def stripe_sizes(values: np.ndarray) -> np.ndarray:
    """How far the most extreme stripe down a column, and along a row, lies beyond chance."""
    sizes = np.zeros(2)
    for axis, stripes in enumerate(_stripes(values, np.inf, np.inf)):
        if (inner := stripes[_STRIPE_RIM:-_STRIPE_RIM]).size:
            chance = 2 * np.log(inner.size) / values.shape[axis]
            sizes[axis] = np.sqrt(max(np.square(inner).max() - chance, 0))
    return sizes


def remove_stripes(values: np.ndarray, sizes: np.ndarray) -> None:
    """Take from each column and row its stripe, up to the size that good images show.

    Line-scan cameras, threads and grinding marks leave stripes that a search would add up.
    """
    _subtract(values, *_stripes(values, float(sizes[0]), float(sizes[1])))


def _stripes(values: np.ndarray, widest_down: float, widest_along: float) -> list[np.ndarray]:
    """The offset that all three thirds of each column share, and of each row, up to these sizes.

    A flaw that is shorter leaves it at zero.
    """
    rows, columns = values.shape
    down, along = np.zeros((3, columns), np.float32), np.empty((3, rows), np.float32)
    _mean_thirds(np.ascontiguousarray(values), down, along)
    _keep_shared(down, widest_down)
    _keep_shared(along, widest_along)
    return [down[0], along[0]]


@strict_kernel
def _mean_thirds(values: np.ndarray, down: np.ndarray, along: np.ndarray) -> None:
    rows, columns = values.shape
    for third in range(3):
        top, bottom = third * rows // 3, (third + 1) * rows // 3
        share = np.float32(1 / (bottom - top))
        for row in range(top, bottom):
            for column in range(columns):
                down[third, column] += share * values[row, column]
            for part in range(3):
                left, right = part * columns // 3, (part + 1) * columns // 3
                whole, sums = right - (right - left) % LANES, repeated(0)
                for column in range(left, whole, LANES):
                    sums += load(values, row * columns + column)
                summed = total(sums)
                for column in range(whole, right):
                    summed += values[row, np.uint64(column)]
                along[part, row] = summed / (right - left)


@strict_kernel
def _keep_shared(thirds: np.ndarray, size: float) -> None:
    """Leave in the first third what all three share, up to a size."""
    for line in range(thirds.shape[1]):
        least, most = size, -size
        for third in range(3):
            least, most = min(least, thirds[third, line]), max(most, thirds[third, line])
        thirds[0, line] = max(least, 0.0) + min(most, 0.0)


@strict_kernel
def _subtract(values: np.ndarray, down: np.ndarray, along: np.ndarray) -> None:
    for row in range(len(values)):
        own = along[row]
        for column in range(values.shape[1]):
            value = values[row, column]  # zero where not inspected, and it stays so
            rest = value - down[column] - own
            values[row, column] = rest if value != 0 else value


def less_repeated_stripes(novelty: np.ndarray) -> np.ndarray:
    """Discount novelty that runs right across the image, as far as a second stripe has it too.

    Such stripes are another lot's design, as a cell's busbars are. One alone counts in full.
    """
    excesses = []
    for axis in (0, 1):
        levels = np.quantile(novelty, _ALL_ALONG, axis=axis, keepdims=True)
        excess = np.maximum(levels - max(np.median(levels), 0), 0)
        excesses.append(np.minimum(excess, _second_peak(excess.ravel())))
    return novelty - (_DESIGN * np.maximum(*excesses)).astype(np.float32)


def _second_peak(profile: np.ndarray) -> float:
    """How far it rises again, on either side of its highest point."""
    top = int(profile.argmax())
    sides = profile[top:], profile[top::-1]
    return max(float((side - np.minimum.accumulate(side)).max()) for side in sides)
