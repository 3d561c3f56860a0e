"""Align the lines of a height map, which a probe or a profiler records at levels of their own."""

from itertools import pairwise

import numpy as np
from scipy import ndimage

from fieldscan.models import robust

# A line is compared with the next in this many pieces, at up to so many points in all.
_PIECES, _POINTS = 8, 256
# A jump is this many standard errors high, and has half its height in this share of the pieces.
# A scratch along the line ends somewhere, so it has not.
_SURE, _THROUGHOUT = 6.0, 0.85
# The slope of the surface is the median step among so many lines, as is the level beside a jump.
_NEARBY = 7
# Every line has a level of its own if the steps spread this many times as widely as by chance, or
# if this share of the lines jump.
_RESTLESS, _OFTEN = 3.0, 0.04
# Steps that repeat with this correlation are a machined pattern.
_PERIODIC = 0.6
# Up to so many bands of up to this width, after which the level is back to within this share of
# their depth, are grooves or ridges, if the map has no other jump.
_MOST_GROOVES, _WIDEST_GROOVE, _BACK = 2, 32, 0.25


def line_offsets(heights: np.ndarray) -> np.ndarray | None:
    """What aligns the rows, or else the columns, when taken from them; None if they are aligned.

    `heights` have lost their form, and are NaN in their holes.
    """
    if (rows := _row_offsets(heights)) is not None:
        return rows[:, None]
    return _row_offsets(heights.T)


def _row_offsets(heights: np.ndarray) -> np.ndarray | None:
    if min(heights.shape) < 4 * _PIECES:
        return None
    count = min(heights.shape[1], _POINTS) // _PIECES * _PIECES
    points = heights[:, np.linspace(0, heights.shape[1] - 1, count).astype(int)]
    rows = np.flatnonzero(np.isfinite(points).sum(axis=1) >= 2 * _PIECES)
    if len(rows) < 4 * _PIECES:
        return None
    points = points[rows]
    differences = np.diff(points, axis=0)
    steps = np.nan_to_num(_midmean(differences))
    pieces = _midmean(differences.reshape(len(steps), _PIECES, -1))
    known = np.isfinite(pieces)
    scatter = robust.spread((pieces - steps[:, None])[known])
    errors = scatter / np.sqrt(np.maximum(known.sum(axis=1) - 1, 1))
    slopes = ndimage.median_filter(steps, _NEARBY, mode="mirror")
    excess = steps - slopes
    if not scatter or not (abs(excess) > _RESTLESS * errors).any() or _is_periodic(steps):
        return None

    agreeing = (pieces - slopes[:, None]) * excess[:, None] > excess[:, None] ** 2 / 2
    is_even = agreeing.sum(axis=1) >= _THROUGHOUT * known.sum(axis=1)
    jumps = np.flatnonzero(is_even & (abs(excess) > _SURE * errors))
    if (
        len(jumps) > max(_OFTEN * len(rows), 2 * _MOST_GROOVES)
        or robust.spread(excess / errors) > _RESTLESS
    ):
        offsets = _levels(points, np.r_[0, steps.cumsum()])
    else:
        sizes = _sizes(excess, jumps)
        if not (abs(sizes) > _SURE * errors[jumps]).any() or _are_grooves(jumps, sizes):
            return None
        offsets = np.bincount(jumps + 1, sizes, len(rows)).cumsum()
        # Jumps that are too low to be sure of remain. A running median takes them, but no scratch.
        offsets += ndimage.median_filter(_levels(points, offsets) - offsets, _NEARBY, mode="mirror")
    return np.interp(np.arange(len(heights)), rows, offsets).astype(np.float32)


def _levels(points: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """The level of each row over what all rows have in common, so that holes do not bias it.

    A scratch along most of a row moves its median, but not both its ends.
    """
    own = points - _midmean((points - guess[:, None]).T)
    levels, ends = (
        np.nanmedian(own, axis=1),
        _midmean(own.reshape(len(own), _PIECES, -1))[:, [0, -1]],
    )
    gaps = ends[:, 0] - ends[:, 1]
    limit = _RESTLESS * robust.spread(gaps[np.isfinite(gaps)])
    is_scratched = (abs(gaps) < limit) & (abs(ends.mean(axis=1) - levels) > limit)
    return np.where(is_scratched, ends.mean(axis=1), levels)


def _midmean(values: np.ndarray) -> np.ndarray:
    """The mean of the middle half along the last axis, without NaN.

    Unlike the median, it does not leap from one whole count to the next.
    """
    ordered, counts = np.sort(values), np.isfinite(values).sum(axis=-1, keepdims=True)
    ranks = np.arange(values.shape[-1])
    middle = (ranks >= counts // 4) & (ranks < counts - counts // 4)
    with np.errstate(invalid="ignore"):
        return np.where(middle, ordered, 0).sum(axis=-1) / middle.sum(axis=-1)


def _is_periodic(steps: np.ndarray) -> bool:
    """It takes three periods, since two jumps of like height repeat too."""
    centred = steps - steps.mean()
    correlations = np.correlate(centred, centred, "full")[len(steps) - 1 :]
    lags = np.arange(2, len(steps) // 3)
    repeated = np.minimum(correlations[lags], correlations[2 * lags])
    return bool(repeated.max() > _PERIODIC * correlations[0])


def _sizes(excess: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    """Measure each jump on several lines to either side, so that one odd line shifts no others."""
    runs = np.split(np.r_[0, excess.cumsum()], jumps + 1)
    reach = _NEARBY // 2
    return np.array([np.median(b[:reach]) - np.median(a[-reach:]) for a, b in pairwise(runs)])


def _are_grooves(jumps: np.ndarray, sizes: np.ndarray) -> bool:
    """Whether all the jumps are the walls of a few flaws that cross the whole map."""
    if len(jumps) % 2 or len(jumps) > 2 * _MOST_GROOVES:
        return False
    is_back = abs(sizes[::2] + sizes[1::2]) < _BACK * abs(sizes[::2])
    return bool((is_back & (jumps[1::2] - jumps[::2] <= _WIDEST_GROOVE)).all())
