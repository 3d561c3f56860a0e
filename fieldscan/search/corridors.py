"""A second look at a faint scratch: the likelihood summed over all smooth paths near it.

Straight segments miss many of a real scratch's pixels, and the best single path ignores the others
that are almost as good. Here a path has a position and a slope in fractions of a pixel, and the
forward recursion adds up the likelihood ratios of them all. That is too dear for a whole image, so
it is done in a corridor around what the beam search found.

Arrays here are indexed (column, row).
"""

from typing import NamedTuple

import numpy as np

from fieldscan.jit import strict_kernel

# No state counts for more than this likelihood ratio, which keeps the sums within float32.
_CEILING = np.float32(1e33)
# The direction at either end of a guide is taken over this many columns.
_END_COLUMNS = 24


class Corridors(NamedTuple):
    """A family of smooth paths near a guide.

    Attributes
    ----------
    fineness
        Positions per row. Slopes differ by one position per column.
    turns
        The slopes on either side of the guide's mean slope.
    reach, extension
        The rows on either side of the guide, and the columns beyond either end.
    bend
        The chance, per column, that the slope rises by one; likewise that it falls.
    cap
        No site counts for more nats than this, so a speck is not a line.
    """

    fineness: int
    turns: int
    reach: int
    extension: int
    bend: float
    cap: float


@strict_kernel
def follow(
    family: Corridors,
    evidence: np.ndarray,
    columns: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    charge: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The columns and rows of the likeliest path near a guide, and what each site gains.

    A site's log likelihood ratio is ``weight * evidence - charge``, with a weight for each site of
    the guide. The gains add up to the log of the weighted sum over all paths that end in the same
    column, where each site of the corridor starts paths of total weight one.
    """
    start, guide = _extend(columns, rows, family.extension, len(evidence))
    ratios = np.zeros((len(guide), 2 * family.reach + 1), np.float32)
    for step in range(len(guide)):
        weight = weights[min(max(start + step - columns[0], 0), len(weights) - 1)]
        for place in range(ratios.shape[1]):
            row = guide[step] + place - family.reach
            if 0 <= row < evidence.shape[1]:
                gain = min(weight * evidence[start + step, row], family.cap)
                ratios[step, place] = np.exp(np.float32(gain - charge))

    # How far a path of the lowest slope moves within the corridor, on its way into each step.
    mean_slope = round(family.fineness * (rows[-1] - rows[0]) / max(len(rows) - 1, 1))
    drifts = np.zeros(len(guide), np.int64)
    for step in range(1, len(guide)):
        drifts[step] = mean_slope - family.turns - family.fineness * (guide[step] - guide[step - 1])
    forward, totals = _forward(family, ratios, drifts)
    last = int(totals.argmax())
    first, places = _retrace(family, forward, drifts, last)

    gains = np.empty(len(places))
    for site, place in enumerate(places):
        gains[site] = np.log(ratios[first + site, place])
        places[site] += guide[first + site] - family.reach
    # The path's share of the prior, and the other paths' help, are spread evenly.
    share = (np.log(totals[last]) - gains.sum()) / len(gains)
    for site in range(len(gains)):
        gains[site] += share
    return np.arange(start + first, start + last + 1), places, gains


@strict_kernel
def _extend(
    columns: np.ndarray, rows: np.ndarray, extension: int, size: int
) -> tuple[int, np.ndarray]:
    """The first column and the rows of a guide that is carried straight on at both ends."""
    last, back = len(columns) - 1, min(len(columns) - 1, _END_COLUMNS)
    start = max(columns[0] - extension, 0)
    guide = np.empty(min(columns[last] + extension + 1, size) - start, np.int64)
    for step in range(len(guide)):
        site = min(max(start + step - columns[0], 0), last)
        beyond = start + step - columns[0] - site
        rise = rows[back] - rows[0] if beyond < 0 else rows[last] - rows[last - back]
        guide[step] = rows[site] + round(beyond * rise / max(back, 1))
    return start, guide


@strict_kernel
def _forward(
    family: Corridors, ratios: np.ndarray, drifts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The sum over the paths that end in each [step, slope, position], and in each step."""
    steps, slopes, positions = len(ratios), 2 * family.turns + 1, ratios.shape[1] * family.fineness
    forward, totals = np.empty((steps, slopes, positions), np.float32), np.zeros(steps)
    fresh = np.float32(1 / (slopes * family.fineness))
    bend, straight = np.float32(family.bend), np.float32(1 - 2 * family.bend)
    # The last step, between zeros, so that no move needs a bounds test.
    rim = max(drifts.max(), -drifts.min()) + slopes
    stride = positions + 2 * rim
    last, fine = np.zeros((slopes + 2) * stride, np.float32), np.empty(positions, np.float32)
    by_position = np.empty(positions, np.float32)
    for step in range(steps):
        for position in range(positions):
            fine[position] = ratios[step, np.uint32(position) // np.uint32(family.fineness)]
        for slope in range(slopes):
            below = np.uint64(slope * stride + rim - drifts[step] - slope)
            same, above = below + np.uint64(stride), below + np.uint64(2 * stride)
            for i in range(np.uint64(positions)):
                inherited = straight * last[same + i] + bend * (last[below + i] + last[above + i])
                inherited = inherited if inherited < _CEILING else _CEILING
                forward[step, slope, i] = fine[i] * (fresh + inherited)
        by_position[:] = 0  # summed in this order, the loop vectorises under strict arithmetic
        for slope in range(slopes):
            start = np.uint64((slope + 1) * stride + rim)
            for i in range(np.uint64(positions)):
                last[start + i] = forward[step, slope, i]
                by_position[i] += forward[step, slope, i]
        for position in range(positions):
            totals[step] += by_position[position]
    return forward, totals


@strict_kernel
def _retrace(
    family: Corridors, forward: np.ndarray, drifts: np.ndarray, last: int
) -> tuple[int, np.ndarray]:
    """Walk back from a step by the heaviest moves. Give the first step and the corridor's rows."""
    _, slopes, positions = forward.shape
    slope, position = divmod(int(forward[last].argmax()), positions)
    places, step = np.empty(last + 1, np.int64), last + 1
    while slope >= 0:
        step -= 1
        places[step] = position // family.fineness
        position -= drifts[step] + slope
        heaviest, earlier = 1 / (slopes * family.fineness), -1
        if step and 0 <= position < positions:
            for other in range(max(slope - 1, 0), min(slope + 2, slopes)):
                chance = 1 - 2 * family.bend if other == slope else family.bend
                if chance * forward[step - 1, other, position] > heaviest:
                    heaviest, earlier = chance * forward[step - 1, other, position], other
        slope = earlier
    return step, places[step:]
