"""Structure that is tied to the image's frame: part edges along it, and stripes across it.

Good images show how much of either is normal, and only so much is taken out of the evidence.
"""

import numpy as np
from scipy import ndimage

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


def for_columns(excess: np.ndarray) -> np.ndarray:
    """The damping for paths that run down the columns.

    A part's edge at the left or right is such a path itself, and adds up along its length. At the
    top and bottom the path merely crosses it, as a crack does that starts at the edge.
    """
    return np.vstack([np.sqrt(excess[:2]), ndimage.maximum_filter1d(excess[2:], 5) ** 2])


def transposed(excess: np.ndarray) -> np.ndarray:
    return excess[[2, 3, 0, 1]]


def damp_frame(values: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """A contiguous copy of the evidence, divided near each side by `excess` [side, depth]."""
    damped = values.copy()
    factors = (1 / excess).astype(np.float32).reshape(2, 2, -1, 1)
    for lines, (near, far) in zip((damped, damped.T), factors, strict=True):
        depth = min(len(near), len(lines) // 2)
        lines[:depth] *= near[:depth]
        lines[::-1][:depth] *= far[:depth]
    return damped


def stripe_sizes(values: np.ndarray) -> np.ndarray:
    """How far the most extreme stripe down a column, and along a row, lies beyond chance."""
    sizes = np.zeros(2)
    for axis, lines in enumerate((values, values.T)):
        stripes = _stripes(lines)[_STRIPE_RIM:-_STRIPE_RIM]
        if stripes.size:
            chance = 2 * np.log(stripes.size) / len(lines)
            sizes[axis] = np.sqrt(max(np.square(stripes).max() - chance, 0))
    return sizes


def remove_stripes(values: np.ndarray, sizes: np.ndarray) -> None:
    """Take from each column and row its stripe, up to the size that good images show.

    Line-scan cameras, threads and grinding marks leave stripes that a search would add up.
    """
    for lines, size in zip((values, values.T), sizes.astype(np.float32), strict=True):
        if size:
            np.subtract(lines, np.clip(_stripes(lines), -size, size), out=lines, where=lines != 0)


def _stripes(values: np.ndarray) -> np.ndarray:
    """The offset that all three thirds of a column share. A shorter flaw leaves it at zero."""
    thirds = np.array([part.mean(axis=0) for part in np.array_split(values, 3)])
    return np.maximum(thirds.min(axis=0), 0) + np.minimum(thirds.max(axis=0), 0)
