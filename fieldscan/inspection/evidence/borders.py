"""The evidence near the frame, where a part's edge may run. Good images show how much is normal."""

import numpy as np

from fieldscan.inspection.resampling import turned
from fieldscan.jit import strict_kernel
from fieldscan.models.lanes import scratch

# The frame's influence is learnt to this depth in pixels, or this many sites if that is more.
_FRAME_PIXELS, _FRAME_SITES = 32, 4
# Sensors and crops leave lines along the outermost pixels, too rarely for good images to show it.
# Without good images, those that run from end to end are left out, so less damping will do.
_OUTERMOST, OUTERMOST_DAMPING, UNAIDED_DAMPING = 4, 3.0, 1.5
# A line along the frame holds a flaw if the calmest of so many pieces is this many times calmer.
_PIECES, _CALMER = 8, 2.0
_TURNED_SIDES = np.array([2, 3, 0, 1])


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


def own_excess(values: np.ndarray, cell: int, depth: int) -> np.ndarray:
    """The `frame_excess` of one image. A scratch along a part of a side must not damp itself."""
    spreads = frame_spreads(values, cell)
    sides = (values, values[::-1], values.T, values.T[::-1]) if cell < _OUTERMOST else ()
    for spread, side in zip(spreads[:, :depth], sides, strict=False):
        pieces = np.array_split(side[:depth], _PIECES, axis=1)
        energies = [(p * p).sum(axis=1) / np.maximum(np.count_nonzero(p, 1), 1) for p in pieces]
        calmest = np.sqrt(np.min(energies, axis=0))
        spread[:] = np.where((calmest > 0) & (spread > _CALMER * calmest), calmest, spread)
    return frame_excess(spreads)[:, :depth]


def for_columns(excess: np.ndarray, cell: int, least: float = OUTERMOST_DAMPING) -> np.ndarray:
    """The damping for paths that run down the columns.

    A part's edge at the left or right is such a path itself, and adds up along its length. At the
    top and bottom the path merely crosses it, as a crack does that starts at the edge.
    """
    excess = np.ascontiguousarray(excess)
    damping = np.sqrt(excess)
    _widen_sides(excess, damping)
    outermost = damping[2:, : _OUTERMOST // cell]
    np.maximum(outermost, least, out=outermost)
    return damping


@strict_kernel
def _widen_sides(excess: np.ndarray, damping: np.ndarray) -> None:
    depths = excess.shape[1]
    for side in range(2, 4):
        for depth in range(depths):
            worst = 0.0
            for near in range(max(depth - 2, 0), min(depth + 3, depths)):
                worst = max(worst, excess[side, near])
            damping[side, depth] = worst * worst


def transposed(excess: np.ndarray) -> np.ndarray:
    return excess.take(_TURNED_SIDES, axis=0)


def damp_frame(values: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """A contiguous copy of the evidence, divided near each side by `excess` [side, depth]."""
    damped = turned(values.T) if values.T.flags.c_contiguous else values.copy()
    _damp(damped, np.ascontiguousarray(excess))
    return damped


@strict_kernel
def _damp(values: np.ndarray, excess: np.ndarray) -> None:
    rows, columns = values.shape
    for depth in range(min(excess.shape[1], rows // 2)):
        for side in range(2):
            row, factor = rows - 1 - depth if side else depth, np.float32(1 / excess[side, depth])
            for column in range(columns):
                values[row, column] *= factor
    reach, factors = min(excess.shape[1], columns // 2), scratch(columns)
    for depth in range(reach):
        factors[depth], factors[columns - 1 - depth] = 1 / excess[2, depth], 1 / excess[3, depth]
    for row in range(rows):
        for first in range(2):
            start = np.uint64(first * (columns - reach))
            for column in range(start, start + np.uint64(reach)):
                values[row, column] *= factors[column]
