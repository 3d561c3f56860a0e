"""Lay one picture over another by a smooth flow that holds still where it must not look.

It is the method of Lucas and Kanade (1981), from coarse to fine. scikit-image's takes no weights,
so it would bend a good part toward the very flaw that is to be seen.
"""

from collections.abc import Sequence

import numpy as np

from fieldscan.inspection.resampling import blur, enlarge
from fieldscan.jit import kernel

# Shading is what varies over more than so many sites. The flow is smooth over so many.
_SHADING, _SMOOTH = 3.0, 4.0
# Each level takes so many rounds. The finest, which costs most, takes one.
_ROUNDS = 2
# Where a level has less than this share of its mean detail, the flow follows that around it.
_STIFFNESS = 0.1


def detail(plane: np.ndarray) -> np.ndarray:
    return plane - blur(plane, _SHADING, "symmetric")


def flow(
    goals: Sequence[np.ndarray], planes: Sequence[np.ndarray], weights: Sequence[np.ndarray]
) -> np.ndarray:
    """[down or across, row, column]: where each site of the goal lies in the plane, from its own.

    The three are pyramids, finest first, of which the first two hold `detail`.
    """
    moves = np.zeros((2, *goals[-1].shape), np.float32)
    for goal, plane, weight in zip(goals[::-1], planes[::-1], weights[::-1], strict=True):
        if moves.shape[1:] != goal.shape:
            moves = np.array([2 * enlarge(each, 2, goal.shape) for each in moves])
        for _ in range(1 if goal is goals[0] else _ROUNDS):
            moves = _improved(moves, goal, warped(plane[None], moves, 0, 0, np.inf)[0], weight)
    return moves


def _improved(
    moves: np.ndarray, goal: np.ndarray, moved: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    (down, across), gap = np.gradient((goal + moved) / 2), goal - moved
    gap += down * moves[0] + across * moves[1]
    pairs = (down, down), (down, across), (across, across), (down, gap), (across, gap)
    dd, da, aa, dg, ag = (blur(weight * a * b, _SMOOTH, "constant") for a, b in pairs)
    pull = np.float32(_STIFFNESS * (dd + aa).mean() + 1e-15)
    around = [blur(each, _SMOOTH, "symmetric") for each in moves]
    dd, da, aa, dg, ag = dd / pull + 1, da / pull, aa / pull + 1, dg / pull, ag / pull
    dg, ag = dg + around[0], ag + around[1]
    return np.array([aa * dg - da * ag, dd * ag - da * dg]) / (dd * aa - da * da)


@kernel
def warped(bands: np.ndarray, moves: np.ndarray, top: int, left: int, beyond: float) -> np.ndarray:
    """The bands, interpolated where the sites of a window with this corner have moved to.

    They are continued so far `beyond` their border, and are NaN further out.
    """
    (count, height, width), (_, rows, columns) = bands.shape, moves.shape
    result = np.empty((count, rows, columns), np.float32)
    planes, below = np.ascontiguousarray(bands).reshape(count, -1), np.uint32(width)
    corners, (us, vs) = np.empty(columns, np.uint32), np.empty((2, columns), np.float32)
    for row in range(rows):
        for column in range(columns):  # apart from the bands, this loop vectorises
            down, across = top + row + moves[0, row, column], left + column + moves[1, row, column]
            y, x = min(max(down, 0), height - 1), min(max(across, 0), width - 1)
            i, j = np.int32(min(y, height - 2)), np.int32(min(x, width - 2))
            corners[column], vs[column] = i * width + j, x - j
            us[column] = y - i if max(abs(down - y), abs(across - x)) <= beyond else np.nan
        for band in range(count):
            plane, beside, line = planes[band], planes[band, 1:], result[band, row]
            for column in range(columns):
                at, v = corners[column], vs[column]
                upper = plane[at] + v * (beside[at] - plane[at])
                lower = plane[at + below] + v * (beside[at + below] - plane[at + below])
                line[column] = upper + us[column] * (lower - upper)
    return result
